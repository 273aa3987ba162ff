"""The coordinate reference system of a network."""

import copy
from typing import Any

import numpy as np
from jaxtyping import Float

from jadj._errors import InputError
from jadj._geodesy.ellipsoid import Ellipsoid
from jadj._geodesy.grid import Grid


class Frame:
    """A projected, geographic or geocentric CRS.

    Attributes:
        crs: pyproj's, without any vertical part.
        name, text: for a message, and for a file that is read again.
        grid: what x and y are. A geographic CRS gets a working grid around a `centre`, in degrees.
    """

    def __init__(self, given: Any) -> None:
        import pyproj

        self.grid: Grid | None = None
        self.centre: tuple[float, float] | None = None
        try:
            whole = pyproj.CRS.from_user_input(given)
            crs: Any = whole
            while crs.is_compound or crs.is_bound:
                crs = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs
            if not (crs.is_projected or crs.is_geocentric or (crs.is_geographic and not crs.is_derived)):
                raise InputError(
                    f"the frame must be a projected, geographic or geocentric CRS, but {crs.name} is a {crs.type_name}"
                )
            self.grid = Grid(crs) if crs.is_projected else None
        except (pyproj.exceptions.ProjError, TypeError) as error:
            raise InputError(f"cannot use the frame {given!r:.80}: {error!s:.200}") from None
        self.crs, self.text = crs, " ".join(whole.srs.split())
        self.name = whole.name if len(self.text) > 100 else self.text
        self.name += f" ({whole.name})" * (whole.name not in ("unknown", self.name))
        self.is_projected, self.is_geocentric = bool(crs.is_projected), bool(crs.is_geocentric)
        self.is_geographic = not self.is_projected and not self.is_geocentric
        major, minor = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
        self.ellipsoid = Ellipsoid(major, (major - minor) * (major + minor) / major**2)

    def centred(self, latitude: float, longitude: float) -> "Frame":
        """A geographic frame with its working grid."""
        twin = copy.copy(self)
        twin.centre = latitude, longitude
        twin.grid = Grid.around(self.ellipsoid, *np.radians(twin.centre))
        return twin

    def beyond_area(self, latitude: np.ndarray, longitude: np.ndarray) -> Float[np.ndarray, " points"]:
        """Degrees of arc outside the CRS's area of use. Zero inside, and if it states none."""
        return beyond(self.crs.area_of_use, np.degrees(latitude), np.degrees(longitude))

    @property
    def area(self) -> str:
        area = self.crs.area_of_use
        return f"longitudes {area.west:g} to {area.east:g} and latitudes {area.south:g} to {area.north:g}"


def beyond(area: Any, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """All in degrees. `area` is pyproj's, and may span the antimeridian."""
    if area is None:
        return 0 * latitude
    width = (area.east - area.west) % 360 or 360
    sideways = abs((longitude - area.west - width / 2 + 180) % 360 - 180) - width / 2
    outside = [sideways * np.cos(np.radians(latitude)), area.south - latitude, latitude - area.north]
    return np.maximum(np.max(outside, 0), 0)
