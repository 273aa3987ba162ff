"""Writes a network in the format that a file's name asks for."""

import contextlib
import os
import re
import warnings
import zipfile
from pathlib import Path

from jadj._errors import InputError
from jadj._formats.gama_writer import gama_xml
from jadj._formats.output import replacing
from jadj._formats.tables import sheets
from jadj._formats.tables.writer import network_tables
from jadj._network.network import Network
from jadj._network.shared_errors import SHARED_ERROR

SUFFIXES = (".csv", ".tsv", ".xlsx", ".gkf", ".xml")
_HEAD = 1 << 16
_TABLES_BEGIN = re.compile(rb"\xef\xbb\xbfformat: \d+\r\naxes: \w\w\r\nangle unit: ")
_XML_BEGINS = re.compile(
    rb'<\?xml version="1.0" encoding="UTF-8"\?>(\r?\n)<gama-local xmlns="[^"]+">\1'
    rb'<network axes-xy="\w\w" angles="\w+-handed">(<\?jadj [^>]*>)?\1<description>[^<]*</description>\1'
    rb'<parameters conf-pr="[^"]+" tol-abs="[^"]+" sigma-act="\w+"/>\1<points-observations>\1<point '
)
_WORKBOOK_BEGINS = re.compile(rb"<t>format: \d+</t>.{,200}<t>axes: \w\w</t>.{,200}<t>angle unit: ")


def write(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a network so that `read` gives it back: .gkf or .xml, or tables in one .xlsx, .csv or .tsv.

    What the format cannot hold is an error. A file that the network was read from is never overwritten.
    Only tables hold a frame. They hold a geoid's values by point, but only the path of its grid.
    Where GNU Gama would adjust the XML otherwise than jadj, a `UserWarning` says why.
    XML gets zenith angles that are reduced for their curvature and refraction, also with a warning.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: a network's file must end in .gkf, .xml, .xlsx, .csv or .tsv")
    if any(each.type in SHARED_ERROR for each in network.observations):
        raise InputError(
            f"{path}: no file can hold shared errors. Write the network without them, and apply them again"
        )
    geoid_file = [network._geoid.path] if network._geoid and network._geoid.path else []
    with replacing(path, [*network._inputs, *geoid_file]) as temporary:
        if suffix in (".gkf", ".xml"):
            text, notes = gama_xml(network)
            for note in notes:
                warnings.warn(note, stacklevel=2)
            temporary.write_text(text, "utf-8")
        elif suffix == ".xlsx":
            sheets.write_workbook(temporary, network_tables(network, Path(path).parent))
        else:
            rows = (row for table in network_tables(network, Path(path).parent).values() for row in [*table, []])
            sheets.write_csv(temporary, rows, "," if suffix == ".csv" else "\t")


def is_written(path: Path) -> bool:
    """Whether a file begins exactly as those of `write` do."""
    with contextlib.suppress(Exception):
        if path.suffix.lower() == ".xlsx":
            with zipfile.ZipFile(path) as book:
                parts = {"xl/sharedStrings.xml", "xl/worksheets/sheet1.xml"}.intersection(book.namelist())
                return any(_WORKBOOK_BEGINS.search(book.open(part).read(_HEAD)) for part in parts)
        with path.open("rb") as file:
            head = file.read(_HEAD)
        return bool(_TABLES_BEGIN.match(head) or _XML_BEGINS.match(head))
    # Whatever cannot be read is not known to be jadj's.
    return False
