"""Weight functions of levelled lines, and their comparison (Lee, Cho and Choi). L is in km, and 1/W in mm²."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jadj import InputError, Network, SolveError, adjust
from jadj._toolkit import Summary, charts, counted, data_frame, findings_of, summarised, units
from jadj.methods._benchmarks import heights_of
from jadj.methods._level_lines import Levelling, levelling_of
from jadj.methods._loops import loops

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

WeightFunction = Callable[[Float[np.ndarray, " lines"]], Any]


def power_weight(alpha: float, k: float = 1.0) -> WeightFunction:
    """W = K / L^α."""
    return lambda length: k / length**alpha


def lallemand_weight(random: float, systematic: float) -> WeightFunction:
    """W = 1 mm² / (η²L + σ²L²), with η in metres per √km and σ in metres per km."""
    return lambda length: units.MILLIMETRE**2 / (random**2 * length + systematic**2 * length**2)


def vignal_weight(random: float, systematic: float, limit: float = 50.0, short: float = 5.0) -> WeightFunction:
    """W = 1 mm² / ((η² + ξ²) L), with η and ξ in metres per √km.

    ξ² is 0 up to `short` km, and grows evenly to `systematic`² at `limit` km.
    """
    if not 0 <= short < limit:
        raise InputError(f"the limit must lie beyond the short lines, not at {limit} and {short} km")
    return lambda length: (
        units.MILLIMETRE**2 / ((random**2 + np.interp(length, [short, limit], [0, systematic**2])) * length)
    )


_OF_LENGTH: dict[str, WeightFunction] = {
    "1/L": power_weight(1),
    "1/L^2": power_weight(2),
    "1/sqrt(L)": power_weight(0.5),
    "1/log(L)": lambda length: 1 / np.log10(length),
    "1": power_weight(0),
    "L": power_weight(-1),
}
_NAMES = (*_OF_LENGTH, "1/setups", "loops")


def weight_levelling(network: Network, weighting: str | WeightFunction, *, second_pass: bool = False) -> Network:
    """Return a copy whose height differences have the sigma 1 mm / √W.

    `weighting` is a function of the lengths in km, or "1/L", "1/L^2", "1/sqrt(L)", "1/log(L)" (base 10),
    "1", "L", "1/setups", or "loops" for 1 / (L · the loops' mean square error per km).
    `second_pass` adjusts with it first, and weights each line by its adjusted variance; a loop on one
    benchmark has none, and keeps its first weight. Exact lines stay exact.
    """
    lines = _weighable(network)
    weights = np.array(_weights(lines, weighting))
    weighted = _with_weights(lines, weights)
    if not second_pass:
        return weighted
    adjusted = _adjusted(weighted, lines)[1].sigma_adjusted.to_numpy()
    with np.errstate(divide="ignore"):
        weights[~lines.is_loop] = (units.MILLIMETRE / adjusted) ** 2
    return _with_weights(lines, weights)


@summarised
class WeightComparison:
    """`table` has for each weighting, in metres: the largest residual, σ̂0, σ1 = √(trace Σxx / n), σ2 = √(σ̂0² / ΣW).

    σ2 rewards uneven weights, whatever the truth. `jadj.weighting.compare` is the fair test.
    """

    def __init__(self, table: "DataFrame", lengths: np.ndarray, variances: dict[str, np.ndarray]) -> None:
        self.table, self._lengths, self._variances = table, lengths, variances

    def _summary(self) -> Summary:
        columns = {f"{name.replace('_', ' ')} (mm)": 1e3 * values.to_numpy() for name, values in self.table.items()}
        return Summary(
            f"Comparison of {counted(len(self.table), 'weighting')}",
            table={"weighting": list(self.table.index), **columns},
            notes=["sigma2 rewards uneven weights, whatever the truth. jadj.weighting.compare is the fair test."],
        )

    def plot(self) -> "Figure":
        """The variance of each adjusted line against its length."""
        return charts.variances(self._lengths, self._variances)


def compare_weights(
    network: Network,
    weightings: Sequence[str] | Mapping[str, str | WeightFunction] = tuple(_OF_LENGTH),
    *,
    second_pass: bool = False,
) -> WeightComparison:
    """Adjust with each weighting of `weight_levelling`: a list of names, or a mapping from labels to any."""
    lines, rows, variances = _weighable(network), [], {}
    labelled = weightings if isinstance(weightings, Mapping) else {name: name for name in weightings}
    for label, weighting in labelled.items():
        result, found = _adjusted(weight_levelling(network, weighting, second_pass=second_pass), lines)
        sigma0 = units.MILLIMETRE * result.variance_factor**0.5
        heights = [*heights_of(result).values()][1][findings_of(result).layout.adjusted[:, 2]]
        total_weight = ((units.MILLIMETRE / found.sigma) ** 2).sum()
        rows.append((label, found.residual.abs().max(), sigma0, (heights**2).mean() ** 0.5, sigma0 / total_weight**0.5))
        variances[label] = found.sigma_adjusted.to_numpy() ** 2
    names = ("weighting", "largest_residual", "sigma0", "sigma1", "sigma2")
    table = data_frame(dict(zip(names, zip(*rows, strict=True), strict=True))).set_index("weighting")
    return WeightComparison(table, lines.length[~lines.is_loop], variances)


def _weighable(network: Network) -> Levelling:
    lines = levelling_of(network)
    lines.require(~lines.is_correlated, "these lines are correlated, so they have no weight of their own")
    lines.require(~lines.shares_an_error, "these lines share an error, so they have no weight of their own")
    return lines.only(lines.sigma > 0)


def _weights(lines: Levelling, weighting: str | WeightFunction) -> np.ndarray:
    with np.errstate(all="ignore"):
        if callable(weighting):
            return np.broadcast_to(np.asarray(weighting(lines.kilometres()), float), lines.value.shape)
        if weighting == "1":
            return np.ones_like(lines.value)
        if weighting == "1/setups":
            return 1 / np.array([(line.features or {}).get("setups", np.nan) for line in lines.lines], float)
        if weighting == "loops":
            return (units.MILLIMETRE / np.float64(loops(lines.network).error_per_root_km)) ** 2 / lines.kilometres()
    if weighting not in _OF_LENGTH:
        raise InputError(f"the weighting must be a function or one of {', '.join(_NAMES)}, not {weighting!r}")
    return _weights(lines, _OF_LENGTH[weighting])


def _with_weights(lines: Levelling, weights: np.ndarray) -> Network:
    lines.require(
        np.isfinite(weights) & (weights > 0), "the weight of these lines is zero, negative, infinite or unknown"
    )
    network = lines.network.copy()
    for row, line, weight in zip(lines.rows, lines.lines, weights.tolist(), strict=True):
        network.observations[row] = line._replace(sigma=units.MILLIMETRE / weight**0.5)
    return network


def _adjusted(weighted: Network, lines: Levelling) -> tuple[Any, "DataFrame"]:
    scaled = weighted.copy()
    scaled.apriori = False
    result = adjust(scaled)
    if result.variance_factor is None:
        raise SolveError("the network has no loops, so the data say nothing of its weights")
    return result, result.observations.loc[lines.rows[~lines.is_loop]]
