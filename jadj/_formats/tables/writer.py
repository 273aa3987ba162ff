"""A network as rows of tables that read back the same."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from jadj._errors import InputError
from jadj._formats.tables.columns import Naming, header_of
from jadj._formats.tables.names import GEOID_COLUMNS, NAMES, plain, type_of
from jadj._formats.tables.settings import FORMAT, FRAMED_FORMAT, SOURCE_LINE
from jadj._geodesy.geoid import Geoid, PointGeoid, find_file
from jadj._network import units
from jadj._network.network import Network
from jadj._network.records import Observation, Place

Rows = list[list[Any]]


def network_tables(network: Network, folder: Path) -> dict[str, Rows]:
    """`folder` is where the file will be."""
    unit = network.angle_unit if network.angle_unit in ("gon", "rad") else "deg"
    flags = {name: "yes" if getattr(network, name) else "no" for name in ("clockwise", "apriori")}
    settings = {"format": FORMAT, "axes": network.axes, "angle unit": unit, "length unit": "m", **flags}
    settings |= {
        "confidence": network.confidence,
        "gross limit": network.gross_limit,
        "description": network.description,
    }
    if network._fieldwork and network._fieldwork.drops_unplaced:
        settings["drop unplaced"] = "yes"
    settings |= _frame_settings(network, folder)
    points = [
        [*point[:4], _axes(point.fixed), "" if point.adjusted is None else _axes(point.adjusted), _axes(point.datum)]
        for point in network.points.values()
    ]
    records = [_record(network, observation, unit) for observation in network.observations]
    names = list(
        dict.fromkeys(["kind", "from", "to", "value", "sigma", *(name for record in records for name in record)])
    )
    for record, line in zip(records, (each.line for each in network.observations), strict=True):
        if isinstance(line, Place):
            record[SOURCE_LINE] = f"{line.file}:{int(line)}"
    names += [SOURCE_LINE] * (SOURCE_LINE not in names and any(SOURCE_LINE in record for record in records))
    correlations = [
        [rows[first] + 1, rows[second] + 1, float(matrix[first, second])]
        for rows, matrix in network.correlations
        for first, second in np.argwhere(np.triu(matrix, 1))
    ]
    by_point = network._geoid.values if isinstance(network._geoid, PointGeoid) else {}
    tables: dict[str, Rows] = {
        "settings": [[f"{name}: {value}"] for name, value in settings.items() if value != ""],
        "parameters": [
            ["parameter", "value"],
            *([p.name, p.value] for p in network.parameters.values() if p.station is None),
        ],
        "points": _with_latitudes(network, [["id", "x", "y", "z", "fixed", "adjusted", "datum"], *points]),
        "geoid": [["id", *GEOID_COLUMNS], *([id, *values] for id, values in by_point.items())],
        "observations": [names, *([record.get(name) for name in names] for record in records)],
        "correlations": [["first", "second", "correlation"], *correlations],
    }
    return {name: rows for name, rows in tables.items() if len(rows) > 1}


def _frame_settings(network: Network, folder: Path) -> dict[str, Any]:
    frame, geoid = network._frame, network._geoid
    if frame is None:
        if geoid is not None or network.mean_height is not None:
            raise InputError("the network has a geoid or a mean height, but no frame")
        return {}
    settings = {"format": FRAMED_FORMAT, "frame": frame.text}
    if frame.centre:
        settings["working grid"] = " ".join(repr(float(angle)) for angle in frame.centre)
    if geoid is not None and not isinstance(geoid, PointGeoid):
        settings["geoid"] = _grid_path(geoid, folder) if geoid.is_grid else f"{geoid.height!r} m"
    return settings if network.mean_height is None else settings | {"mean height": f"{network.mean_height!r} m"}


def _grid_path(geoid: Geoid, folder: Path) -> str:
    """Its bare name or a relative path where either finds it, so that the folder can be moved."""
    path, folder = Path(geoid.path or ""), Path(os.path.abspath(folder))
    with contextlib.suppress(InputError):
        if find_file(path.name, str(folder)) == geoid.path:
            return path.name
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _with_latitudes(network: Network, points: Rows) -> Rows:
    """x and y on a working grid are exact, but tell a reader nothing."""
    earth = network._earth()
    if earth is None or not earth.frame.is_geographic:
        return points
    if earth.frame.centre is None:
        if any(row[1] is not None or row[2] is not None for row in points[1:]):
            raise InputError(f"the points have x and y, but {earth.frame.name} is geographic")
        return [[row[0], *row[3:]] for row in points]
    coordinates = np.array([row[1:4] for row in points[1:]], float).reshape(-1, 3)
    found = earth._replace(geoid=None).geodetic(list(network.points), coordinates)
    angles = np.degrees(found[:2]).T.round(10).tolist()
    cells = [["latitude (deg)", "longitude (deg)"], *([None] * 2 if math.isnan(own[0]) else own for own in angles)]
    return [row + own for row, own in zip(points, cells, strict=True)]


def _axes(axes: str) -> str:
    return f"{axes} only" if axes in ("x", "y") else axes or "no"


def _record(network: Network, observation: Observation, unit: str) -> dict[str, Any]:
    kind, ids, value, sigma, keywords, features, _ = observation
    if type_of(kind.name) is not kind:
        raise InputError(f"{observation} has a type of your own, which no file can hold", ids)
    size, second = units.ANGLE_UNITS[unit] if kind.angular else (1.0, 1.0)
    record: dict[str, Any] = {"kind": kind.name, "from": ids[0], "value": None if math.isnan(value) else value / size}
    record |= {"to": ids[-1]} if len(ids) > 1 else {}
    record |= {"backsight": ids[1]} if len(ids) > 2 else {}
    name = {"deg": "arcsec", "gon": "cc", "rad": "rad"}[unit] if kind.angular else "m"
    record |= {"sigma": f"{sigma / second:.15g} {name}"} if sigma else {"exact": "yes"}
    for keyword, term in keywords:
        if keyword == "orientation" and getattr(network.parameters.get(str(term)), "station", None) != ids[0]:
            raise InputError(
                f"{observation} has an orientation that is not its station's own, which no file can hold", ids
            )
        record["set" if keyword == "orientation" else keyword] = term
    if record.get("face") in (1, 2):
        record["face"] = int(record["face"])
    for feature, term in (features or {}).items():
        naming, titles = Naming().framed() if network._frame else None, ["kind", "from", "to", "value", feature]
        header = None if plain(feature) in NAMES["observations"] else header_of(titles, naming)
        if feature not in ("length", "setups") and not (header and header.others):
            raise InputError(f"the feature {feature!r} has the name of one of jadj's own columns: rename it", ids)
        record[feature] = term if isinstance(term, int | float | str) else str(term)
    return record
