"""The restricted likelihood of a stochastic model (Patterson and Thompson, 1971)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jadj._solver.arrays import diagonal_of
from jadj._solver.normal import Normal, assemble
from jadj._solver.system import Jacobian, System
from jadj._solver.weights import Weights


def restricted_likelihood(
    system: System, weights: Weights, jacobian: Jacobian, normal: Normal, squares: Array
) -> Float[Array, ""]:
    """−½ (vᵀWv + log |Σ| + log |N| + f log 2π), with N reduced by the constraints and a minimum datum."""
    structure = system.structure
    values = assemble(structure, normal.weights(structure, weights), jacobian, normal.scale)
    counted = normal.scale > 0 if structure.datum is None else (normal.scale > 0) & ~structure.datum.pins.any(1)
    determinant = (
        _log_determinant(structure.backend, values, normal.factor) + (counted * jnp.log(normal.diagonal)).sum()
    )
    if normal.border is not None:
        determinant -= 2 * jnp.log(diagonal_of(normal.border.root)).sum()
    if normal.inner is not None:
        # The motions are not quite free, so it matters that the conditions hold them, and not the pins.
        determinant -= jnp.linalg.slogdet(normal.inner.core)[1]
    return -(squares - weights.log_determinant + determinant + system.degrees_of_freedom() * math.log(math.tau)) / 2


@jax.custom_jvp
def _log_determinant(backend: Any, values: Array, factor: Any) -> Array:
    return jnp.log(backend.pivots(factor)).sum()


@_log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[Any, Array, Any], tangents: tuple[Any, Array, Any]) -> tuple[Array, Array]:
    # d log |M| = trace(M⁻¹ dM) needs only the selected inverse, not a derivative of the factorisation.
    backend, _, factor = primals
    return _log_determinant(*primals), 2 * backend.inverse(factor) @ tangents[1]
