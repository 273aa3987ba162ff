"""The chord method: many nearby problems share one factorisation, and each follows its exact gradient.

A trial therefore settles at its own nonlinear optimum. Trials lie on the last axis, so that every
gather and scatter moves whole rows.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jadj._elementary import wrap
from jadj._solver.arrays import add_at, padded, take
from jadj._solver.normal import Normal
from jadj._solver.system import Jacobian, Structure, System
from jadj._solver.terms import TypedTerm
from jadj._solver.weights import Weights

# A trial has settled once a step is this short in sigmas and this much shorter than the one before.
# What is then left is under a third of that step, and no unknown's share of it is larger.
_TOLERANCE, _CONTRACTION = 1e-3, 0.25
_NEGLIGIBLE = 1e-7
_Tree = TypeVar("_Tree")


class Shared(NamedTuple):
    """The system that was factorised, at its start."""

    system: System
    weights: Weights
    jacobian: Jacobian
    normal: Normal


class Trials(NamedTuple):
    """`decrement` is the last step's squared length in sigmas."""

    state: Float[Array, "state trials"]
    multipliers: Float[Array, "constraints trials"]
    residuals: Float[Array, "rows trials"]
    squares: Float[Array, " trials"]
    decrement: Float[Array, " trials"]
    settled: Bool[Array, " trials"]


def linear_step(shared: Shared, state: Float[Array, "state trials"], errors: Float[Array, "rows trials"]) -> Trials:
    """Move by the first-order effect of errors in the observations."""
    structure = shared.system.structure
    force = shared.weights.times(errors)
    if structure.slots is None:
        load = structure.transposed_times(shared.jacobian, force)
    else:
        by_term = zip(_typed(structure), _rows_by_term(structure), strict=True)
        slopes = [list(take(shared.jacobian, rows).T[: term.indices.shape[1], :, None]) for term, rows in by_term]
        load = _gathered(structure, slopes, force)
    step, multipliers = shared.normal.respond(structure, load)
    decrement = jnp.abs((step * load).sum(0))
    return Trials(_moved(structure, state, step), multipliers, errors, decrement, decrement, decrement < 0)


def refine(shared: Shared, observed: Float[Array, "rows trials"], trials: Trials, rounds: int) -> Trials:
    """Take up to `rounds` exact steps. A trial stops when it settles, so its batch does not affect it."""
    if rounds == 1:
        return _exact_step(shared, observed, trials)

    def advance(carry: tuple[Trials, Array]) -> tuple[Trials, Array]:
        old, count = carry
        new = _exact_step(shared, observed, old)
        return jax.tree.map(lambda kept, moved: jnp.where(old.settled, kept, moved), old, new), count + 1

    return lax.while_loop(lambda carry: (carry[1] < rounds) & ~carry[0].settled.all(), advance, (trials, jnp.array(0)))[
        0
    ]


def _exact_step(shared: Shared, observed: Float[Array, "rows trials"], trials: Trials) -> Trials:
    system, weights, jacobian, normal = shared
    structure, exact = system.structure, system.structure.exact_rows
    predicted, pull_back = _linearised(structure, trials.state)
    difference = predicted - observed
    residuals = stored(
        structure,
        lambda: jnp.where(
            system.active[:, None], jnp.where(structure.angular[:, None], wrap(difference), difference), 0.0
        ),
    )
    force = normal.weights(structure, weights).times(residuals)
    if normal.border is not None:
        force = add_at(force, exact, trials.multipliers)
    gradient = pull_back(force)
    step, change = normal.respond(structure, -gradient, -take(residuals, exact))

    motion = structure.times(jacobian, step)
    if normal.border is None:
        decrement = -(step * gradient).sum(0)
        squares = (force * residuals).sum(0) - decrement
    else:
        decrement, squares = normal.weights(structure, weights).square(motion), weights.square(residuals + motion)
    shrinks = (decrement <= _CONTRACTION**2 * trials.decrement) | (decrement <= _NEGLIGIBLE**2)
    settled = (decrement <= _TOLERANCE**2) & shrinks
    state = _moved(structure, trials.state, step)
    return Trials(state, trials.multipliers + change, residuals + motion, squares, decrement, settled)


def _moved(structure: Structure, state: Array, step: Array) -> Array:
    return stored(structure, lambda: state + take(padded(step), structure.column_of))


def _linearised(structure: Structure, state: Float[Array, "state trials"]) -> tuple[Array, Callable[[Array], Array]]:
    """Each trial's predictions, and the function that multiplies by its own transposed Jacobian."""
    if structure.slots is None:
        predicted, pull_back = jax.vjp(jax.vmap(structure.predict, 1, 1), state)
        return predicted, lambda force: pull_back(force)[0]
    values, slopes = zip(*(_linearise(term, state) for term in _typed(structure)), strict=True)
    predicted = take(stored(structure, lambda: jnp.concatenate(values)), structure.order)
    return predicted, functools.partial(_gathered, structure, slopes)


def _typed(structure: Structure) -> list[TypedTerm]:
    return [term for term in structure.terms if isinstance(term, TypedTerm)]


def _linearise(term: TypedTerm, state: Float[Array, "state trials"]) -> tuple[Array, list[Array]]:
    """The rows' values, and their derivatives by each of a row's own inputs."""

    def one(local: list[Array], constants: dict[str, Array]) -> tuple[Array, list[Array]]:
        value, along = jax.linearize(lambda *inputs: term.row(jnp.stack(inputs), constants), *local)
        return value, [along(*unit) for unit in np.eye(len(local))]

    return jax.vmap(jax.vmap(one, (0, None)))([take(state, indices) for indices in term.indices.T], term.constants)


def _gathered(structure: Structure, slopes: Sequence[Sequence[Array]], force: Array) -> Float[Array, "unknowns trials"]:
    """Jᵀ · force, from each term's derivatives."""
    gradient = jnp.zeros((structure.size + 1, force.shape[1]))
    for rows, parts in zip(_rows_by_term(structure), slopes, strict=True):
        own, columns = take(force, rows), take(structure.columns, rows)
        for place, slope in enumerate(parts):
            gradient = add_at(gradient, columns[:, place], slope * own)
    return gradient[:-1]


def _rows_by_term(structure: Structure) -> list[Array]:
    return jnp.split(structure.term_rows, np.cumsum([term.rows for term in structure.terms])[:-1])


def stored(structure: Structure, compute: Callable[[], _Tree]) -> _Tree:
    """Compute arrays once. XLA would repeat cheap-looking work inside each reader, but not across a branch."""
    shapes = jax.eval_shape(compute)
    return lax.cond(structure.term_rows[0] >= 0, compute, lambda: jax.tree.map(jnp.zeros_like, shapes))
