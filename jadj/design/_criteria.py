"""Design criteria. Each is a function of a `Precision`; smaller is better, and of an array the largest counts."""

from collections.abc import Callable, Iterable, Mapping

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool
from numpy.typing import ArrayLike

from jadj import InputError, Precision
from jadj._toolkit import differentiable_root, units

Criterion = Callable[[Precision], Array]
# Eigenvalues this far below the largest belong to the datum or to constraints.
_NULL = 1e-11


def a_optimal(points: Iterable[str] | None = None) -> Criterion:
    """The mean over the adjusted points, or those named, of the sum of their variances, in m²."""
    ids = _listed(points)

    def criterion(precision: Precision) -> Array:
        chosen = _chosen(precision, ids)
        return (jnp.trace(precision.point_covariances, axis1=1, axis2=2) * chosen).sum() / chosen.sum()

    return criterion


def d_optimal() -> Criterion:
    """The geometric mean of the eigenvalues of the coordinates' covariance, in m²."""

    def criterion(precision: Precision) -> Array:
        sizes = jnp.linalg.eigvalsh(precision.covariance)
        spans = sizes > _NULL * sizes[-1]
        return jnp.exp(jnp.log(jnp.where(spans, sizes, 1.0)).sum() / spans.sum())

    return criterion


def e_optimal() -> Criterion:
    """The largest eigenvalue of the coordinates' covariance, in m²."""
    return lambda precision: jnp.linalg.eigvalsh(precision.covariance)


def worst_ellipse(points: Iterable[str] | None = None) -> Criterion:
    """The largest standard semi-major axis or sigma of a height, in metres, of all points or those named."""
    ids = _listed(points)

    def criterion(precision: Precision) -> Array:
        blocks, axes = precision.point_covariances, precision.problem.axes
        variances = [blocks[:, -1, -1]] if "z" in axes else []
        if "xy" in axes:
            mean, half = (blocks[:, 0, 0] + blocks[:, 1, 1]) / 2, (blocks[:, 0, 0] - blocks[:, 1, 1]) / 2
            variances.append(mean + differentiable_root(half**2 + blocks[:, 0, 1] ** 2))
        return differentiable_root(jnp.maximum(jnp.stack(variances), 0) * _chosen(precision, ids)).ravel()

    return criterion


def least_redundancy() -> Criterion:
    """One less the smallest redundancy number."""

    def criterion(precision: Precision) -> Array:
        problem = precision.problem
        return jnp.where(problem.active & (problem.sigma > 0), 1 - precision.redundancy, 0.0)

    return criterion


def criterion_matrix(matrix: ArrayLike) -> Criterion:
    """‖Q − C‖² / ‖C‖², for a wished covariance C of all coordinates, point by point, brought into the plan's datum."""
    wished = jnp.asarray(np.asarray(matrix, float))
    return lambda precision: _misfit(precision, wished)


def taylor_karman(sigma: float, correlation_length: float) -> Criterion:
    """`criterion_matrix` for homogeneous and isotropic errors of `sigma` metres in plan (Grafarend, 1972).

    With ρ = (distance / correlation length)², the correlation is (1 − e^−ρ) / ρ across a line, and
    2 e^−ρ less that along it.
    """
    sigma, length = units.positive(sigma, "the sigma"), units.positive(correlation_length, "the correlation length")

    def criterion(precision: Precision) -> Array:
        if precision.problem.axes != "xy":
            raise InputError("the Taylor-Karman matrix is for networks in plan only")
        places = lax.stop_gradient(precision.problem.coordinates) / length
        lines = places[:, None] - places
        ratio = jnp.maximum((lines**2).sum(2), 1e-30)[..., None, None]
        across = -jnp.expm1(-ratio) / ratio
        blocks = (
            across * jnp.eye(2) + 2 * (jnp.exp(-ratio) - across) * lines[..., :, None] * lines[..., None, :] / ratio
        )
        return _misfit(precision, sigma**2 * blocks.swapaxes(1, 2).reshape(places.size, -1))

    return criterion


def displacement_sensitivity(displacement: Mapping[str, ArrayLike]) -> Criterion:
    """The sigma, in multiples of this displacement of some points, with which two epochs would measure it."""

    def criterion(precision: Precision) -> Array:
        precision.problem.rows(displacement)
        ids, moves = precision.problem.point_ids, np.zeros(precision.problem.coordinates.shape)
        for id, move in displacement.items():
            if np.size(move) != moves.shape[1]:
                raise InputError(f"the displacement of {id} needs a value for each of {precision.problem.axes}", [id])
            moves[ids.index(id)] = move
        seen = precision.to_datum(jnp.asarray(moves).reshape(-1, 1))[:, 0]
        return jnp.sqrt(2 / (seen @ jnp.linalg.pinv(precision.covariance, rtol=_NULL, hermitian=True) @ seen))

    return criterion


def _listed(points: Iterable[str] | None) -> list[str] | None:
    if isinstance(points, Precision):
        raise InputError("call the criterion to make it, as in a_optimal()")
    return None if points is None else [points] if isinstance(points, str) else list(points)


def _chosen(precision: Precision, ids: list[str] | None) -> Bool[Array, " points"]:
    """The adjusted points among those named, or all of them."""
    adjusted = precision.adjusted.any(1)
    return adjusted if ids is None else adjusted & np.isin(np.arange(len(adjusted)), precision.problem.rows(ids))


def _misfit(precision: Precision, wished: Array) -> Array:
    if wished.shape != precision.covariance.shape:
        raise InputError(f"the criterion matrix must have the shape {precision.covariance.shape}, not {wished.shape}")
    wished = precision.to_datum(precision.to_datum(wished).T)
    return ((precision.covariance - wished) ** 2).sum() / (wished**2).sum()
