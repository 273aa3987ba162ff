"""Knows each file's format by its content, and hands it to its reader."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from jadj._errors import InputError
from jadj._formats.dynadjust.dna import is_dna, parse_dna
from jadj._formats.dynadjust.dynaml import is_dynaml, parse_dynaml
from jadj._formats.dynadjust.records import Contents
from jadj._formats.field import foreign, gsi, jobxml, m5, rw5, sdr
from jadj._formats.field.edits import Edits
from jadj._formats.field.records import Book
from jadj._formats.field.source import Source
from jadj._formats.gama import read_gama
from jadj._formats.starnet.files import is_data
from jadj._formats.starnet.loading import Named
from jadj._formats.starnet.project import is_project
from jadj._formats.tables import sheets
from jadj._formats.tables.columns import Naming
from jadj._formats.tables.delimited import text_sheet
from jadj._formats.tables.workbooks import workbook_sheets
from jadj._network.network import Network
from jadj._text import decode, marked_encoding

_HEAD = 1 << 15


@dataclasses.dataclass
class File:
    """What a reader gets. It adds to `warnings` whatever it leaves out or assumes."""

    path: str
    data: bytes
    encoding: str | None
    naming: Naming
    warnings: list[str]
    length_unit: str | None
    edits: Edits

    @functools.cached_property
    def text(self) -> str:
        return decode(self.data, self.path, self.encoding, self.warnings)

    @functools.cached_property
    def head(self) -> str:
        """Enough to know an instrument's file by, in whatever code page."""
        try:
            return self.data[:_HEAD].decode(marked_encoding(self.data) or "latin-1", "replace").lstrip("\ufeff")
        except (LookupError, ValueError):
            return ""

    def parsed(self, parse: Callable[[Source], Book]) -> Book:
        source = Source(self.path, self.data, self.warnings, self.encoding, self.length_unit, self.edits.is_left_out)
        try:
            return dataclasses.replace(parse(source), has_feet=source.has_feet)
        finally:
            source.close()


def _instrument(module: Any) -> tuple[Callable[[File], bool], Callable[[File], Book]]:
    return lambda file: module.recognises(file.head), lambda file: file.parsed(module.parse)


def _refuse_old_workbook(file: File) -> NoReturn:
    raise InputError(f"{file.path}: this is an old or encrypted workbook: save it as plain xlsx or CSV")


def _refuse_result(file: File) -> NoReturn:
    raise InputError(f"{file.path}: this is JSON, which holds no network: jadj.read_result opens a stored result")


def _is_json(file: File) -> bool:
    return Path(file.path).suffix.lower() in (".json", ".geojson") and file.text[:100].lstrip().startswith("{")


def _is_xml(file: File) -> bool:
    return Path(file.path).suffix.lower() not in (".csv", ".tsv") and file.text[:10_000].lstrip().startswith("<")


# The first reader that recognises a file turns it into a whole network, into records, or into sheets of tables.
READERS: list[
    tuple[Callable[[File], bool], Callable[[File], Network | Contents | Book | Named | list[sheets.Sheet]]]
] = [
    (lambda file: file.data.startswith(b"\xd0\xcf\x11\xe0"), _refuse_old_workbook),
    (
        lambda file: file.data.startswith(b"PK\x03\x04"),
        lambda file: workbook_sheets(file.data, file.path, file.warnings),
    ),
    _instrument(gsi),
    _instrument(m5),
    _instrument(sdr),
    _instrument(rw5),
    _instrument(jobxml),
    (lambda file: foreign.recognises(file.path, file.head), lambda file: foreign.refuse(file.path, file.head)),
    (lambda file: is_project(file.head), lambda file: Named(file.path, file.data, True)),
    (lambda file: is_data(file.head), lambda file: Named(file.path, file.data, False)),
    (_is_json, _refuse_result),
    (lambda file: _is_xml(file) and is_dynaml(file.text), lambda file: parse_dynaml(file.text, file.path)),
    (lambda file: is_dna(file.text), lambda file: parse_dna(file.text, file.path, file.warnings)),
    (_is_xml, lambda file: read_gama(file.text, file.path)),
    (lambda file: True, lambda file: [text_sheet(file.text, file.path, file.naming, file.warnings)]),
]
