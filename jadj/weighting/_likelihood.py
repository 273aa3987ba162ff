"""A network's restricted likelihood and residual statistics as functions of its sigmas."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jadj._adjustment.adjusting import adjust_built
from jadj._adjustment.solving import build_observed
from jadj._errors import SolveError
from jadj._network.network import Network
from jadj._problem.building import Built
from jadj._problem.problem import Problem, nameless, with_fields
from jadj._problem.solution import solve
from jadj._quality.cofactors import Cofactors
from jadj._quality.likelihood import restricted_likelihood
from jadj._solver.arrays import take
from jadj._solver.compiling import jit_once
from jadj._solver.normal import factorise
from jadj._solver.weights import weigh

_Sigma = Float[np.ndarray, " observations"]


@jax.jit
def log_likelihood(problem: Problem) -> Float[Array, ""]:
    """The restricted log-likelihood of the problem's sigmas. Pure and differentiable; NaN if the solve fails."""
    solution = solve(problem)
    value = restricted_likelihood(*solution._linearised(), solution.weighted_sum_of_squares)
    return jnp.where(solution.converged, value, jnp.nan)


class Residuals(NamedTuple):
    """vᵢ(Wv)ᵢ, (Wv)ᵢ, the redundancy numbers, and the diagonals of W Q_v W and W."""

    squares: Any
    weighted: Any
    redundancy: Any
    test_weight: Any
    weight: Any


class Linearised:
    """A network held at its adjusted geometry, so that new sigmas cost one factorisation."""

    def __init__(self, network: Network, excluded: Any = ()) -> None:
        # The datum does not affect the residuals, so any piece without control is simply left free.
        free = network.copy()
        free.points = {id: point._replace(datum="xyz") for id, point in free.points.items()}
        self.network, self.built = network, build_observed(free, runs_once=False)
        self.layout = self.built.layout
        self.active = ~np.isin(self.layout.source_rows, excluded)
        self.move_to(self.layout.sigma)

    def move_to(self, sigma: _Sigma) -> None:
        """Linearise at the solution for these sigmas."""
        problem = self.built.problem.replace(sigma=sigma, active=self.active)
        self.result = adjust_built(Built(problem, self.layout, []))
        if not self.result.degrees_of_freedom:
            raise SolveError("the network has no redundancy, so the data say nothing of its weights")
        coordinates, parameters = problem._split(self.result._state)
        self.problem = with_fields(problem, coordinates=jnp.asarray(coordinates), parameters=jnp.asarray(parameters))

    def likelihood(self, sigma: _Sigma) -> tuple[float, _Sigma]:
        """The restricted log-likelihood, and its gradient by the sigmas."""
        return jax.device_get(_likelihood(nameless(self.problem), sigma))

    def residuals(self, sigma: _Sigma) -> Residuals:
        return jax.device_get(_residuals_once(nameless(self.problem), sigma))

    def redundancy_change(self, sigma: _Sigma, change: _Sigma) -> _Sigma:
        return np.asarray(_redundancy_change(nameless(self.problem), sigma, change))

    def weighted(self, sigma: _Sigma) -> Network:
        """The user's network with these sigmas."""
        network = self.network.copy()
        network.observations = list(self.layout.network.observations)
        for row, value in zip(self.layout.source_rows.tolist(), sigma.tolist(), strict=True):
            network.observations[row] = network.observations[row]._replace(sigma=value)
        return network


def _adjusted(problem: Problem, sigma: Array) -> tuple[Any, ...]:
    system = problem._system()._replace(sigma=sigma)
    structure, weights = system.structure, weigh(system)
    residuals, jacobian = system.linearise(system.initial)
    normal = factorise(system, weights, jacobian)
    load = -structure.transposed_times(jacobian, normal.weights(structure, weights).times(residuals[:, None]))
    step = normal.respond(structure, load, -take(residuals, structure.exact_rows)[:, None])[0]
    # The sum of squares is least there, so to first order the step's own change does not matter.
    return system, weights, jacobian, normal, residuals + structure.times(jacobian, lax.stop_gradient(step))[:, 0]


@jit_once
def _likelihood(problem: Problem, sigma: Array) -> tuple[Array, Array]:
    def value(sigma: Array) -> Array:
        system, weights, jacobian, normal, residuals = _adjusted(problem, sigma)
        found = restricted_likelihood(system, weights, jacobian, normal, weights.square(residuals))
        return jnp.where(weights.valid, found, jnp.nan)

    return jax.value_and_grad(value)(sigma)


def _residuals(problem: Problem, sigma: Array) -> Residuals:
    system, weights, jacobian, normal, residuals = _adjusted(problem, sigma)
    found, weighted = Cofactors(system.structure, normal).reliability(weights, jacobian), weights.times(residuals)
    return Residuals(residuals * weighted, weighted, found.redundancy, found.test_weight, weights.diagonal)


_residuals_once = jit_once(_residuals)


@jit_once
def _redundancy_change(problem: Problem, sigma: Array, change: Array) -> Array:
    return jax.jvp(lambda sigma: _residuals(problem, sigma).redundancy, (sigma,), (change,))[1]
