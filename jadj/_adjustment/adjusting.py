"""Runs an adjustment, and checks what comes out."""

from collections.abc import Collection
from typing import Any

import numpy as np

from jadj import models
from jadj._adjustment.diagnosis import explain, gross_misclosures, misclosure_lengths
from jadj._adjustment.restarting import restart
from jadj._adjustment.result import Adjustment
from jadj._errors import InputError, listing, named_points
from jadj._network import units
from jadj._network.network import Network
from jadj._problem.analysis import Analysis, run_analysis
from jadj._problem.building import Built, build_named, naming_source
from jadj._problem.findings import Findings, tabulate
from jadj._problem.problem import Problem
from jadj._problem.solution import checked_iterations
from jadj._progress import report, showing_progress
from jadj._quality.testing import POWER, SIGNIFICANCE
from jadj._solver.gauss_newton import MAX_ITERATIONS
from jadj._solver.status import Status


def adjust(
    network: Network,
    *,
    backend: str = "auto",
    device: Any = None,
    max_iterations: int = MAX_ITERATIONS,
    significance: float = SIGNIFICANCE,
    power: float = POWER,
    drop_gross: bool = False,
) -> Adjustment:
    """Adjust a network. Raises `InputError` or `SolveError` with the cause and the points concerned.

    Args:
        backend: "dense", "sparse", or "auto" to choose by size.
        device: "cpu", "gpu", "gpu:1" or a `jax.Device`.
        significance, power: of the outlier test on each observation, and of its detectable bias.
        drop_gross: leave out observations that miss the starting coordinates by more than the
            network's `gross_limit`, as GNU Gama does. Each one is named in a warning.
    """
    checked_settings(max_iterations, significance, power)
    with showing_progress():
        built = build_observed(network, backend, device)
        if drop_gross:
            problem, layout, _ = built
            rows = gross_misclosures(problem, layout, run_analysis(problem, max_iterations)[0])
            built = build_observed(network, backend, device, set(layout.source_rows[rows].tolist()))
            built.warnings.extend(f"Dropped {layout.observations[row]} as a gross error." for row in rows)
        return adjust_built(built, max_iterations, significance, power)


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
    problem, layout, warnings = built.problem, built.layout, list(built.warnings)
    report("compiling and solving")
    analysis, normal = run_analysis(problem, max_iterations)
    if better := restart(problem, layout, analysis, max_iterations):
        problem, analysis, normal = better
        warnings.append("The given starting coordinates led to a false minimum or to none, so jadj computed its own.")
    if analysis.status != Status.CONVERGED:
        report("looking for the cause of a failure")
        with naming_source(layout.network):
            raise explain(problem, layout, analysis)
    report("statistics")
    findings = tabulate(layout, analysis, significance, power, warnings)
    warnings += _doubts(problem, analysis, findings)
    return Adjustment(findings, problem, analysis.state, normal)


def build_observed(
    network: Network, backend: str = "auto", device: Any = None, dropped: Collection[int] = (), runs_once: bool = True
) -> Built:
    if isinstance(network, Network) and (
        planned := [each for each in network.observations if each.value != each.value]
    ):
        with naming_source(network):
            raise InputError(
                f"there is no observed value for {listing(planned, 3)}. For a plan, use jadj plan or design.preanalyse",
                planned[0].points,
            )
    return build_named(network, backend, device, runs_once=runs_once, dropped=dropped)


def _doubts(problem: Problem, analysis: Analysis, findings: Findings) -> list[str]:
    layout, doubts = findings.layout, []
    if not findings.degrees_of_freedom:
        doubts.append("There is no redundancy: nothing checks the observations, and the sigmas are a-priori.")
    gross = gross_misclosures(problem, layout, analysis)
    if len(gross := gross[findings.observations["outlier"][gross]]):
        sizes = misclosure_lengths(problem, layout, analysis)
        named = listing((f"{layout.observations[row]} by {sizes[row]:.3f} m" for row in gross), 5)
        doubts.append(f"Gross errors are likely. These miss the starting coordinates, and are kept: {named}.")
    only_slopes = {batch.type for batch in layout.batches} == {models.slope_distance}
    if only_slopes and findings.datum_defect < 6 and layout.datum.any() and not layout.fixed.any():
        doubts.append("Only the instrument and target heights keep this free network level: it may tilt by metres.")
    if "xy" in layout.axes:
        reach = layout.sight_lengths(np.nan_to_num(findings.coordinates)).max()
        spread = analysis.point_covariances[:, 0, 0] + analysis.point_covariances[:, 1, 1]
        if reach and (loose := layout.ids(spread > reach**2)):
            doubts.append(f"The geometry barely holds {named_points(loose)}: the sigma exceeds the longest sight.")
    return doubts
