"""Find the loops of a levelling network, and test their misclosures."""

import argparse

from jadj._cli import options as shared
from jadj._report.result_json import write_json
from jadj.methods import loops


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_input(parser)
    shared.add_json(parser)
    parser.add_argument("--tolerance", type=float, metavar="METRES", help="allow this times the root of a loop's km")
    parser.add_argument("--significance", type=float, default=0.05, help="of the test on each loop (%(default)s)")
    parser.add_argument("--full", action="store_true", help="print every loop and benchmark")


def run(options: argparse.Namespace) -> str:
    found = loops(shared.read_network(options), tolerance=options.tolerance, significance=options.significance)
    if options.json:
        write_json(found.to_dict(), options.json)
    return found.report(full=options.full)
