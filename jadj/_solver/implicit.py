"""Derivatives of the optimum by the implicit function theorem, forward and reverse.

The optimum makes the Lagrangian stationary. Its tangent solves a system with the full Hessian,
by conjugate gradients that the factorised normal matrix preconditions. A failed solve has zero
derivatives, so that it cannot spoil a sum over a batch.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jadj._solver.arrays import add_at, diagonal_matrix, take
from jadj._solver.gauss_newton import Iteration, iterate
from jadj._solver.normal import Normal, along_motions, datum_offsets
from jadj._solver.status import Status
from jadj._solver.system import Structure, System
from jadj._solver.weights import weigh

_Pair = tuple[Float[Array, " unknowns"], Float[Array, " constraints"]]
_TOLERANCE, _MAX_STEPS = 1e-12, 500


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def optimum(system: System, max_iterations: int) -> Iteration:
    """`iterate`, with derivatives of the unknowns and the multipliers."""
    return iterate(system, max_iterations)


@optimum.defjvp
def _optimum_jvp(max_iterations: int, primals: tuple[System], tangents: tuple[System]) -> tuple[Iteration, Iteration]:
    (system,), structure = primals, primals[0].structure
    iteration = optimum(system, max_iterations)
    solved = iteration.status == Status.CONVERGED
    normal, point = lax.stop_gradient(iteration.normal), (iteration.unknowns, iteration.multipliers)
    safe = system._replace(active=system.active & solved)
    change = tangents[0]
    datum = None if normal.motions is None else structure.datum
    pins = 0.0 if datum is None else jnp.where(solved, normal.pin_weights(datum), 0.0)

    def hessian_times(direction: _Pair) -> _Pair:
        force, violation = jax.jvp(lambda at: _stationarity(safe, at), (point,), (direction,))[1]
        return force + pins * direction[0], violation

    load = jax.jvp(lambda varied: _stationarity(varied, point), (safe,), (change,))[1]
    if normal.inner is not None:
        # These conditions are linear in x − x₀, so the optimum follows the start and is then solved for within them.
        carried = jnp.where(solved & (normal.scale > 0), take(change.start, structure.unknowns), 0.0)
        force, violation = hessian_times((carried, jnp.zeros_like(point[1])))
        load = load[0] + force, load[1] + violation

    # One flat vector: JAX cannot transpose a solve if only some parts of its load depend on the tangents.
    def flat(function: Callable[[_Pair], _Pair], vector: Array) -> Array:
        return jnp.concatenate(function((vector[: structure.size], vector[structure.size :])))

    solve = functools.partial(_conjugate_gradients, structure, normal, solved, hessian_times)
    tangent = lax.custom_linear_solve(
        functools.partial(flat, hessian_times),
        -jnp.concatenate(load),
        lambda _, vector: flat(solve, vector),
        symmetric=True,
    )
    unknowns, multipliers = tangent[: structure.size], tangent[structure.size :]
    if normal.inner is not None:
        unknowns += carried
    elif structure.datum is not None:
        unknowns = _keep_datum(safe, change, normal, solved, iteration.unknowns, unknowns)
    zeros = jax.tree.map(_zero_tangent, iteration)
    return iteration, zeros._replace(unknowns=unknowns, multipliers=multipliers)


def _zero_tangent(value: Array) -> Array | np.ndarray:
    return jnp.zeros_like(value) if value.dtype == float else np.zeros(value.shape, jax.dtypes.float0)


def _stationarity(system: System, point: _Pair) -> _Pair:
    """The Lagrangian's gradient and the constraints: both zero at the optimum."""
    unknowns, multipliers = point
    rows = system.structure.exact_rows
    residuals, pull_back = jax.vjp(system.residuals, unknowns)
    (force,) = pull_back(add_at(weigh(system).times(residuals), rows, multipliers))
    return force, jnp.where(take(system.active, rows), take(residuals, rows), -multipliers)


def _conjugate_gradients(
    structure: Structure,
    normal: Normal,
    solved: Bool[Array, ""],
    times: Callable[[_Pair], _Pair],
    load: _Pair,
) -> _Pair:
    """Projected conjugate gradients (Gould, Hribar and Nocedal, 2001). NaN if they do not converge."""

    def precondition(force: Array, targets: Array | float) -> _Pair:
        step, multipliers = normal.constrain(normal.solve(structure, force[:, None]), targets)
        return step[:, 0], multipliers[:, 0]

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        unknowns, multipliers, residual, direction, previous, count = carry
        step, reaction = precondition(residual, 0.0)
        if normal.border is not None:
            residual -= normal.border.gradients @ reaction
        if normal.inner is not None:
            residual = normal.inner.without_reaction(residual)
        energy = residual @ step
        direction = step + jnp.where(count > 0, energy / previous, 0.0) * direction
        image = times((direction, jnp.zeros_like(multipliers)))[0]
        length = jnp.where(energy > enough, energy / (direction @ image), 0.0)
        return (
            unknowns + length * direction,
            multipliers + reaction,
            residual - length * image,
            direction,
            energy,
            count + 1,
        )

    start = precondition(load[0], load[1][:, None])
    residual = load[0] - times(start)[0]
    enough = _TOLERANCE**2 * (jnp.abs(start[0] @ load[0]) + jnp.abs(start[1] @ load[1]))
    first: tuple[Array, ...] = (*start, residual, jnp.zeros_like(residual), jnp.array(jnp.inf), jnp.array(0))
    last = lax.while_loop(lambda carry: solved & (carry[4] > enough) & (carry[5] < _MAX_STEPS), advance, first)
    return jax.tree.map(lambda part: jnp.where(solved, jnp.where(last[4] > enough, jnp.nan, part), 0.0), last[:2])


def _keep_datum(
    system: System, change: System, normal: Normal, solved: Array, unknowns: Array, tangent: Array
) -> Array:
    """Add the free motion that keeps the datum condition GᵀS(x − x₀) = 0, where G moves with x too."""
    structure, datum = system.structure, system.structure.datum
    assert datum is not None
    weights = normal.weights(structure, lax.stop_gradient(weigh(system)))
    weights = weights._replace(single=jnp.where(solved, weights.single, 0.0))
    diagonal = jnp.where(solved, normal.diagonal, 0.0)[:, None]

    def motions(varied: System, at: Array) -> Array:
        jacobian = varied.linearise(at)[1]

        def times(vectors: Array) -> Array:
            strain = weights.times(structure.times(jacobian, vectors))
            return structure.transposed_times(jacobian, strain) + datum.pins.sum(1)[:, None] * diagonal * vectors

        def solve(_: object, vectors: Array) -> Array:
            return jnp.where(solved, normal.solve(structure, vectors), 0.0)

        return lax.custom_linear_solve(times, datum.pins * diagonal, solve, symmetric=True)

    def offsets(varied: System, at: Array) -> Array:
        return datum_offsets(datum, motions(varied, at), (at - varied.initial)[:, None])[..., 0]

    basis = motions(system, unknowns)
    response = jax.vmap(lambda motion: jax.jvp(lambda at: offsets(system, at), (unknowns,), (motion,))[1], 1, 2)(basis)
    inverse = jnp.linalg.inv(response + diagonal_matrix(datum.unused + ~solved))
    drift = jax.jvp(offsets, (system, unknowns), (change, tangent))[1]
    return tangent - along_motions(datum, basis, inverse @ drift[..., None])[:, 0]
