"""Writes a network in the format that a file's name asks for."""

import os
import warnings
from pathlib import Path

from jadj._errors import InputError
from jadj._formats.gama_writer import gama_xml
from jadj._formats.output import replacing
from jadj._formats.tables import sheets
from jadj._formats.tables.writer import network_tables
from jadj._network.network import Network
from jadj._network.shared_errors import SHARED_ERROR


def write(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a network so that `read` gives it back: .gkf or .xml, or tables in one .xlsx, .csv or .tsv.

    What the format cannot hold is an error. A file that the network was read from is never overwritten.
    Only tables hold a frame. They hold a geoid's values by point, but only the path of its grid.
    Where GNU Gama would adjust the XML otherwise than jadj, a `UserWarning` says why.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".gkf", ".xml", ".xlsx", ".csv", ".tsv"):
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
