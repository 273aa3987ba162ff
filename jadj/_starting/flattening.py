"""A network in a frame as a flat one, which is all that the search for starting coordinates knows.

It lies on a stereographic grid around the known points, with roughly reduced values and sigmas that allow for that.
"""

import dataclasses
from typing import Any

import numpy as np

from jadj import models
from jadj._errors import InputError
from jadj._geodesy import kinds
from jadj._geodesy.earth import Earth, Position
from jadj._geodesy.ellipsoid import horizon, mean_position, normal, unit
from jadj._geodesy.grid import Grid
from jadj._network.checks import LENGTHS
from jadj._network.framing import held_heights
from jadj._network.layout import Batch, Layout
from jadj._starting.differences import Differences, solve_differences
from jadj._starting.graph import line_keys, medians, sight_keys

_FLAT_TYPES = {
    kinds.astronomic_azimuth: models.azimuth,
    kinds.ellipsoidal_height: models.coordinate_z,
    **dict.fromkeys(kinds.REDUCED_LENGTHS, models.distance),
    **dict(zip(kinds.PLUMB, kinds.VECTOR, strict=True)),
}
# As a share of a length, for heights that are not known yet; and in radians, for the plumb line.
_ROUGH_SCALE, _ROUGH_ZENITH = 2e-5, 5e-5


class Flat:
    """`known` are the network's own coordinates, with NaN for those that are not.

    Attributes:
        layout: the flat network. `to_flat` and `to_own` convert coordinates.
        turn: at each point, the angle from the flat grid's north to the true one, in the network's sense.
    """

    def __init__(self, layout: Layout, known: Position) -> None:
        assert layout.earth is not None
        self._own, self._earth = layout, layout.earth
        found, ellipsoid = self._earth.geodetic(layout.point_ids, known), self._earth.frame.ellipsoid
        self._is_placed = np.isfinite(found.latitude)
        if "xy" in layout.axes and not self._is_placed.any():
            raise InputError("nothing says where in its frame the network lies: give coordinates for a point")
        centre = mean_position(found.latitude, found.longitude)
        self._grid = Grid.around(ellipsoid, *centre)
        latitude, longitude = (np.where(self._is_placed, *pair) for pair in zip(found[:2], centre, strict=True))
        self._normal, self._plan = normal(latitude, longitude), self._grid.project(latitude, longitude)
        north = (self._grid.project(latitude - 1e-7 * np.sign(centre[0] or 1), longitude) - self._plan) @ [1, 1j]
        self._true_north = np.angle(-np.sign(centre[0] or 1) * north)
        self.turn = self._true_north * (1 if layout.network.clockwise else -1)
        self._geoid = _or_mean(found.geoid[:, 0])
        self._height = _or_mean(np.where(np.isnan(found.height), held_heights(layout), found.height))
        self._scale = 1 + (self._plan**2).sum(1) / (4 * ellipsoid.radius**2)
        self.layout = self._flattened(known)

    def to_flat(self, own: Position) -> Position:
        found = self._earth.geodetic(self._own.point_ids, own)
        return np.column_stack(
            [self._grid.project(found.latitude, found.longitude) @ self._earth.compass, found.height]
        )

    def to_own(self, flat: Position, ids: Any = None) -> Position:
        latitude, longitude = self._grid.unproject(flat[:, :2] @ self._earth.compass.T)
        return self._earth.coordinates(self._own.point_ids if ids is None else ids, latitude, longitude, flat[:, 2])

    def mask(self, own: np.ndarray, every: bool = False) -> np.ndarray:
        """The flat axes are others, so a point has some of them only if it has any, or `every`, that go together."""
        together = slice(3 if self._earth.frame.is_geocentric else 2)
        flat = own.copy()
        flat[:, together] = (np.all if every else np.any)(own[:, together], 1, keepdims=True)
        return flat

    def _shown(self, point: int, position: np.ndarray) -> np.ndarray:
        """For a message. A position in plan has two values."""
        flat = np.append(position, self._height[point])[None, :3]
        own = self.to_own(flat, [self._own.point_ids[point]])[0]
        return own if self._earth.frame.is_geocentric else own[: len(position)]

    def _flattened(self, known: Position) -> Layout:
        own, flat_known = self._own, self.to_flat(known)
        value, sigma, batches = own.value.copy(), own.sigma.copy(), []
        lengths = self._measured_lengths()
        # Radians of arc by which a point that is not placed may lie off the centre.
        spread = max(np.hypot(*self._plan.T).max(), 2 * lengths[1].max(initial=0)) / models._EARTH_RADIUS
        for batch in own.batches:
            flat = dataclasses.replace(batch, type=_FLAT_TYPES.get(batch.type, batch.type), needs="")
            if batch.type in kinds.COORDINATE:
                value[batch.rows] = flat_known[batch.points[:, 0], "xyz".index(batch.type.axes)]
            elif batch.type is kinds.ellipsoidal_height:
                value[batch.rows] -= self._geoid[batch.points[:, 0]]
            elif batch.type.points > 1:
                value[batch.rows], doubt = self._reduced(batch, lengths, spread)
                sigma[batch.rows] = np.hypot(sigma[batch.rows], np.nan_to_num(doubt))
            if batch.type is models.zenith_angle:
                flat.constants = {name: own for name, own in batch.constants.items() if name != "refraction"}
                flat.parameters = {}
            batches.append(flat)
        fixed = self.mask(own.fixed, every=True)
        arrays = {"given": self.to_flat(own.given), "fixed": fixed, "adjusted": self.mask(own.present) & ~fixed}
        return dataclasses.replace(
            own, **arrays, value=value, sigma=sigma, batches=batches, earth=None, shown=self._shown
        )

    def _measured_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """The keys of lines and their lengths. A vector's parts only show the network's size."""
        keys, values = [np.zeros(0, int)], [np.zeros(0)]
        for batch in self._own.of_type(*LENGTHS, *kinds.VECTOR):
            keys.append(line_keys(*batch.points.T) if batch.type in LENGTHS else np.full(len(batch.rows), -1))
            values.append(abs(self._own.value[batch.rows]))
        key, value = np.concatenate(keys), np.concatenate(values)
        return key[np.isfinite(value)], value[np.isfinite(value)]

    def _reduced(self, batch: Batch, lengths: tuple[np.ndarray, np.ndarray], spread: float) -> tuple[np.ndarray, Any]:
        """The values on the flat grid, and by how much they may be wrong."""
        value, kind, (start, end) = self._own.value[batch.rows], batch.type, batch.points[:, [0, -1]].T
        is_placed, radius = self._is_placed[start] & self._is_placed[end], models._EARTH_RADIUS
        height = (self._height + self._geoid)[[start, end]].mean(0) * (kind not in kinds.REDUCED_LENGTHS)
        scale = self._scale[[start, end]].mean(0) / (1 + height / radius)
        if kind in LENGTHS:
            return value * scale, value * (_ROUGH_SCALE + spread**2 / 2)
        if kind in kinds.VECTOR:
            vectors = whole_vectors(self._own, batch)
            north, east, up = (horizon(unit(self._normal[start] + self._normal[end])) @ vectors[..., None])[..., 0].T
            turn = np.exp(1j * self._true_north[start]) + np.exp(1j * self._true_north[end])
            plan = (north + 1j * east) * scale * np.exp(1j * np.angle(turn))
            flat = np.column_stack([np.column_stack([plan.real, plan.imag]) @ self._earth.compass, up])
            doubt = 5 * _ROUGH_SCALE + np.where(is_placed, spread**2, spread)
            return flat[:, kinds.VECTOR.index(kind)], doubt * np.linalg.norm(vectors, axis=1)
        if kind is models.zenith_angle:
            length = medians(*lengths, line_keys(start, end)) * abs(np.sin(value))
            between = np.where(is_placed, np.hypot(*(self._plan[end] - self._plan[start]).T), np.nan)
            bend = np.where(np.isnan(length), between, length) * (1 - batch.constants.get("refraction", 0)) / 2 / radius
            return value - np.sign(np.sin(value)) * np.nan_to_num(bend), _ROUGH_ZENITH + np.isnan(bend) * spread / 4
        if kind in (models.azimuth, kinds.astronomic_azimuth):
            return value + self.turn[start], spread**2 / 2 + spread * ~self._is_placed[start]
        return value, spread**2 / 2 * kind.angular


def placed_by_satellites(layout: Layout, known: Position) -> Position:
    """`known`, with what observed positions and chains of vectors give. That is exact at any distance."""
    earth, ids = layout.earth, layout.point_ids
    assert earth is not None
    if not np.isnan(known[layout.adjusted]).any():
        return known
    found = earth.geodetic(ids, known)
    angles = [
        _observed(layout, own, *types) for own, types in zip(found, (kinds.LATITUDES, kinds.LONGITUDES), strict=False)
    ]
    height = _observed(layout, found.height + np.nan_to_num(found.geoid[:, 0]), kinds.ellipsoidal_height)
    space = earth.frame.ellipsoid.geocentric(angles[0], angles[1], height)
    for axis in range(3):
        space[:, axis] = _observed(layout, space[:, axis], kinds.GEOCENTRIC[axis])
        parts = [
            (*batch.points.T, layout.value[batch.rows], layout.sigma[batch.rows])
            for batch in layout.of_type(kinds.VECTOR[axis])
        ]
        if parts:
            start, end, step, sigma = map(np.concatenate, zip(*parts, strict=True))
            # Rough starts may close a chain.
            steps = Differences(start, end, step, np.maximum(sigma, 0.01))
            value, piece = solve_differences(space[:, axis], Differences(*(part[np.isfinite(step)] for part in steps)))
            space[:, axis] = np.where(piece == 0, value, np.nan)
    *reached, reached_height = earth.frame.ellipsoid.geodetic(space)
    latitude, longitude = (np.where(np.isnan(own), other, own) for own, other in zip(angles, reached, strict=True))
    new = _own_coordinates(earth, ids, latitude, longitude, reached_height)
    return np.where(np.isnan(known) & layout.adjusted, new, known)


def whole_vectors(layout: Layout, batch: Batch) -> np.ndarray:
    """For each row of one component, all three. NaN where one is not observed."""
    columns = []
    for kind in kinds.VECTOR:
        keys = np.concatenate([np.zeros(0, int), *(sight_keys(*each.points.T) for each in layout.of_type(kind))])
        values = np.concatenate([np.zeros(0), *(layout.value[each.rows] for each in layout.of_type(kind))])
        columns.append(medians(keys, values, sight_keys(*batch.points.T)))
    return np.stack(columns, 1)


def _own_coordinates(
    earth: Earth, ids: Any, latitude: np.ndarray, longitude: np.ndarray, height: np.ndarray
) -> Position:
    return earth.coordinates(
        ids, latitude, longitude, height - np.nan_to_num(earth.geoid_at(ids, latitude, longitude)[:, 0])
    )


def _observed(layout: Layout, known: np.ndarray, *types: models.ObservationType) -> np.ndarray:
    values = known.copy()
    for batch in layout.of_type(*types):
        missing = np.isnan(values[batch.points[:, 0]])
        values[batch.points[missing, 0]] = layout.value[batch.rows[missing]]
    return values


def _or_mean(values: np.ndarray) -> np.ndarray:
    is_known = np.isfinite(values)
    return np.where(is_known, values, values[is_known].mean() if is_known.any() else 0.0)
