"""Gives each parameter of a model a unit of its own, so that no result depends on the one that its author chose."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jadj._toolkit import Objective
from jadj.weighting._binding import Binding

_Vector = Float[np.ndarray, " parameters"]
# How often a step may grow or shrink fourfold, and how often its bracket is then halved.
_MOST_WIDENINGS, _HALVINGS = 50, 6


def natural_scales(binding: Binding, point: _Vector, by_field: bool = False) -> _Vector:
    """The step in each parameter that changes some sigma by a factor of e. It is 1 for a logarithm.

    `by_field`, the entries of an array share one step, which is no larger than they are.
    """
    sigma, scales = binding.sigma(point), np.ones(len(point))
    weighed = sigma > 0
    names = np.array([name.partition("[")[0] if by_field else name for name in binding.names])
    for name in np.unique(names[~binding.is_positive]):
        own = (names == name) & ~binding.is_positive

        def is_gentle(step: float, own: np.ndarray = own) -> bool:
            ratios = np.array([binding.sigma(point + side * own)[weighed] for side in (step, -step)]) / sigma[weighed]
            return bool(((ratios > 1 / np.e) & (ratios < np.e)).all())

        size = np.abs(point[own]).max()
        scales[own] = size if own.sum() > 1 and size and is_gentle(size) else _longest(is_gentle, size or 1.0)
    return scales


def in_scales(objective: Objective, scales: _Vector) -> Objective:
    """The objective as a function of the parameters over their scales."""

    def scaled(point: _Vector) -> tuple[float, _Vector]:
        value, gradient = objective(point * scales)
        return value, gradient * scales

    return scaled


def _longest(is_gentle: Callable[[float], bool], guess: float) -> float:
    """The step at which `is_gentle` turns false, or the guess if it never changes."""
    grows, step = is_gentle(guess), guess
    factor = 4.0 if grows else 0.25
    for _ in range(_MOST_WIDENINGS):
        if is_gentle(step * factor) != grows:
            break
        step *= factor
    else:
        return guess
    for _ in range(_HALVINGS):
        factor **= 0.5
        if is_gentle(step * factor) == grows:
            step *= factor
    return step
