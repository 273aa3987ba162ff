"""The figures of an adjustment as named columns. Reports and files are written from these."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jadj import models
from jadj._network.layout import Layout
from jadj._problem.analysis import Analysis
from jadj._quality import testing
from jadj._quality.ellipses import ellipses, root

Columns = dict[str, Any]


@dataclasses.dataclass(eq=False, repr=False)
class Findings:
    """In metres and radians; NaN where a figure does not exist.

    `variance_scale` is what a-priori covariances are multiplied by: the variance factor, or 1.
    With `blames_convention`, the first warning explains the misfit, and no observation does.
    """

    layout: Layout
    iterations: int
    history: Float[np.ndarray, "iterations 3"]
    degrees_of_freedom: int
    datum_defect: int
    weighted_sum_of_squares: float
    variance_factor: float | None
    global_test: testing.GlobalTest | None
    apriori: bool
    variance_scale: float
    significance: float
    power: float
    coordinates: Float[np.ndarray, "points dim"]
    apriori_covariances: Float[np.ndarray, "points dim dim"]
    points: Columns
    parameters: Columns
    observations: Columns
    warnings: list[str]
    blames_convention: bool = False

    @functools.cached_property
    def point_covariances(self) -> Float[np.ndarray, "points dim dim"]:
        return self.variance_scale * self.apriori_covariances

    def confidence_factor(self, confidence: float, dim: int = 2) -> float:
        return testing.confidence_factor(confidence, dim, None if self.apriori else self.degrees_of_freedom)

    def suspects(self) -> np.ndarray:
        """The rows of the outliers, worst first."""
        rows = np.flatnonzero(self.observations["outlier"])
        return rows[np.argsort(-np.abs(self.observations["w"][rows]), kind="stable")]


def tabulate(layout: Layout, analysis: Analysis, significance: float, power: float, warnings: list[str]) -> Findings:
    network, residuals = layout.network, analysis.residuals
    freedom = int(analysis.freedom)
    squares = max(float(residuals @ analysis.weighted_residuals), 0.0)
    factor = squares / freedom if freedom and not np.isnan(layout.value).any() else None
    apriori = network.apriori or factor is None
    scale = 1.0 if apriori or factor is None else factor

    size = len(layout.point_ids) * len(layout.axes)
    present = (layout.fixed | layout.adjusted)[:, layout.columns]
    coordinates = np.where(present, analysis.state[:size].reshape(present.shape), np.nan)
    covariances = np.where(present[:, :, None] & present[:, None, :], analysis.point_covariances, np.nan)
    is_orientation = np.array([parameter.station is not None for parameter in layout.parameters], bool)
    values = analysis.state[size:]
    parameters = {
        "name": [parameter.name for parameter in layout.parameters],
        "value": np.where(is_orientation, values % math.tau, values),
        "sigma": root(scale * analysis.variances[len(analysis.variances) - len(values) :]),
    }

    reliability: Any = analysis.reliability
    # Redundancy numbers add up to the degrees of freedom, so their sum shows what rounding did to them.
    blur = abs(float(reliability.redundancy.sum()) - freedom)
    if blur > 1e-4:
        warnings.append(
            f"The sigmas are so unequal that rounding blurs the redundancy numbers by about {blur:.1g}. "
            "Tighten the loosest, or use a free datum."
        )
    # With error-free data τ is 0/0, and rounding must not decide it.
    estimated = factor if factor and squares > 100 * analysis.noise else math.nan
    tests = testing.snoop(
        analysis.weighted_residuals,
        reliability.test_weight,
        analysis.weight,
        estimated,
        freedom,
        significance,
        power,
        max(testing.UNCHECKED, min(10 * blur, 0.01)),
    )
    observations = {
        **identify(layout),
        "observed": layout.value,
        "adjusted": _adjusted(layout, residuals),
        "residual": residuals + 0 * layout.value,
        "sigma": analysis.sigma,
        "sigma_adjusted": np.where(analysis.active, root(scale * reliability.adjusted_variance), np.nan),
        "redundancy": np.where((np.abs(reliability.redundancy) < 1e-10) | (not freedom), 0.0, reliability.redundancy),
        "w": tests.w + 0 * layout.value,
        "tau": tests.tau,
        "detectable_bias": tests.detectable_bias,
        "bias_shift": tests.detectable_bias * reliability.unit_shift,
        "outlier": tests.outlier,
        "rejected": ~analysis.active,
    }
    return Findings(
        layout=layout,
        iterations=int(analysis.iterations),
        history=analysis.history[: analysis.iterations],
        degrees_of_freedom=freedom,
        datum_defect=int(analysis.defect),
        weighted_sum_of_squares=squares,
        variance_factor=factor,
        global_test=None if factor is None else testing.global_test(factor, freedom, network.confidence),
        apriori=apriori,
        variance_scale=scale,
        significance=significance,
        power=power,
        coordinates=coordinates,
        apriori_covariances=covariances,
        points=_points(layout, coordinates, scale * covariances),
        parameters=parameters,
        observations=observations,
        warnings=warnings,
    )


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


def _adjusted(layout: Layout, residuals: np.ndarray) -> np.ndarray:
    adjusted = layout.value + residuals
    for batch in layout.of_type(models.direction, models.angle, models.azimuth):
        rows = batch.rows[layout.value[batch.rows] >= 0]
        adjusted[rows] %= math.tau
    return adjusted


def _points(layout: Layout, coordinates: np.ndarray, covariances: np.ndarray) -> Columns:
    labels = np.array(["", "x", "y", "xy", "z", "xz", "yz", "xyz"], object)
    columns: Columns = {"id": list(layout.point_ids), **dict(zip(layout.axes, coordinates.T, strict=True))}
    columns |= {f"sigma_{axis}": root(covariances[:, k, k]) for k, axis in enumerate(layout.axes)}
    if "xy" in layout.axes:
        ellipse = ellipses(covariances, layout.network.axes, layout.network.clockwise)
        columns |= {f"ellipse_{name}": values for name, values in ellipse._asdict().items()}
    return columns | {"fixed": labels[layout.fixed @ [1, 2, 4]]}
