"""Makes the rows of a table, and fills in what a book writes only once."""

import itertools

from jadj._errors import InputError
from jadj._formats.tables.cells import Row
from jadj._formats.tables.columns import Column
from jadj._formats.tables.decimals import DecimalMark
from jadj._formats.tables.names import KINDS, POSITIONS, plain, type_of
from jadj._formats.tables.outline import Table
from jadj._formats.tables.settings import Settings

_DITTO_MARKS = frozenset(('"', "''", "“", "”", "″", "〃", "„", ",,", '-"-', "-//-", "do.", "Do.", "ditto", "Ditto"))
_DASHES = frozenset(("-", "--", "---", "–", "—"))
_MEASURED = ("value", "back", "intermediate", "fore", *POSITIONS)


def rows_of(table: Table, marks: DecimalMark, settings: Settings) -> list[Row]:
    rows: list[Row] = []
    for line, scope in zip(table.lines, table.scopes, strict=True):
        try:
            row = Row(line, table.header, marks, settings, scope)
            if not _DASHES.isdisjoint(line.cells) and not row.is_written:
                _clear_dashes(row)
            if not _DITTO_MARKS.isdisjoint(line.cells) and not row.is_written:
                _repeat_dittos(row, rows[-1] if rows else None)
        except InputError as error:
            raise InputError(f"{line}: {error}") from None
        if rows and line.number in table.merged:
            _repeat_merged(row, rows[-1], table.merged[line.number])
        rows.append(row)
    if table.header.table == "observations":
        _add_station_column(rows)
        _carry_set_ups(rows, table.breaks)
    return rows


def _add_station_column(rows: list[Row]) -> None:
    """A table whose stations stand above it gets an empty column for them."""
    header = rows[0].header
    if "from" not in header.named:
        widened = header.with_columns([*header.columns(), Column(header.width, "station", "from")])
        for row in rows:
            row.header, row.cells = widened, [*row.cells[: header.width], ""]


def _carry_set_ups(rows: list[Row], breaks: set[int]) -> None:
    """What belongs to a set-up holds until the next station is written, or a title comes between."""
    if rows[0].is_written:
        return
    named = rows[0].header.named
    of_set_up = [name for name in ("instrument_height", "set", "backsight") if name in named]
    is_stated = _takes_stated_station(rows[0])
    for index, (above, row) in enumerate(itertools.pairwise(rows), 1):
        if row.scope.get("station") is not above.scope.get("station"):
            is_stated = _takes_stated_station(row)
            continue
        is_stated = is_stated and "from" not in row
        if index in breaks and not is_stated:
            continue
        if index in breaks:
            row.remark("the line above is not like 'Station: S1', so the station stays the same.", above.peek("from"))
        is_left_out = "from" not in row and "from" in above and not is_from_to(row)
        if is_left_out:
            row.borrow(named["from"].place, above)
        if is_left_out and not is_stated:
            row.remark(f"an empty {row.title('from')!r} is that of the row above, and so is the rest of its set-up.")
        if of_set_up and row.peek("from") == above.peek("from"):
            for name in of_set_up:
                is_restated = row.scope.get(name) is not above.scope.get(name)
                if name not in row and name in above and not is_restated and (is_left_out or name != "backsight"):
                    row.borrow(named[name].place, above)
                    if (is_stated or not is_left_out) and _needs(row, name):
                        row.remark(f"an empty {row.title(name)!r} is that of the row above, at the same station.")
        if row.peek("from") == above.peek("from"):
            _carry_target(row, above)


def _takes_stated_station(row: Row) -> bool:
    if "from" in row or "station" not in row.scope or is_from_to(row):
        return False
    row.take_station(row.setting("station"))
    return True


def _carry_target(row: Row, above: Row) -> None:
    """A target and its height may be written once for both faces."""
    named = row.header.named
    is_other_face = "face" in row and "face" in above and row.peek("face") != above.peek("face")
    if is_other_face and row.is_blank("to") and "to" in above:
        row.borrow(named["to"].place, above)
        row.remark(f"an empty {row.title('to')!r} is that of the row above, in the other face.")
    is_same_sight = row.is_blank("target_height") and "to" in row and row.peek("to") == above.peek("to")
    is_restated = row.scope.get("target_height") is not above.scope.get("target_height")
    if is_same_sight and "target_height" in above and not is_restated and _needs(row, "target_height"):
        row.borrow(named["target_height"].place, above)
        row.remark(f"an empty {row.title('target_height')!r} is that of the row above, on the same target.")


def is_from_to(row: Row) -> bool:
    """Under at, from and to, only an angle needs "at": other rows may run from "from"."""
    named = row.header.named
    if "from" in row or "backsight" not in row or not named["backsight"].word.startswith("from"):
        return False
    kinds = [KINDS.get(plain(row.peek("kind")), ""), *(name for name in named if name in row)]
    return "angle" not in kinds and "direction" not in kinds


def _needs(row: Row, name: str) -> bool:
    kinds = [KINDS.get(plain(row.peek("kind")), ""), *(each for each in row.header.named if each in row)]
    if row.settings.is_framed:
        kinds = [kind for kind in kinds if kind != "vector_z"]
    keyword = "orientation" if name == "set" else name
    return any(keyword in kind.keywords for kind in map(type_of, kinds) if kind)


def _clear_dashes(row: Row) -> None:
    """A dash says that there is nothing to book."""
    places = [each.place for each in row.header.named.values() if row.cells[each.place] in _DASHES]
    row.cells = ["" if place in places else cell for place, cell in enumerate(row.cells)]
    row.line.use(*places)


def _repeat_dittos(row: Row, above: Row | None) -> None:
    for place, cell in enumerate(row.cells[: row.header.width]):
        if cell not in _DITTO_MARKS or place in row.header.untitled:
            continue
        if above is not None and above.cells[place] != "":
            row.line.use(place)
            row.borrow(place, above)
            row.remark("a quotation mark or other ditto mark stands for the cell above it.")
        elif all(place != column.place for column in row.header.others):
            raise InputError(f"the quotation mark or ditto mark {cell} has no cell above it to repeat")


def _repeat_merged(row: Row, above: Row, places: set[int]) -> None:
    """A reading was made once, however many rows its cell covers."""
    readings = {each.place for name, each in row.header.named.items() if name in _MEASURED or type_of(name)}
    for place in sorted(places):
        if place in readings:
            row.remark("a reading that is merged with the cell above counts once.")
        elif place < row.header.width and row.cells[place] == "":
            row.borrow(place, above)
            row.remark("a cell that is merged with the one above has its value.")
