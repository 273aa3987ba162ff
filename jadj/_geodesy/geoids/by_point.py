"""Reads a geoid by point: a table with a header, or DynAdjust's .geo."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jadj._errors import InputError, listing
from jadj._geodesy.geoids.values import PointGeoid
from jadj._text import decode, read_bytes

# These mean the same in a network's own tables.
GEOID_TITLES = {
    "geoid_height": "geoid,geoid undulation,undulation,geoid separation,n value,지오이드고",
    "xi": "ξ,ksi,deflection north,north deflection,meridian deflection,deflection meridian",
    "eta": "η,deflection east,east deflection,prime vertical deflection,deflection prime vertical",
}
_IDS = "point,name,station,stn,point id,point name,point no,point number,station id,station name,pt,mark,측점,점명"
_NAMES = {
    re.sub("[ _]", "", title): name
    for name, titles in (GEOID_TITLES | {"id": _IDS, "n": "separation"}).items()
    for title in (name, *titles.split(","))
}
_METRES = ("", "m", "metre", "metres", "meter", "meters")
_SECONDS = ("", "arcsec", "arcseconds", "sec", "seconds", "s", "as", '"', "''", "′′")
_TITLE = re.compile(r"(.*?)(?:[(\[](.*)[)\]]|[\s_](m|mm|cm|ft|usft|arcsec|sec|cc|rad|deg))?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_RULE = re.compile(r"[-_=:]{3,}|```\w*")
_NAME_WIDTH = 40

_Rows = list[tuple[int, list[str]]]


def decimal(text: str) -> float | None:
    """With a point or a comma. No value of a geoid is large enough for a thousands separator."""
    text = unicodedata.normalize("NFKC", text).strip().replace(",", ".").replace("−", "-").replace("–", "-")
    return float(text) if _NUMBER.fullmatch(text) else None


def read_by_point(path: Path, source: str) -> PointGeoid:
    warnings: list[str] = []
    try:
        text = decode(read_bytes(path), source, None, warnings).removesuffix("\x1a")
    except InputError as error:
        # A geoid takes no encoding, so that part of the advice is cut.
        raise InputError(str(error).partition(", or name its encoding")[0]) from None
    warnings = [each.replace("give its encoding", "save it as UTF-8") for each in warnings]
    if "\0" in text:
        raise InputError(f"{source}: this is no geoid: give a table of text, or a GTX, GeoTIFF or NTv2 grid")
    lines = list(enumerate(re.split(r"\r\n|\r|\n", text), 1))
    if path.suffix.lower() == ".geo" or text.startswith("# DNA geoid"):
        entries = list(_geo_entries(lines, source))
    else:
        splits = [[(number, _cells(line, mark)) for number, line in lines[:100]] for mark in ",;\t| "]
        mark = ",;\t| "[max(range(5), key=lambda k: max(len({*map(_name, row)} - {""}) for _, row in splits[k]))]
        entries = list(_table_entries([(number, _cells(line, mark)) for number, line in lines], source, warnings))
    geoid = _geoid(entries, source, path.name, warnings)
    geoid.path = str(path)
    return geoid


def from_data_frame(frame: Any) -> PointGeoid:
    """The ids are a column, or else the index."""
    if "id" not in map(_name, frame.columns):
        frame = frame.rename_axis("id").reset_index()
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = [[str(cell).strip() for cell in row] for row in [frame.columns, *cells]]
    source, warnings = "the geoid's DataFrame", list[str]()
    return _geoid(list(_table_entries(list(enumerate(rows, 1)), source, warnings)), source, "a table", warnings)


def _geoid(entries: list[tuple[str, str, list[float]]], source: str, name: str, warnings: list[str]) -> PointGeoid:
    if not entries:
        raise InputError(f"{source}: the geoid has no points")
    is_tilted = any(any(values[1:]) for _, _, values in entries)
    geoid = PointGeoid(entries, f"{name}, by point, with{'' if is_tilted else 'out'} deflections")
    geoid.warnings = tuple(warnings)
    return geoid


def _geo_entries(lines: list[tuple[int, str]], source: str) -> Iterator[tuple[str, str, list[float]]]:
    for number, line in lines:
        if not line.strip() or line[0] in "#*":
            continue
        line, place = line.rstrip(), f"{source}, line {number}"
        is_in_columns = len(line) > _NAME_WIDTH and "\t" not in line and line[_NAME_WIDTH].isspace()
        id, *words = [line[:_NAME_WIDTH], *line[_NAME_WIDTH:].split()] if is_in_columns else line.rsplit(None, 3)
        if len(words) != 3 or not id.strip():
            raise InputError(f"{place}: a line needs a name, N, ξ and η; not {' '.join(line.split())!r:.80}")
        yield place, id, [_number(word, title, place) for word, title in zip(words, "Nξη", strict=True)]


def _table_entries(rows: _Rows, source: str, warnings: list[str]) -> Iterator[tuple[str, str, list[float]]]:
    rows = [(number, cells) for number, cells in rows if any(cells)]
    start = next((k for k, (_, cells) in enumerate(rows) if _is_header(cells)), None)
    if start is None:
        raise InputError(
            f"{source}: a geoid's table needs a header such as id,geoid_height or id,geoid_height,xi,eta. "
            "A grid must be GTX, GeoTIFF or NTv2"
        )
    titles, body = rows[start][1], rows[start + 1 :]
    places = _places(titles, f"{source}, line {rows[start][0]}")
    if body and _is_row_of_units(body[0][1] + [""] * len(titles), places):
        body = body[1:]
    if idle := [repr(title) for place, title in enumerate(titles) if title and place not in places]:
        warnings.append(f"{source}: the geoid does not use the columns {listing(idle)}.")
    if above := [number for number, cells in rows[:start] if not _is_note(cells)]:
        warnings.append(
            f"{source}, line{'s' * (len(above) > 1)} {listing(above)}: not used, as it is above the header."
        )
    for number, cells in body:
        if _is_note(cells) or cells == titles:
            continue
        place, cells = f"{source}, line {number}", cells + [""] * len(titles)
        if any(cell and not title for cell, title in zip(cells, titles + [""] * len(cells), strict=False)):
            raise InputError(f"{place}: a cell has no heading. Or is a decimal comma splitting a number?")
        if not cells[places[0]]:
            raise InputError(f"{place}: there is no point in the column {titles[places[0]]!r}")
        yield place, cells[places[0]], [_number(cells[own], repr(titles[own]), place) for own in places[1:]]


def _places(titles: list[str], where: str) -> list[int]:
    """Those of the id and N, and of ξ and η if they are there."""
    names = [_name(title) for title in titles]
    if "geoid_height" not in names:
        # Beside a title that is not in doubt, N is a northing.
        names = ["geoid_height" if name == "n" else name for name in names]
    wanted = ["id", *GEOID_TITLES] if {"xi", "eta"} & {*names} else ["id", "geoid_height"]
    for name in wanted:
        if names.count(name) != 1:
            raise InputError(f"{where}: the geoid needs one column for {name}, and has {names.count(name)}")
        title = titles[names.index(name)]
        known, unit = (_METRES, "metres") if name == "geoid_height" else (_SECONDS, "arcseconds")
        if name != "id" and _split(title)[1] not in known:
            raise InputError(f"{where}: the column {title!r} must be in {unit}")
    return [names.index(name) for name in wanted]


def _is_header(cells: list[str]) -> bool:
    names = set(map(_name, cells))
    return "id" in names and not names.isdisjoint(("geoid_height", "n"))


def _is_row_of_units(cells: list[str], places: list[int]) -> bool:
    """Other units than the geoid's own are then refused as values."""
    id, height, *tilts = (_split(f"({cells[place].strip('()[]')})")[1] for place in places)
    return id in ("", "-", "unit", "units") and height in _METRES[1:] and all(each in _SECONDS for each in tilts)


def _is_note(cells: list[str]) -> bool:
    if _RULE.fullmatch("".join(cells)):
        return True
    return cells[0] == "#" or cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _split(title: Any) -> tuple[str, str]:
    """The plain word and the unit."""
    match = _TITLE.fullmatch(" ".join(unicodedata.normalize("NFKC", str(title)[:100]).casefold().split()))
    assert match is not None
    return re.sub(r"[\s_.#-]", "", match[1]), (match[2] or match[3] or "").strip()


def _name(title: Any) -> str:
    return _NAMES.get(_split(title)[0], "")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _number(text: str, title: str, place: str) -> float:
    if (value := decimal(text)) is None:
        raise InputError(f"{place}: {title} must be a number, not {text!r:.40}")
    return value
