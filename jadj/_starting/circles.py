"""Circle readings, and the joining of circles at one station that share a target."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jadj._elementary import wrap
from jadj._starting.differences import NOISE, Differences, solve_differences
from jadj._starting.graph import sight_keys

# The set of sights whose circle has its zero on north: the azimuths.
NORTH = 0


class Sights(NamedTuple):
    """Circle readings in radians. Those of one `circle` share an orientation; an angle is a circle of two."""

    station: Int[np.ndarray, " sights"]
    target: Int[np.ndarray, " sights"]
    circle: Int[np.ndarray, " sights"]
    reading: Float[np.ndarray, " sights"]
    sigma: Float[np.ndarray, " sights"]

    def where(self, rows: np.ndarray) -> "Sights":
        return Sights(*(column[rows] for column in self))


def without_marks(sights: Sights, is_mark: Bool[np.ndarray, " points"]) -> Sights:
    """An azimuth mark has no position. All it does is to orient alike the circles that sight it."""
    to_mark = is_mark[sights.target]
    return _joined(sights, to_mark).where(~to_mark) if to_mark.any() else sights


def without_repeats(sights: Sights) -> Sights:
    """One circle for the repeated sets of a station, with one reading for each target unless they disagree."""
    # Angles stay apart, since a blunder in one would turn all that are chained to it.
    in_set = (np.bincount(sights.circle)[sights.circle] > 2) & (sights.circle != NORTH)
    keys = np.sort(sight_keys(sights.station, sights.target))
    if np.diff(keys).all():
        return sights
    sights = _joined(sights, in_set)
    order = np.lexsort((sights.target, sights.station, sights.circle))
    ordered = sights.where(order)
    same = ~np.diff(ordered[:3]).any(0)
    agrees = abs(wrap(np.diff(ordered.reading))) < NOISE * (ordered.sigma[1:] + ordered.sigma[:-1])
    return sights.where(np.sort(order[np.append(True, ~(same & agrees))]))


def _joined(sights: Sights, linking: Bool[np.ndarray, " sights"]) -> Sights:
    """Turn circles onto one zero, wherever two `linking` sights run from the same station to the same target."""
    station, target, circle, reading, sigma = sights.where(linking)
    keys = sight_keys(station, target)
    order = np.argsort(keys, kind="stable")
    shared = np.diff(keys[order]) == 0
    one, other = order[:-1][shared], order[1:][shared]
    links = Differences(circle[one], circle[other], reading[one] - reading[other], sigma[one] + sigma[other])
    known = np.where(np.arange(sights.circle.max() + 1) == NORTH, 0, np.nan)
    zero, group = solve_differences(known, links, angular=True)
    return sights._replace(circle=group[sights.circle], reading=sights.reading + zero[sights.circle])
