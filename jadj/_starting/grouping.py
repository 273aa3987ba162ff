"""Splits the unknown coordinates into groups that can be solved apart."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Int

from jadj._starting.circles import NORTH, Sights
from jadj._starting.equations import Rows
from jadj._starting.graph import grouped, line_keys, pieces, sight_keys

_MOST_BACKSIGHTS = 4


def groups(rows: Rows, unknown: Bool[np.ndarray, "points 3"]) -> Iterator[Int[np.ndarray, " rows"]]:
    """The rows of each group, in order. Rows are tied by a plan position, a height or an unknown orientation."""
    active = rows.reads(unknown)
    backsights = np.flatnonzero(~active & (rows.circle != NORTH))
    count, circles = len(unknown), rows.circle.max(initial=0) + 1
    is_loose = np.arange(circles) != NORTH
    is_loose[rows.circle[backsights]] = False
    touched = [(rows.circle, is_loose[rows.circle])]
    for ends in (rows.start, rows.end):
        moves = unknown[ends] & rows.axes
        touched += [(circles + ends, moves[:, :2].any(1)), (circles + count + ends, moves[:, 2])]
    first_row = circles + 2 * count
    links = [(node[ties], first_row + np.flatnonzero(ties)) for node, ties in touched]
    label = pieces(first_row + len(active), *map(np.concatenate, zip(*links, strict=True)))[first_row:]
    own = np.flatnonzero(active)
    for members in grouped(label[own]):
        sets = np.unique(rows.circle[own[members]])
        firsts, stops = (np.searchsorted(rows.circle[backsights], sets, side) for side in ("left", "right"))
        chosen = firsts[:, None] + np.arange(_MOST_BACKSIGHTS)
        yield np.union1d(own[members], backsights[chosen[chosen < stops[:, None]]])


def side_shots(rows: Rows, sights: Sights, candidates: Bool[np.ndarray, " points"]) -> Int[np.ndarray, " points"]:
    """For each candidate that hangs on one station and tells nothing of the rest, that station; otherwise −1."""
    count = len(candidates)
    lines = np.unique(line_keys(rows.start, rows.end))
    low, high = lines >> 32, lines & 0xFFFFFFFF
    station = np.full(count, -1)
    station[low], station[high] = high, low
    degree = np.bincount(np.append(low, high), minlength=count)
    # A target of two circles passes orientation from one to the other.
    circles = np.bincount(np.unique(sight_keys(sights.target, sights.circle)) >> 32, minlength=count)
    return np.where(candidates & (degree == 1) & (degree[station] > 1) & (circles < 2), station, -1)
