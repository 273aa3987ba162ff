"""The observation equations of a small group of points, for many trial positions at once."""

import enum
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jadj._elementary import wrap
from jadj._starting.circles import NORTH
from jadj._starting.graph import medians
from jadj._starting.reduction import Lines, Readings

Positions = Float[np.ndarray, "trials points 3"]


class Kind(enum.IntEnum):
    """What a row measures of the line from its start to its end."""

    X = 0
    Y = 1
    Z = 2
    LENGTH = 3
    SLOPE = 4
    ZENITH = 5
    BEARING = 6


# A start is not adjusted, so it may miss by this many sigmas and be sound.
_ROUGH_SIGMAS = 30.0
# The coordinates that each kind reads.
_AXES = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1], [1, 1, 1], [1, 1, 0]], bool)


class Rows(NamedTuple):
    """Observations of every kind in one table, ordered by kind and circle. See `Lines` and `Readings.bends`."""

    kind: Int[np.ndarray, " rows"]
    circle: Int[np.ndarray, " rows"]
    start: Int[np.ndarray, " rows"]
    end: Int[np.ndarray, " rows"]
    value: Float[np.ndarray, " rows"]
    sigma: Float[np.ndarray, " rows"]
    lift: Float[np.ndarray, " rows"]
    bend: Float[np.ndarray, " rows"]

    def where(self, rows: np.ndarray) -> "Rows":
        return Rows(*(column[rows] for column in self))

    def reads(self, marked: Bool[np.ndarray, "points 3"]) -> Bool[np.ndarray, " rows"]:
        """Which rows depend on a marked coordinate."""
        return ((marked[self.start] | marked[self.end]) & self.axes).any(1)

    def coordinates_read(self, count: int) -> Bool[np.ndarray, "points 3"]:
        read = np.zeros((count, 3), bool)
        row, axis = self.axes.nonzero()
        read[self.start[row], axis] = read[self.end[row], axis] = True
        return read

    @property
    def axes(self) -> Bool[np.ndarray, "rows 3"]:
        return _AXES[self.kind]


def tabulated(readings: Readings) -> Rows:
    sights = readings.pointings.where(np.argsort(readings.pointings.circle, kind="stable"))
    bearings = Lines(sights.station, sights.target, sights.reading, sights.sigma, np.zeros(len(sights.sigma)))
    parts = [*readings.vectors, readings.levels, readings.distances, readings.slopes, readings.zeniths, bearings]
    kind = np.repeat(list(Kind), [len(part.value) for part in parts])
    circle = np.full(len(kind), NORTH)
    circle[kind == Kind.BEARING] = sights.circle
    bend = np.zeros(len(kind))
    bend[kind == Kind.ZENITH] = readings.bends()
    start, end, value, sigma, lift = map(np.concatenate, zip(*parts, strict=True))
    return Rows(kind, circle, start, end, value, sigma, lift, bend)


class Equations:
    """Rows between some points, whose `unknown` coordinates move. Orientations are eliminated as means.

    `compass` takes (x, y) to north + i · east.
    """

    def __init__(self, rows: Rows, unknown: Bool[np.ndarray, "points 3"], compass: np.ndarray) -> None:
        self.rows, self.unknown, self._compass = rows, unknown, compass
        self.size = int(unknown.sum())
        self.angular = rows.kind >= Kind.ZENITH
        edges = np.searchsorted(rows.kind, np.arange(len(Kind) + 1))
        self._linear = slice(0, edges[Kind.LENGTH])
        self._ranges = slice(edges[Kind.LENGTH], edges[Kind.ZENITH])
        self._zeniths = slice(edges[Kind.ZENITH], edges[Kind.BEARING])
        self._bearings = slice(edges[Kind.BEARING], None)
        self._turning = slice(len(rows.kind) - int((rows.circle != NORTH).sum()), None)
        _, self._firsts, self._circle = np.unique(rows.circle[self._turning], return_index=True, return_inverse=True)
        self.freedom = len(rows.kind) - self.size - len(self._firsts)
        self._axes = rows.axes * 1.0
        column = np.where(unknown, unknown.cumsum().reshape(-1, 3) - 1, self.size)
        self._columns = column[rows.start], column[rows.end]

    def arms(self, positions: Positions) -> Float[np.ndarray, "trials rows 3"]:
        """From instrument to target, on the axes that each row reads."""
        arms = positions[:, self.rows.end] - positions[:, self.rows.start]
        arms[..., 2] += self.rows.lift
        return arms * self._axes

    def linearised(
        self, positions: Positions, sigma: Float[np.ndarray, " rows"]
    ) -> tuple[Float[np.ndarray, "trials rows"], Float[np.ndarray, "trials rows unknowns"]]:
        """Misclosures and their derivatives, in units of `sigma`."""
        misses, gradient = self._misses(self.arms(positions))
        design = np.zeros((*misses.shape, self.size + 1))
        row = np.arange(len(sigma))[:, None]
        design[:, row, self._columns[0]], design[:, row, self._columns[1]] = -gradient, gradient
        if len(self._firsts):
            share = (self._circle == np.arange(len(self._firsts))[:, None]) * self._shares(sigma)
            design[:, self._turning] -= (share @ design[:, self._turning])[:, self._circle]
        return self._oriented(misses, sigma) / sigma, design[..., :-1] / sigma[:, None]

    def roughness(self, position: Float[np.ndarray, "points 3"]) -> Float[np.ndarray, " rows"]:
        """Each misclosure over what a sound start may have. Orientations are medians, which a blunder leaves alone."""
        misses = self._oriented(self._misses(self.arms(position[None]))[0], self.rows.sigma)[0]
        turns = misses[self._turning]
        misses[self._turning] = wrap(turns - medians(self._circle, turns, self._circle))
        return abs(misses) / (_ROUGH_SIGMAS * self.rows.sigma)

    def robust_cost(self, position: Float[np.ndarray, "points 3"]) -> float:
        """Grows so slowly with a misclosure that a blunder cannot outvote the rows that agree."""
        return float(np.log1p(self.roughness(position) ** 2).sum())

    def _shares(self, sigma: np.ndarray) -> np.ndarray:
        """Each reading's weight in the orientation of its circle."""
        weight = sigma[self._turning] ** -2
        return weight / np.bincount(self._circle, weight)[self._circle]

    def _oriented(self, misses: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        if len(self._firsts):
            share, turns = self._shares(sigma), misses[:, self._turning]
            centre = np.angle(np.add.reduceat(share * np.exp(1j * turns), self._firsts, 1))
            turns = wrap(turns - centre[:, self._circle])
            misses[:, self._turning] = turns - np.add.reduceat(share * turns, self._firsts, 1)[:, self._circle]
        return misses

    def _misses(self, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Computed less observed, and its gradient at each row's end."""
        computed, gradient = np.empty(arms.shape[:2]), np.zeros(arms.shape)
        tiny = 1e-12

        part = self._linear
        computed[:, part], gradient[:, part] = arms[:, part].sum(2), self._axes[part]

        part = self._ranges
        computed[:, part] = np.sqrt((arms[:, part] ** 2).sum(2)) + tiny
        gradient[:, part] = arms[:, part] / computed[:, part, None]

        part = self._zeniths
        level, rise = np.hypot(arms[:, part, 0], arms[:, part, 1]) + tiny, arms[:, part, 2]
        square = level**2 + rise**2
        computed[:, part] = np.arctan2(level, rise) + level * self.rows.bend[part]
        gradient[:, part, :2] = arms[:, part, :2] * (rise / level / square)[..., None]
        gradient[:, part, 2] = -level / square

        part = self._bearings
        plan = arms[:, part, 0] * self._compass[0] + arms[:, part, 1] * self._compass[1] + tiny
        computed[:, part] = np.angle(plan)
        gradient[:, part, :2] = (self._compass / plan[..., None]).imag

        misses = computed - self.rows.value
        misses[:, part] = wrap(misses[:, part])
        return misses, gradient
