"""The Gauss-Newton iteration."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jadj._solver.arrays import take
from jadj._solver.normal import Normal, factorise
from jadj._solver.status import Status
from jadj._solver.system import Jacobian, System
from jadj._solver.weights import Weights, weigh

MAX_ITERATIONS = 100

# A step has settled when it is this short, in sigmas of the unknowns, or is lost in rounding.
_TOLERANCE = 1e-8
_ROUNDING = float(np.finfo(float).eps)
# A sigma as small as the rounding of its value must not excuse long steps of the other unknowns.
_MOST_NOISE = 1e-4
# How far the factorisation may misstate the stiffness of the system's weakest direction.
_STIFFNESS_ERROR = 0.01
# A model's own rounding can stall the steps: so many rounds with no new shortest, at under this many sigmas.
_STALLED_ROUNDS, _STALLED_STEP = 6, 1e-3
_RUNNING = -1


class Linearisation(NamedTuple):
    """The system at one point, and the step from there. `decrement` is the step's squared length in sigmas."""

    residuals: Float[Array, " rows"]
    jacobian: Jacobian
    normal: Normal
    cost: Float[Array, ""]
    gradient: Float[Array, " unknowns"]
    step: Float[Array, " unknowns"]
    multipliers: Float[Array, " constraints"]
    decrement: Float[Array, ""]
    noise: Float[Array, ""]
    fault: Int[Array, ""]

    @property
    def is_sound(self) -> Bool[Array, ""]:
        return self.fault == _RUNNING


class Iteration(NamedTuple):
    """Where the iteration ended. A row of `history` has vᵀWv, the step's length in sigmas, and the damping.

    `misclosures` are the residuals at the start. `jacobian` and `normal` are those of the last round.
    """

    unknowns: Float[Array, " unknowns"]
    multipliers: Float[Array, " constraints"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    history: Float[Array, "limit 3"]
    misclosures: Float[Array, " rows"]
    jacobian: Jacobian
    normal: Normal


class _Base(NamedTuple):
    """The last accepted point, and the line that is searched from it."""

    unknowns: Float[Array, " unknowns"]
    step: Float[Array, " unknowns"]
    multipliers: Float[Array, " constraints"]
    penalty: Float[Array, " constraints"]
    merit: Float[Array, ""]
    decrement: Float[Array, ""]


class Search(NamedTuple):
    """What one round hands to the next. `shortest` is the least decrement so far, which `stalls` rounds have missed."""

    unknowns: Float[Array, " unknowns"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    history: Float[Array, "limit 3"]
    misclosures: Float[Array, " rows"]
    base: _Base
    damping: Float[Array, ""]
    shortest: Float[Array, ""]
    stalls: Int[Array, ""]

    @property
    def goes_on(self) -> Bool[Array, ""]:
        return (self.status == _RUNNING) & (self.iterations < len(self.history))


def rounding_noise(system: System, weights: Weights, normal: Normal, unknowns: Array) -> Float[Array, ""]:
    """The decrement that rounding of the unknowns and the observations can cause on its own."""
    sizes = jnp.where(system.active, system.observed, 0.0) ** 2 + 40.0 * system.structure.angular
    shares = normal.diagonal * unknowns**2, 16 * weights.diagonal * sizes
    return jnp.add(*(jnp.minimum(_ROUNDING**2 * share, _MOST_NOISE).sum() for share in shares))


@jax.jit
def linearise(system: System, weights: Weights, unknowns: Float[Array, " unknowns"]) -> Linearisation:
    residuals, jacobian = system.linearise(unknowns)
    return examine(system, weights, unknowns, residuals, jacobian, factorise(system, weights, jacobian))


def examine(
    system: System, weights: Weights, unknowns: Array, residuals: Array, jacobian: Jacobian, normal: Normal
) -> Linearisation:
    """The step from a factorised system, and the one test of whether its rows determine its unknowns."""
    structure = system.structure
    stiff = normal.weights(structure, weights)
    gradient = structure.transposed_times(jacobian, stiff.times(residuals))
    probe = structure.probe * normal.diagonal * normal.scale
    free = normal.solve(structure, jnp.stack([-gradient, probe], 1))
    step, multipliers = normal.constrain(free[:, :1], -take(residuals, structure.exact_rows)[:, None])
    response = free[:, 1]
    decrement, stiffness = stiff.square(structure.times(jacobian, jnp.concatenate([step, free[:, 1:]], 1)))
    regular = normal.pivots_pass(structure)
    if structure.datum is not None and normal.motions is not None:
        # The datum may only take up motions that no observation resists.
        resistance = stiff.square(structure.times(jacobian, normal.motions.basis))
        regular &= (resistance <= 1e-12 * (normal.diagonal @ structure.datum.pins)).all()
        moved = (unknowns - system.initial)[:, None]
        step = normal.to_datum(structure, step + moved) - moved
    if structure.datum is not None:
        stiffness += (normal.pin_weights(structure.datum) * response**2).sum()

    # Rounding can leave a singular matrix with fair pivots. The response to a random load then runs
    # along the defect, and the Jacobian itself shows that nothing resists it.
    work = (probe * response).sum()
    regular &= jnp.abs(stiffness - work) <= _STIFFNESS_ERROR * work
    cost = weights.square(residuals)
    fault = jnp.where(jnp.isfinite(step).all(), _RUNNING, Status.SINGULAR)
    if normal.border is not None:
        fault = jnp.where(normal.border.independent, fault, Status.DEPENDENT_CONSTRAINTS)
    fault = jnp.where(regular, fault, Status.SINGULAR)
    fault = jnp.where(weights.valid & jnp.isfinite(cost + gradient.sum()), fault, Status.INVALID_INPUT)
    noise = rounding_noise(system, stiff, normal, unknowns) + 1e-22 * cost
    return Linearisation(
        residuals, jacobian, normal, cost, gradient, step[:, 0], multipliers[:, 0], decrement, noise, fault
    )


def _merit(system: System, here: Linearisation, multipliers: Array, penalty: Array) -> Float[Array, ""]:
    """The augmented Lagrangian, for which every Gauss-Newton step leads downhill."""
    if here.normal.border is None:
        return here.cost
    violation = take(here.residuals, system.structure.exact_rows)
    return here.cost + (violation * (2 * multipliers + penalty * violation)).sum()


def _judge(system: System, base: _Base, here: Linearisation) -> tuple[Bool[Array, ""], Float[Array, ""]]:
    """Whether the point improves on the base, and by what factor to shorten the step if not."""
    slope = (here.gradient * base.step).sum()
    if (border := here.normal.border) is not None:
        violation = take(here.residuals, system.structure.exact_rows)
        slope += (base.multipliers + (base.penalty - border.penalty) * violation) @ (base.step @ border.gradients)
    merit = _merit(system, here, base.multipliers, base.penalty)
    blur = 1e-12 * jnp.abs(base.merit) + 4 * jnp.sqrt(here.noise * (jnp.abs(base.merit) + here.noise))
    # Near the optimum rounding hides the change of the merit, but the slope still shows an overshoot.
    overshoots = (slope > 0.5 * base.decrement) & (merit > 0.8 * base.merit)
    improves = (merit <= base.merit + blur) & ~overshoots & (here.fault != Status.INVALID_INPUT)
    secant = base.decrement / (base.decrement + slope)
    return improves, jnp.where(slope > 0, jnp.clip(secant, 0.1, 0.7), 0.3)


def iterate(system: System, max_iterations: int) -> Iteration:
    """Iterate from the system's start. Each round linearises and factorises once."""
    weights = weigh(system)

    def one_round(carry: tuple[Search, Jacobian, Normal]) -> tuple[Search, Jacobian, Normal]:
        here = linearise(system, weights, carry[0].unknowns)
        return advanced(system, carry[0], here), here.jacobian, here.normal

    shapes = linearise.eval_shape(system, weights, system.initial)
    blank = jax.tree.map(lambda shape: lax.full(shape.shape, 0, shape.dtype), (shapes.jacobian, shapes.normal))
    first = new_search(system, max_iterations), blank[0], blank[1]
    return finished(system, *lax.while_loop(lambda carry: carry[0].goes_on, one_round, first))


def new_search(system: System, max_iterations: int) -> Search:
    start, zero, multipliers = system.initial, jnp.zeros(()), jnp.zeros(len(system.structure.exact_rows))
    base = _Base(start, jnp.zeros_like(start), multipliers, multipliers, zero, zero)
    history, misclosures = jnp.zeros((max_iterations, 3)), jnp.zeros_like(system.observed)
    return Search(
        start, jnp.int32(_RUNNING), jnp.int32(0), history, misclosures, base, zero, zero + jnp.inf, jnp.int32(0)
    )


def advanced(system: System, search: Search, here: Linearisation) -> Search:
    """Accept the point that was examined and step on from it, or shorten the step that led there."""
    base, is_first, sound = search.base, search.iterations == 0, here.is_sound
    settled = here.decrement <= _TOLERANCE**2 + here.noise
    stalls = jnp.where(here.decrement < search.shortest * (1 - 1e-6), 0, search.stalls + 1)
    stalled = (stalls >= _STALLED_ROUNDS) & (here.decrement <= _STALLED_STEP**2)
    improves, shorten = _judge(system, base, here)
    accepted = improves | stalled | is_first
    penalty = base.penalty if here.normal.border is None else here.normal.border.penalty
    merit = _merit(system, here, here.multipliers, penalty)
    step, multipliers = jnp.where(sound, here.step, 0.0), jnp.where(sound, here.multipliers, 0.0)
    new_base = _Base(search.unknowns, step, multipliers, penalty, merit, here.decrement)
    base = jax.tree.map(lambda new, old: lax.select(accepted, new, old), new_base, base)
    damping = jnp.where(accepted, 1.0, search.damping * shorten)
    status = jnp.where(accepted, jnp.where(sound & (settled | stalled), Status.CONVERGED, here.fault), _RUNNING)
    record = jnp.stack([here.cost, jnp.sqrt(base.decrement), damping])
    return Search(
        base.unknowns + damping * base.step,
        status.astype(jnp.int32),
        search.iterations + 1,
        lax.dynamic_update_index_in_dim(search.history, record, search.iterations, 0),
        lax.select(is_first, here.residuals, search.misclosures),
        base,
        damping,
        jnp.fmin(search.shortest, here.decrement),
        stalls,
    )


def finished(system: System, search: Search, jacobian: Jacobian, normal: Normal) -> Iteration:
    status = jnp.where(search.status == _RUNNING, Status.ITERATION_LIMIT, search.status)
    zero_length = (status == Status.CONVERGED) & system.undefined(search.unknowns).any()
    status = jnp.where(zero_length, Status.ZERO_LENGTH, status).astype(jnp.int32)
    if system.structure.anchors is not None:
        is_far = (status == Status.CONVERGED) & ~system.structure.is_within_reach(system.state(search.unknowns))
        status = jnp.where(is_far, Status.OUT_OF_REACH, status).astype(jnp.int32)
    figures = search.iterations, search.history, search.misclosures
    return Iteration(search.unknowns, search.base.multipliers, status, *figures, jacobian, normal)
