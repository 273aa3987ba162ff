"""Finds gross errors: observations that miss what the other observations say. The start does not judge them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jadj._adjustment.diagnosis import in_metres
from jadj._errors import listing
from jadj._network.layout import Layout
from jadj._problem.analysis import Analysis, run_analysis
from jadj._problem.problem import Problem, with_fields
from jadj._quality import testing
from jadj._solver.status import Status

# Past this share of a sight, or this many radians, a residual bends the geometry, and w is no guide.
_WILD = 0.01
# Up to so many observations, each is tried as the blunder that makes a solve fail or go wild.
_FEW_ROWS = 120
_LEAST_WEIGHT, _RESISTANT_ROUNDS = 1e-9, 8

_Mask = Bool[np.ndarray, " rows"]


class GrossErrors(NamedTuple):
    """`rows` are the layout's, worst first, and `sizes` their misses in metres. `rivals` would explain them as well."""

    rows: list[int]
    sizes: list[float]
    rivals: list[int]

    def notes(self, verb: str, layout: Layout) -> list[str]:
        pairs = zip(self.rows, self.sizes, strict=True)
        each = [f"{verb} {layout.observations[row]} as a gross error of {size:.3f} m." for row, size in pairs]
        return each + self.doubts(layout)

    def doubts(self, layout: Layout) -> list[str]:
        named = listing((layout.observations[row] for row in self.rivals), 5)
        return [f"The blunder may equally be in {named}: measure again."] * bool(self.rivals)


def gross_errors(
    problem: Problem, layout: Layout, first: Analysis, max_iterations: int, most: int | None = None
) -> GrossErrors:
    """Those that miss by over the network's gross limit, or that wreck the geometry. `first` is the plain solve.

    `most` bounds the rounds of the search, each of which sets one observation aside.
    """
    search = _Search(problem, layout, max_iterations, most or len(layout.value))
    endings = [search.one_by_one(first)]
    if is_wild(problem, layout, first) and not (endings[0].status == Status.CONVERGED and search.is_one(endings[0])):
        endings.append(search.one_by_one(search.without_outlying(first)))
    solved = [search.reinstated(each) for each in endings if each.status == Status.CONVERGED]
    if not solved:
        return GrossErrors([], [], [])
    best = min(solved, key=lambda each: (is_wild(problem, layout, each), search.gross(each).sum(), each.squares))
    sizes, rows = in_metres(problem, layout, best.residuals), np.flatnonzero(search.gross(best))
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    return GrossErrors(rows.tolist(), sizes[rows].tolist(), search.rivals(best, rows))


def is_wild(problem: Problem, layout: Layout, analysis: Analysis) -> bool:
    """Whether the solve failed, or a blunder has bent the geometry."""
    return analysis.status != Status.CONVERGED or bool((_bends(problem, layout, analysis) & analysis.active).any())


def _bends(problem: Problem, layout: Layout, analysis: Analysis) -> _Mask:
    is_curved = np.zeros(len(layout.value), bool)
    for batch in layout.batches:
        is_curved[batch.rows] = len(batch.type.axes) > 1
    reach = _WILD * layout.sight_lengths(problem.coordinates)
    is_large = np.abs(analysis.residuals) > 10 * layout.sigma
    return is_curved & is_large & (in_metres(problem, layout, analysis.residuals) > reach)


class _Search:
    def __init__(self, problem: Problem, layout: Layout, max_iterations: int, rounds: int) -> None:
        self.problem, self.layout, self.max_iterations, self.rounds = problem, layout, max_iterations, rounds
        self.removable = np.asarray(problem.active) & (layout.sigma > 0)
        self.critical = testing.critical_w(testing.SIGNIFICANCE)

    def solve(self, active: _Mask) -> Analysis:
        return run_analysis(self.problem.replace(active=active), self.max_iterations)[0]

    def toggled(self, analysis: Analysis, row: int) -> Analysis:
        return self.solve(analysis.active ^ (np.arange(len(analysis.active)) == row))

    def is_one(self, analysis: Analysis) -> bool:
        return (self.removable & ~analysis.active).sum() == 1

    def is_past_limit(self, misses: np.ndarray) -> _Mask:
        return in_metres(self.problem, self.layout, misses) > self.layout.network.gross_limit

    def gross(self, analysis: Analysis) -> _Mask:
        is_far = self.is_past_limit(analysis.residuals) | _bends(self.problem, self.layout, analysis)
        return self.removable & ~analysis.active & is_far

    def tests(self, analysis: Analysis) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
        """|w|, and the error that it implies; zero where nothing checks an observation."""
        weight = np.where(analysis.checked, analysis.reliability.test_weight, np.inf)
        pull = np.abs(analysis.weighted_residuals) * self.removable
        return pull / np.sqrt(weight), pull / weight

    def one_by_one(self, analysis: Analysis) -> Analysis:
        """Set aside whichever observation mends the fit most, while any may be gross."""
        for _ in range(self.rounds):
            candidates = self._candidates(analysis)
            trials = [self.toggled(analysis, row) for row in candidates]
            best = min(trials, key=lambda each: each.squares, default=analysis)
            if not best.squares < analysis.squares:
                break
            analysis = best
        return analysis

    def _candidates(self, analysis: Analysis) -> list[int]:
        left = self.removable & analysis.active
        wild = is_wild(self.problem, self.layout, analysis)
        if wild and len(left) <= _FEW_ROWS:
            return np.flatnonzero(left).tolist()
        if analysis.status != Status.CONVERGED:
            return []
        w, errors = self.tests(analysis)
        if wild:
            return np.argsort(-w)[:3].tolist()
        return [int(w.argmax())] if ((w > self.critical) & self.is_past_limit(errors)).any() else []

    def without_outlying(self, first: Analysis) -> Analysis:
        """Set aside at once all that stand out from a fit with Cauchy's weights, in which no blunder has any pull."""
        problem, misses = self.problem, first.misclosures
        sigma = np.where(self.removable, self.layout.sigma, np.inf)
        for _ in range(_RESISTANT_ROUNDS):
            sigmas = np.abs(misses) / sigma
            weight = np.maximum(1 / (1 + (sigmas / max(3 * np.median(sigmas), 3.0)) ** 2), _LEAST_WEIGHT)
            fit = run_analysis(problem.replace(sigma=self.layout.sigma / np.sqrt(weight)), self.max_iterations)[0]
            if fit.status not in (Status.CONVERGED, Status.ITERATION_LIMIT):
                break
            coordinates, parameters = problem._split(fit.state)
            problem, misses = with_fields(problem, coordinates=coordinates, parameters=parameters), fit.residuals
        fit = first._replace(residuals=misses, active=np.zeros(len(misses), bool))
        return self.solve(first.active & ~self.gross(fit))

    def reinstated(self, analysis: Analysis) -> Analysis:
        """Take back what only another blunder, or the start, made look wrong."""
        rows = np.flatnonzero(self.gross(analysis)).tolist()
        for row in rows if 1 < len(rows) <= _FEW_ROWS else ():
            trial = self.toggled(analysis, row)
            allowance = self.critical**2 * max(analysis.squares / max(analysis.freedom, 1), 1.0)
            if trial.squares <= analysis.squares + allowance:
                analysis = trial
        return analysis

    def rivals(self, analysis: Analysis, rows: np.ndarray) -> list[int]:
        """Observations whose only check was one of the `rows`."""
        if not len(rows):
            return []
        # In the same geometry, with no error to bend it.
        level = self.problem._at(analysis.state)
        active = analysis.active | np.isin(np.arange(len(analysis.active)), rows)
        whole = run_analysis(level.replace(active=active), self.max_iterations)[0]
        return np.flatnonzero(whole.checked & ~analysis.checked & analysis.active).tolist()
