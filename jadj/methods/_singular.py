"""Control whose covariance is singular, because exact observations tie some of its coordinates to the others."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jadj._toolkit import Observation
from jadj.models import ObservationType

# Below these, a share of a variance and a slope between two coordinates are rounding.
_LEAST_SHARE, _LEAST_SLOPE = 1e-10, 1e-8


def independent(covariance: Float[np.ndarray, "values values"], scale: float) -> Bool[np.ndarray, " values"]:
    """Coordinates that have a regular covariance and determine the rest, by Cholesky's method with pivoting.

    `scale` is a variance beside which the largest of them may itself be rounding.
    """
    from scipy.linalg.lapack import dpstrf

    largest, found = covariance.diagonal().max(initial=0), np.zeros(len(covariance), bool)
    tolerance = _LEAST_SHARE * max(largest, 1e-3 * scale)
    if largest > tolerance:
        _, order, rank, _ = dpstrf(covariance, tolerance)
        found[order[:rank] - 1] = True
    return found


def ties(
    coordinates: Sequence[tuple[str, str, float]],
    covariance: Float[np.ndarray, "values values"],
    is_independent: Bool[np.ndarray, " values"],
) -> list[Observation]:
    """For each other coordinate, given as (id, axis, value), the exact condition that it follows by regression."""
    if is_independent.all():
        return []
    slopes, known = np.eye(len(covariance))[~is_independent], covariance[is_independent]
    slopes[:, is_independent] = -np.linalg.solve(known[:, is_independent], known[:, ~is_independent]).T
    conditions = []
    for slope in slopes:
        terms = {each: size for each, size in zip(coordinates, slope.tolist(), strict=True) if abs(size) > _LEAST_SLOPE}
        ids, used = list(dict.fromkeys(id for id, _, _ in terms)), {axis for _, axis, _ in terms}
        axes = used.pop() if len(used) == 1 else "xyz" if "z" in used else "xy"
        keywords: dict[str, float] = {}
        for (id, axis, value), coefficient in terms.items():
            place = f"{ids.index(id)}_{axes.index(axis)}"
            keywords |= {f"slope_{place}": coefficient, f"old_{place}": value}
        kind = _tie_type(len(ids), axes, tuple(sorted(keywords)))
        conditions.append(Observation(kind, tuple(ids), 0.0, 0.0, tuple(sorted(keywords.items()))))
    return conditions


@functools.cache
def _tie_type(points: int, axes: str, keywords: tuple[str, ...]) -> ObservationType:
    return ObservationType("old_condition", _tie, points, axes, False, False, None, keywords, frozenset(keywords))


def _tie(*points: Float[Array, " axes"], **terms: Float[Array, ""]) -> Float[Array, ""]:
    """A sum of shifts from the old coordinates, each times its slope."""
    total = jnp.zeros(())
    for place, point in enumerate(points):
        for axis, value in enumerate(point):
            if f"slope_{place}_{axis}" in terms:
                total += terms[f"slope_{place}_{axis}"] * (value - terms[f"old_{place}_{axis}"])
    return total
