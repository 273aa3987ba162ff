"""Finds what table a row of titles is the head of, and what each of its columns holds."""

import copy
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jadj._errors import InputError, listing
from jadj._formats.tables.names import (
    AXES,
    FACES,
    FRAMED_NAMES,
    FRAMED_SIGMA_SUBJECTS,
    LOOSE_NAMES,
    NAMES,
    POSITIONS,
    SIGMA_SUBJECTS,
    UNITS,
    plain,
    sigma_name,
    type_of,
)

RENAME_ADVICE = "--column THEIRS=OURS, or column= in read"
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*")
_SUFFIXED = re.compile(r"(.+)[\s_]([^\s_]+)")
_FACED = re.compile(r"(.+?)[\s_(]+(?:face[\s_]*(1|2|ii?|left|right|l|r)|(f[lr12]|ii?))\)?", re.IGNORECASE)
_DEGREES, _MINUTES, _SECONDS = (
    re.compile(rf"(?:(.*?)[\s_(\[.-]+)??(?:{words})[)\].]?|(.*?)[\s(\[]*(?:{signs})[)\]]?", re.IGNORECASE)
    for words, signs in (
        ("d|dd|ddd|deg|degs|degrees?|도", "[°º]"),
        ("m|mm|min|mins|minutes?|분", "['′’]"),
        ("s|ss|sec|secs|seconds?|초", "[\"″”]|''"),
    )
)
_ORDER = {"P": "id", "N": "north", "E": "east", "Z": "z", "H": "z", "X": "x", "Y": "y", "D": "description"}


class Column(NamedTuple):
    """`name` is None for a column of the user's own. `word` is the plain title that gave the name.

    An angle with `width` 3 has its minutes and seconds in the next two cells.
    """

    place: int
    title: str
    name: str | None
    unit: str | None = None
    word: str = ""
    width: int = 1


class Header(NamedTuple):
    """`is_given` marks the order of columns that the caller gave for a file without a header."""

    table: str
    named: dict[str, Column]
    others: list[Column]
    width: int
    is_given: bool = False
    untitled: frozenset[int] = frozenset()

    def columns(self) -> list[Column]:
        return sorted([*self.named.values(), *self.others])

    def with_columns(self, columns: list[Column]) -> "Header":
        named = {column.name: column for column in columns if column.name}
        others = [column for column in columns if not column.name]
        titled = {each.place + step for each in columns for step in range(each.width)}
        width = max(titled) + 1
        return self._replace(named=named, others=others, width=width, untitled=frozenset(range(width)) - titled)

    def renamed(self, old: str, new: str) -> "Header":
        return self.with_columns([each._replace(name=new) if each.name == old else each for each in self.columns()])


class Naming:
    """What the caller says of columns: other titles for them, and their `order` where there is no header."""

    is_framed = False

    def __init__(self, renames: Mapping[str, str] | None = None, order: str | None = None) -> None:
        self.renames = {plain(str(theirs)): (str(theirs), str(ours)) for theirs, ours in (renames or {}).items()}
        for theirs, ours in self.renames.values():
            if plain(ours) != "note" and not is_known(ours, is_framed=True) and not is_part_of_angle(ours):
                raise InputError(
                    f"the column {theirs!r:.40} cannot be read as {ours!r:.40}: use a name such as id, east, north, "
                    "height, fixed, from, to, dh, distance, direction or sigma; or note, to keep it out"
                )
        self.given = None if order is None else _given_header(order)

    def framed(self) -> "Naming":
        """With the titles that mean something only in a frame."""
        twin = copy.copy(self)
        twin.is_framed = True
        return twin

    def knows(self, title: str) -> bool:
        return is_known(self.ours(title), self.is_framed)

    def key(self, title: str) -> str | None:
        """That of the entry of `renames` for a title, with or without its unit."""
        match = _BRACKETED.fullmatch(title)
        return next((key for key in (plain(title), plain(match[1]) if match else None) if key in self.renames), None)

    def ours(self, title: str) -> str:
        if not self.renames or (key := self.key(title)) is None:
            return title
        ours, unit = self.renames[key][1], unit_in(title)
        return f"{ours} ({unit})" if unit and not unit_in(ours) else ours


def header_of(cells: list[Any], naming: Naming | None = None, has_station: bool = False) -> Header | None:
    """What table a row of cells is the head of, if any. `has_station` says that a line above names the station."""
    titles = [cell for cell in cells if cell != ""]
    if len(titles) < 2 or not all(
        isinstance(cell, str) and len(cell) < 100 and not cell[0].isdigit() for cell in titles[:3]
    ):
        return None
    found = {table: _columns(table, cells, naming or Naming()) for table in NAMES}
    names = {table: {column.name for column in columns if column.name} for table, columns in found.items()}
    if has_station and "to" in names["observations"] and names["points"].isdisjoint(("fixed", *POSITIONS)):
        names["observations"].add("from")
    for table, columns in found.items():
        if _is_complete(table, names):
            _check(columns)
            return Header(table, {}, [], 0).with_columns(columns)
    return None


def is_known(title: str, is_framed: bool = False) -> bool:
    return any(_column(table, 0, title, title, loose, is_framed).name for table in NAMES for loose in (False, True))


def is_part_of_angle(title: str) -> bool:
    matches = (pattern.fullmatch(title) for pattern in (_DEGREES, _MINUTES, _SECONDS))
    return any(match and not any(match.groups()) for match in matches)


def are_minutes_and_seconds(titles: list[str]) -> bool:
    return len(titles) == 2 and bool(_MINUTES.fullmatch(titles[0]) and _SECONDS.fullmatch(titles[1]))


def unit_in(title: str) -> str | None:
    match = _BRACKETED.fullmatch(title)
    return UNITS.get(plain(match[2])) if match else None


def known_names(cells: list[Any], naming: Naming) -> tuple[str, list[Column]]:
    """The table that knows most of a row's titles, and its columns."""
    found = [(table, _columns(table, cells, naming)) for table in ("observations", "points", "levels")]
    return max(found, key=lambda each: sum(bool(column.name) for column in each[1]))


def why_no_header(cells: list[Any], naming: Naming) -> str:
    table, columns = known_names(cells, naming)
    known, unknown = ([repr(each.title[:40]) for each in columns if bool(each.name) == flag] for flag in (True, False))
    names = {column.name for column in columns if column.name}
    needs = {
        "observations": {
            "from": "from" in names,
            "to": "to" in names,
            "dh": "value" in names or any(map(type_of, names)),
        },
        "points": {"id": "id" in names, "height": bool(names - {"id"})},
        "levels": {"point": "id" in names, "backsight": "back" in names, "foresight": "fore" in names},
    }[table]
    missing = [name for name, is_there in needs.items() if not is_there] or ["from"]
    wording = {"dh": "a reading such as dh, distance or direction", "height": "a coordinate"}
    lacks = " and ".join(wording.get(name, repr(name)) for name in missing)
    example = f"{unknown[0][1:-1] if unknown else 'THEIRS'}={missing[0]}"
    return (
        f"Known names: {listing(known) or 'none'}. Unknown: {listing(unknown) or 'none'}. "
        + (f"A table of {table} also needs {lacks}. " if known else "A header is like id,E,N,fixed or from,to,dh. ")
        + f"Say what a column holds with {RENAME_ADVICE}, as in --column {example!r}"
    )


def _given_header(order: str) -> Header:
    letters = re.sub(r"[\s,]", "", order.upper()) if isinstance(order, str) else "?"
    names = [_ORDER.get(letter, "") for letter in letters]
    plan = set(names) - {"id", "z", "description"}
    is_whole = plan in ({"east", "north"}, {"x", "y"}) or (not plan and "z" in names)
    if "id" not in names or len(set(names)) < len(names) or not is_whole:
        raise InputError(
            f"the order of columns must be like PNEZD, not {order!r:.40}: P for the point, N and E or X and Y, "
            "Z, and D for a description, each at most once"
        )
    columns = [Column(place, letters[place], name) for place, name in enumerate(names)]
    return Header("points", {}, [], 0, is_given=True).with_columns(columns)


def _check(columns: list[Column]) -> None:
    names = [column.name for column in columns if column.name]
    if repeated := [column.title for column in columns if names.count(column.name or "") > 1]:
        raise InputError(
            f"the columns {' and '.join(map(repr, repeated))} mean the same to jadj: remove one, "
            f"or rename it with {RENAME_ADVICE}"
        )
    for column in columns:
        if column.name and column.unit and column.unit not in UNITS.values():
            raise InputError(
                f"the unit of the column {column.title!r} must be one of {', '.join(dict.fromkeys(UNITS.values()))}. "
                f"If that is no unit, say what the column holds with {RENAME_ADVICE}"
            )
        if column.name == "unnamed_angle":
            raise InputError(
                f"the column {column.title!r} may hold directions, azimuths or zenith angles: name it so, "
                f"or give --column '{column.title}=direction'"
            )


def _is_complete(table: str, found: dict[str, set[str]]) -> bool:
    names, sights = found[table], found["observations"]
    if table == "levels":
        kinds = {name for name in sights if type_of(name)} - {"distance", "height_difference"}
        has_ids = "id" in names or {"from", "to"} <= names
        return has_ids and {"back", "fore"} <= names and not kinds and "value" not in sights
    if table == "observations":
        has_values = "value" in names or "unnamed_angle" in names or any(map(type_of, names))
        # Beside coordinates, "station" and "type" head a list of points.
        has_kinds = "kind" in names and ("to" in names or has_values or found["points"].isdisjoint(POSITIONS))
        return "from" in names and (has_kinds or ("to" in names and has_values))
    if table == "points":
        return "id" in names and len(names) > 1
    return names >= set(NAMES[table].values())


def _columns(table: str, cells: list[Any], naming: Naming) -> list[Column]:
    titles = {place: str(cell)[:200] for place, cell in enumerate(cells) if cell != ""}
    ours = {place: naming.ours(title) for place, title in titles.items()}
    columns = {
        place: _column(table, place, title, ours[place], False, naming.is_framed) for place, title in titles.items()
    }
    names = {column.name for column in columns.values()}
    for place, column in columns.items():
        loose = column if column.name else _column(table, place, column.title, ours[place], True)
        # A table with a column of values has its readings there; what else it has are features.
        is_wanted = "value" not in names or loose.name in ("from", "to") or ours[place] != column.title
        is_residual = loose.word == "v" and names.isdisjoint(("direction", "slope_distance"))
        if (
            loose.name not in names
            and is_wanted
            and not is_residual
            and (not loose.unit or loose.unit in UNITS.values())
        ):
            columns[place] = loose
            names.add(loose.name)
    if table == "observations":
        _name_backsight(columns)
        _join_parts_of_angles(columns, ours)
    return list(columns.values())


def _name_backsight(columns: dict[int, Column]) -> None:
    """Beside "at" or "station", "from" is the backsight."""
    stations = [column for column in columns.values() if column.name == "from"]
    backsights = [column for column in stations if column.word.startswith("from")]
    if len(stations) == 2 and len(backsights) == 1:
        columns[backsights[0].place] = backsights[0]._replace(name="backsight")


def _join_parts_of_angles(columns: dict[int, Column], titles: dict[int, str]) -> None:
    """Three columns such as "hz deg", "hz min" and "hz sec" become one."""
    for place, title in titles.items():
        if place not in columns or not are_minutes_and_seconds([titles.get(place + k, "") for k in (1, 2)]):
            continue
        names = {column.name for column in columns.values()}
        match = _DEGREES.fullmatch(title)
        subject = (match[1] or match[2] or "") if match else title
        subject = "horizontal angle" if plain(subject) == "horizontal" else subject
        column = _column("observations", place, columns[place].title, subject, False)
        column = column if column.name else _column("observations", place, column.title, subject, True)
        if not subject and "value" not in names:
            column = column._replace(name=_name_of_bare_angle(names))
        kind = type_of(column.name or "")
        if column.name in ("value", "unnamed_angle") or (kind and kind.angular):
            columns[place] = column._replace(unit=None if column.name == "value" else "dms", width=3)
            del columns[place + 1], columns[place + 2]


def _name_of_bare_angle(names: set[str | None]) -> str:
    """Degrees, minutes and seconds with no other title are what the table's other columns call for."""
    if "kind" in names:
        return "value"
    if "backsight" in names and "angle" not in names:
        return "angle"
    return "azimuth" if names & {"quadrant", "north_south"} and "azimuth" not in names else "unnamed_angle"


def _column(table: str, place: int, title: str, ours: str, loose: bool, is_framed: bool = False) -> Column:
    names = LOOSE_NAMES.get(table, {}) if loose else NAMES[table]
    subjects = AXES if table == "points" else SIGMA_SUBJECTS
    if is_framed and table in FRAMED_NAMES:
        names, subjects = names | FRAMED_NAMES[table], subjects | FRAMED_SIGMA_SUBJECTS[table]
    # "No." heads the first column of many lists, but elsewhere it is an answer in a row of data.
    splits = [] if place and ours.casefold() == "no" else [(ours, "")]
    if match := _BRACKETED.fullmatch(ours):
        # A level book marks backsights with a plus, and foresights with a minus.
        splits = [(match[1], match[2].strip("+-−"))]
    elif (match := _SUFFIXED.fullmatch(ours)) and plain(match[2]) in UNITS:
        splits.append((match[1], match[2]))
    for name, unit in splits:
        word = plain(name)
        found = names.get(word) or sigma_name(word, subjects)
        if not found and loose and table == "observations" and (faced := _FACED.fullmatch(name.strip())):
            word = plain(faced[1])
            reading = NAMES[table].get(word) or names.get(word) or ""
            found = f"{reading}:{FACES[plain(faced[2] or faced[3])]:.0f}" if type_of(reading) else None
        if found:
            return Column(place, title, found, UNITS.get(plain(unit), unit.strip() or None), word)
    return Column(place, title, None)
