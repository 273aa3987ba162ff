"""Headers that take more than one row or cell: groups, wrapped titles, a row of units, an angle in three cells."""

from collections.abc import Sequence
from typing import Any

from jadj._errors import InputError
from jadj._formats.tables.columns import (
    Column,
    Header,
    Naming,
    are_minutes_and_seconds,
    header_of,
    is_known,
    is_part_of_angle,
    unit_in,
)
from jadj._formats.tables.ledger import Line
from jadj._formats.tables.names import FACES, KINDS, UNITS, plain, type_of

# Words over a group of columns, or under a title, that add nothing to its meaning.
_FILLERS = frozenset(
    ("coordinates", "coordinate", "coords", "grid", "staff", "reading", "readings", "staffreadings", "staffreading")
) | {"rodreadings", "point", "points", "station", "stations", "line", "no", "id", "name", "observed", "measured"}

_COMPASS = {"north_south": {"n", "s"}, "east_west": {"e", "w"}, "quadrant": {"ne", "se", "sw", "nw"}}


def two_row_header(upper: Line, lower: Line, naming: Naming, has_station: bool) -> Header | None:
    """The header that two rows make together, if it says more than either alone."""
    titles, left_over = _joined_titles(upper.cells, lower.cells, naming)
    joined = _header_or_none(titles, naming, has_station)
    if not joined:
        return None
    alone = [header for line in (upper, lower) if (header := _header_or_none(line.cells, naming, has_station))]
    most = max((len(header.named) for header in alone), default=0)
    is_new = all(_meanings(header) != _meanings(joined) for header in alone)
    # Under a header, a row that only adds words such as "No." belongs to it. Over one, it is a title.
    only_adds = _header_or_none(upper.cells, naming, has_station) and all(
        plain(str(lower.cells[p])) in _FILLERS for p in lower.filled()
    )
    is_whole = not any(left_over) and (is_new or (only_adds and len(lower.filled()) > 1))
    if len(joined.named) < most or (len(joined.named) == most and not is_whole):
        return None
    for line, places in zip((upper, lower), left_over, strict=True):
        line.use(*(place for place in line.filled() if place not in places))
    return joined


def with_units(header: Header, line: Line) -> Header | None:
    """The header with the units of the row beneath it, if that row holds nothing else."""
    words = {place: str(line.cells[place]).strip("()[] ") for place in line.filled()}
    columns, used = [], {place for place, word in words.items() if plain(word) in ("", "unit", "units")}
    for column in header.columns():
        place, unit = column.place, UNITS.get(plain(words.get(column.place, "")))
        if column.name in ("id", "from", "to") and place in words.keys() - used:
            return None
        following = [words.get(place + step, "") for step in (1, 2)]
        if _may_be_angle(column.name) and are_minutes_and_seconds(following):
            column = column._replace(unit=None if column.name == "value" else "dms", width=3)
            used |= {place, place + 1, place + 2}
        elif column.name and unit and place not in used:
            if column.unit not in (None, unit):
                raise InputError(f"the column {column.title!r} is given as both {column.unit} and {unit}")
            column = column._replace(unit=unit)
            used.add(place)
        elif place in words.keys() - used and (column.name or is_known(f"{column.title} {line.cells[place]}")):
            return None
        columns.append(column)
    if not any(UNITS.get(plain(word)) or is_part_of_angle(word) for word in words.values()):
        return None
    line.use(*used)
    return header.with_columns(columns)


def _with_spread_angles(header: Header, lines: Sequence[Line]) -> Header:
    """An angle's title serves the two cells after it too, if they have no title and some row fills both."""
    columns = header.columns()
    taken = {column.place for column in columns}
    for index, column in enumerate(columns):
        place = column.place
        if column.width == 1 and _may_be_angle(column.name) and taken.isdisjoint((place + 1, place + 2)):
            parts = (line.cells[place : place + 3] for line in lines)
            if any(len(cells) == 3 and all(str(cell)[-1:].isdigit() for cell in cells[1:]) for cells in parts):
                columns[index] = column._replace(width=3)
    return header.with_columns(columns)


def with_untitled_parts(header: Header, lines: Sequence[Line]) -> Header:
    """An angle's title serves its minutes and seconds, and a bearing's its N or S, E or W, or quadrant."""
    bearing = header.named.get("azimuth")
    if not bearing:
        return _with_spread_angles(header, lines)
    taken = {column.place for column in header.columns()}
    if bearing.place + 1 not in taken and _compass_column(bearing.place, lines) in ("north_south", "quadrant"):
        moved = bearing._replace(place=bearing.place + 1)
        header = header.with_columns([moved if each == bearing else each for each in header.columns()])
    header = _with_spread_angles(header, lines)
    bearing = header.named["azimuth"]
    for place in (bearing.place - 1, bearing.place + bearing.width):
        is_untitled = place in header.untitled or place >= header.width
        if is_untitled and (name := _compass_column(place, lines)) and name not in header.named:
            header = header.with_columns([*header.columns(), Column(place, bearing.title, name)])
    return header


def _compass_column(place: int, lines: Sequence[Line]) -> str | None:
    words = {plain(str(line.cell(place))) for line in lines} - {""}
    return next((name for name, letters in _COMPASS.items() if words and words <= letters), None)


def _may_be_angle(name: str | None) -> bool:
    kind = type_of(name or "")
    return name == "value" or bool(kind and kind.angular)


def _meanings(header: Header) -> list[tuple[Any, ...]]:
    return [(name, column.place, column.unit, column.width) for name, column in header.named.items()]


def _header_or_none(cells: list[Any], naming: Naming, has_station: bool) -> Header | None:
    try:
        return header_of(cells, naming, has_station)
    except InputError:
        return None


def _joined_titles(upper: list[Any], lower: list[Any], naming: Naming) -> tuple[list[str], tuple[set[int], set[int]]]:
    """One title for each column, and the places in either row whose words are in none.

    An upper title spans the empty cells to its right, as a merged one does. A unit does not span.
    """
    titles, group, group_place, is_split = [], "", 0, False
    has_one_slope = sum(KINDS.get(plain(str(cell).partition("(")[0])) == "slope_distance" for cell in upper + lower) < 2
    left_above, left_below = {place for place, cell in enumerate(upper) if cell != ""}, set[int]()
    for place in range(max(len(upper), len(lower))):
        top, low = (str(row[place]) if place < len(row) else "" for row in (upper, lower))
        if top or not low:
            group, group_place, is_split = top if low else "", place, False
        elif _is_unit(group) or _ends_group(low, is_split, has_one_slope):
            group, group_place = "", place
        is_split |= is_part_of_angle(low) or plain(low).removeprefix("face") in FACES
        title, has_top, has_low = _joined_title(group, low, bool(top), naming) if low else (top, True, True)
        titles.append(title)
        if has_top:
            left_above.discard(group_place)
        if not has_low:
            left_below.add(place)
    return titles, (left_above, left_below)


def _is_unit(title: str) -> bool:
    return plain(title.strip("()[]")) in UNITS


def _ends_group(low: str, is_split: bool, has_one_slope: bool) -> bool:
    """Whether a title stands for itself, though the one above and to its left would give it another meaning.

    `is_split` says that the group is an angle in parts or faces, which "distance" cannot belong to.
    """
    kind = KINDS.get(plain(low.partition("(")[0]))
    if kind == "slope_distance":
        # Unless there is another slope distance, the values must show whether "sd" is a sigma.
        return has_one_slope and unit_in(low) in (None, "m", "km", "ft", "usft")
    return is_split and kind is not None


def _joined_title(top: str, low: str, is_own: bool, naming: Naming) -> tuple[str, bool, bool]:
    """The title, and whether it accounts for the upper and the lower words."""
    unit = unit_in(top)
    bare = top[: max(top.rfind("("), top.rfind("["))].strip() if unit else top
    suffix = f" ({unit})" if unit and not unit_in(low) else ""
    if is_part_of_angle(low) and not (is_own and plain(low) in ("m", "mm")):
        return f"{top} {low}".strip(), True, True
    if is_own and _is_unit(low):
        return f"{top} ({low.strip('()[]')})", True, True
    if _is_unit(top) and not unit_in(low) and naming.knows(low):
        return f"{low} ({top.strip('()[]')})", True, True
    for title in (f"{bare} {low}{suffix}", f"{low} {bare}{suffix}"):
        if top and naming.knows(title):
            return title, True, True
    if is_own and plain(low) in _FILLERS and naming.knows(top):
        return top, True, True
    if naming.knows(low):
        takes_unit = plain(low) not in _FILLERS and plain(low) not in ("fixed", "from", "to")
        return low + suffix * takes_unit, plain(bare) in _FILLERS, True
    if is_own and naming.knows(top):
        return top, True, False
    return f"{top} {low}" if is_own else low, is_own, True
