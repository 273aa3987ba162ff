"""Solves many problems that lie near one solution, by chord steps from its factorisation."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jadj._errors import InputError, SolveError
from jadj._problem.padding import grown
from jadj._problem.problem import Problem, implied_values, with_fields
from jadj._problem.sharing import for_trials, unpadded
from jadj._problem.solution import Solution, solution_at
from jadj._problem.statistics import solve_padded
from jadj._quality.cofactors import w_scale
from jadj._solver import chord
from jadj._solver.arrays import take
from jadj._solver.compiling import jit_once
from jadj._solver.gauss_newton import MAX_ITERATIONS, iterate, linearise
from jadj._solver.normal import Normal
from jadj._solver.shared import Shared
from jadj._solver.status import Status
from jadj._solver.weights import weigh
from jadj.models import _EARTH_RADIUS

_Tree = TypeVar("_Tree")


class Nearby(NamedTuple):
    """`truth` is the error-free problem. `w_scale` turns W v into Baarda's w, and is 0 where there is no test.

    `is_control` marks the held coordinates that some observation reads.
    A trial that moves a coordinate further than `reach` bends the datum or the Earth, and needs the full solver.
    """

    truth: Problem
    shared: Shared
    is_control: Bool[Array, "points dim"]
    covariances: Float[Array, "points dim dim"]
    w_scale: Float[Array, " observations"]
    freedom: Float[Array, ""]
    reach: Float[Array, ""]

    def adjust(
        self, errors: Float[Array, "observations trials"], control: Float[Array, "points dim trials"] | None, steps: int
    ) -> tuple[dict[str, Array], Bool[Array, " trials"]]:
        """Add errors to the observations and the held coordinates. Returns the figures, and which trials settled.

        It takes at most `steps` exact chord steps, or with 0 the full solver. Trials lie on the last axis.
        """
        truth, shared, system = self.truth, self.shared, self.shared.system
        (count, trials), size = errors.shape, truth.coordinates.size
        errors = jnp.pad(errors, ((0, len(system.observed) - count), (0, 0)))
        observed = system.observed[:, None] + errors
        start = self.start(control, trials)
        if steps:
            first = chord.linear_step(shared, start, errors)
            state, _, residuals, squares, _, settled = chord.refine(shared, observed, first, steps)
            if system.structure.datum is not None or system.structure.anchors is not None:
                settled &= jnp.abs(state - system.start[:, None])[:size].max(0) <= self.reach
        else:
            state, residuals, squares, settled = self._solve_fully(start, observed)
        figures = {
            "start": start[:size].reshape(*truth.coordinates.shape, trials),
            "observed": observed[:count],
            "coordinates": state[:size].reshape(*truth.coordinates.shape, trials),
            "parameters": state[size:],
            "residuals": residuals[:count],
            "w": shared.weights.times(residuals)[:count] * self.w_scale[:, None],
            "variance_factor": jnp.where(self.freedom > 0, jnp.maximum(squares, 0) / self.freedom, jnp.nan),
        }
        return figures, settled

    def start(self, control: Float[Array, "points dim trials"] | None, trials: int) -> Float[Array, "state trials"]:
        """The truth, with these errors in its held coordinates."""
        true = self.shared.system.start
        start = jnp.broadcast_to(true[:, None], (len(true), trials))
        if control is None:
            return start
        shifts = (control * self.is_control[..., None]).reshape(-1, trials)
        return start + jnp.pad(shifts, ((0, len(self.truth.parameters)), (0, 0)))

    def tuned(self) -> "Nearby":
        """Quicker for many trials, at the price of a compilation of its own."""
        return self._replace(shared=self.shared.tuned())

    def stored(self, compute: Callable[[], _Tree]) -> _Tree:
        """Compute arrays once, however many readers they have."""
        return self.shared.stored(compute)

    def coordinate_tests(self, entries: Any, is_held: Any, given: Any) -> Float[Array, "entries observations"]:
        """Rows that turn residuals into w for a bias in each coordinate; zero where nothing checks it.

        A coordinate is held, or its row of `given` marks its own observations, or both.
        """
        system, weights, jacobian, normal = self.shared[:4]
        structure = system.structure

        def response(entry: Array) -> Array:
            return jax.jvp(structure.predict, (system.start,), (jnp.zeros_like(system.start).at[entry].set(1),))[1]

        bias = (is_held[:, None] * jax.vmap(response)(entries) - given).T * system.active[:, None]
        # With the constraints' own weights, so that a bias in exact observations alone has a size to be judged by.
        weighted = normal.weights(structure, weights).times(bias)
        load = structure.transposed_times(jacobian, weighted)
        absorbed = structure.times(jacobian, normal.respond(structure, load, take(bias, structure.exact_rows))[0])
        left = weights.times(bias - absorbed)
        return (left * w_scale((left * (bias - absorbed)).sum(0), (weighted * bias).sum(0), jnp.zeros(()))).T

    def _solve_fully(self, start: Array, observed: Array) -> tuple[Array, Array, Array, Array]:
        def solve_one(arrays: tuple[Array, Array]) -> tuple[Array, Array, Array]:
            system = self.shared.system._replace(start=arrays[0], observed=arrays[1])
            end = iterate(system, MAX_ITERATIONS)
            return system.state(end.unknowns), system.residuals(end.unknowns), end.status

        # One after another: in a batch, every trial would iterate as long as the slowest.
        state, residuals, status = lax.map(solve_one, (start.T, observed.T))
        return state.T, residuals.T, self.shared.weights.square(residuals.T), status == Status.CONVERGED


def around_solution(problem: Problem, moves_control: bool = False, trials: int | None = None) -> tuple[Problem, Nearby]:
    """The truth is the problem's own solution; for a plan, that is its coordinates. Returns it with names too.

    Given few `trials`, the `Nearby` is padded so that like networks share its programs. The named truth is not.
    """
    padded = unpadded(problem) if trials is None else for_trials(problem, trials)
    solution, statistics, normal = solve_padded(padded, MAX_ITERATIONS)
    if solution.status == Status.INVALID_INPUT:
        raise InputError("every active observation needs a finite value and a positive sigma")
    if not solution.converged:
        reason = Status(int(solution.status)).name.lower().replace("_", " ")
        raise SolveError(f"the problem itself has no solution ({reason}); jadj.adjust on its network names the cause")
    points, parameters = padded.problem.coordinates.shape[:1], padded.problem.parameters.shape
    start = {"coordinates": grown(solution.coordinates, points), "parameters": grown(solution.parameters, parameters)}
    truth, shared, is_control = _linearised(with_fields(padded.problem, **start), normal)
    arrays = (
        grown(statistics.point_covariances, points),
        padded.with_spare_rows(statistics.reliability.w_scale[: len(problem.observed)]),
        np.float64(solution.degrees_of_freedom),
        datum_reach(truth, normal, moves_control),
    )
    true = {
        "coordinates": solution.coordinates,
        "parameters": solution.parameters,
        "observed": padded.rows(truth.observed),
    }
    named = with_fields(problem, **padded.placed(true))
    return named, Nearby(truth, shared, is_control, *jax.device_put(arrays))


def error_free(solved: Problem) -> Problem:
    """With the values that its coordinates imply."""
    is_exact = solved._structure.is_exact[: len(solved.observed)]
    return with_fields(solved, observed=jnp.where(is_exact, solved.observed, implied_values(solved)))


@jit_once
def _linearised(solved: Problem, normal: Normal) -> tuple[Problem, Shared, Bool[Array, "points dim"]]:
    truth = error_free(solved)
    system = truth._system()
    shared = Shared(system, weigh(system), system.linearise(system.initial)[1], normal)
    return truth, shared, truth.held & truth._observed_coordinates()


def datum_reach(truth: Problem, normal: Normal, moves_control: bool) -> np.float64:
    """Inner constraints are linear for shifts and rotations, but not for scale, nor about a pivot that moves."""
    structure = truth._structure
    if structure.anchors is not None:
        return _straight_reach(truth)
    if structure.datum is None or normal.motions is None or truth.axes == "z":
        return np.float64(np.inf)
    chosen = np.asarray(structure.datum.chosen) > 0
    entries, piece = np.asarray(structure.unknowns)[chosen], np.asarray(structure.datum.piece)[chosen]
    values, basis = np.asarray(truth.coordinates).ravel()[entries], np.asarray(normal.motions.basis)[chosen]
    _, alike = np.unique(piece * 3 + entries % len(truth.axes), return_inverse=True)
    offset = values - (np.bincount(alike, values) / np.bincount(alike))[alike]
    _, piece = np.unique(piece, return_inverse=True)
    spread = np.bincount(piece, offset**2)
    stretch = sum(np.bincount(piece, offset * motion) ** 2 for motion in basis.T)
    bends = (stretch > 1e-8 * spread * np.bincount(piece, (basis**2).sum(1))) | moves_control
    return np.float64(2e-4 * np.sqrt(spread / np.bincount(piece))[bends].min(initial=np.inf))


def _straight_reach(truth: Problem) -> np.float64:
    """In a frame the datum is linear, but trials take the Earth as such: good to a thousandth of the least sigma."""
    lengths = np.nan_to_num(np.asarray(truth._lengths), nan=_EARTH_RADIUS)
    metres = np.asarray(truth.sigma) * np.where(np.asarray(truth._structure.angular), lengths, 1.0)
    return np.float64(np.sqrt(1e-3 * metres[metres > 0].min(initial=1.0) * _EARTH_RADIUS / 3))


def solve_from(variant: Problem, base: Solution) -> Solution:
    """One factorisation at the base solution, then chord steps. For a problem with no free datum."""
    system = with_fields(variant, coordinates=base.coordinates, parameters=base.parameters)._system()
    weights = weigh(system)
    first = linearise(system, weights, system.initial)
    start = chord.Trials(
        system.state(system.initial + first.step),
        first.multipliers,
        first.residuals,
        first.cost,
        first.decrement,
        jnp.array(False),
    )
    shared = Shared(system, weights, first.jacobian, first.normal)
    end = chord.refine(shared, system.observed[:, None], jax.tree.map(lambda part: part[..., None], start), 4)
    unknowns = take(end.state[:, 0], system.structure.unknowns)
    sound = end.settled[0] & first.is_sound & ~system.undefined(unknowns).any()
    status = jnp.where(sound, Status.CONVERGED, Status.ITERATION_LIMIT).astype(jnp.int32)
    return with_fields(solution_at(variant, unknowns, status, base.iterations, base.history), _problem=variant)
