"""First-order design: where to put the stations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from jadj import Adjustment, InputError, Network, Problem
from jadj._toolkit import findings_of, known_ids, named_points, pose, showing_progress, wrap
from jadj.design._criteria import Criterion
from jadj.design._plan import Plan, as_planned, make_plan, not_finite, preanalyse
from jadj.design._search import Bounded, Judge, least_criterion

_Shares = Float[np.ndarray, " points*2"]
# In a frame the search starts again from its result, until no point moves by this share of its bounds.
_MOST_SEARCHES, _SETTLED = 6, 1e-3
_NODES = np.array([(u, v) for u in (0, 0.5, 1) for v in (0, 0.5, 1)])


def place_stations(network: Network, bounds: Mapping[str, ArrayLike], criterion: Criterion | None = None) -> Plan:
    """Move each point within its bounds ((x low, x high), (y low, y high)) to the nearest optimum.

    In a geographic or geocentric frame the bounds are of the latitude and the longitude, in degrees.
    Heights stay, and so do the stated sigmas, also those with a ppm part.
    """
    problem, before = pose(network)[0], preanalyse(network)
    boxes = _Boxes(before, list(known_ids(network, bounds)), bounds)
    judge, shares = Judge(problem, boxes.placing, criterion), boxes.start
    if not np.isfinite(judge.worst(shares)):
        raise not_finite(before)
    given = Judge(problem, boxes.staying, criterion).worst(shares)
    with showing_progress():
        for _ in range(_MOST_SEARCHES):
            start, shares = shares, least_criterion(judge, Bounded(0 * shares, 1 + 0 * shares), shares)
            planned = boxes.planned(shares)
            if network.frame is None:
                break
            # A problem's anchors, its geoid and its free datum are those of the places that it was built at.
            judge = Judge(pose(planned)[0], boxes.placing, criterion)
            if abs(shares - start).max() < _SETTLED:
                break
    return make_plan(planned, before, {"criterion": (given, judge.worst(shares))}, chosen=tuple(boxes.ids))


class _Boxes:
    """The bounds of the points. A point's place is given by its two shares of them."""

    def __init__(self, before: Adjustment, ids: list[str], bounds: Mapping[str, ArrayLike]) -> None:
        findings = findings_of(before)
        earth = findings.layout.earth
        self.ids, self._before, self._earth = ids, before, None if earth is None or earth.frame.is_projected else earth
        limits = self._checked(bounds)
        self._low, self._width, rows = limits[..., 0], np.diff(limits)[..., 0], findings.problem.rows(ids)
        places = given = before.coordinates[rows, : 3 if self._earth and self._earth.frame.is_geocentric else 2]
        if lacking := [id for id, place in zip(ids, places, strict=True) if np.isnan(place).any()]:
            raise InputError(f"there is no position to move for {named_points(lacking)}", lacking)
        self._dim = given.shape[1]
        if self._earth is None:
            self.placing = Partial(_placing, rows, self._low, self._width)
            self.staying = Partial(_placing, rows, given, 0 * given)
        else:
            found, middle = self._earth.geodetic(ids, np.pad(given, ((0, 0), (0, 3 - self._dim)))), limits.mean(2)
            self._heights, places = found.height, middle + np.asarray(wrap(np.column_stack(found[:2]) - middle))
            nodes = np.stack([self._at(np.tile(node, len(ids))) for node in _NODES], 1)
            self.placing = Partial(_placing_between, rows, nodes)
            self.staying = Partial(_placing_between, rows, given[:, None] + 0 * nodes)
        self.start: _Shares = np.clip((places - self._low) / np.where(self._width > 0, self._width, 1), 0, 1).ravel()

    def planned(self, shares: _Shares) -> Network:
        network = as_planned(self._before)
        for id, place in zip(self.ids, self._at(shares).tolist(), strict=True):
            network.points[id] = network.points[id]._replace(**dict(zip("xyz", place, strict=False)))
        return network

    def _at(self, shares: _Shares) -> Float[np.ndarray, "points dim"]:
        places = self._low + self._width * shares.reshape(-1, 2)
        if self._earth is None:
            return places
        return self._earth.coordinates(self.ids, places[:, 0], places[:, 1], self._heights)[:, : self._dim]

    def _checked(self, bounds: Mapping[str, ArrayLike]) -> Float[np.ndarray, "points 2 2"]:
        """In metres or radians."""
        try:
            limits = np.array([bounds[id] for id in self.ids], float)
        except (TypeError, ValueError):
            limits = np.zeros(0)
        is_sound = "xy" in self._before.axes and limits.shape == (len(self.ids), 2, 2)
        is_sound = is_sound and bool(np.isfinite(limits).all() and (limits[..., 0] <= limits[..., 1]).all())
        if self._earth is None and not is_sound:
            raise InputError("bounds are ((x low, x high), (y low, y high)) for each point of a network in plan")
        if self._earth is not None and not (is_sound and (abs(limits) <= [[90], [360]]).all()):
            raise InputError(
                f"{self._earth.frame.name} has no grid, so bounds are ((south, north), (west, east)) in degrees, "
                "for each point of a network in plan"
            )
        return limits if self._earth is None else np.radians(limits)


def _placing(rows: Array, low: Array, width: Array, problem: Problem, shares: Array) -> Problem:
    return _moved(problem, rows, low + width * shares.reshape(-1, 2))


def _placing_between(rows: Array, nodes: Float[Array, "points 9 dim"], problem: Problem, shares: Array) -> Problem:
    """By Lagrange's parabolas through the `_NODES`."""
    t = shares.reshape(-1, 2, 1)
    weights = np.array([1, 0, 0]) + t * np.array([-3, 4, -1]) + t**2 * np.array([2, -4, 2])
    return _moved(problem, rows, ((weights[:, 0, :, None] * weights[:, 1, None]).reshape(-1, 9, 1) * nodes).sum(1))


def _moved(problem: Problem, rows: Array, places: Any) -> Problem:
    return problem.replace(coordinates=problem.coordinates.at[rows, : places.shape[1]].set(places))
