"""Looks for a better minimum than the one that the given starting coordinates led to."""

import weakref
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jadj._errors import SolveError, named_points
from jadj._network.layout import Layout
from jadj._problem.analysis import Analysis, run_analysis
from jadj._problem.problem import Problem, with_fields
from jadj._quality.testing import global_test
from jadj._solver.gauss_newton import MAX_ITERATIONS
from jadj._solver.normal import Normal
from jadj._solver.status import Status
from jadj._starting.afresh import computed_afresh, doubtable, strained_points
from jadj._starting.initial import initial_values
from jadj._starting.joint import equal_fit
from jadj._starting.review import WHOLE

Position = Float[np.ndarray, "points 3"]

# A network with more new points is computed afresh as a whole only if its sum of squares is
# `_ABSURD_FIT` times its number of rows. Otherwise it is enough to look round the worst residuals.
_SMALL, _ABSURD_FIT = 300, 1e3
_MOST_REPAIRS = 5
# A start leads back to the same minimum unless some sight differs by this share of its length.
_ELSEWHERE = 1e-3

# The starts computed for each live layout, by doubted coordinates. Robust methods ask in every round.
_starts: dict[int, dict[bytes, tuple[Position, list[str]] | None]] = {}


class _Outcome(NamedTuple):
    problem: Problem
    analysis: Analysis
    normal: Normal


def restart(
    problem: Problem, layout: Layout, first: Analysis, max_iterations: int, warnings: list[str] | None = None
) -> tuple[Problem, Analysis, Normal] | None:
    """If the global test fails, solve again from computed coordinates. Return the outcome if it is clearly better.

    Doubts about mirrors and the datum go to `warnings`. Without that list, a start that rests on a guess is not used.
    """
    doubted = doubtable(layout)
    is_cut_short = first.status == Status.ITERATION_LIMIT and max_iterations < MAX_ITERATIONS
    if "xy" not in layout.axes or is_cut_short or not np.isfinite(layout.given[doubted]).any():
        return None
    attempts = _Attempts(problem, layout, first, max_iterations, warnings)
    size = doubted.any(1).sum()
    for _ in range(_MOST_REPAIRS if size > WHOLE else 0):
        if not attempts.repair(doubted):
            break
    if attempts.fails() and (size <= _SMALL or attempts.analysis.squares > _ABSURD_FIT * len(layout.value)):
        attempts.start_afresh(attempts.start, doubted)
    return attempts.better


class _Attempts:
    """`analysis` belongs to the best minimum so far, and `better` is set once that is not the first."""

    def __init__(
        self, problem: Problem, layout: Layout, first: Analysis, max_iterations: int, warnings: list[str] | None
    ) -> None:
        self.problem, self.layout, self.analysis = problem, layout, first
        self.max_iterations, self.warnings = max_iterations, warnings
        self.better: _Outcome | None = None

    @property
    def start(self) -> Position:
        return self._spread(np.asarray(self.problem.coordinates))

    @property
    def solution(self) -> Position:
        return self._spread(self.problem._split(self.analysis.state)[0])

    def fails(self) -> bool:
        """Whether the sum of squares is too large for the global test."""
        squares, freedom = self.analysis.squares, int(self.analysis.freedom)
        if not freedom or np.isinf(squares):
            return bool(np.isinf(squares))
        return squares / freedom > global_test(squares / freedom, freedom, self.layout.network.confidence).upper

    def repair(self, doubted: Bool[np.ndarray, "points 3"]) -> bool:
        """Compute afresh the points round the worst residuals, and hold the others where they were adjusted."""
        analysis = self.analysis
        if np.isinf(analysis.squares) or not self.fails():
            return False
        sigmas = abs(analysis.residuals) * np.sqrt(analysis.weight) * analysis.active
        doubted = doubted & strained_points(self.layout, sigmas)[:, None]
        return bool(doubted.any()) and self.start_afresh(self.solution, doubted)

    def start_afresh(self, coordinates: Position, doubted: Bool[np.ndarray, "points 3"]) -> bool:
        """Say whether new values for the `doubted` coordinates lead to a clearly better minimum."""
        computed = _computed(self.layout, coordinates, doubted)
        if computed is None or (computed[1] and self.warnings is None):
            return False
        start = coordinates.copy()
        start[doubted], guesses = computed
        self._warn(guesses)
        if np.isfinite(self.analysis.squares) and not _is_elsewhere(self.layout, start, self.solution):
            return False
        outcome = self._solved(self.problem, start)
        squares = outcome.analysis.squares
        if not squares + equal_fit(squares, int(outcome.analysis.freedom)) < self.analysis.squares:
            return False
        self.better = self._in_given_datum(outcome) if self.problem._structure.datum is not None else outcome
        self.analysis = self.better.analysis
        return True

    def _in_given_datum(self, outcome: _Outcome) -> _Outcome:
        """A free network's datum coordinates define its position, so go back to those that were not astray."""
        given, found = self.start, self._spread(self.problem._split(outcome.analysis.state)[0])
        gaps = np.linalg.norm(found - given, axis=1)
        astray = gaps > max(5 * np.median(gaps), 0.1 * gaps.max())
        structure = self.problem._structure
        is_sound = np.append(np.repeat(~astray, len(self.layout.axes)), np.ones(len(self.layout.parameters)))
        assert structure.datum is not None
        datum = structure.datum._replace(chosen=structure.datum.chosen * is_sound[np.asarray(structure.unknowns)])
        problem = with_fields(self.problem, _structure=structure._replace(datum=datum))
        anchored = self._solved(problem, np.where(astray[:, None] | ~self.layout.datum, found, given))
        squares = outcome.analysis.squares
        if anchored.analysis.squares > squares + equal_fit(squares, int(outcome.analysis.freedom)):
            self._warn(["The datum rests on computed starting coordinates, because the given ones fit no solution."])
            return outcome
        if names := self.layout.ids(astray & self.layout.datum.any(1)):
            self._warn([f"The datum leaves out {named_points(names)}, whose given coordinates are far off."])
        return anchored

    def _solved(self, problem: Problem, start: Position) -> _Outcome:
        initial = initial_values(self.layout, start)
        arrays = {"coordinates": initial.coordinates[:, self.layout.columns], "parameters": initial.parameters}
        problem = with_fields(problem, **jax.device_put(arrays))
        return _Outcome(problem, *run_analysis(problem, self.max_iterations))

    def _spread(self, columns: Float[np.ndarray, "points dim"]) -> Position:
        coordinates = np.zeros(self.layout.given.shape)
        coordinates[:, self.layout.columns] = columns
        return coordinates

    def _warn(self, doubts: list[str]) -> None:
        if self.warnings is not None:
            self.warnings += [doubt for doubt in doubts if doubt not in self.warnings]


def _computed(
    layout: Layout, coordinates: Position, doubted: Bool[np.ndarray, "points 3"]
) -> tuple[Float[np.ndarray, " doubted"], list[str]] | None:
    if id(layout) not in _starts:
        _starts[id(layout)] = {}
        weakref.finalize(layout, _starts.pop, id(layout))
    starts, key = _starts[id(layout)], np.flatnonzero(doubted).tobytes()
    if key not in starts:
        try:
            found, guesses = computed_afresh(layout, coordinates, doubted)
            starts[key] = found[doubted], guesses
        except SolveError:
            starts[key] = None
    return starts[key]


def _is_elsewhere(layout: Layout, one: Position, other: Position) -> bool:
    for batch in layout.batches:
        if batch.type.points > 1:
            arms = [each[batch.points[:, 1:]] - each[batch.points[:, :1]] for each in (one, other)]
            if (np.linalg.norm(arms[0] - arms[1], axis=2) > _ELSEWHERE * np.linalg.norm(arms[1], axis=2)).any():
                return True
    return False
