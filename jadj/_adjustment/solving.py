"""From a network to a solve of it, good or bad."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from jadj._adjustment.diagnosis import explain
from jadj._adjustment.restarting import restart
from jadj._errors import InputError, SolveError, carrying, listing
from jadj._network.network import Network
from jadj._problem.analysis import Analysis, run_analysis
from jadj._problem.building import Built, build_named, naming_source
from jadj._progress import report
from jadj._solver.normal import Normal


class Attempt(NamedTuple):
    """`built` starts where the solve did."""

    built: Built
    analysis: Analysis
    normal: Normal

    @property
    def variance_factor(self) -> float:
        """Infinite if the solve failed, or nothing checks it."""
        return self.analysis.squares / self.analysis.freedom if self.analysis.freedom > 0 else math.inf

    def failure(self) -> SolveError:
        return explain(self.built.problem, self.built.layout, self.analysis)


def build_observed(
    network: Network, backend: str = "auto", device: Any = None, dropped: Collection[int] = (), runs_once: bool = True
) -> Built:
    if isinstance(network, Network) and (
        planned := [each for each in network.observations if each.value != each.value]
    ):
        with naming_source(network), carrying(network.warnings):
            raise InputError(
                f"there is no observed value for {listing(planned, 3)}. For a plan, use jadj plan or design.preanalyse",
                planned[0].points,
            )
    return build_named(network, backend, device, runs_once=runs_once, dropped=dropped)


def attempt(built: Built, max_iterations: int) -> Attempt:
    report("compiling and solving")
    analysis, normal = run_analysis(built.problem, max_iterations)
    if better := restart(built.problem, built.layout, analysis, max_iterations):
        problem, analysis, normal = better
        warning = "The given starting coordinates led to a false minimum or to none, so jadj computed its own."
        built = built._replace(problem=problem, warnings=[*built.warnings, warning])
    return Attempt(built, analysis, normal)
