"""Runs an adjustment, and checks what comes out."""

import math
from typing import Any

import numpy as np

from jadj import models
from jadj._adjustment.conventions import ABSURD, other_conventions
from jadj._adjustment.diagnosis import is_undetermined
from jadj._adjustment.dropping import attempt_network
from jadj._adjustment.gross import gross_errors
from jadj._adjustment.result import Adjustment
from jadj._adjustment.solving import Attempt, attempt, build_observed
from jadj._errors import SolveError, carrying, listing, named_points
from jadj._network import units
from jadj._network.network import Network
from jadj._problem.analysis import Analysis
from jadj._problem.building import Built, naming_source
from jadj._problem.findings import Findings, tabulate
from jadj._problem.solution import checked_iterations
from jadj._progress import report, showing_progress
from jadj._quality.testing import POWER, SIGNIFICANCE
from jadj._solver.gauss_newton import MAX_ITERATIONS
from jadj._solver.status import Status

_MOST_NAMED = 5
_ASTRAY = (Status.ITERATION_LIMIT, Status.SINGULAR)
_DROP_UNPLACED = "To adjust the rest of the network without such points, give --drop-unplaced."


def adjust(
    network: Network,
    *,
    backend: str = "auto",
    device: Any = None,
    max_iterations: int = MAX_ITERATIONS,
    significance: float = SIGNIFICANCE,
    power: float = POWER,
    drop_gross: bool = False,
    drop_unplaced: bool = False,
) -> Adjustment:
    """Adjust a network. Raises `InputError` or `SolveError` with the cause and the points concerned.

    Args:
        backend: "dense", "sparse", or "auto" to choose by size.
        device: "cpu", "gpu", "gpu:1" or a `jax.Device`.
        significance, power: of the outlier test on each observation, and of its detectable bias.
        drop_gross: leave out observations that miss what the others give by more than the network's
            `gross_limit`, or by 1 % of their sight. Each one is named in a warning.
        drop_unplaced: leave out, and name, the points that nothing determines, with their observations.
    """
    checked_settings(max_iterations, significance, power)

    def factor_of(other: Network) -> float:
        return attempt(build_observed(other, backend, device), max_iterations).variance_factor

    advice = list[str]()
    with showing_progress(), carrying(advice):
        try:
            found = attempt_network(network, backend, device, max_iterations, drop_gross, drop_unplaced)
        except SolveError as error:
            if error.points:
                advice += other_conventions(network, math.inf, factor_of) or [_DROP_UNPLACED] * (not drop_unplaced)
            raise
        problem, layout, warnings = found.built
        if is_undetermined(problem, layout, found.analysis):
            with naming_source(network), carrying(warnings):
                failure = found.failure()
                advice += [_DROP_UNPLACED] * (0 < len(failure.points) < int(layout.adjusted.any(1).sum()))
                raise failure
        conventions = other_conventions(network, found.variance_factor, factor_of) if _fits_absurdly(found) else []
        warnings[:] = [*conventions, *warnings] if conventions else warnings + _gross_warnings(found, max_iterations)
        result = adjustment_of(found, significance, power)
    result._findings.blames_convention = bool(conventions)
    return result


def checked_settings(max_iterations: int, significance: float, power: float) -> None:
    units.probability(significance, "the significance")
    units.probability(power, "the power")
    checked_iterations(max_iterations)


def adjust_built(
    built: Built,
    max_iterations: int = MAX_ITERATIONS,
    significance: float = SIGNIFICANCE,
    power: float = POWER,
) -> Adjustment:
    return adjustment_of(attempt(built, max_iterations), significance, power)


def adjustment_of(found: Attempt, significance: float, power: float) -> Adjustment:
    (problem, layout, warnings), analysis, normal = found
    if analysis.status != Status.CONVERGED:
        report("looking for the cause of a failure")
        with naming_source(layout.network), carrying(warnings):
            raise found.failure()
    report("statistics")
    findings = tabulate(layout, analysis, significance, power, list(dict.fromkeys(warnings)))
    findings.warnings += _doubts(analysis, findings)
    return Adjustment(findings, problem, analysis.state, normal)


def _fits_absurdly(found: Attempt) -> bool:
    """A wrong convention spoils much of a network, and not just the neighbours of one observation."""
    analysis = found.analysis
    if analysis.status != Status.CONVERGED:
        return analysis.status in _ASTRAY
    sigmas = (np.abs(analysis.residuals) * np.sqrt(analysis.weight))[analysis.checked]
    return len(sigmas) > 0 and found.variance_factor > ABSURD and np.quantile(sigmas, 0.75) > 3


def _gross_warnings(found: Attempt, max_iterations: int) -> list[str]:
    problem, layout, _ = found.built
    if found.analysis.status not in (Status.CONVERGED, *_ASTRAY):
        return []
    gross = gross_errors(problem, layout, found.analysis, max_iterations, _MOST_NAMED)
    if not gross.rows:
        return []
    pairs = zip(gross.rows, gross.sizes, strict=True)
    named = listing((f"{layout.observations[row]} by {size:.3f} m" for row, size in pairs), _MOST_NAMED)
    return [
        f"Gross errors are likely. These miss what the other observations give: {named}. "
        "They are kept, unless you give --drop-gross or --robust.",
        *gross.doubts(layout),
    ]


def _doubts(analysis: Analysis, findings: Findings) -> list[str]:
    layout, doubts = findings.layout, []
    if not findings.degrees_of_freedom:
        doubts.append("There is no redundancy: nothing checks the observations, and the sigmas are a-priori.")
    only_slopes = {batch.type for batch in layout.batches} == {models.slope_distance}
    if only_slopes and findings.datum_defect < 6 and layout.datum.any() and not layout.fixed.any():
        doubts.append("Only the instrument and target heights keep this free network level: it may tilt by metres.")
    if "xy" in layout.axes:
        reach = layout.sight_lengths(np.nan_to_num(findings.coordinates)).max()
        spread = analysis.point_covariances[:, 0, 0] + analysis.point_covariances[:, 1, 1]
        if reach and (loose := layout.ids(spread > reach**2)):
            doubts.append(f"The geometry barely holds {named_points(loose)}: the sigma exceeds the longest sight.")
    return doubts
