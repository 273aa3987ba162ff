"""Looks for a better minimum than the one that the given starting coordinates led to."""

import dataclasses

import jax
import numpy as np

from jadj._errors import SolveError
from jadj._network.layout import Layout
from jadj._problem.analysis import Analysis, run_analysis
from jadj._problem.problem import Problem
from jadj._solver.gauss_newton import MAX_ITERATIONS
from jadj._solver.normal import Normal
from jadj._solver.status import Status
from jadj._starting.initial import initial_values

# A sum of squares this many times the number of rows may belong to a false minimum.
_SUSPICIOUS_FIT = 1e3


def restart(
    problem: Problem, layout: Layout, first: Analysis, max_iterations: int
) -> tuple[Problem, Analysis, Normal] | None:
    """Solve again from computed starting coordinates, and return the outcome if it is clearly better."""
    if first.squares <= _SUSPICIOUS_FIT * len(layout.value):
        return None
    # A free network's datum coordinates define its position, so they are more than a start.
    doubted = layout.adjusted & ~(layout.datum & (problem._structure.datum is not None))
    if not np.isfinite(layout.given[doubted]).any() or (
        first.status == Status.ITERATION_LIMIT and max_iterations < MAX_ITERATIONS
    ):
        return None
    try:
        coordinates, parameters, guesses = initial_values(layout, np.where(doubted, np.nan, layout.given))
    except SolveError:
        return None
    start = jax.device_put({"coordinates": coordinates[:, layout.columns], "parameters": parameters})
    problem = dataclasses.replace(problem, **start)
    second, normal = run_analysis(problem, max_iterations)
    return (problem, second, normal) if not guesses and second.squares < first.squares / 2 else None
