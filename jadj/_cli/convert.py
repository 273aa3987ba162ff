"""Write a job as one table or as gama-local XML, for editing."""

import argparse
import warnings
from collections import Counter
from pathlib import Path

from jadj._cli import options as shared
from jadj._display import counted
from jadj._errors import InputError, carrying
from jadj._formats.output import check_target
from jadj._formats.writing import SUFFIXES, is_written, write

_FORGOTTEN = "The last name is the file to write"


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_input(parser)
    parser.add_argument("out", type=Path, metavar="OUT", help=f"the file to write: {', '.join(SUFFIXES)}")
    parser.add_argument("--raw", action="store_true", help="average nothing: a row for each reading, as it was read")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT even if jadj did not write it")


def run(options: argparse.Namespace) -> str:
    out = options.out
    check_target(out, options.files)
    if out.suffix.lower() not in SUFFIXES:
        raise InputError(f"{out}: {_FORGOTTEN.lower()}, and must end in one of {', '.join(SUFFIXES)}")
    if out.is_file() and not options.overwrite and not is_written(out):
        raise InputError(
            f"{out} exists, and is no network that jadj wrote. {_FORGOTTEN}: add a new one, or give --overwrite"
        )
    network = shared.read_network(options)
    with warnings.catch_warnings(record=True) as caught, carrying(network.warnings):
        warnings.simplefilter("always", UserWarning)
        write(network, out)
    notes = [*network.warnings, *(f"{each.message}." for each in caught if each.category is UserWarning)]
    kinds = Counter(each.type.name.replace("_", " ") for each in network.observations)
    counts = [counted(len(network.points), "point"), *(counted(count, kind) for kind, count in kinds.items())]
    return "\n".join([*(f"- {note}" for note in notes), f"Wrote {out}: {', '.join(counts)}."])
