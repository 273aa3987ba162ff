"""Turns delimited text into a sheet of cells, whatever its delimiter and its stray quotation marks."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import Any

from jadj._errors import InputError, listing
from jadj._formats.tables.columns import Naming, header_of, known_names
from jadj._formats.tables.looks import fits_given_order
from jadj._formats.tables.sheets import FORMULA, Sheet

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n|\Z)")
_MOST_LINES_IN_CELL = 20
# WKT, PROJJSON and PROJ strings have delimiters and quotation marks of their own.
_SPELT_FRAME = re.compile(r" *frame *[:=] *(\w+ *\[|[+{])", re.IGNORECASE)


def text_sheet(text: str, source: str, naming: Naming, warnings: list[str]) -> Sheet:
    text = text.removesuffix("\x1a")
    delimiter = _delimiter(text[:20_000], source, naming)
    return Sheet(source, _rows(text, delimiter, source, warnings), delimiter)


def _delimiter(head: str, source: str, naming: Naming) -> str:
    """The one that makes the first header; else the most rows in the given order, or the most known names."""

    def first_header(delimiter: str) -> float:
        for line, cells in _rows(head, delimiter, source, []):
            try:
                if not any(cell[:1].isdigit() for cell in cells[:3]) and header_of(cells, naming):
                    return line
            except InputError:
                return line
        return float("inf")

    def likeness(delimiter: str) -> tuple[int, int, float]:
        rows = [cells for _, cells in itertools.islice(_rows(head, delimiter, source, []), 30)]
        # Spaces split a setting into what looks like titles.
        rows = [cells for cells in rows if delimiter != " " or not any(cell.endswith(":") for cell in cells)]
        in_order = sum(fits_given_order(naming.given, cells) for cells in rows) if naming.given else 0
        known = max(sum(bool(each.name) for each in known_names(cells, naming)[1]) for cells in [[], *rows])
        # Decimal commas and spaces stand inside the cells of other delimiters.
        return in_order, known * (known > 1), sum(len(cells) > 2 for cells in rows) - (delimiter in ", ") / 2

    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1:]):
        line, _, delimiter = min((first_header(each), place, each) for place, each in enumerate(delimiters))
        if line < float("inf"):
            return delimiter
    return max(_DELIMITERS, key=likeness)


def _rows(text: str, delimiter: str, source: str, warnings: list[str]) -> Iterator[tuple[int, list[Any]]]:
    records = _Records(text, delimiter)
    try:
        for cells in csv.reader(records, delimiter=delimiter, skipinitialspace=True):
            cells = [cell.strip() for cell in cells]
            yield records.line, [_unescaped(cell) for cell in cells] if records.has_apostrophe else cells
    except csv.Error as error:
        raise InputError(f"{source}, line {records.line}: {error}") from None
    for lines, finding in (
        (records.stray, "a quotation mark is not closed in its cell, and is read as part of the text"),
        (records.doubtful, "quotation marks join the lines beneath into one cell. If those are rows, remove the marks"),
    ):
        if lines:
            warnings.append(f"{source}, line{'s' * (len(lines) > 1)} {listing(lines)}: {finding}.")


class _Records:
    """The text of each row, with stray quotation marks escaped, as the csv module lets them swallow later rows."""

    def __init__(self, text: str, delimiter: str) -> None:
        self.text, self.delimiter, self.line, self.has_apostrophe = text, delimiter, 1, "'" in text
        self.stray: dict[int, None] = {}
        self.doubtful: dict[int, None] = {}
        mark = re.escape(delimiter)
        padding = "" if delimiter == " " else " *" if delimiter == "\t" else r"[ \t]*"
        self._quoted = re.compile(rf' *"((?:[^"]++|"")*+)"{padding}(?={mark}|[\r\n]|\Z)')
        self._bare = re.compile(rf" *[^{mark}\r\n]*")

    def __iter__(self) -> Iterator[str]:
        start = 0
        while start < len(self.text):
            record = _matched(_LINE, self.text, start)
            end, breaks = start + len(record), 0
            if _SPELT_FRAME.match(record):
                record = '"' + record.rstrip(f"\r\n {self.delimiter}").replace('"', '""') + '"'
            elif '"' in record:
                record, end = self._mended(start)
                breaks = len(re.findall(r"\r\n|\r|\n", record))
            yield record
            start, self.line = end, self.line + 1 + breaks

    def _mended(self, start: int) -> tuple[str, int]:
        cells: list[str] = []
        while True:
            quoted = self._quoted.match(self.text, start)
            if quoted and self._is_one_cell(quoted[1], len(cells)):
                cell = written = quoted[0]
            else:
                cell = written = _matched(self._bare, self.text, start)
                if cell.lstrip().startswith('"'):
                    written = '"' + cell.replace('"', '""') + '"'
                    if cell.strip() != '"':
                        self.stray[self.line] = None
            cells.append(written)
            start += len(cell)
            if not self.text.startswith(self.delimiter, start):
                return self.delimiter.join(cells), start + len(_matched(_LINE, self.text, start))
            start += 1

    def _is_one_cell(self, content: str, place: int) -> bool:
        """Two ditto marks look like quotation marks round the cells and rows between them."""
        first, *later = re.split(r"\r\n|\r|\n", content)
        ends = content.strip(" ")
        opens_alone, closes_alone = ends.startswith(self.delimiter), ends.endswith(self.delimiter)
        if self.delimiter != " " and (opens_alone or closes_alone) and (later or opens_alone == closes_alone):
            return False
        if not later or first.casefold().startswith("description"):
            return True
        rows = [line for line in later if self.delimiter in line and re.search(r"\d", line)]
        if len(later) > _MOST_LINES_IN_CELL or any(line.count(self.delimiter) >= max(place, 2) for line in rows):
            return False
        if rows:
            self.doubtful[self.line] = None
        return bool(ends.strip())


def _matched(pattern: re.Pattern[str], text: str, start: int) -> str:
    match = pattern.match(text, start)
    return match[0] if match else ""


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell
