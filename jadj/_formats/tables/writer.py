"""A network as rows of tables that read back the same."""

import math
from typing import Any

import numpy as np

from jadj._errors import InputError
from jadj._formats.tables.columns import header_of
from jadj._formats.tables.names import NAMES, TYPES, plain
from jadj._formats.tables.settings import FORMAT
from jadj._network import units
from jadj._network.network import Network
from jadj._network.records import Observation

Rows = list[list[Any]]


def network_tables(network: Network) -> dict[str, Rows]:
    unit = network.angle_unit if network.angle_unit in ("gon", "rad") else "deg"
    flags = {name: "yes" if getattr(network, name) else "no" for name in ("clockwise", "apriori")}
    settings = {"format": FORMAT, "axes": network.axes, "angle unit": unit, "length unit": "m", **flags}
    settings |= {
        "confidence": network.confidence,
        "gross limit": network.gross_limit,
        "description": network.description,
    }
    points = [
        [*point[:4], _axes(point.fixed), "" if point.adjusted is None else _axes(point.adjusted), _axes(point.datum)]
        for point in network.points.values()
    ]
    records = [_record(network, observation, unit) for observation in network.observations]
    names = list(
        dict.fromkeys(["kind", "from", "to", "value", "sigma", *(name for record in records for name in record)])
    )
    correlations = [
        [rows[first] + 1, rows[second] + 1, float(matrix[first, second])]
        for rows, matrix in network.correlations
        for first, second in np.argwhere(np.triu(matrix, 1))
    ]
    tables: dict[str, Rows] = {
        "settings": [[f"{name}: {value}"] for name, value in settings.items() if value != ""],
        "parameters": [
            ["parameter", "value"],
            *([p.name, p.value] for p in network.parameters.values() if p.station is None),
        ],
        "points": [["id", "x", "y", "z", "fixed", "adjusted", "datum"], *points],
        "observations": [names, *([record.get(name) for name in names] for record in records)],
        "correlations": [["first", "second", "correlation"], *correlations],
    }
    return {name: rows for name, rows in tables.items() if len(rows) > 1}


def _axes(axes: str) -> str:
    return f"{axes} only" if axes in ("x", "y") else axes or "no"


def _record(network: Network, observation: Observation, unit: str) -> dict[str, Any]:
    kind, ids, value, sigma, keywords, features, _ = observation
    if TYPES.get(kind.name) is not kind:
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
    for feature, term in (features or {}).items():
        header = (
            None if plain(feature) in NAMES["observations"] else header_of(["kind", "from", "to", "value", feature])
        )
        if feature not in ("length", "setups") and not (header and header.others):
            raise InputError(f"the feature {feature!r} has the name of one of jadj's own columns: rename it", ids)
        record[feature] = term if isinstance(term, int | float | str) else str(term)
    return record
