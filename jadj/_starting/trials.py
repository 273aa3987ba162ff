"""Seeded trial starts for a group: scattered afresh, or a hop from a minimum to where a rival is likely."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from jadj._starting.descent import covariance_root
from jadj._starting.equations import Equations, Kind, Positions

Position = Float[np.ndarray, "points 3"]


class Trials:
    """`position` has NaN for what is not placed. `shapes` are plan figures in frames of their own, NaN outside."""

    def __init__(self, equations: Equations, position: Position, shapes: Sequence[np.ndarray]) -> None:
        self._equations, self._position, self._shapes = equations, position, shapes
        self._rng = np.random.default_rng(0)
        rows, unknown = equations.rows, equations.unknown
        self._new = np.flatnonzero(unknown.any(1))
        self._held = np.flatnonzero(~unknown.any(1))
        self._joined = np.zeros((len(position),) * 2, bool)
        self._joined[rows.start, rows.end] = self._joined[rows.end, rows.start] = True
        self._in_space = bool(np.isin(rows.kind, [Kind.SLOPE, Kind.ZENITH]).any())
        # A coordinate that no row reads has an arbitrary value.
        read = rows.coordinates_read(len(position))
        known = [position[read[:, axis] & ~np.isnan(position[:, axis]), axis] for axis in range(3)]
        self._centre = np.array([np.median(values) if len(values) else 0.0 for values in known])
        spans = [np.ptp(values) for values in known if len(values)]
        self.extent = float(max([*spans, abs(rows.value[~equations.angular]).max(initial=0)])) or 1.0

    def scattered(self, count: int, wanted: Bool[np.ndarray, "points 3"]) -> Positions:
        """Random values for the `wanted` coordinates, on flat and on steep ground, near and far."""
        rng = self._rng
        spread = self.extent * np.exp(rng.uniform(-1.5, 0.7, (count, 1, 1))) * np.ones(3)
        spread[..., 2] *= np.exp(rng.uniform(-3, 0, (count, 1)))
        starts = np.where(wanted, self._centre + spread * rng.normal(size=(count, *wanted.shape)), self._position)
        for start in starts[::2]:
            for shape in self._shapes:
                self._lay_down(shape, start, wanted)
        return starts

    def hops(self, count: int, position: Position) -> Positions:
        root = covariance_root(self._equations, position)
        starts = np.repeat(position[None], count, 0)
        for number, start in enumerate(starts):
            if number % 3 == 0:
                self._slide(start, root)
            elif number % 3 == 1:
                self._fold(start)
            else:
                self._shake(start)
        return np.where(self._equations.unknown, starts, position)

    def _lay_down(self, shape: np.ndarray, start: Position, wanted: np.ndarray) -> None:
        """Turn a figure at random about one of its points, a placed one if it has any."""
        inside = ~np.isnan(shape[:, 0])
        pivot = np.argmax(inside * (1 + ~wanted[:, 0]))
        # A figure of distances does not know its hand.
        hand = self._rng.choice([1j, -1j])
        plan = (shape - shape[pivot]) @ [1, hand] * np.exp(2j * np.pi * self._rng.random())
        laid = start[pivot, :2] + np.column_stack([plan.real, plan.imag])
        start[:, :2] = np.where(inside[:, None] & wanted[:, :2], laid, start[:, :2])

    def _slide(self, start: Position, root: np.ndarray) -> None:
        """A long step the way that the observations resist least."""
        step = self._rng.normal(size=len(root)) @ root
        start[self._equations.unknown] += step / abs(step).max() * self.extent * np.exp(self._rng.uniform(-4, 0.5))

    def _fold(self, start: Position) -> None:
        """Reflect some points in a line or plane through the points that they hang on."""
        part = self._part()
        hinges = np.flatnonzero(self._joined[part].any(0) & ~part)
        start[part] = reflected(start[part], *self._mirror(start[hinges if len(hinges) else self._new]))

    def _mirror(self, hinges: Position) -> tuple[np.ndarray, np.ndarray]:
        """A point and a unit normal: a level plane, an upright one through two hinges, or any through three."""
        one, other, third = hinges[np.resize(self._rng.permutation(len(hinges)), 3)]
        up, choice = np.eye(3)[2], self._rng.random() * self._in_space
        normal = np.cross(other - one, third - one if choice > 0.4 else up) * (choice < 0.8)
        return one, normal / np.linalg.norm(normal) if normal.any() else up

    def _shake(self, start: Position) -> None:
        part = self._part()
        start[part] += self.extent * self._rng.normal(size=(part.sum(), 3)) * [0.5, 0.5, 0.1]

    def _part(self) -> Bool[np.ndarray, " points"]:
        """A random connected part of the new points: one, a few or all."""
        is_new = np.asarray(self._equations.unknown.any(1))
        part = np.arange(len(is_new)) == self._rng.choice(self._new)
        size = (len(self._new) + 2) ** self._rng.random()
        if size >= len(self._new):
            return is_new
        for _ in range(int(size) - 1):
            around = np.flatnonzero(self._joined[part].any(0) & is_new & ~part)
            if len(around):
                part[around[self._rng.integers(len(around))]] = True
        return part


def images(equations: Equations, position: Position) -> list[Position]:
    """The whole group reflected in planes through its control: a level, an upright and a tilted one."""
    read = equations.rows.coordinates_read(len(position))
    control = position[(read & ~equations.unknown).any(1)]
    if len(control) < 2:
        return []
    upright = np.append(np.linalg.eigh(np.cov(control[:, :2].T))[1][:, 0], 0)
    normals = [upright, np.eye(3)[2], np.linalg.eigh(np.cov(control.T))[1][:, 0]]
    normals = normals if equations.unknown[:, 2].any() else normals[:1]
    return [np.where(equations.unknown, reflected(position, control.mean(0), normal), position) for normal in normals]


def reflected(points: Position, origin: np.ndarray, normal: np.ndarray) -> Position:
    return points - 2 * ((points - origin) @ normal)[:, None] * normal
