"""The geoid: its height above the ellipsoid, and the deflection of the vertical."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jadj._errors import InputError

ARCSECOND = math.pi / 648_000
# Metres and arcseconds that no ellipsoid on Earth has needed.
_HIGHEST, _STEEPEST = 1500.0, 300.0


class Geoid:
    """One height everywhere.

    Attributes:
        name: for messages and reports.
        is_grid: it depends on a point's position, and not on its id.
        path: of its file, if it has one.
    """

    is_grid = False
    path: str | None = None

    def __init__(self, height: Any) -> None:
        self.height = checked_values(height, "the geoid")[0]
        self.name = f"{self.height:g} m everywhere"

    def at(self, ids: Sequence[str], latitude: np.ndarray, longitude: np.ndarray) -> Float[np.ndarray, "points 3"]:
        """N in metres, then ξ and η in radians. NaN for a point that it does not cover."""
        return np.tile([self.height, 0.0, 0.0], (len(ids), 1))


class PointGeoid(Geoid):
    """`values` has N in metres, or N with ξ and η in arcseconds, for each id."""

    def __init__(self, values: Mapping[Any, Any], name: str = "a table by point") -> None:
        self.name = name
        self.values = {" ".join(str(id).split()): checked_values(own, f"point {id}") for id, own in values.items()}

    def at(self, ids: Sequence[str], latitude: np.ndarray, longitude: np.ndarray) -> Float[np.ndarray, "points 3"]:
        found = np.array([self.values.get(id, (math.nan,) * 3) for id in ids]).reshape(-1, 3)
        return found * [1, ARCSECOND, ARCSECOND]


def checked_values(given: Any, subject: str) -> tuple[float, float, float]:
    try:
        values = np.ravel(np.asarray(given, float)).tolist()
    except (TypeError, ValueError):
        values = []
    if len(values) not in (1, 3) or isinstance(given, bool) or not all(map(math.isfinite, values)):
        raise InputError(f"{subject} needs a geoid height in metres, or that with ξ and η; not {given!r:.60}")
    height, xi, eta = [*values, 0.0, 0.0][:3]
    if abs(height) > _HIGHEST or max(abs(xi), abs(eta)) > _STEEPEST:
        raise InputError(
            f"{subject}: {given!r:.60} is too large for a geoid height in metres, or ξ and η in arcseconds"
        )
    return height, xi, eta


def open_geoid(given: Any) -> Geoid:
    if isinstance(given, Geoid):
        return given
    return PointGeoid(given) if isinstance(given, Mapping) else Geoid(given)
