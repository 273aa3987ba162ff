"""What a problem's rows stand for, as far as reliability needs to know. It works under `jit` and `grad`."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jadj._elementary import root
from jadj._network.marks import RAYS
from jadj._network.shared_errors import SHARED_ERROR
from jadj._problem.anatomy import Anatomy
from jadj._problem.problem import Problem
from jadj._solver.terms import TypedTerm

# The kind of the pseudo-observation that holds the prior of an error shared by a group.
PRIOR = SHARED_ERROR[0].name


def is_measured(problem: Problem) -> Bool[Array, " observations"]:
    """The active rows that can hold a blunder: neither constraints nor the priors of shared errors."""
    anatomy = Anatomy(problem)
    return problem.active & ~anatomy.is_exact & ~anatomy.is_shared_error


def metres_per_unit(problem: Problem) -> Float[Array, " observations"]:
    """The length of an angle's sight, to its foresight if it has two, and 1 for any other row.

    A sight without a length, as to an azimuth mark, counts as the longest.
    """
    if not problem.axes:
        return jnp.ones(len(problem.active))
    state, lengths = problem._state(), []
    for term in problem._structure.terms:
        assert isinstance(term, TypedTerm)
        size, count = len(term.axes), term.type.points
        if count < 2 or {RAYS[0], RAYS[min(count, 3) - 1]} & set(term.parameter_names):
            lengths.append(jnp.zeros(term.rows))
        else:
            sights = state[term.indices[:, size * (count - 1) : size * count]] - state[term.indices[:, :size]]
            lengths.append(root((sights[:, [term.axes.index(axis) for axis in term.needs]] ** 2).sum(1)))
    length = problem._structure.in_row_order(lengths)
    longest = jnp.maximum((length * problem.active).max(), 1.0)
    return jnp.where(problem._structure.angular, jnp.where(length > 0, length, longest), 1.0)
