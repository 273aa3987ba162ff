"""What a result says of the files that its readings came from."""

import os
from collections import Counter
from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from jadj._network.network import Network
from jadj._network.records import Place, SetupFigures
from jadj._problem.columns import Columns
from jadj._problem.findings import Findings

SETUP_FIGURES = SetupFigures._fields[4:]


def field_facts(network: Network) -> list[tuple[str, str]]:
    return network._fieldwork.facts if network._fieldwork else []


def setup_columns(network: Network) -> Columns:
    """Empty if there are no set-ups."""
    if not (setups := network._fieldwork and network._fieldwork.setups):
        return {}
    return {
        "station": [each.station for each in setups],
        **_places([each.place for each in setups]),
        "targets": [each.targets for each in setups],
        "pointings": [each.pointings for each in setups],
        **{name: np.array([getattr(each, name) for each in setups], float) for name in SETUP_FIGURES},
    }


def place_columns(findings: Findings) -> Columns:
    """Empty unless some observation knows its file."""
    lines = list(map(attrgetter("line"), findings.layout.observations))
    return _places(lines) if Place in set(map(type, lines)) else {}


def observation_columns(findings: Findings) -> Columns:
    return findings.observations | place_columns(findings)


def sources(network: Network, columns: Columns, rows: Iterable[int]) -> list[str]:
    """As `--leave-out` takes them: a file goes by its name, unless another has the same."""
    namesakes = Counter(map(os.path.basename, network._inputs))

    def source(file: str | None, line: int | None) -> str:
        if not file:
            return f"line {line}" if line else "-"
        return f"{name if namesakes[name := os.path.basename(file)] == 1 else file}:{line}"

    return [source(columns["file"][row], columns["line"][row]) for row in rows]


def _places(lines: list[int]) -> Columns:
    return {"file": [getattr(line, "file", None) for line in lines], "line": [int(line) or None for line in lines]}
