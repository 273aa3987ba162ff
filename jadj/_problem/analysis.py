"""One compiled program that solves a problem and gives all that its report needs."""

import contextlib
import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jadj._problem.problem import Problem, nameless
from jadj._quality.cofactors import Cofactors, Reliability
from jadj._quality.testing import UNCHECKED
from jadj._solver.compiling import jit_once, single_threaded_blas
from jadj._solver.dense import Dense
from jadj._solver.gauss_newton import iterate, rounding_noise
from jadj._solver.normal import Normal
from jadj._solver.status import Status
from jadj._solver.weights import weigh


class Analysis(NamedTuple):
    """NumPy values. Covariances are a-priori. `noise` is the sum of squares that rounding alone can give."""

    status: int
    iterations: int
    history: Float[np.ndarray, "limit 3"]
    freedom: int
    defect: int
    active: Bool[np.ndarray, " rows"]
    sigma: Float[np.ndarray, " rows"]
    state: Float[np.ndarray, " state"]
    misclosures: Float[np.ndarray, " rows"]
    residuals: Float[np.ndarray, " rows"]
    weighted_residuals: Float[np.ndarray, " rows"]
    weight: Float[np.ndarray, " rows"]
    undefined: Bool[np.ndarray, " rows"]
    noise: float
    point_covariances: Float[np.ndarray, "points dim dim"]
    variances: Float[np.ndarray, " unknowns"]
    reliability: Reliability

    @property
    def squares(self) -> float:
        """vᵀWv, and infinite for a solve that failed."""
        return max(float(self.residuals @ self.weighted_residuals), 0.0) if self.status == Status.CONVERGED else np.inf

    @property
    def checked(self) -> Bool[np.ndarray, " rows"]:
        """Which observations some other one checks."""
        return np.asarray(self.reliability.test_weight) > UNCHECKED * self.weight


@functools.partial(jit_once, static_argnums=1)
def _analyse(problem: Problem, max_iterations: int) -> Any:
    """Return the fields of an `Analysis` and the last factorisation, as JAX arrays."""
    system, structure = problem._system(), problem._structure
    estimate, weights = iterate(system, max_iterations), weigh(system)
    residuals = system.misfit(structure.predict(system.state(estimate.unknowns)))
    cofactors = Cofactors(structure, estimate.normal)
    fields = (
        estimate.status,
        estimate.iterations,
        estimate.history,
        system.degrees_of_freedom(),
        system.datum_defect(),
        system.active,
        system.sigma,
        system.state(estimate.unknowns),
        estimate.misclosures,
        residuals,
        weights.times(residuals),
        weights.diagonal,
        system.undefined(estimate.unknowns),
        rounding_noise(system, weights, estimate.normal, estimate.unknowns),
        cofactors.points(),
        cofactors.variances(),
        cofactors.reliability(weights, estimate.jacobian),
    )
    return fields, estimate.normal


def run_analysis(problem: Problem, max_iterations: int) -> tuple[Analysis, Normal]:
    with contextlib.nullcontext() if isinstance(problem._structure.backend, Dense) else single_threaded_blas():
        fields, normal = _analyse(nameless(problem), max_iterations)
        return Analysis(*jax.device_get(fields)), normal
