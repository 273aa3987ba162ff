"""The account of the input: each filled cell is used, or is named in a warning or an error.

Every line is entered here before anything looks at it. Readers mark the cells that they use, and `close`
names the rest, so a reader that overlooks a cell cannot lose it silently.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from jadj._errors import InputError, listing, named_points
from jadj._formats.tables.columns import RENAME_ADVICE, Header
from jadj._network.records import Place


class Line:
    """A row that is not empty. `used` has a bit for each used cell; `header` is that of the row's table.

    `is_aside` marks a line that was found to be no part of a table.
    """

    __slots__ = ("cells", "header", "is_aside", "number", "source", "used")

    def __init__(self, source: str, number: int, cells: list[Any]) -> None:
        self.source, self.number, self.cells, self.used = source, number, cells, 0
        self.header: Header | None = None
        self.is_aside = False

    def __str__(self) -> str:
        return f"{self.source}, line {self.number}"

    def filled(self) -> list[int]:
        return [place for place, cell in enumerate(self.cells) if cell != ""]

    def words(self) -> list[str]:
        return [str(cell) for cell in self.cells if cell != ""]

    def cell(self, place: int) -> Any:
        return self.cells[place] if place < len(self.cells) else ""

    def use(self, *places: int) -> None:
        for place in places:
            self.used |= 1 << place

    def use_all(self) -> None:
        self.used = -1

    def unused(self) -> list[int]:
        return [place for place, cell in enumerate(self.cells) if not self.used >> place & 1 and cell != ""]


class Ledger:
    """Gathers like findings into one warning for each source, and adds them to `warnings`."""

    def __init__(self, warnings: list[str]) -> None:
        self.warnings = warnings
        self._lines: list[Line] = []
        self._remarks: dict[tuple[str, str], tuple[dict[int, None], dict[str, None]]] = {}

    def enter(self, source: str, rows: Iterable[tuple[int, list[Any]]]) -> list[Line]:
        lines = [Line(source, number, cells) for number, cells in rows if cells.count("") < len(cells)]
        self._lines += lines
        return lines

    def remark(self, line: Line, text: str, point: str | None = None) -> None:
        """State an assumption about a line, and the point that rests on it."""
        numbers, points = self._remarks.setdefault((line.source, text), ({}, {}))
        numbers[line.number] = None
        if point is not None:
            points[point] = None

    def close(self, is_read: bool = True) -> None:
        """Name what is left. After an error, rows of tables are left only because reading stopped."""
        for (source, text), (numbers, points) in self._remarks.items():
            concerns = f" This concerns {named_points(points)}." if points else ""
            self.warnings.append(f"{_place(source, numbers)}: {text}{concerns}")
        loose: dict[str, list[tuple[int, str]]] = defaultdict(list)
        columns: dict[tuple[str, int, str, bool], list[tuple[int, str]]] = defaultdict(list)
        for line in self._lines:
            if not (places := line.unused()):
                continue
            if line.header is None or (is_read and not line.used):
                if is_read or line.is_aside:
                    loose[line.source].append((line.number, ", ".join(str(line.cells[place]) for place in places)))
                continue
            for place in places:
                title, is_known = _title(line.header, place)
                if is_read or (title and not is_known and line.header.table == "points"):
                    columns[line.source, place, title, is_known].append((line.number, str(line.cells[place])))
        for source, found in loose.items():
            self.warnings.append(
                f"{_place(source, dict(found))}: not used, as it is no known setting, header or row of a table: "
                f"{_quoted(found, 10)}."
            )
        for (source, place, title, is_known), found in columns.items():
            column = f"the column {title!r} ({letters(place)})" if title else f"column {letters(place)}"
            if is_known:
                reason = "is not used in these rows"
            else:
                reason = f"is not used; to give it a meaning, use {RENAME_ADVICE}"
            reason = reason if title else "has no heading, and is not used"
            self.warnings.append(f"{_place(source, dict(found))}: {column} {reason}. It holds {_quoted(found, 4)}.")
        self._lines, self._remarks = [], {}


@contextlib.contextmanager
def at(place: object) -> Iterator[None]:
    """Begin an error with the place in the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place.where if isinstance(place, Place) else place}: {error}", error.points) from None


def letters(place: int) -> str:
    """A column as a spreadsheet names it."""
    return (letters(place // 26 - 1) if place > 25 else "") + chr(ord("A") + place % 26)


def _title(header: Header, place: int) -> tuple[str, bool]:
    for columns, is_known in ((header.named.values(), True), (header.others, False)):
        for column in columns:
            if column.place <= place < column.place + column.width:
                return column.title, is_known
    return "", False


def _place(source: str, numbers: Iterable[int]) -> str:
    numbers = sorted(numbers)
    return f"{source}, line{'s' * (len(numbers) > 1)} {listing(numbers)}"


def _quoted(found: list[tuple[int, str]], most: int) -> str:
    return listing((repr(text[:60]) for text in dict.fromkeys(text for _, text in found)), most)
