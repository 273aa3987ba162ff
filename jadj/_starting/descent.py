"""Levenberg-Marquardt on many trial starts at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jadj._starting.equations import Equations, Kind, Positions

# An angle's sight that shrinks below this share of the group's extent has slid into a singularity.
_COLLAPSED = 1e-4
# Trials that end within this share of each other have found the same minimum.
_ALIKE = 1e-3
_EVEN = 1e-3
_LEAPS = 14


class Minima(NamedTuple):
    """Where each trial ended, and its sum of squares. One that is not `settled` is no minimum."""

    positions: Positions
    squares: Float[np.ndarray, " trials"]
    settled: Bool[np.ndarray, " trials"]

    def where(self, trials: np.ndarray) -> "Minima":
        return Minima(*(column[trials] for column in self))

    def joined(self, other: "Minima") -> "Minima":
        return Minima(*map(np.concatenate, zip(self, other, strict=True)))


def descend(
    equations: Equations, starts: Positions, kept: Bool[np.ndarray, "trials points 3"], extent: float
) -> Minima:
    """Adjust from starts that may be anywhere. The `kept` coordinates wait until the others have found their place.

    `extent` is the size of the figure, in metres.
    """
    # True weights make narrow, curved valleys, so at first an extent counts as much as a radian.
    even = np.where(equations.angular, 1.0, extent) * _EVEN
    # Ground is flatter than it is wide, so zenith angles vary less than directions.
    even[equations.rows.kind == Kind.ZENITH] /= 3
    rough = _minimise(
        equations, _leaps(equations, starts, kept, even, extent), even, extent, damping=1e-4, level=1e-2, steps=20
    )
    # Only one trial of each place that shows promise is worth the true weights.
    hopeful = np.flatnonzero(rough.squares < 10 * rough.squares.min() + 100)
    places = np.round(rough.positions[hopeful][:, equations.unknown] / (_ALIKE * extent))
    _, firsts, place = np.unique(places, axis=0, return_index=True, return_inverse=True)
    minima = Minima(rough.positions, np.full(len(starts), np.inf), np.zeros(len(starts), bool))
    for column, refined in zip(minima, refine(equations, rough.positions[hopeful[firsts]], extent), strict=True):
        column[hopeful] = refined[place]
    return minima


def refine(equations: Equations, starts: Positions, extent: float) -> Minima:
    """Adjust from starts that are near a minimum."""
    minima = _minimise(equations, starts, equations.rows.sigma, extent, damping=1e-11, level=1e-5, steps=40)
    sights = np.linalg.norm(equations.arms(minima.positions)[:, equations.angular], axis=2)
    return minima._replace(settled=minima.settled & (sights > _COLLAPSED * extent).all(1))


def covariance_root(equations: Equations, position: Float[np.ndarray, "points 3"]) -> Float[np.ndarray, "n n"]:
    """R with Rᵀ R the covariance of the unknowns, in metres; huge along what the rows leave loose."""
    design = equations.linearised(position[None], equations.rows.sigma)[1][0]
    _, singular, vectors = np.linalg.svd(np.vstack([design, np.zeros((equations.size,) * 2)]), full_matrices=False)
    return vectors / np.maximum(singular, 1e-11 * singular[0] + 1e-14)[:, None]


def _leaps(equations: Equations, starts: Positions, kept: np.ndarray, sigma: np.ndarray, extent: float) -> Positions:
    """Gauss-Newton steps that are taken for better or worse. They jump the ridges that stop a careful descent."""
    positions = starts.copy()
    damping = np.where(kept[:, equations.unknown, None], 1e6, 0.05) / (_EVEN * extent) ** 2 * np.eye(equations.size)
    for _ in range(_LEAPS):
        _, gradient, normal = _normal_equations(equations, positions, sigma)
        step = -np.linalg.solve(normal + damping, gradient[..., None])[..., 0]
        positions[:, equations.unknown] += _at_most(step, 0.7 * extent)
    return positions


def _at_most(steps: np.ndarray, longest: float) -> np.ndarray:
    return steps / np.maximum(1, abs(steps).max(1, keepdims=True) / longest)


def _normal_equations(equations: Equations, positions: Positions, sigma: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each trial: the sum of squares, half its gradient, and the normal matrix."""
    misses, design = equations.linearised(positions, sigma)
    return (misses**2).sum(1), (misses[:, None] @ design)[:, 0], design.transpose(0, 2, 1) @ design


def _minimise(
    equations: Equations, starts: Positions, sigma: np.ndarray, extent: float, damping: float, level: float, steps: int
) -> Minima:
    """A trial has settled when a step promises less than the share `level` of its sum of squares."""
    positions, identity = starts.copy(), np.eye(equations.size)
    squares, gradient, normal = _normal_equations(equations, positions, sigma)
    dampings, settled = np.full(len(starts), damping), np.zeros(len(starts), bool)
    moving = np.arange(len(starts))
    for _ in range(steps):
        stiffness = np.trace(normal[moving], axis1=1, axis2=2) / equations.size + extent**-2
        damped = normal[moving] + (dampings[moving] * stiffness)[:, None, None] * identity
        step = -np.linalg.solve(damped, gradient[moving, :, None])[..., 0]
        promised = -(step * gradient[moving]).sum(1)
        tried = positions[moving]
        tried[:, equations.unknown] += _at_most(step, extent)
        outcome = _normal_equations(equations, tried, sigma)
        better = outcome[0] < squares[moving]
        taken = moving[better]
        positions[taken] = tried[better]
        squares[taken], gradient[taken], normal[taken] = (each[better] for each in outcome)
        # Heavy damping also makes a step promise little, so a step that succeeds under it is no sign of the end.
        is_level = promised < 1e-4 + level * squares[moving]
        settled[moving] = is_level & (~better | (dampings[moving] < level / 10))
        dampings[moving] = np.maximum(dampings[moving] * np.where(better, 0.15, 12), 1e-13)
        moving = moving[~settled[moving]]
        if not len(moving):
            break
    return Minima(positions, squares, settled)
