"""A map grid, through PROJ: northings and eastings in metres, whatever the CRS's own axes and unit."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jadj._elementary import wrap
from jadj._geodesy.ellipsoid import Ellipsoid

_COMPASS = {"north": (1, 0), "south": (-1, 0), "east": (0, 1), "west": (0, -1)}
# Metres by which PROJ's inverse may miss before it is corrected.
_ROUND_TRIP = 2e-8


class Grid:
    """Latitudes and longitudes are in radians, from Greenwich. What PROJ cannot project is NaN."""

    def __init__(self, crs: Any) -> None:
        import pyproj

        self.crs, base = crs, crs.geodetic_crs
        self._transformer = pyproj.Transformer.from_crs(base, crs, allow_ballpark=False)
        self._from_radians, self._from_metres = to_axes(base), to_axes(crs)
        self._origin = np.array([0, prime_meridian(base)])

    @classmethod
    def around(cls, ellipsoid: Ellipsoid, latitude: float, longitude: float) -> "Grid":
        """The stereographic grid that has its origin, its true north and its true scale here."""
        import pyproj

        centre = {"lat_0": np.degrees(latitude), "lon_0": np.degrees(longitude)}
        shape = {"a": ellipsoid.radius, "b": ellipsoid.radius * (1 - ellipsoid.flatness) ** 0.5}
        return cls(pyproj.CRS({"proj": "stere", **{name: float(value) for name, value in (centre | shape).items()}}))

    def project(self, latitude: Any, longitude: Any) -> Float[np.ndarray, "*points 2"]:
        angles = wrap(np.stack([latitude, longitude], -1) - self._origin) @ self._from_radians.T
        return self._transform(angles, "FORWARD") @ np.linalg.inv(self._from_metres).T

    def unproject(self, plan: Float[np.ndarray, "*points 2"]) -> tuple[np.ndarray, np.ndarray]:
        """The forward projection defines a grid, and some of PROJ's inverses miss it by a millimetre."""
        first = self._inverse(plan)
        back = self.project(first[..., 0], first[..., 1])
        if (abs(back - plan) > _ROUND_TRIP).any():
            first = first + wrap(first - self._inverse(back))
        return first[..., 0], wrap(first[..., 1])

    def bearing_of_north(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Of true north on the grid, clockwise. The step leads towards the equator, and so over no pole."""
        step = np.copysign(1e-7, latitude)
        along = (self.project(latitude, longitude) - self.project(latitude - step, longitude)) / step[..., None]
        return np.arctan2(along[..., 1], along[..., 0])

    def _inverse(self, plan: np.ndarray) -> np.ndarray:
        angles = self._transform(plan @ self._from_metres.T, "INVERSE")
        return angles @ np.linalg.inv(self._from_radians).T + self._origin

    def _transform(self, pairs: np.ndarray, direction: str) -> np.ndarray:
        # pyproj takes an array of one value for a number, and NumPy objects.
        flat = np.concatenate([pairs.reshape(-1, 2), np.full((2, 2), np.nan)])
        found = np.stack(self._transformer.transform(flat[:, 0], flat[:, 1], direction=direction), -1)[:-2].reshape(
            pairs.shape
        )
        return np.where(np.isfinite(found + pairs).all(-1, keepdims=True), found, np.nan)


def prime_meridian(crs: Any) -> float:
    return float(crs.prime_meridian.longitude * crs.prime_meridian.unit_conversion_factor)


def to_axes(crs: Any) -> Float[np.ndarray, "2 2"]:
    """From north and east, in metres or radians, to the CRS's own two axes."""
    axes = crs.axis_info[:2]
    directions = np.array([_COMPASS.get(axis.direction, (0, 0)) for axis in axes], float)
    if not np.linalg.det(directions):
        # On a polar grid both axes run along meridians, and only their names tell them apart.
        directions = np.eye(2) if axes[0].name.lower().startswith("north") else np.eye(2)[::-1]
    return directions / [[axis.unit_conversion_factor] for axis in axes]
