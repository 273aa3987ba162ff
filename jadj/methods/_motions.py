"""Finite motions of a whole network. `Precision` says which are free, but moves points only to first order."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jadj import InputError, Precision, Problem, SolveError
from jadj._toolkit import in_size_class, jit_once

Points = Float[np.ndarray, "points dim"]
Motions = Bool[np.ndarray, " 9"]
# Of the coordinates: by how much each condition is missed, and its derivatives.
Conditions = Callable[[Points], tuple[Float[np.ndarray, " conditions"], Float[np.ndarray, "conditions values"]]]

TILTS, TURN, PART_SCALES, SCALE = slice(3, 5), 5, slice(6, 8), 8
# Each motion as a matrix on (x, y, z, 1). The first three are shifts.
_GENERATORS = np.zeros((9, 4, 4))
_GENERATORS[[0, 1, 2], [0, 1, 2], 3] = 1
_GENERATORS[3:6, :3, :3] = np.cross(np.eye(3)[None], np.eye(3)[:, None])
_GENERATORS[6:, [0, 1, 2], [0, 1, 2]] = [[1, 1, 0], [0, 0, 1], [1, 1, 1]]

_padded_motions = jit_once(lambda problem: Precision(problem).free_motions)


def free_span(problem: Problem) -> Float[np.ndarray, "values 9"]:
    return np.asarray(_padded_motions(in_size_class(problem).problem))[: problem.coordinates.size]


def datum_motions(problem: Problem, is_observed: Bool[np.ndarray, "points dim"]) -> Motions:
    """Which motions only the datum stops: the held coordinates, the exact observations and the datum points."""
    span = free_span(problem)
    if np.isnan(span).any():
        raise InputError("this needs a network in one piece")
    fields = motion_fields(np.where(is_observed, problem.coordinates, np.nan), problem.axes)
    free = np.linalg.norm(fields - span @ (span.T @ fields), axis=0) < 1e-7 * np.linalg.norm(fields, axis=0)
    free[SCALE] &= not free[PART_SCALES].any()
    if not free.any() or free.sum() != span.any(0).sum():
        raise InputError("this needs a network whose datum is its shift, rotation and scale")
    return free


def count_motions(problem: Problem) -> float:
    """How many motions only the datum stops; NaN for a network in several pieces."""
    return float((free_span(problem) ** 2).sum().round())


def either(first: Motions, second: Motions) -> Motions:
    """The scale in all three axes is the sum of those in plan and in height, so any two are as good as these."""
    motions = first | second
    if motions[SCALE] and motions[PART_SCALES].any():
        motions[PART_SCALES], motions[SCALE] = True, False
    return motions


def motion_fields(coordinates: Points, axes: str) -> Float[np.ndarray, "values 9"]:
    """How each motion about the centre moves each coordinate; zero for an absent one."""
    offsets = np.column_stack([np.nan_to_num(coordinates - _centre(coordinates)), np.ones(len(coordinates))])
    fields = np.einsum("mij,pj->pim", _generators(axes)[:, :-1], offsets)
    return (fields * np.isfinite(coordinates)[:, :, None]).reshape(-1, 9)


def to_datum(
    coordinates: Points,
    covariance: Float[np.ndarray, "values values"],
    reference: Points,
    motions: Motions,
    axes: str,
    conditions: Conditions = lambda points: (np.zeros(0), np.zeros((0, points.size))),
    of_conditions: Any = None,
) -> tuple[Points, Float[np.ndarray, "values values"]]:
    """Move the points as one body to meet the `conditions`, and then to lie closest to the finite `reference`.

    `of_conditions` is the covariance of the conditions, if they have one.
    """
    from scipy.linalg import expm

    present, linear = np.isfinite(coordinates), np.eye(len(axes))
    chosen = (np.isfinite(reference) & present).ravel()
    for _ in range(50):
        fields, (missed, slopes) = motion_fields(coordinates, axes)[:, motions], conditions(coordinates)
        by_points, by_conditions = _gains(fields, chosen, slopes)
        amounts = by_points @ np.nan_to_num(reference - coordinates).ravel() - by_conditions @ missed
        rounding = 1e-11 + 1e-15 * np.nanmax(np.abs(coordinates))
        if np.abs(fields @ amounts).max() < rounding:
            break
        # The exponential makes a finite rotation of the step, so that the shape stays exact.
        step, centre = expm(np.tensordot(amounts, _generators(axes)[motions], 1))[:-1], _centre(coordinates)
        moved = centre + step[:, -1] + np.nan_to_num(coordinates - centre) @ step[:, :-1].T
        coordinates, linear = np.where(present, moved, np.nan), step[:, :-1] @ linear
    if not np.abs(fields @ amounts).max() < 1e4 * rounding:
        raise SolveError("no motion of the network brings it to this datum: check the datum's coordinates")

    def transformed(matrix: np.ndarray) -> np.ndarray:
        turned = (linear @ matrix.reshape(len(coordinates), len(axes), -1)).reshape(matrix.shape)
        return turned - fields @ ((by_points + by_conditions @ slopes) @ turned)

    covariance, absent = transformed(transformed(np.nan_to_num(covariance)).T), ~present.ravel()
    if of_conditions is not None:
        covariance += fields @ (by_conditions @ of_conditions @ by_conditions.T) @ fields.T
    return coordinates, np.where(absent | absent[:, None], np.nan, covariance)


def _gains(
    fields: Float[np.ndarray, "values motions"], chosen: Bool[np.ndarray, " values"], slopes: np.ndarray
) -> tuple[Float[np.ndarray, "motions values"], Float[np.ndarray, "motions conditions"]]:
    """The amounts of the motions for a unit change in each chosen coordinate, and in each condition."""
    sizes, steepness = np.linalg.norm(fields, axis=0), np.linalg.norm(slopes, axis=1)
    unit = fields / sizes
    stopping = slopes / steepness[:, None] @ unit
    _, strengths, mixes = np.linalg.svd(stopping)
    if (strengths > 1e-9).sum() < len(slopes):
        raise InputError("an S-transformation needs a minimum datum, and the new one has more control")
    left = mixes[len(slopes) :].T
    if (np.linalg.svd(unit[chosen] @ left, compute_uv=False) > 1e-9).sum() < left.shape[1]:
        raise SolveError("the datum points are too few, or lie too nearly in line, to hold the network")
    by_points = np.zeros(unit.T.shape)
    by_points[:, chosen] = left @ np.linalg.pinv(unit[chosen] @ left)
    by_conditions = (np.eye(len(sizes)) - by_points @ unit) @ np.linalg.pinv(stopping) / steepness
    return by_points / sizes[:, None], by_conditions / sizes[:, None]


def _generators(axes: str) -> np.ndarray:
    kept = [*("xyz".index(axis) for axis in axes), 3]
    return _GENERATORS[:, kept][:, :, kept]


def _centre(coordinates: Points) -> Float[np.ndarray, " dim"]:
    return np.nansum(coordinates, 0) / np.maximum(np.isfinite(coordinates).sum(0), 1)
