"""The frame, the geoid and the mean height of tables: from the caller, from settings, and from columns."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from jadj._errors import InputError, listing
from jadj._formats.tables.cells import Row
from jadj._formats.tables.columns import Header, Naming, known_names
from jadj._formats.tables.ledger import Line, at
from jadj._formats.tables.names import GEOID_COLUMNS, LENGTH_UNITS, UNITS, plain
from jadj._formats.tables.settings import Settings, states_frame
from jadj._formats.tables.sheets import Sheet, file_of
from jadj._geodesy.frame import Frame
from jadj._geodesy.geoid import Geoid, PointGeoid, find_file, open_geoid
from jadj._geodesy.geoids.by_point import decimal
from jadj._network import positions
from jadj._network.network import Network

FRAME_ADVICE = "give --frame, or put a line such as 'frame: EPSG:4326' at the top"
_LATITUDE = ("lat", "위도", "φ", "phi")


def has_frame(sheets: Sequence[Sheet], stated: dict[str, Any]) -> bool:
    """Some titles mean something only in a frame, so this is settled before any header is read."""
    return stated.get("frame") is not None or any(states_frame(cells) for sheet in sheets for _, cells in sheet.rows)


def idle_latitudes(sheets: Sequence[Sheet]) -> list[str]:
    """Warnings for tables without a frame, whose only positions are latitudes and longitudes."""
    found = []
    for sheet in sheets:
        for number, cells in sheet.rows:
            if any(isinstance(cell, str) and cell.casefold().startswith(_LATITUDE) for cell in cells):
                names = {column.name for column in known_names(cells, Naming().framed())[1]}
                if "latitude" in names and names.isdisjoint(("x", "east")):
                    found.append(f"{sheet.source}, line {number}: latitudes need a frame: {FRAME_ADVICE}.")
    return found


def is_geoid_table(header: Header) -> bool:
    return "geoid_height" in header.named and header.named.keys() <= {"id", *GEOID_COLUMNS}


def put_in_frame(network: Network, settings: Settings, geoid_rows: Iterable[Row]) -> None:
    """`geoid_rows` are those of the tables that have a column of geoid heights."""
    stated = settings.stated
    network.frame, network.geoid, network.mean_height = (stated.get(name) for name in ("frame", "geoid", "mean_height"))
    if not settings.is_framed:
        return
    for text, line in settings.found.get("frame", ()):
        with at(line):
            if text.startswith("+") and re.search(r"\s[^\s+]+:", text):
                raise InputError("a PROJ string takes its whole line: put other settings on their own")
            if network._frame is None:
                network.frame = text
            elif not network._frame.crs.equals((other := Frame(text)).crs, ignore_axis_order=True):
                raise InputError(f"the frame is given as both {network._frame.name} and {other.name}")
    if network._frame is None:
        raise InputError("a line seems to state a frame, but is no setting: write it as 'frame: EPSG:25832', alone")
    axis = network._frame.crs.axis_info[0]
    if not network._frame.is_geographic and axis.unit_conversion_factor != 1:
        settings.frame_unit = f"the frame {network._frame.name} counts in the {axis.unit_name}"
    for text, line in settings.found.get("geoid", ()):
        with at(line):
            height = _metres(text, "geoid", settings)
            _take_geoid(network, find_file(text, os.path.dirname(file_of(line.source))) if height is None else height)
    if entries := [entry for row in geoid_rows if (entry := _geoid_entry(row))]:
        by_point = PointGeoid(entries)
        with at(entries[0][0]):
            _take_geoid(network, by_point)
    for text, line in settings.found.get("mean_height", ()):
        with at(line):
            _take_mean_height(network, text, settings)
    for text, line in settings.found.get("working_grid", ()):
        _take_centre(network, text, line)


def _take_geoid(network: Network, given: Any) -> None:
    if network._geoid is None:
        network.geoid = given
    elif _content(other := open_geoid(given)) != _content(network._geoid):
        raise InputError(f"the geoid is given as both {network._geoid.name} and {other.name}")


def _content(geoid: Geoid) -> Any:
    if isinstance(geoid, PointGeoid):
        return geoid.values
    return os.path.realpath(geoid.path) if geoid.path else geoid.height


def _take_mean_height(network: Network, text: str, settings: Settings) -> None:
    if (height := _metres(text, "mean height", settings)) is None:
        raise InputError(f"the mean height must be like 600 or 2000 ft, not {text!r:.40}")
    if network.mean_height is not None and abs(network.mean_height - height) > 1e-6:
        raise InputError(f"the mean height is given as both {network.mean_height:g} m and {height:g} m")
    network.mean_height = height


def _take_centre(network: Network, text: str, line: Line) -> None:
    """That of the grid on which jadj writes the x and y of a geographic frame."""
    frame, words = network._frame, text.split()
    with at(line):
        if frame is None or not frame.is_geographic or frame.centre or len(words) != 2:
            raise InputError("only a geographic frame has a working grid: one, with a latitude and a longitude")
        network._frame = frame.centred(*map(positions.degrees, words, ("latitude", "longitude")))
    network._has_converted = True


def _metres(text: str, what: str, settings: Settings) -> float | None:
    """None for text that is no length."""
    match = re.fullmatch(r"(.*\d\.?)\s*([a-zA-Z ]*)", text)
    size, unit = (decimal(match[1]), UNITS.get(plain(match[2]))) if match else (None, None)
    if not match or size is None or (match[2] and unit not in LENGTH_UNITS):
        return None
    if not unit and not _is_metric(settings):
        raise InputError(f"not all lengths are in metres, so write the {what} with its unit, as in '{text} m'")
    return size * LENGTH_UNITS[unit or "m"]


def _is_metric(settings: Settings) -> bool:
    stated = {settings.stated.get("length_unit"), *(unit for unit, _ in settings.found.get("length_unit", ()))} - {None}
    return stated <= {"m"} and not settings.in_feet and bool(stated or not settings.frame_unit)


def _geoid_entry(row: Row) -> tuple[str, str, list[float]] | None:
    named = row.header.named
    if "geoid_height" not in row and not is_geoid_table(row.header):
        return None
    with at(row.line):
        if "geoid_height" not in row:
            raise InputError(f"{row.title('geoid_height')!r} is empty")
        if not named["geoid_height"].unit and not _is_metric(row.settings):
            raise InputError(f"not all lengths are in metres, so put a unit in the title {row.title('geoid_height')!r}")
        if ("xi" in row) != ("eta" in row):
            raise InputError("a deflection needs both xi and eta")
        parts = [name for name in ("xi", "eta") if name in row]
        if wrong := [row.title(name) for name in parts if named[name].unit not in (None, "arcsec")]:
            raise InputError(f"{listing(wrong)} must be in arcseconds")
        row.remark_on_blank("xi", "means no deflection", row.id("id"))
        return str(row.line), row.id("id"), [row.length("geoid_height"), *map(row.number, parts)]
