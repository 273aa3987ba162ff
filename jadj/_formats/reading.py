"""Reads a network, in whichever formats its files have."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from jadj._errors import InputError, carrying
from jadj._formats.dynadjust.builder import build_network
from jadj._formats.dynadjust.dna import is_dna, parse_dna
from jadj._formats.dynadjust.dynaml import is_dynaml, parse_dynaml
from jadj._formats.dynadjust.records import Contents
from jadj._formats.gama import read_gama
from jadj._formats.tables import sheets
from jadj._formats.tables.columns import Naming
from jadj._formats.tables.delimited import text_sheet
from jadj._formats.tables.reader import read_tables
from jadj._formats.tables.workbooks import workbook_sheets
from jadj._formats.transforming import reconcile_frames
from jadj._network.network import Network
from jadj._text import decode, read_bytes


@dataclasses.dataclass
class File:
    """What a reader gets. It adds to `warnings` whatever it leaves out or assumes."""

    path: str
    data: bytes
    encoding: str | None
    naming: Naming
    warnings: list[str]

    @functools.cached_property
    def text(self) -> str:
        return decode(self.data, self.path, self.encoding, self.warnings)


def _refuse_old_workbook(file: File) -> NoReturn:
    raise InputError(f"{file.path}: this is an old or encrypted workbook: save it as plain xlsx or CSV")


def _refuse_result(file: File) -> NoReturn:
    raise InputError(f"{file.path}: this is JSON, which holds no network: jadj.read_result opens a stored result")


def _is_json(file: File) -> bool:
    return Path(file.path).suffix.lower() in (".json", ".geojson") and file.text[:100].lstrip().startswith("{")


def _is_xml(file: File) -> bool:
    return Path(file.path).suffix.lower() not in (".csv", ".tsv") and file.text[:10_000].lstrip().startswith("<")


# The first reader that recognises a file turns it into a whole network, DynAdjust's records, or sheets of tables.
READERS: list[tuple[Callable[[File], bool], Callable[[File], Network | Contents | list[sheets.Sheet]]]] = [
    (lambda file: file.data.startswith(b"\xd0\xcf\x11\xe0"), _refuse_old_workbook),
    (
        lambda file: file.data.startswith(b"PK\x03\x04"),
        lambda file: workbook_sheets(file.data, file.path, file.warnings),
    ),
    (_is_json, _refuse_result),
    (lambda file: _is_xml(file) and is_dynaml(file.text), lambda file: parse_dynaml(file.text, file.path)),
    (lambda file: is_dna(file.text), lambda file: parse_dna(file.text, file.path, file.warnings)),
    (_is_xml, lambda file: read_gama(file.text, file.path)),
    (lambda file: True, lambda file: [text_sheet(file.text, file.path, file.naming, file.warnings)]),
]


def read(
    source: Any,
    *more: Any,
    encoding: str | None = None,
    axes: str | None = None,
    angle_unit: str | None = None,
    length_unit: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    column: Mapping[str, str] | None = None,
    frame: Any = None,
    geoid: Any = None,
    mean_height: float | None = None,
    transform: bool = False,
) -> Network:
    """Read a network from tables (CSV, TSV, xlsx, DataFrames), from DNA and DynaML files, or from one gama-local file.

    Args:
        encoding: of a text file that does not show its own, such as "cp949".
        axes, angle_unit, length_unit: for tables that do not state them: "ne" or "en"; "deg", "gon",
            "rad" or "ddd.mmss"; "m", "ft" or "usft".
        columns: the order of a list of control points that has no header, such as "PNEZD". Or a mapping, as `column`.
        column: jadj's name for each title that it does not know, such as {"Von": "from"}.
        frame, geoid, mean_height: as for `Network`.
        transform: move vectors of other reference frames to the network's, each at its epoch.
    """
    if not isinstance(column, Mapping | None):
        raise InputError(f"column must map your titles to jadj's, as in {{'Von': 'from'}}; not {column!r:.60}")
    naming = Naming({**columns, **(column or {})}) if isinstance(columns, Mapping) else Naming(column, columns)
    stated = {"axes": axes, "angle_unit": angle_unit, "length_unit": length_unit}
    framing = {"frame": frame, "geoid": geoid, "mean_height": mean_height}
    found, paths, warnings = list[sheets.Sheet](), list[str](), list[str]()
    network, jobs, tables = None, list[Contents](), list[str]()
    with carrying(warnings):
        for place, each in enumerate((source, *more), 1):
            if hasattr(each, "itertuples"):
                tables.append(f"DataFrame {place}")
                found.append(sheets.frame_sheet(each, tables[-1]))
                continue
            paths.append(path := _new_path(each, paths))
            file = File(path, read_bytes(Path(path)), encoding, naming, warnings)
            content = next(reader for recognises, reader in READERS if recognises(file))(file)
            if isinstance(content, Contents):
                jobs.append(content)
            elif not isinstance(content, Network):
                found += content
                tables.append(path)
            elif more or any(stated.values()) or columns or column:
                raise InputError(
                    f"{path}: an XML file holds a whole network with its own names, axes and units, and is read alone"
                )
            else:
                network = _framed(content, framing, path)
        if jobs and tables:
            raise InputError(
                f"{tables[0]} is neither DNA 3, which begins with !#=DNA, nor DynaML, as {jobs[0].path} is"
            )
        if jobs and (angle_unit or length_unit or columns or column):
            raise InputError(f"{jobs[0].path}: DNA and DynaML files have their own units and columns")
        if jobs:
            network = build_network(jobs, framing | {"axes": axes}, transform, warnings)
        network = network or read_tables(found, stated | framing, naming, warnings)
        network.source = ", ".join(paths)
        reconcile_frames(network, transform, [job.epoch for job in jobs if job.stations])
    if network._geoid is not None and network._geoid.path:
        paths.append(network._geoid.path)
    network._inputs = tuple(map(os.path.abspath, paths))
    network.warnings[:0] = dict.fromkeys(warnings)
    return network


def _framed(network: Network, framing: Mapping[str, Any], path: str) -> Network:
    for name, value in framing.items():
        if value is not None:
            setattr(network, name, value)
    if network._frame is not None and network._frame.is_geographic:
        raise InputError(f"{path} has x and y, but {network._frame.name} is geographic: give the frame of its grid")
    return network


def _new_path(source: Any, earlier: list[str]) -> str:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"read takes paths and DataFrames, not {type(source).__name__}")
    path: str = os.fspath(source)
    if os.path.realpath(path) in map(os.path.realpath, earlier):
        raise InputError(f"{path} is given twice")
    return path
