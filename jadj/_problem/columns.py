"""The figures of an adjustment as named columns. Reports and files are written from these."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jadj import models
from jadj._geodesy.kinds import astronomic_azimuth
from jadj._network.layout import Layout
from jadj._problem.located import Located
from jadj._quality.ellipses import ellipses, root

Columns = dict[str, Any]


def identify(layout: Layout) -> Columns:
    """The columns that say which observation a row is. An angle's `to` is its foresight."""
    columns = {name: np.full(len(layout.value), None, object) for name in ("kind", "from", "backsight", "to")}
    ids = np.array(layout.point_ids, object)
    for batch in layout.batches:
        columns["kind"][batch.rows] = batch.type.name
        for name, place, least in (("from", 0, 1), ("backsight", 1, 3), ("to", -1, 2)):
            if batch.type.points >= least:
                columns[name][batch.rows] = ids[batch.points[:, place]]
    return columns


def adjusted_values(layout: Layout, residuals: np.ndarray) -> np.ndarray:
    adjusted = layout.value + residuals
    for batch in layout.of_type(models.direction, models.angle, models.azimuth, astronomic_azimuth):
        rows = batch.rows[layout.value[batch.rows] >= 0]
        adjusted[rows] %= math.tau
    return adjusted


def point_columns(layout: Layout, coordinates: np.ndarray, covariances: np.ndarray, located: Located | None) -> Columns:
    labels = np.array(["", "x", "y", "xy", "z", "xz", "yz", "xyz"], object)
    columns: Columns = {"id": list(layout.point_ids), **dict(zip(layout.axes, coordinates.T, strict=True))}
    columns |= {f"sigma_{axis}": root(covariances[:, k, k]) for k, axis in enumerate(layout.axes)}
    if "xy" in layout.axes:
        level = covariances if located is None else located.in_horizons(covariances)
        ellipse = ellipses(level, layout.network.axes, layout.network.clockwise)
        columns |= {f"ellipse_{name}": values for name, values in ellipse._asdict().items()}
    columns["fixed"] = labels[layout.fixed @ [1, 2, 4]]
    return columns if located is None else columns | located.columns(covariances)


def parameter_columns(layout: Layout, values: Float[np.ndarray, " parameters"], variances: np.ndarray) -> Columns:
    is_azimuth = np.array([parameter.station is not None for parameter in layout.parameters], bool)
    return {
        "name": [parameter.name for parameter in layout.parameters],
        "value": np.where(is_azimuth, values % math.tau, values),
        "sigma": root(variances),
    }
