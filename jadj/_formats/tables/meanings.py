"""Settles the columns whose title has two meanings, and says what it chose."""

import contextlib
import functools
import math
import re
import statistics
from collections import defaultdict

from jadj._errors import InputError
from jadj._formats.tables.cells import Row
from jadj._formats.tables.columns import Header
from jadj._formats.tables.names import LENGTH_UNITS, type_of

# Titles that leave open whether a distance is level or slope, or only the length of a levelled line.
VAGUE_DISTANCES = ("distance", "dist", "거리")
_VAGUE_DIRECTIONS = ("hz", "ha", "hzangle", "hangle", "horizangle", "horangle", "수평각")
# In metres: no sight is as short, and no sigma without its unit is as long.
_SHORTEST_SIGHT = 0.5


def may_hold_lengths(header: Header) -> bool:
    is_levelling = _readings(header) == {"height_difference", "distance"} and "distance" in header.named
    return is_levelling and header.named.keys().isdisjoint(("sigma_distance", "length"))


def settle_columns(rows: list[Row], sights: list[Header], is_plan: bool) -> None:
    """`sights` are the headers of all tables of observations. `is_plan` says that the points are given in plan."""
    as_length = functools.partial(_distance_as_length, sights=sights, is_plan=is_plan)
    for settle in (_sd_as_sigma, as_length, _dh_as_component, _horizontal_angle, _vertical_angle):
        if rows and (header := settle(rows[0].header, rows)):
            for row in rows:
                row.header = row.line.header = header


def stations_with_angles(rows: list[Row]) -> set[str]:
    """Beside a backsight, "HA" is the angle from it, unless the station also books a reading to its one backsight."""
    named = rows[0].header.named
    if "backsight" not in named or "direction" not in named or named["direction"].word not in _VAGUE_DIRECTIONS:
        return set()
    backsights, targets = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for row in rows:
        if "direction" in row:
            backsights[row.peek("from")] |= {row.peek("backsight")} - {""}
            targets[row.peek("from")].add(row.peek("to"))
    return {station for station, own in backsights.items() if len(own) > 1 or not own <= targets[station]}


def _readings(header: Header) -> set[str]:
    return {name.partition(":")[0] for name in header.named if name == "value" or type_of(name)}


def _remark(rows: list[Row], name: str, text: str) -> None:
    for row in rows:
        if name in row:
            row.remark(f"{row.title(name)!r} {text}.")


def _sd_as_sigma(header: Header, rows: list[Row]) -> Header | None:
    column, others = header.named.get("slope_distance"), _readings(header) - {"slope_distance"}
    if not column or column.word != "sd" or not others or "sigma" in header.named:
        return None
    filled = [row for row in rows if "slope_distance" in row]
    sizes = [(_size(row, "slope_distance"), _size(row, "height_difference"), _size(row, "distance")) for row in filled]
    is_sigma = bool(filled) and (
        (column.unit is not None and (column.unit == "mm" or column.unit not in LENGTH_UNITS))
        or ("value" in others and all("value" in row for row in filled))
        or all(row.peek("slope_distance").endswith(("mm", "ppm", "cc", "sec", '"', "mgon")) for row in filled)
        or statistics.median(size for size, _, _ in sizes) < _SHORTEST_SIGHT
        or 2 * sum(size < rise or size < level / 2 for size, rise, level in sizes) > len(sizes)
    )
    if is_sigma:
        _remark(rows, "slope_distance", "is read as the standard deviation, not as a slope distance")
        return header.renamed("slope_distance", "sigma")
    if (
        others.isdisjoint(("zenith_angle", "vertical_angle", "elevation_angle"))
        and "sigma_slope_distance" not in header.named
    ):
        _remark(rows, "slope_distance", "is read as a slope distance. If it is a standard deviation, name it 'sigma'")
    return None


def _size(row: Row, name: str) -> float:
    with contextlib.suppress(ValueError):
        size = abs(float(row.peek(name).replace(",", ".")))
        return size * LENGTH_UNITS.get(row.header.named[name].unit or "m", 1.0)
    return math.nan


def _distance_as_length(header: Header, rows: list[Row], sights: list[Header], is_plan: bool) -> Header | None:
    """Beside only a height difference, a distance with no sigma of its own is the length of the line."""
    if not may_hold_lengths(header):
        return None
    is_explicit = header.named["distance"].word not in VAGUE_DISTANCES
    has_sigma = "sigma_distance" in rows[0].settings.found
    may_take_sigma = is_explicit or (is_plan and all(map(may_hold_lengths, sights)))
    # The setting may be another table's, or the lengths may be wanted for the weights.
    is_in_doubt = len(sights) > 1 or "sigma_per_root_km" in rows[0].settings.found
    if has_sigma and may_take_sigma and not (is_in_doubt and _are_rough(rows)):
        _remark(rows, "distance", "is read as a measured distance. If it is only the line's length, name it 'length'")
        return None
    if is_explicit or has_sigma:
        advice = "If it is a measured distance, add a column 'sigma distance'"
        _remark(rows, "distance", f"is read as the length of the levelled line. {advice}")
    return header.renamed("distance", "length")


def _are_rough(rows: list[Row]) -> bool:
    """Whether no distance is booked finer than a decimetre, as measured ones are."""
    unit = rows[0].header.named["distance"].unit
    decimals = max(len(digits) for row in rows for digits in ["", *re.findall(r"[.,](\d+)", row.peek("distance"))])
    return LENGTH_UNITS.get(unit or "m", 1.0) / 10**decimals > 0.05


def _dh_as_component(header: Header, rows: list[Row]) -> Header | None:
    readings = _readings(header)
    if {"vector_east", "vector_north", "height_difference"} <= readings and "vector_z" not in readings:
        return header.renamed("height_difference", "vector_z")
    return None


def _horizontal_angle(header: Header, rows: list[Row]) -> Header | None:
    named = header.named
    if (
        "angle" in named
        and named["angle"].word == "horizontalangle"
        and named.keys().isdisjoint(("backsight", "direction"))
    ):
        _remark(rows, "angle", "is read as a direction, as the table has no backsight")
        return header.renamed("angle", "direction")
    return None


def _vertical_angle(header: Header, rows: list[Row]) -> Header | None:
    """Sights lie nearer the horizon than the plumb line, which tells a zenith angle from an elevation."""
    if "vertical_angle" not in header.named:
        return None
    is_zenith = []
    for row in rows:
        # A faulty cell is reported when its row is read.
        with contextlib.suppress(InputError):
            if "vertical_angle" in row:
                angle = row.value("vertical_angle", True)[0]
                is_zenith.append(abs(math.sin(angle)) > abs(math.cos(angle)))
    share = statistics.fmean(is_zenith or [1])
    name = "zenith_angle" if share > 0.5 else "elevation_angle"
    if 0.25 < share < 0.75 or name in header.named:
        title = header.named["vertical_angle"].title
        raise InputError(
            f"{rows[0].line}: {title!r} may count from the zenith or from the horizon: "
            "name it 'zenith' or 'elevation angle'"
        )
    _remark(rows, "vertical_angle", f"is read as the angle from the {'zenith' if share > 0.5 else 'horizon'}")
    return header.renamed("vertical_angle", name)
