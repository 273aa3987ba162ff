"""Tries ways to read a book's faces, by how well starting coordinates from each fit the observations."""

import dataclasses
import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jadj import models
from jadj._elementary import wrap
from jadj._errors import SolveError
from jadj._network.compass import compass_matrix
from jadj._network.faces import HALF_TURN_TOLERANCE, NORTH, Book, PerPointing
from jadj._network.layout import Layout
from jadj._starting.faces.traverses import Line, traverse_positions
from jadj._starting.initial import circular_medians
from jadj._starting.search import sketched

# How far, in radians or as a share of a length, approximate coordinates may miss and still tell a face.
_ROUGH = 0.3
# A blunder spoils every trial, so another reading of the book must fit this many times better.
_CLEARLY = 10
_MOST_TRIALS, _MOST_ROWS_TRIED = 32, 2_000

PerPoint = Bool[np.ndarray, " points"]


class Trial(NamedTuple):
    """`second` marks the readings in face two, after the geometry has overruled the book in `overruled` of them."""

    second: PerPointing
    misfit: float
    overruled: int
    is_suspect: PerPoint
    is_placed: PerPoint

    def beats(self, other: "Trial") -> bool:
        as_good = self.misfit <= 2 * other.misfit and self.overruled < other.overruled
        return bool(np.isfinite(self.misfit)) and (as_good or _CLEARLY * self.misfit < other.misfit)


def best_trial(layout: Layout, book: Book) -> Trial:
    """Approximate coordinates decide if they fit the book; otherwise only the control does."""
    if layout.earth is not None:
        from jadj._starting.flattening import Flat, placed_by_satellites

        layout = Flat(layout, placed_by_satellites(layout, layout.known(layout.given))).layout
    control = layout.known(np.where(layout.fixed, layout.given, np.nan))
    given = layout.known(layout.given)
    is_approximate = (np.isfinite(given) & np.isnan(control))[:, :2].any(1)
    if not is_approximate.any():
        return _Trials(layout, book, given, is_approximate).search()
    first = _Trials(layout, book, given, is_approximate).by_habit()
    if not first.misfit:
        return first
    second = _Trials(layout, book, control, is_approximate & False).search()
    return second if second.misfit < first.misfit else first


class _Trials:
    def __init__(self, layout: Layout, book: Book, known: Float[np.ndarray, "points 3"], is_rough: PerPoint) -> None:
        self.layout, self.book, self.known, self.is_rough = layout, book, known, is_rough
        self.compass = compass_matrix(layout.network.axes, layout.network.clockwise)
        self.lengths = _level_lengths(layout)
        self.is_placed = np.isfinite(known[:, :2]).all(1)

    def by_habit(self) -> Trial:
        best = self._trial(self.book.habits[0], self.known)
        for habit in self.book.habits[1:]:
            if (best.misfit or best.overruled) and (trial := self._trial(habit, self.known)).beats(best):
                best = trial
        return best

    def search(self) -> Trial:
        best = self.by_habit()
        if best.misfit and (trial := self._by_closure()).beats(best):
            best = trial
        # A wrong face distorts a figure grossly; a lesser misfit is a blunder's.
        return self._by_single_sights(best) if best.misfit > _ROUGH else best

    def _by_closure(self) -> Trial:
        each, habit = self.book.pointings, self.book.habits[0]
        found = traverse_positions(each, each.reading - np.pi * habit, self.lengths, self._positions(self.known))
        known, is_new = self.known.copy(), np.isfinite(found) & np.isnan(self.known[:, :2]).all(1)
        known[is_new, :2] = np.column_stack([found.real, found.imag])[is_new] @ self.compass
        # Side shots must start from sets whose sights along the traverse are already right.
        residual = self._residuals(habit, found)
        return self._trial(habit ^ (self.book.open & (np.abs(residual) > np.pi - _ROUGH)), known)

    def _by_single_sights(self, best: Trial) -> Trial:
        """Change the face of one sight near the misfit, then of two, and so on, until all fits."""
        each = self.book.pointings
        near = self.book.open & (best.is_suspect[each.station] | best.is_suspect[each.target])
        sights = np.unique(each.sight[near])
        if len(sights) > _MOST_TRIALS:
            return best
        choices = (choice for count in range(len(sights)) for choice in itertools.combinations(sights, count + 1))
        for choice in itertools.islice(choices, min(_MOST_TRIALS, _MOST_ROWS_TRIED // len(self.layout.value))):
            trial = self._trial(best.second ^ np.isin(each.sight, choice), self.known)
            if not trial.misfit:
                return trial
        return best

    def _positions(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates[:, :2] @ self.compass.T @ np.array([1, 1j])

    def _with_marks(self, positions: np.ndarray, second: PerPointing) -> np.ndarray:
        """An azimuth mark has no position, so put it anywhere along its azimuth, if that is observed."""
        each, has_position = self.book.pointings, (self.layout.fixed | self.layout.adjusted)[:, :2].all(1)
        positions = np.where(has_position, positions, np.nan)
        ray = np.exp(1j * (each.reading - np.pi * second))
        for mark, other, sign in ((each.target, each.station, 1), (each.station, each.target, -1)):
            along = (each.circle == NORTH) & ~has_position[mark]
            positions[mark[along]] = positions[other[along]] + sign * ray[along]
        return positions

    def _trial(self, second: PerPointing, known: np.ndarray) -> Trial:
        layout, each = self.layout, self.book.pointings
        value = layout.value.copy()
        value[each.row[second]] -= np.pi
        batches = [
            dataclasses.replace(batch, constants={**batch.constants, "face": np.ones(len(batch.rows))})
            if batch.type is models.direction
            else batch
            for batch in layout.batches
        ]
        try:
            coordinates = sketched(dataclasses.replace(layout, value=value, batches=batches, warnings=[]), known)
        except SolveError as error:
            return Trial(second, np.inf, 0, np.isin(layout.point_ids, error.points), self.is_placed)
        positions = self._with_marks(self._positions(coordinates), second)
        residual = np.abs(self._residuals(second, positions))
        is_turned = self.book.open & (residual > np.pi / 2)

        start, end = np.array([*self.lengths], int).reshape(-1, 2).T
        stretch = np.abs(positions[end] - positions[start]) / np.array([*self.lengths.values()]) - 1
        misses = np.concatenate([np.where(is_turned, np.pi - residual, residual), np.abs(stretch)])
        is_rough = self.is_rough[each.station] | self.is_rough[each.target]
        is_rough = np.append(is_rough | each.in_set(is_rough), self.is_rough[start] | self.is_rough[end])
        is_off = misses > np.where(is_rough, _ROUGH, HALF_TURN_TOLERANCE)
        if is_off.any():
            is_turned &= residual > np.pi - HALF_TURN_TOLERANCE
        ends = np.stack([np.append(each.station, start), np.append(each.target, end)])
        is_suspect = np.isin(np.arange(len(positions)), ends[:, is_off])
        misfit = float(np.minimum(misses[is_off], 1).sum())
        return Trial(second ^ is_turned, misfit, int(is_turned.sum()), is_suspect, self.is_placed)

    def _residuals(self, second: PerPointing, positions: np.ndarray) -> Float[np.ndarray, " pointings"]:
        """Each set is oriented by most of its readings, or by those whose face is sure. NaN without positions."""
        each = self.book.pointings
        implied = np.angle(positions[each.target] - positions[each.station]) - each.reading + np.pi * second
        usable = np.isfinite(implied)
        orientation = np.zeros(each.circle.max() + 1)
        circles, doubled = circular_medians(each.circle[usable], 2 * implied[usable])
        orientation[circles] = doubled / 2
        # Sure readings outvote all others, and in a tie the earlier ones win.
        place = np.arange(len(implied))
        weight = np.where(self.book.open, 1 + 1 / (len(place) + place), 2 * len(place))
        sides = np.sign(np.cos(implied - orientation[each.circle]))
        orientation += np.pi * (np.bincount(each.circle, np.where(usable, weight * sides, 0)) < 0)
        orientation[NORTH] = 0
        return wrap(implied - orientation[each.circle])


def _level_lengths(layout: Layout) -> dict[Line, float]:
    """Roughly, in metres: from distances, and from slope distances with a zenith angle along the same line."""
    found: dict[object, dict[Line, list[float]]] = defaultdict(lambda: defaultdict(list))
    for batch in layout.of_type(models.distance, models.slope_distance, models.zenith_angle):
        values = layout.value[batch.rows] - batch.constants.get("constant", 0.0)
        for (start, end), value in zip(np.sort(batch.points).tolist(), values.tolist(), strict=True):
            if np.isfinite(value):
                found[batch.type][start, end].append(abs(np.sin(value)) if batch.type.angular else value)
    lengths = {line: float(np.median(values)) for line, values in found[models.distance].items()}
    for line, slopes in found[models.slope_distance].items():
        if sines := found[models.zenith_angle].get(line):
            lengths.setdefault(line, float(np.median(slopes) * np.median(sines)))
    return {line: length for line, length in lengths.items() if length > 0}
