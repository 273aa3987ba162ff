"""Points, sights and error ellipses as GeoJSON (RFC 7946)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jadj._errors import InputError, named_points
from jadj._network import units
from jadj._network.compass import compass_matrix
from jadj._problem.findings import Findings
from jadj._report.result_json import records

_CORNERS = 36
# Degrees by which work may overlap the edge of a projection's zone without a warning.
_AREA_MARGIN = 0.5
_DIRECTIONS = {"north": (1, 0), "south": (-1, 0), "east": (0, 1), "west": (0, -1)}


def geojson(findings: Findings, crs: Any, magnification: float) -> dict[str, Any]:
    """Without a `crs` the positions are the network's own eastings and northings, which the file then says."""
    layout, columns = findings.layout, findings.points
    if "xy" not in layout.axes:
        raise InputError("GeoJSON needs positions in plan, and this network has only heights")
    project, is_geocentric = _projection(crs, layout.network.axes)
    places = project(findings.coordinates)
    has_place = np.isfinite(findings.coordinates[:, :2]).all(1)
    if not np.isfinite(places[has_place]).all():
        raise InputError(f"the coordinates lie outside the CRS {crs}")

    def feature(shape: str, positions: np.ndarray, properties: dict[str, Any]) -> dict[str, Any]:
        geometry = {"type": shape, "coordinates": positions.tolist()} if np.isfinite(positions).all() else None
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = [
        feature("Point", place, {"layer": "point", **point})
        for place, point in zip(places, records(columns), strict=True)
    ]
    for ends, suspect in zip(*layout.sight_lines(findings.observations["outlier"]), strict=True):
        features.append(
            feature(
                "LineString",
                places[ends],
                {
                    "layer": "sight",
                    "from": columns["id"][ends[0]],
                    "to": columns["id"][ends[1]],
                    "suspect": bool(suspect),
                },
            )
        )
    if not is_geocentric:
        rows = np.flatnonzero(columns["ellipse_major"] > 0)
        rings = project(
            _outlines(findings, rows) * units.positive(magnification, "the magnification")
            + findings.coordinates[rows, None, :2]
        )
        for row, ring in zip(rows, rings, strict=True):
            properties = {"layer": "ellipse", "id": columns["id"][row], "magnification": magnification}
            features.append(feature("Polygon", np.concatenate([ring, ring[:1]])[None], properties))
    frame = {} if crs is not None else {"frame": "local: easting and northing in metres, not longitude and latitude"}
    return {"type": "FeatureCollection", **frame, "features": features}


def outside_area_of_use(findings: Findings, crs: Any) -> list[str]:
    """A warning if points land where the CRS is not meant to be used, as they do when axes or signs are mistaken."""
    if crs is None:
        return []
    import pyproj

    project, is_geocentric = _projection(crs, findings.layout.network.axes)
    area = pyproj.CRS.from_user_input(crs).area_of_use
    if area is None or is_geocentric:
        return []
    longitude, latitude = project(findings.coordinates).T
    # Counted eastwards from the western edge, as an area may span the antimeridian.
    width = (area.east - area.west) % 360 or 360
    is_outside = (longitude - area.west + _AREA_MARGIN) % 360 > width + 2 * _AREA_MARGIN
    is_outside |= (latitude < area.south - _AREA_MARGIN) | (latitude > area.north + _AREA_MARGIN)
    if not is_outside.any():
        return []
    first = is_outside.argmax()
    return [
        f"The GeoJSON has {named_points(findings.layout.ids(is_outside))} outside the area of use of the CRS {crs}, "
        f"near longitude {longitude[first]:.1f}, latitude {latitude[first]:.1f}. That area has longitudes "
        f"{area.west:g} to {area.east:g} and latitudes {area.south:g} to {area.north:g}. "
        f"Check the CRS, and the network's axes ({findings.layout.network.axes})."
    ]


def _outlines(findings: Findings, rows: np.ndarray) -> np.ndarray:
    """Standard ellipses about the origin in x and y, running anticlockwise on the map."""
    major, minor, azimuth = (findings.points[f"ellipse_{name}"][rows, None] for name in ("major", "minor", "azimuth"))
    network, turn = findings.layout.network, np.linspace(0, -2 * np.pi, _CORNERS, endpoint=False)
    outline = (major * np.cos(turn) + 1j * minor * np.sin(turn)) * np.exp(
        1j * azimuth * (1 if network.clockwise else -1)
    )
    return np.stack([outline.real, outline.imag], -1) @ compass_matrix(network.axes)


def _projection(crs: Any, axes: str) -> tuple[Callable[[np.ndarray], np.ndarray], bool]:
    compass = compass_matrix(axes)
    if crs is None:
        return lambda points: (points[..., :2] @ compass.T)[..., ::-1], False
    import pyproj

    try:
        source = pyproj.CRS.from_user_input(crs)
        transformer = pyproj.Transformer.from_crs(source, "OGC:CRS84")
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"cannot use the CRS {crs!r}: {error}") from None
    if source.is_geocentric:
        to_source = np.eye(3)
    elif (
        source.is_projected
        and len({abs(_DIRECTIONS.get(axis.direction, (2,))[0]) for axis in source.axis_info[:2]} & {0, 1}) == 2
    ):
        to_source = (
            np.array(
                [np.divide(_DIRECTIONS[axis.direction], axis.unit_conversion_factor) for axis in source.axis_info[:2]]
            )
            @ compass
        )
    else:
        raise InputError(f"the CRS {crs!r} must be geocentric, or projected with axes along the compass")

    def project(points: np.ndarray) -> np.ndarray:
        if points.shape[-1] < len(to_source):
            raise InputError(f"the geocentric CRS {crs!r} needs a network in x, y and z")
        return np.stack(transformer.transform(*np.moveaxis(points[..., : len(to_source)] @ to_source.T, -1, 0))[:2], -1)

    return project, source.is_geocentric
