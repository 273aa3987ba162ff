"""Turns an xlsx workbook into sheets of cells."""

import io
import re
import warnings
import zipfile
from typing import Any

from jadj._errors import InputError, listing
from jadj._formats.tables.sheets import MOST_SHEET_ROWS, Sheet, as_cell
from jadj._text import LARGEST_FILE

_MOST_COMPRESSION = 200
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row(?=[^<>]*\shidden=["'](?:1|true))[^<>]*?\sr=["'](\d+)""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")


def workbook_sheets(data: bytes, source: str, notes: list[str]) -> list[Sheet]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > min(LARGEST_FILE, _MOST_COMPRESSION * len(data) + (32 << 20)):
            raise InputError(
                f"{source}: the workbook would unpack to {unpacked / 1e6:,.0f} MB, which is past the limit"
            )
        if "xl/workbook.xml" in archive.namelist() and _STRICT in archive.read("xl/workbook.xml"):
            raise InputError(
                f"{source}: this is a Strict Open XML workbook: save it as a plain Excel workbook (xlsx), or as CSV"
            )
        with warnings.catch_warnings():
            # It warns of styles and extensions that it skips, which hold no values.
            warnings.simplefilter("ignore", UserWarning)
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=flag).worksheets
                for flag in (True, False)
            ]
            shown = [pair for pair in zip(*books, strict=True) if pair[0].sheet_state == "visible"]
            notes += [
                f"{source}: the hidden sheet {s.title} is not read." for s in books[0] if s.sheet_state != "visible"
            ]
            if not books[0]:
                raise ValueError("it has no sheet of cells: save it as a plain xlsx, or as CSV")
            return [
                _sheet(values, formulas, archive.read(values._worksheet_path), source, notes)
                for values, formulas in shown
            ]
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # A damaged workbook can raise nearly anything from zip, XML or openpyxl.
        raise InputError(f"{source}: cannot read the workbook: {error!s:.200}") from None


def _sheet(values: Any, formulas: Any, xml: bytes, file: str, notes: list[str]) -> Sheet:
    """People hide or strike out what they reject, so such rows are not read silently."""
    source = f"{file}, sheet {values.title}"
    rows, struck = _worksheet_rows(values, formulas)
    hidden = {int(number) for number in _HIDDEN_ROW.findall(xml)}
    filled = [line for line, cells in rows if line in hidden and any(cell != "" for cell in cells)]
    for lines, state in ((filled, "a hidden row"), (struck, "a cell that is struck through")):
        if lines:
            place = f"{source}, line{'s' * (len(lines) > 1)} {listing(lines)}"
            notes.append(f"{place}: {state} is read like any other. Delete it to leave it out.")
    return Sheet(source, rows, merged=_merged_ranges(xml))


def _worksheet_rows(values: Any, formulas: Any) -> tuple[list[tuple[int, list[Any]]], list[int]]:
    """The numbered rows, and the numbers of those with a cell struck through."""
    rows, struck = [], []
    has_strikes = any(font.strike for font in values.parent._fonts)
    for sheet in (values, formulas):
        sheet.reset_dimensions()
    for line, (row, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        if line > MOST_SHEET_ROWS:
            raise ValueError(f"sheet {values.title} has more rows than a workbook can")
        if blank := [
            each
            for cell, each in zip(row, written, strict=True)
            if cell.value is None and each.data_type == "f" and cell.data_type != "str"
        ]:
            raise ValueError(
                f"the formula in {values.title}!{blank[0].coordinate} has no saved result: "
                "open and save it in a spreadsheet"
            )
        rows.append((line, [as_cell(cell.value, cell.number_format or "") for cell in row]))
        if has_strikes and any(cell.value is not None and cell.font.strike for cell in row):
            struck.append(line)
    return rows, struck


def _merged_ranges(xml: bytes) -> list[tuple[int, int, int, int]]:
    """openpyxl's streaming reader leaves them out, and its other one makes an object of every cell in them."""
    from openpyxl.utils import range_boundaries

    bounds = (range_boundaries(match.decode()) for match in _MERGED.findall(xml))
    return [(top, bottom, left - 1, right - 1) for left, top, right, bottom in bounds]
