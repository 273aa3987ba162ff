"""Writes a result in the format that is asked for."""

import functools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jadj._errors import InputError
from jadj._formats.output import replacing
from jadj._formats.tables.sheets import write_csv, write_workbook
from jadj._problem.findings import Findings
from jadj._report import maps
from jadj._report.canvas import save
from jadj._report.frames import frame_facts, points_to_hand_over
from jadj._report.geojson import geojson
from jadj._report.labelling import label_warnings
from jadj._report.page import html_page
from jadj._report.result_json import plain, write_json, write_result

_TABLES = ("points", "observations", "parameters")
PICTURES = ("png", "svg", "pdf")
_WARN_THE_CALLER = functools.partial(warnings.warn, stacklevel=3)


def export(
    findings: Findings,
    path: str | os.PathLike[str],
    kind: str,
    table: str = "points",
    crs: Any = None,
    magnification: float = 1.0,
    warn: Callable[[str], None] = _WARN_THE_CALLER,
) -> None:
    kinds, inputs = ("json", "geojson", "html", "csv", "xlsx", *PICTURES), findings.layout.network._inputs
    if kind not in kinds or table not in _TABLES:
        raise InputError(
            f"{path}: a result's file must end in one of {', '.join(kinds)}, "
            f"and its table be one of {', '.join(_TABLES)}"
        )
    notes = label_warnings(findings, crs)
    if kind == "json":
        write_result(findings, path, inputs)
    elif kind == "geojson":
        content, doubts = geojson(findings, crs, magnification)
        write_json(content, path, inputs)
        notes += doubts
    else:
        with replacing(path, inputs) as temporary:
            _write(findings, temporary, kind, table)
    for note in notes:
        warn(note)


def _write(findings: Findings, path: Path, kind: str, table: str) -> None:
    if kind == "html":
        path.write_text(html_page(findings), "utf-8", "backslashreplace")
    elif kind == "csv":
        write_csv(path, _rows(findings, table))
    elif kind == "xlsx":
        frame = {"frame": facts} if (facts := frame_facts(findings)) else {}
        write_workbook(path, {name: _rows(findings, name) for name in _TABLES} | frame)
    else:
        save(maps.network(findings), path, kind, 200)


def _rows(findings: Findings, table: str) -> list[Any]:
    columns = points_to_hand_over(findings) if table == "points" else getattr(findings, table)
    return [list(columns), *zip(*map(plain, columns.values()), strict=True)]
