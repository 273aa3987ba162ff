"""Runs an adjustment, and checks what comes out."""

import math
from typing import Any

import numpy as np

from jadj._adjustment.conventions import ABSURD, other_conventions
from jadj._adjustment.diagnosis import explain, is_undetermined
from jadj._adjustment.doubts import ASTRAY, doubts, gross_warnings
from jadj._adjustment.dropping import Settings, solve_network
from jadj._adjustment.gross import without_wrecks
from jadj._adjustment.restarting import restarted
from jadj._adjustment.result import Adjustment
from jadj._errors import SolveError, carrying
from jadj._network.layout import Layout
from jadj._network.network import Network
from jadj._problem.building import naming_source
from jadj._problem.findings import Findings
from jadj._problem.problem import Problem
from jadj._problem.solution import checked_iterations
from jadj._progress import report, showing_progress
from jadj._quality.testing import POWER, SIGNIFICANCE, check_levels
from jadj._solver.gauss_newton import MAX_ITERATIONS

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
    settings = checked_settings(max_iterations, significance, power)

    def factor_of(other: Network) -> float:
        return _variance_factor(solve_network(other, backend, device, settings))

    advice = list[str]()
    with showing_progress(), carrying(advice):
        try:
            found = solve_network(network, backend, device, settings, drop_gross, drop_unplaced)
        except SolveError as error:
            if error.points:
                advice += other_conventions(network, math.inf, factor_of) or [_DROP_UNPLACED] * (not drop_unplaced)
            raise
        if is_undetermined(found):
            with naming_source(network), carrying(found.warnings):
                failure = explain(found)
                advice += [_DROP_UNPLACED] * (0 < len(failure.points) < int(found.layout.adjusted.any(1).sum()))
                raise failure
        conventions = other_conventions(network, _variance_factor(found), factor_of) if _fits_absurdly(found) else []
        found.blames_convention = bool(conventions)
        found.warnings = conventions + found.warnings if conventions else found.warnings + gross_warnings(found)
        return _adjustment(found)


def adjust_problem(
    problem: Problem,
    layout: Layout,
    max_iterations: int = MAX_ITERATIONS,
    significance: float = SIGNIFICANCE,
    power: float = POWER,
    *,
    rejects_wrecks: bool = False,
) -> Adjustment:
    """`adjust` for a posed network or a variant of it. If asked, it rejects blunders that wreck the solve."""
    report("compiling and solving")
    found = restarted(Findings(problem, layout, *checked_settings(max_iterations, significance, power)))
    return _adjustment(without_wrecks(found) if rejects_wrecks else found)


def checked_settings(max_iterations: int, significance: float, power: float) -> Settings:
    check_levels(significance, power)
    return checked_iterations(max_iterations), significance, power


def _adjustment(found: Findings) -> Adjustment:
    if not found.converged:
        report("looking for the cause of a failure")
        with naming_source(found.layout.network), carrying(found.warnings):
            raise explain(found)
    report("statistics")
    found.warnings = list(dict.fromkeys(found.warnings + doubts(found)))
    return Adjustment(found)


def _variance_factor(found: Findings) -> float:
    return math.inf if found.variance_factor is None else found.variance_factor


def _fits_absurdly(found: Findings) -> bool:
    """A wrong convention spoils much of a network, and not just the neighbours of one observation."""
    if not found.converged:
        return found.status in ASTRAY
    telling = found.checked & np.asarray(found.problem._structure.angular)
    sigmas = (np.abs(found.residuals) * np.sqrt(found.statistics.weight))[telling]
    return len(sigmas) > 0 and _variance_factor(found) > ABSURD and np.quantile(sigmas, 0.6) > 5
