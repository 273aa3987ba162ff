"""The observation types that exist only in a frame. `views` works out what each of them is shown."""

import dataclasses
from typing import Any

from jadj import models
from jadj.models import ObservationType, observation_type


def _named(name: str, function: Any, like: ObservationType) -> ObservationType:
    def renamed(*points: Any, **keywords: Any) -> Any:
        return function(*points, **keywords)

    # Pickles find a type by this name.
    renamed.__qualname__ = name
    return dataclasses.replace(like, name=name.lstrip("_"), function=renamed)


def _like(name: str, kind: ObservationType) -> ObservationType:
    return _named(name, kind.function, kind)


def _of_one_point(name: str, axes: str, angular: bool = False) -> ObservationType:
    return _like(name, observation_type(points=1, axes=axes, angular=angular)(lambda shown: shown[0]))


def _bent_zenith(*points: Any, refraction: Any = 0.0, **keywords: Any) -> Any:
    """The sight has the Earth's curvature in it already, so the model's 1 − k must become −k."""
    return models.zenith_angle.function(*points, refraction=refraction + 1, **keywords)


astronomic_azimuth = _like("astronomic_azimuth", models.azimuth)
chord_distance = _like("chord_distance", models.distance)
ellipsoid_distance = _like("ellipsoid_distance", models.distance)
sea_level_distance = _like("sea_level_distance", models.distance)
ellipsoidal_height = _of_one_point("ellipsoidal_height", "z")
latitude = _of_one_point("latitude", "xy", angular=True)
longitude = _of_one_point("longitude", "xy", angular=True)
astronomic_latitude = _of_one_point("astronomic_latitude", "xy", angular=True)
astronomic_longitude = _of_one_point("astronomic_longitude", "xy", angular=True)
GEOCENTRIC = geocentric_x, geocentric_y, geocentric_z = tuple(_of_one_point(f"geocentric_{a}", "xyz") for a in "xyz")
REDUCED_LENGTHS = (chord_distance, ellipsoid_distance, sea_level_distance)
LATITUDES, LONGITUDES = (latitude, astronomic_latitude), (longitude, astronomic_longitude)
# By the names that `Network.observe` and tables take.
GEODETIC = {
    kind.name: kind
    for kind in (astronomic_azimuth, *REDUCED_LENGTHS, ellipsoidal_height, *LATITUDES, *LONGITUDES, *GEOCENTRIC)
}

VECTOR = (models.vector_x, models.vector_y, models.vector_z)
COORDINATE = (models.coordinate_x, models.coordinate_y, models.coordinate_z)
# The parts of a plumb sight, which are not geocentric as a vector's are.
PLUMB = plumb_x, plumb_y, plumb_z = tuple(_like(f"plumb_{kind.axes}", kind) for kind in VECTOR)
_zenith_angle = _named("_zenith_angle", _bent_zenith, models.zenith_angle)
# What a problem in a frame calls in place of a model.
STAND_INS = {models.zenith_angle: _zenith_angle}
