"""What all trials of a simulation share: the truth, and its factorisation."""

import warnings
from collections.abc import Callable
from typing import Any

from jadj import InputError, JadjError, Network, Problem
from jadj._toolkit import Layout, Nearby, adjust_problem, around_solution, findings_of, pose


def prepare(
    subject: Problem | Network,
    device: Any,
    moves_control: bool = False,
    trials: int | None = None,
    allows_padding: Callable[[Problem], bool] = lambda _: False,
) -> tuple[Problem, Nearby]:
    """The setting may be padded if that is allowed and the `trials` are few. The truth never is."""
    problem, layout = posed(subject, device)
    try:
        return around_solution(problem, moves_control, trials if allows_padding(problem) else None)
    except JadjError:
        if layout is None:
            raise
        # It names the cause, or in a frame follows a solution that lies too far from the start.
        problem = findings_of(adjust_problem(problem, layout)).problem
        if layout.earth is None:
            raise
    return around_solution(problem, moves_control, trials if allows_padding(problem) else None)


def posed(subject: Problem | Network, device: Any, releasable: bool = False) -> tuple[Problem, Layout | None]:
    """A network is built, with its warnings."""
    if isinstance(subject, Network):
        problem, layout = pose(subject, device=device, releasable=releasable)
        for message in layout.warnings:
            warnings.warn(message, stacklevel=3)
        return problem, layout
    if not isinstance(subject, Problem):
        raise InputError(f"expected a Problem or a Network, not {type(subject).__name__}")
    return subject, None
