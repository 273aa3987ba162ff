"""Geodetic and geocentric coordinates, in radians and metres. `xp` is NumPy or jax.numpy."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float


class Ellipsoid(NamedTuple):
    """`flatness` is the square of the first eccentricity."""

    radius: Any
    flatness: Any

    def radii(self, sine: Any) -> tuple[Any, Any]:
        """Of curvature in the meridian and across it, from the sine of the latitude."""
        square = 1 - self.flatness * sine**2
        across = self.radius * square**-0.5
        return across * (1 - self.flatness) / square, across

    def geocentric(self, latitude: Any, longitude: Any, height: Any = 0.0) -> Float[np.ndarray, "*points 3"]:
        up = normal(latitude, longitude)
        foot = self.radii(up[..., 2:])[1] * up * [1, 1, 1 - self.flatness]
        return foot + np.asarray(height)[..., None] * up

    def geodetic(self, position: Float[np.ndarray, "*points 3"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Latitude, longitude and ellipsoidal height. Each round gains two digits."""
        x, y, z = np.moveaxis(np.asarray(position, float), -1, 0)
        across = np.hypot(x, y)
        latitude = np.arctan2(z, across * (1 - self.flatness))
        for _ in range(6):
            sine = np.sin(latitude)
            latitude = np.arctan2(z + self.flatness * self.radii(sine)[1] * sine, across)
        sine = np.sin(latitude)
        height = across * np.cos(latitude) + z * sine - self.radius * np.sqrt(1 - self.flatness * sine**2)
        return latitude, np.arctan2(y, x), height


def normal(latitude: Any, longitude: Any) -> Float[np.ndarray, "*points 3"]:
    cosine = np.cos(latitude)
    return np.stack([cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)], -1)


def mean_position(latitude: np.ndarray, longitude: np.ndarray) -> tuple[float, float]:
    """Of the points that have one. It holds across the antimeridian."""
    x, y, z = np.nansum(normal(latitude, longitude).reshape(-1, 3), 0)
    return float(np.arctan2(z, np.hypot(x, y))), float(np.arctan2(y, x))


def dot(first: Any, second: Any) -> Any:
    return (first * second).sum(-1, keepdims=True)


def unit(vector: Any, xp: Any = np) -> Any:
    return vector / xp.sqrt(dot(vector, vector) + 1e-100)


def north_and_east(up: Any, xp: Any = np) -> tuple[Any, Any]:
    """The geocentric unit vectors of the horizon."""
    x, y, z = up[..., 0], up[..., 1], up[..., 2]
    square = x * x + y * y
    inverse = 1 / xp.sqrt(square + 1e-100)[..., None]
    return xp.stack([-z * x, -z * y, square], -1) * inverse, xp.stack([-y, x, xp.zeros_like(x)], -1) * inverse


def horizon(up: Any, xp: Any = np) -> Float[Any, "*points 3 3"]:
    """Turns a geocentric vector into north, east and up."""
    return xp.stack([*north_and_east(up, xp), up], -2)
