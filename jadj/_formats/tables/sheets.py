"""Numbered rows of cells: what every source of tables becomes, and how they are written."""

import csv
import datetime
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jadj._errors import InputError
from jadj._formats.tables.names import LENGTH_UNITS, UNITS, plain
from jadj._network.units import ARCSECOND, format_dms

MOST_SHEET_ROWS = 1_048_576
# A spreadsheet runs text that starts like this as a formula, unless an apostrophe comes first.
FORMULA = re.compile(r"'*[=+@\t\r-]")

_PICTURED_ANGLE = re.compile(r"""[#0]+(\.?[°º]\.?) ?[#0]{2}['′’] ?[#0]{2}(\.[#0]+)?["″”']*""")


class Sheet(NamedTuple):
    """A cell is trimmed text, a `Number`, or a date. `delimiter` is that of a text file.

    `merged` has the first and last line, and the first and last place, of each merged range.
    """

    source: str
    rows: Iterable[tuple[int, list[Any]]]
    delimiter: str = ""
    merged: Sequence[tuple[int, int, int, int]] = ()


class Number(float):
    """A numeric cell, with the text that it shows, and the unit that its format writes after it."""

    text: str
    unit: str | None

    def __new__(cls, value: float, number_format: str = "") -> "Number":
        number = super().__new__(cls, value)
        number.text = f"{value:.15g}"
        number.unit = _unit_of_format(number_format)
        if re.fullmatch(r"0+(\.0+)?", number_format):
            shown = f"{value:0{len(number_format)}.{len(number_format.partition('.')[2])}f}"
            number.text = shown if float(shown) == value else number.text
        return number

    def __str__(self) -> str:
        return self.text


@functools.lru_cache(256)
def _unit_of_format(number_format: str) -> str | None:
    words = re.fullmatch(r"[-+#0,.]+ *([a-z ]+)", _shown(number_format), re.IGNORECASE)
    unit = UNITS.get(plain(words[1])) if words else None
    return unit if unit in (*LENGTH_UNITS, "gon", "rad") else None


@functools.lru_cache(256)
def _shown(number_format: str) -> str:
    """A format for positive numbers, without the marks that set off its literal text."""
    return re.sub(r'\\(.)|"([^"]*)"', lambda match: match[1] or match[2], number_format.partition(";")[0])


def _pictured_angle(value: float, number_format: str) -> str | None:
    """The text of an angle that its format cuts into degrees, minutes and seconds, as 1040818 into 104°08'18"."""
    picture = _PICTURED_ANGLE.fullmatch(_shown(number_format))
    if not picture:
        return None
    minutes, seconds = divmod(round(abs(value) * (1e4 if "." in picture[1] else 1), 6), 100)
    return f"{'-' * (value < 0)}{minutes // 100:.0f}-{minutes % 100:02.0f}-{seconds:09.6f}"


def file_of(source: str) -> str:
    return source.partition(", sheet ")[0]


class ShortNumber(Number):
    """A float32, whose seven digits do for a sigma or a feature, but not for a coordinate or a reading."""


def frame_sheet(frame: Any, source: str) -> Sheet:
    frame = frame.reset_index() if any(frame.index.names) else frame
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "f" and dtype.itemsize < 8:
            for row in cells:
                row[place] = None if row[place] is None else ShortNumber(row[place])
    # pandas makes up "Unnamed: 3" for an empty heading.
    levels = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    titles = [[re.sub(r"^Unnamed: \d+.*", "", str(title)) for title in level] for level in levels]
    if list(frame.columns) == list(range(len(frame.columns))):
        titles = []
    return Sheet(source, enumerate([[as_cell(value) for value in row] for row in [*titles, *cells]], 1))


def as_cell(value: Any, number_format: str = "") -> Any:
    if isinstance(value, ShortNumber):
        return value
    if value is None or isinstance(value, datetime.date):
        return value or ""
    if isinstance(value, datetime.time):
        value = datetime.timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, datetime.timedelta):
        # Spreadsheet users keep degrees, minutes and seconds as hours, minutes and seconds.
        return format_dms(value.total_seconds() * ARCSECOND, 4)
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e15
    if not is_number:
        return str(value).strip()
    return _pictured_angle(value, number_format) or Number(value, number_format)


def write_csv(path: Path, rows: Iterable[Sequence[Any]], delimiter: str = ",") -> None:
    """With a byte-order mark, which tells spreadsheets that it is UTF-8."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        escaped = (
            [f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell for cell in row] for row in rows
        )
        csv.writer(file, delimiter=delimiter).writerows(escaped)


def write_workbook(path: Path, sheets: Mapping[str, Sequence[Sequence[Any]]]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        if len(rows) > MOST_SHEET_ROWS:
            raise InputError(f"a workbook cannot hold {len(rows):,} {title}: write CSV")
        sheet = book.create_sheet(title)
        for line, row in enumerate(rows, 1):
            for place, value in enumerate(row, 1):
                if isinstance(value, str) and ILLEGAL_CHARACTERS_RE.search(value):
                    raise InputError(f"a workbook cannot hold the control characters in {value!r:.60}")
                cell = sheet.cell(line, place, None if value == "" else value)
                if isinstance(cell.value, str):
                    cell.data_type, cell.number_format = "s", "@"
    book.save(path)
