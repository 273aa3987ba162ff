"""Helmert transformations between coordinates, and S-transformations between datums."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jadj import Adjustment, InputError, Network, SolveError
from jadj._toolkit import findings_of, free_motions, known_ids, named_points, pose, rigid_motions

# The candidates for a datum's motions, over `rigid_motions`: each alone, then scale in all three axes.
_MOTIONS = np.vstack([np.eye(8), [0, 0, 0, 0, 0, 0, 1, 1]])
_Points = Float[np.ndarray, "points dim"]


class Helmert(NamedTuple):
    """target ≈ shift + scale · rotation @ source. Call it on coordinates. `residuals` are transformed minus target."""

    shift: Float[np.ndarray, " dim"]
    rotation: Float[np.ndarray, "dim dim"]
    scale: float
    residuals: _Points

    def __call__(self, coordinates: ArrayLike) -> _Points:
        return self.shift + self.scale * np.asarray(coordinates, float) @ self.rotation.T


class Transformed(NamedTuple):
    """Coordinates in a new datum, with the covariance of all of them, point by point."""

    point_ids: tuple[str, ...]
    coordinates: _Points
    covariance: Float[np.ndarray, "values values"]


def helmert(source: ArrayLike, target: ArrayLike, *, scale: bool = True) -> Helmert:
    """The least-squares similarity between two arrays of the same points (Umeyama, 1991). Heights only shift."""
    old, new = np.asarray(source, float), np.asarray(target, float)
    if old.shape != new.shape or old.shape[1:] not in ((1,), (2,), (3,)) or not np.isfinite([old, new]).all():
        raise InputError(f"give two finite arrays of one shape (points, 1 to 3), not {old.shape} and {new.shape}")
    dim = old.shape[1]
    if len(old) < dim:
        raise SolveError(f"a Helmert transformation in {dim}D needs {dim} common points, not {len(old)}")
    rotation, factor, centred = np.eye(dim), 1.0, old - old.mean(0)
    if dim > 1:
        left, size, right = np.linalg.svd((new - new.mean(0)).T @ centred)
        if not size[dim - 2] > 1e-12 * size[0]:
            raise SolveError("the common points coincide or lie in line, and do not fix the rotation")
        signs = np.append(np.ones(dim - 1), np.sign(np.linalg.det(left @ right)))
        rotation, factor = left * signs @ right, float(size @ signs / (centred**2).sum()) if scale else 1.0
    shift = new.mean(0) - factor * rotation @ old.mean(0)
    return Helmert(shift, rotation, factor, factor * centred @ rotation.T - (new - new.mean(0)))


def s_transform(result: Adjustment, datum: Iterable[str] | None = None) -> Transformed:
    """Move a free or minimally constrained result to inner constraints on the `datum` points, or on all.

    It equals the adjustment of `network.as_free(datum)`. The covariance is dense (Baarda, 1973).
    Control that nothing observes has no place in the new datum, and is NaN.
    """
    layout = findings_of(result).layout
    motions = datum_motions(layout.network)
    if motions.sum() != (layout.fixed & layout.is_observed).sum() + result.datum_defect:
        raise InputError(
            "an S-transformation needs a free or minimally constrained result, and this one has more control"
        )
    coordinates = np.where(layout.is_observed[:, layout.columns], result.coordinates, np.nan)
    reference = np.where(np.isfinite(coordinates), layout.given[:, layout.columns], np.nan)
    if datum is not None:
        chosen = known_ids(layout.network, datum)
        if blank := [id for id in chosen if np.isnan(reference[findings_of(result).row(id)]).all()]:
            raise InputError(f"there are no given coordinates for the datum {named_points(blank)}", blank)
        reference[~np.isin(result.point_ids, list(chosen))] = np.nan
    covariance = result.covariance(*result.point_ids)
    return Transformed(result.point_ids, *to_datum(coordinates, covariance, reference, motions, result.axes))


def datum_motions(network: Network) -> Bool[np.ndarray, " 9"]:
    """Which motions the network's observations leave free, with nothing fixed."""
    problem, layout = pose(network.as_free([]), runs_once=True)
    found = free_motions(problem, layout)
    is_coordinate = found.point >= 0
    pieces = np.flatnonzero(found.defect)
    if not 0 < len(pieces) <= len(layout.axes) // 2 + ("z" in layout.axes):
        raise InputError(f"this needs a network in one piece with a datum to choose; it has {len(pieces)} free pieces")
    basis = np.hstack([found.basis[:, : found.defect[each]] * (found.piece == each)[:, None] for each in pieces])
    span = np.linalg.qr(basis[is_coordinate])[0]
    coordinates = np.where(layout.adjusted[:, layout.columns], problem.coordinates, np.nan)
    fields = motion_fields(coordinates, layout.axes)[np.isfinite(coordinates).ravel()]
    free = np.linalg.norm(fields - span @ (span.T @ fields), axis=0) < 1e-7 * np.linalg.norm(fields, axis=0)
    free[8] &= not free[6]
    # Tilts move a lone height piece only where it has positions in plan, which may make them look free.
    free[3:5] &= layout.axes == "xyz" and len(pieces) == 1
    if free.sum() != span.shape[1]:
        raise InputError("this needs a network in one piece, whose datum is its shift, rotation and scale")
    return free


def motion_fields(coordinates: _Points, axes: str) -> Float[np.ndarray, "values 9"]:
    """How each candidate motion about the centre moves each coordinate; zero for an absent one."""
    columns, present = ["xyz".index(axis) for axis in axes], np.isfinite(coordinates)
    offset = np.zeros((len(coordinates), 3))
    offset[:, columns] = np.where(present, coordinates - _centre(coordinates), 0)
    fields = rigid_motions(np.tile(columns, len(coordinates)), offset.repeat(len(axes), 0))
    return fields @ _MOTIONS.T * present.reshape(-1, 1)


def to_datum(
    coordinates: _Points, covariance: Any, reference: _Points, motions: np.ndarray, axes: str
) -> tuple[_Points, Any]:
    """Move the points as one body until they lie closest to the finite entries of `reference`."""
    from scipy.linalg import expm

    columns, present = ["xyz".index(axis) for axis in axes], np.isfinite(coordinates)
    chosen, linear = (np.isfinite(reference) & present).ravel(), np.eye(len(axes))
    for _ in range(50):
        fields = motion_fields(coordinates, axes)[:, motions]
        unit = fields / np.linalg.norm(fields, axis=0)
        if np.linalg.matrix_rank(unit[chosen], 1e-9) < motions.sum():
            raise SolveError("the datum points are too few, or lie too nearly in line, to hold the network")
        gain = np.zeros(fields.T.shape)
        gain[:, chosen] = np.linalg.pinv(unit[chosen]) / np.linalg.norm(fields, axis=0)[:, None]
        amounts = gain @ np.nan_to_num(reference - coordinates).ravel()
        if np.abs(fields @ amounts).max() < 1e-11 + 1e-15 * np.nanmax(np.abs(coordinates)):
            break
        # The exponential makes a finite rotation of the step, so that the shape stays exact.
        x, y, z, about_x, about_y, about_z, plan, height = amounts @ _MOTIONS[motions]
        generator = [
            [plan, -about_z, about_y, x],
            [about_z, plan, -about_x, y],
            [-about_y, about_x, height, z],
            [0] * 4,
        ]
        step, centre = expm(np.array(generator))[columns], _centre(coordinates)
        moved = centre + step[:, 3] + np.nan_to_num(coordinates - centre) @ step[:, columns].T
        coordinates, linear = np.where(present, moved, np.nan), step[:, columns] @ linear

    def transformed(matrix: np.ndarray) -> np.ndarray:
        turned = (linear @ matrix.reshape(len(coordinates), len(axes), -1)).reshape(matrix.shape)
        return turned - fields @ (gain @ turned)

    absent = ~present.ravel()
    return coordinates, np.where(
        absent | absent[:, None], np.nan, transformed(transformed(np.nan_to_num(covariance)).T)
    )


def _centre(coordinates: _Points) -> np.ndarray:
    return np.nansum(coordinates, 0) / np.maximum(np.isfinite(coordinates).sum(0), 1)
