"""Reads and writes networks, in whichever format a file has."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jadj._errors import InputError, carrying
from jadj._formats.gama import read_gama
from jadj._formats.gama_writer import gama_xml
from jadj._formats.output import replacing
from jadj._formats.tables import sheets
from jadj._formats.tables.columns import Naming
from jadj._formats.tables.delimited import text_sheet
from jadj._formats.tables.reader import read_tables
from jadj._formats.tables.workbooks import workbook_sheets
from jadj._formats.tables.writer import network_tables
from jadj._formats.text import decode, read_bytes
from jadj._network.network import Network

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read(
    source: Any,
    *more: Any,
    encoding: str | None = None,
    axes: str | None = None,
    angle_unit: str | None = None,
    length_unit: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    column: Mapping[str, str] | None = None,
) -> Network:
    """Read a network from one gama-local XML file, or from tables: CSV, TSV and xlsx files, or DataFrames.

    Args:
        encoding: of a text file that does not show its own, such as "cp949".
        axes, angle_unit, length_unit: for tables that do not state them: "ne" or "en"; "deg", "gon",
            "rad" or "ddd.mmss"; "m", "ft" or "usft".
        columns: the order of a list of control points that has no header, such as "PNEZD". Or a mapping, as `column`.
        column: jadj's name for each title that it does not know, such as {"Von": "from"}.
    """
    if not isinstance(column, Mapping | None):
        raise InputError(f"column must map your titles to jadj's, as in {{'Von': 'from'}}; not {column!r:.60}")
    naming = Naming({**columns, **(column or {})}) if isinstance(columns, Mapping) else Naming(column, columns)
    stated = {"axes": axes, "angle_unit": angle_unit, "length_unit": length_unit}
    found, paths, warnings = list[sheets.Sheet](), list[str](), list[str]()
    network = None
    with carrying(warnings):
        for place, each in enumerate((source, *more), 1):
            if hasattr(each, "itertuples"):
                found.append(sheets.frame_sheet(each, f"DataFrame {place}"))
                continue
            paths.append(path := _new_path(each, paths))
            data = read_bytes(Path(path))
            if data.startswith(_OLD_WORKBOOK):
                raise InputError(f"{path}: this is an old or encrypted workbook: save it as plain xlsx or CSV")
            if data.startswith(b"PK\x03\x04"):
                found += workbook_sheets(data, path, warnings)
                continue
            text = decode(data, path, encoding, warnings)
            if Path(path).suffix.lower() in (".csv", ".tsv") or not text[:10_000].lstrip().startswith("<"):
                found.append(text_sheet(text, path, naming, warnings))
            elif more or any(stated.values()) or columns or column:
                raise InputError(
                    f"{path}: an XML file holds a whole network with its own names, axes and units, and is read alone"
                )
            else:
                network = read_gama(text, path)
        network = network or read_tables(found, stated, naming, warnings)
    network.source, network._inputs = ", ".join(paths), tuple(map(os.path.abspath, paths))
    network.warnings[:0] = dict.fromkeys(warnings)
    return network


def _new_path(source: Any, earlier: list[str]) -> str:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"read takes paths and DataFrames, not {type(source).__name__}")
    path: str = os.fspath(source)
    if os.path.realpath(path) in map(os.path.realpath, earlier):
        raise InputError(f"{path} is given twice")
    return path


def write(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a network so that `read` gives it back: .gkf or .xml, or tables in one .xlsx, .csv or .tsv.

    What the format cannot hold is an error. A file that the network was read from is never overwritten.
    Where GNU Gama would adjust the XML otherwise than jadj, a `UserWarning` says why.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".gkf", ".xml", ".xlsx", ".csv", ".tsv"):
        raise InputError(f"{path}: a network's file must end in .gkf, .xml, .xlsx, .csv or .tsv")
    with replacing(path, network._inputs) as temporary:
        if suffix in (".gkf", ".xml"):
            text, notes = gama_xml(network)
            for note in notes:
                warnings.warn(note, stacklevel=2)
            temporary.write_text(text, "utf-8")
        elif suffix == ".xlsx":
            sheets.write_workbook(temporary, network_tables(network))
        else:
            rows = (row for table in network_tables(network).values() for row in [*table, []])
            sheets.write_csv(temporary, rows, "," if suffix == ".csv" else "\t")
