"""What a problem's rows stand for, as far as reliability needs to know. It works under `jit` and `grad`."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jadj._elementary import root
from jadj._geodesy.kinds import LATITUDES, LONGITUDES
from jadj._network.marks import RAYS
from jadj._network.shared_errors import SHARED_ERROR
from jadj._problem import ground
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

    A sight without a length, as to an azimuth mark, counts as the longest. A latitude or a longitude has its radius.
    """
    if not problem.axes:
        return jnp.ones(len(problem.active))
    structure = problem._structure
    terms = [term for term in structure.terms if isinstance(term, TypedTerm)]
    length = structure.in_row_order([_sights(problem, term) for term in terms])
    longest = jnp.maximum((length * problem.active).max(), 1.0)
    if ground.is_curved(problem):
        length += structure.in_row_order([_radii(problem, term) for term in terms])
    return jnp.where(structure.angular, jnp.where(length > 0, length, longest), 1.0)


def _sights(problem: Problem, term: TypedTerm) -> Float[Array, " rows"]:
    size, count = len(term.axes), term.type.points
    if count < 2 or {RAYS[0], RAYS[min(count, 3) - 1]} & set(term.parameter_names):
        return jnp.zeros(term.rows)
    if ground.is_curved(problem):
        return ground.sights(problem, term.type, *(_points(problem, term, place) for place in (0, count - 1)))
    state = problem._state()
    sights = state[term.indices[:, size * (count - 1) : size * count]] - state[term.indices[:, :size]]
    return root((sights**2).sum(1))


def _radii(problem: Problem, term: TypedTerm) -> Float[Array, " rows"]:
    if term.type not in (*LATITUDES, *LONGITUDES):
        return jnp.zeros(term.rows)
    return ground.metres_per_radian(problem, term.type, _points(problem, term, 0))


def _points(problem: Problem, term: TypedTerm, place: int) -> Int[Array, " rows"]:
    """A spare row has no points, and gets the last."""
    points, dim = problem.coordinates.shape
    return (term.indices[:, len(term.axes) * place] // dim).clip(max=points - 1)
