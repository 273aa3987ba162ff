"""Points, sights and error ellipses as GeoJSON (RFC 7946)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jadj._errors import InputError
from jadj._network import units
from jadj._network.compass import compass_matrix
from jadj._problem.findings import Findings
from jadj._report import antimeridian, wgs84
from jadj._report.frames import points_to_hand_over
from jadj._report.labelling import labelled_frame, outside_area_of_use
from jadj._report.result_json import records

_CORNERS = 36
_NO_PLAN = "GeoJSON needs positions in plan, and this network has only heights"


class _Placed(NamedTuple):
    """`around` takes rows of points, and steps to the north and east of each. It is None if there is no horizon."""

    places: Float[np.ndarray, "points 2"]
    around: Callable[[np.ndarray, np.ndarray], np.ndarray] | None
    warnings: list[str]


def geojson(findings: Findings, crs: Any, magnification: float) -> tuple[dict[str, Any], list[str]]:
    """With its warnings. With no frame and no `crs`, positions are eastings and northings, which the file then says."""
    layout, columns, has_frame = findings.layout, findings.points, findings.located is not None
    places, around, warnings = _in_frame(findings) if has_frame else _flat(findings, crs)

    def feature(shape: str, positions: np.ndarray, properties: dict[str, Any]) -> dict[str, Any]:
        geometry = _geometry(shape, positions, has_frame) if np.isfinite(positions).all() else None
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = [
        feature("Point", place, {"layer": "point", **point})
        for place, point in zip(places, records(points_to_hand_over(findings)), strict=True)
    ]
    for ends, suspect in zip(*layout.sight_lines(findings.observations["outlier"]), strict=True):
        first, second = (columns["id"][end] for end in ends)
        properties = {"layer": "sight", "from": first, "to": second, "suspect": bool(suspect)}
        features.append(feature("LineString", places[ends], properties))
    if around is not None:
        rows = np.flatnonzero(columns["ellipse_major"] > 0)
        rings = around(rows, _outlines(findings, rows) * units.positive(magnification, "the magnification"))
        for row, ring in zip(rows, rings, strict=True):
            properties = {"layer": "ellipse", "id": columns["id"][row], "magnification": magnification}
            features.append(feature("Polygon", np.concatenate([ring, ring[:1]]), properties))
    is_local = crs is None and not has_frame
    frame = {"frame": "local: easting and northing in metres, not longitude and latitude"} if is_local else {}
    return {"type": "FeatureCollection", **frame, "features": features}, warnings


def _geometry(shape: str, positions: np.ndarray, is_cut: bool) -> dict[str, Any]:
    is_ring, parts = shape == "Polygon", [positions]
    if is_cut and shape != "Point" and antimeridian.crosses(positions):
        parts = antimeridian.cut(positions, is_ring)
    lists = [[part.tolist()] if is_ring else part.tolist() for part in parts]
    if len(lists) > 1:
        return {"type": f"Multi{shape}", "coordinates": lists}
    return {"type": shape, "coordinates": lists[0]}


def _in_frame(findings: Findings) -> _Placed:
    assert findings.located is not None and findings.layout.earth is not None
    found, frame = findings.located.geodetic, findings.layout.earth.frame
    has_place = np.isfinite(found.latitude)
    if not has_place.any():
        raise InputError(_NO_PLAN)
    places, is_known = wgs84.from_geodetic(frame, found)
    if not np.isfinite(places[has_place]).all():
        raise InputError(f"PROJ cannot take these points from {frame.name} to WGS 84, which GeoJSON needs")
    doubt = (
        f"PROJ knows no way from the datum of {frame.name} to WGS 84, so the GeoJSON has the frame's own latitudes "
        "and longitudes. On a map they may be off by hundreds of metres."
    )
    around = (lambda rows, steps: wgs84.stepped(places[rows], steps)) if "xy" in findings.layout.axes else None
    return _Placed(places, around, [] if is_known else [doubt])


def _flat(findings: Findings, crs: Any) -> _Placed:
    coordinates, compass = findings.coordinates, compass_matrix(findings.layout.network.axes)
    if "xy" not in findings.layout.axes:
        raise InputError(_NO_PLAN)
    frame = None if crs is None else labelled_frame(crs)
    is_geocentric = frame is not None and frame.is_geocentric
    if is_geocentric and coordinates.shape[1] < 3:
        raise InputError(f"the geocentric CRS {crs!r} needs a network in x, y and z")

    def project(points: np.ndarray) -> np.ndarray:
        return wgs84.from_labelled(frame, compass, points) if frame else (points[..., :2] @ compass.T)[..., ::-1]

    places = project(coordinates)
    if not np.isfinite(places[np.isfinite(coordinates[:, :2]).all(1)]).all():
        raise InputError(f"the coordinates lie outside the CRS {crs}")
    around = None if is_geocentric else lambda rows, steps: project(steps @ compass + coordinates[rows, None, :2])
    return _Placed(places, around, outside_area_of_use(findings, frame, places) if frame else [])


def _outlines(findings: Findings, rows: np.ndarray) -> np.ndarray:
    """Standard ellipses about the origin in north and east, running anticlockwise on the map."""
    major, minor, azimuth = (findings.points[f"ellipse_{name}"][rows, None] for name in ("major", "minor", "azimuth"))
    turn = np.linspace(0, -2 * np.pi, _CORNERS, endpoint=False)
    outline = (major * np.cos(turn) + 1j * minor * np.sin(turn)) * np.exp(
        1j * azimuth * (1 if findings.layout.network.clockwise else -1)
    )
    return np.stack([outline.real, outline.imag], -1)
