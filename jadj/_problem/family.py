"""Solves variants of one problem from one factorisation."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jadj._problem.nearby import datum_reach
from jadj._problem.precision import Precision
from jadj._problem.problem import Problem, with_fields
from jadj._problem.reference import Departures, Stack, departures, typical_actives, typical_sigma
from jadj._problem.solution import Solution, solve
from jadj._quality.cofactors import Cofactors
from jadj._solver.arrays import padded, take
from jadj._solver.compiling import jit_once
from jadj._solver.descent import Batch, Setting, datum_conditions, descend
from jadj._solver.gauss_newton import examine
from jadj._solver.normal import factorise
from jadj._solver.shared import Shared
from jadj._solver.updates import updated
from jadj._solver.weights import Weights, weigh

# Updated covariances err by at most twice the bending of the geometry.
_MOST_BENDING = 4e-4


class Family(NamedTuple):
    """`reference` has the shared sigmas, rows and control, and the problem's own starting values.

    `reach` is as in `Nearby`. `correlation_spread` is the largest condition number of a correlation matrix.
    """

    reference: Problem
    setting: Setting
    covariances: Float[Array, "points dim dim"] | None
    freedom: Int[Array, ""]
    reach: Float[ArrayLike, ""]
    correlation_spread: Float[ArrayLike, ""]

    def solve(self, stack: dict[str, Array]) -> dict[str, Array]:
        """For a part of the stack with its departures. The figures hold only for variants that are `settled`.

        Where a variant is not `straight`, its geometry has moved too far for the updated `covariances`.
        """
        shared, shape = self.setting.shared, self.reference.coordinates.shape
        structure, count = shared.system.structure, len(stack["tightened"])
        batch = self._batch(stack)
        is_held = take(padded(batch.held, True), structure.column_of)
        start = jnp.where(is_held, self.reference._state()[:, None], shared.system.start[:, None])
        end = descend(self.setting, batch, jnp.broadcast_to(start, (len(start), count)))
        size, settled = self.reference.coordinates.size, end.settled
        if structure.datum is not None or structure.anchors is not None:
            settled &= jnp.abs(end.state - shared.system.start[:, None])[:size].max(0) <= self.reach
        if stack["tightened"].shape[1]:
            # Only new rows and new control can make a sight of no length that the reference lacks.
            terms = structure.anchored_terms
            undefined = structure.in_row_order([jax.vmap(term.undefined, 1, 1)(end.state) for term in terms])
            settled &= ~(undefined & batch.active).any(0)
        figures = {
            "settled": settled,
            "squares": batch.weights.square(jnp.where(batch.active, end.residuals, 0.0)),
            "coordinates": end.state[:size].T.reshape(count, *shape),
            "parameters": end.state[size:].T,
            "residuals": jnp.where(jnp.isfinite(batch.observed), end.residuals, jnp.nan)[: len(self.reference.sigma)].T,
        }
        if self.covariances is not None:
            adjusted = ~is_held[:size].reshape(*shape, -1)
            changed = self.covariances[..., None] + batch.update.covariance_change(
                structure.point_columns, structure.size
            )
            figures["covariances"] = jnp.moveaxis(
                jnp.where(adjusted[:, :, None] & adjusted[:, None], changed, 0), -1, 0
            )
            figures["straight"] = end.bending <= _MOST_BENDING
        return figures

    def _batch(self, stack: dict[str, Array]) -> Batch:
        shared, system = self.setting.shared, self.setting.shared.system
        structure = system.structure

        def own(name: str) -> Array:
            """With a last axis of length one, if all variants have the same."""
            usual = getattr(system, name)[:, None]
            if name not in stack:
                return usual
            conditions = jnp.broadcast_to(usual[stack[name].shape[1] :], (len(usual) - stack[name].shape[1], count))
            return jnp.concatenate([stack[name].T, conditions])

        def weights_of(sigma: Array, active: Array) -> Weights:
            weights = shared.normal.weights(structure, weigh(system._replace(sigma=sigma, active=active)))
            return weights._replace(block_rows=())

        count = len(stack["tightened"])
        sigma, active = shared.stored(lambda: tuple(jnp.broadcast_arrays(own("sigma"), own("active"))))
        weights = shared.stored(lambda: jax.vmap(weights_of, -1, -1)(sigma, active))
        softest, spread = None, jnp.ones(())
        if "sigma" in stack:
            ratios = jnp.where(active & ~structure.is_exact[:, None], (system.sigma[:, None] / sigma) ** 2, 1.0)
            softest = ratios.min(0) / self.correlation_spread
            spread = ratios.max(0) * self.correlation_spread / softest
        return Batch(
            updated(shared, stack["tightened"].T, stack["loosened"].T),
            weights._replace(block_rows=shared.weights.block_rows),
            softest,
            spread,
            shared.stored(lambda: own("observed")),
            active,
            shared.stored(lambda: stack["unknowns"].T) if "unknowns" in stack else _held(shared)[:, None],
        )


def family(problem: Problem, base: Solution, stack: Stack, covariances: bool) -> tuple[Family, Departures] | None:
    """None if the variants have nothing to share. Covariances come only with variants that keep the sigmas."""
    if problem.axes and problem._structure.is_filled:
        return None
    problem = with_fields(problem, sigma=typical_sigma(problem, stack))
    changes_datum = "held" in stack and problem._structure.datum is not None
    if changes_datum and problem._structure.anchors is not None:
        # In a frame a motion that comes free still has some stiffness, so no update would notice it.
        return None
    if "held" in stack and (changes_datum or not base.converged):
        problem = with_fields(problem, _held=stack["held"][stack["held"].sum((1, 2)).argmax()])
    for active in typical_actives(problem, stack):
        reference = with_fields(problem, active=active)
        centre = base if base.converged and not changes_datum else solve(jax.device_put(reference))
        if not centre.converged:
            continue
        updates_covariances = covariances and "sigma" not in stack and problem.coordinates.size > 0
        setting, blocks, freedom, is_sound = _factorised(
            reference, centre.coordinates, centre.parameters, updates_covariances
        )
        shared = setting.shared
        # New control can bring back a constraint that the old had replaced.
        if is_sound and (np.asarray(shared.system.active)[: len(active)] == active).all():
            break
    else:
        return None
    structure, motions = shared.system.structure, shared.normal.motions
    truth = with_fields(reference, coordinates=centre.coordinates, _structure=structure)
    spread = max((np.linalg.cond(group.correlation).max() for group in structure.groups), default=np.float64(1))
    reach = datum_reach(truth, shared.normal, moves_control=False)
    found = Family(reference, setting._replace(shared=shared.tuned()), blocks, freedom, reach, spread)
    basis = None if motions is None else np.asarray(motions.basis)
    return found, departures(reference, np.asarray(_held(shared, np)), basis, stack)


def covariances_at(problem: Problem, coordinates: Array, parameters: Array) -> Float[Array, "points dim dim"]:
    """From the variant's own factorisation, at its solution."""
    return Precision(with_fields(problem, coordinates=coordinates, parameters=parameters)).point_covariances


def _held(shared: Shared, xp: Any = jnp) -> Bool[Array, " unknowns"]:
    return xp.zeros(shared.system.structure.size, bool) if shared.system.held is None else shared.system.held


@functools.partial(jit_once, static_argnums=3)
def _factorised(reference: Problem, coordinates: Array, parameters: Array, covariances: bool) -> tuple[Any, ...]:
    system = with_fields(reference, coordinates=coordinates, parameters=parameters)._system()
    structure, weights = system.structure, weigh(system)
    # Rows that are off have slopes too, for their residuals and in case a variant has them on.
    slopes = system._replace(active=jnp.ones_like(system.active), held=None).linearise(system.initial)[1]
    jacobian = jnp.where(system.active[:, None] | jnp.isfinite(slopes), slopes, 0.0)
    active_slopes = jnp.where(system.active[:, None], jacobian, 0.0)
    normal = factorise(system, weights, active_slopes)
    found = examine(system, weights, system.initial, jnp.zeros_like(system.observed), active_slopes, normal)
    shared = Shared(system, weights, jacobian, normal)
    conditions = datum_conditions(shared, system.initial - take(reference._state(), structure.unknowns))
    by_row = by_point = None
    if covariances and structure.slots is not None:
        cofactors = Cofactors(structure, normal)
        by_row, by_point = cofactors.blocks(structure.columns, structure.slots), cofactors.points()
    probe = (structure.probe * normal.diagonal * normal.scale)[:, None]
    setting = Setting(shared, lax.sqrt(found.noise), (probe * normal.solve(structure, probe)).sum(), conditions, by_row)
    return setting, by_point, system.degrees_of_freedom(), found.is_sound
