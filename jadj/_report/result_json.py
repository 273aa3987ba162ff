"""The result as plain values: format 1."""

import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jadj._errors import InputError
from jadj._formats.output import replacing
from jadj._formats.text import decode, read_bytes
from jadj._problem.columns import Columns
from jadj._problem.findings import Findings
from jadj._quality import testing

FORMAT = 1


def result_dict(findings: Findings) -> dict[str, Any]:
    network, freedom = findings.layout.network, findings.degrees_of_freedom
    tau = testing.critical_tau(findings.significance, freedom)
    return {
        "format": FORMAT,
        "converged": True,
        "iterations": findings.iterations,
        "degrees_of_freedom": freedom,
        "datum_defect": findings.datum_defect,
        "weighted_sum_of_squares": findings.weighted_sum_of_squares,
        "variance_factor": findings.variance_factor,
        "global_test": findings.global_test and findings.global_test._asdict(),
        "outlier_test": {
            "significance": findings.significance,
            "power": findings.power,
            "critical_w": testing.critical_w(findings.significance),
            "critical_tau": None if math.isnan(tau) else tau,
        },
        "apriori": findings.apriori,
        "axes": network.axes,
        "clockwise": network.clockwise,
        "description": network.description,
        "points": records(findings.points),
        "parameters": records(findings.parameters),
        "observations": records(findings.observations),
        "warnings": list(findings.warnings),
    }


def read_result(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a stored JSON result, of this or any earlier release, as `to_dict` gives it today."""
    try:
        content = json.loads(decode(read_bytes(Path(path)), str(path), None, []))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not JSON: {error}") from None
    if not isinstance(content, dict) or type(content.get("format")) is not int:
        raise InputError(f"{path}: this is not a result of jadj")
    if content["format"] != FORMAT:
        raise InputError(f"{path}: the format {content['format']} needs a later jadj")
    return content


def write_json(content: Any, path: str | os.PathLike[str], inputs: Iterable[str] = ()) -> None:
    with replacing(path, inputs) as temporary:
        temporary.write_text(json.dumps(content, allow_nan=False) + "\n", "utf-8")


def records(columns: Columns) -> list[dict[str, Any]]:
    names = tuple(columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*map(plain, columns.values()), strict=True)]


def plain(column: Any) -> list[Any]:
    if not isinstance(column, np.ndarray):
        return list(column)
    values = column.tolist()
    if column.dtype == float:
        for row in np.flatnonzero(~np.isfinite(column)).tolist():
            values[row] = None
    return values
