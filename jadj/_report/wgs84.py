"""Longitudes and latitudes in WGS 84, in degrees and in that order, as GeoJSON has them."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jadj._errors import InputError
from jadj._geodesy.earth import Geodetic
from jadj._geodesy.frame import Frame
from jadj._geodesy.grid import prime_meridian, to_axes

_WGS84 = "OGC:CRS84"


def from_labelled(frame: Frame, compass: np.ndarray, points: np.ndarray) -> Float[np.ndarray, "*points 2"]:
    """From a flat network's coordinates, which are taken to be in a projected or geocentric CRS."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(frame.text, _WGS84)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"cannot use the CRS {frame.name}: {error}") from None
    own = points if frame.is_geocentric else points[..., :2] @ (to_axes(frame.crs) @ compass).T
    return _transformed(transformer, own)


def from_geodetic(frame: Frame, found: Geodetic) -> tuple[Float[np.ndarray, "points 2"], bool]:
    """And whether PROJ knows the way from the frame's datum. If not, the angles stay as they are."""
    import pyproj

    # `frame.crs` has lost any datum shift that the user bound to it.
    source = pyproj.CRS.from_user_input(frame.text)
    source = source.sub_crs_list[0] if source.is_compound else source
    try:
        transformer = pyproj.Transformer.from_crs(source, _WGS84, allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        return np.degrees(np.column_stack([found.longitude, found.latitude])), False
    if frame.is_geocentric:
        metres = frame.ellipsoid.geocentric(found.latitude, found.longitude, found.ellipsoidal_height)
        own = metres / frame.crs.axis_info[0].unit_conversion_factor
    elif frame.is_geographic:
        own = np.column_stack([found.latitude, found.longitude - prime_meridian(frame.crs)]) @ to_axes(frame.crs).T
    else:
        assert frame.grid is not None
        own = frame.grid.project(found.latitude, found.longitude) @ to_axes(frame.crs).T
    return _transformed(transformer, own), True


def stepped(
    centres: Float[np.ndarray, "points 2"], north_and_east: Float[np.ndarray, "points corners 2"]
) -> Float[np.ndarray, "points corners 2"]:
    """The ends of geodesics from each centre, given in metres along its true north and east."""
    import pyproj

    north, east = np.moveaxis(north_and_east, -1, 0)
    longitude, latitude, _ = np.broadcast_arrays(centres[:, :1], centres[:, 1:], north)
    ends = pyproj.Geod(ellps="WGS84").fwd(
        longitude, latitude, np.degrees(np.arctan2(east, north)), np.hypot(north, east)
    )
    return np.stack(ends[:2], -1)


def _transformed(transformer: Any, own: np.ndarray) -> np.ndarray:
    # Lists, as pyproj takes an array of one value for a number.
    found = transformer.transform(*own.reshape(-1, own.shape[-1]).T.tolist())
    return np.stack(found[:2], -1).reshape(*own.shape[:-1], 2)
