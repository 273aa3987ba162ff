"""Which observations and control points matter most to a quantity."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jadj import Network, Problem, solve
from jadj._toolkit import ByName, Summary, data_frame, findings_of, ground, identify, jit_once, summarised
from jadj.design._plan import preanalyse

if TYPE_CHECKING:
    from pandas import DataFrame

_NAMED = 8


@summarised
class Sensitivity(NamedTuple):
    """Both tables have the most important first. `sigma` is the quantity's; for several values, √Σσ².

    An observation's `share` is its part of the variance. A `gain` is the most that the quantity
    changes for each metre or radian of error in that observation or fixed point.
    """

    sigma: float
    observations: "DataFrame"
    control: "DataFrame"

    def _summary(self) -> Summary:
        table, facts = self.observations, {"Sigma": self.sigma}
        points = table[["from", "backsight", "to"]].head(_NAMED).itertuples(index=False)
        ids = [" -> ".join(id for id in each if isinstance(id, str)) for each in points]
        names = [f"{kind.replace('_', ' ')} {id}".strip() for kind, id in zip(table["kind"], ids, strict=False)]
        facts |= {f"Gain of control point {id}": gain for id, gain in self.control["gain"].head(3).items()}
        columns = {name.capitalize(): table[name].head(_NAMED).tolist() for name in ("share", "gain")}
        return Summary("Sensitivity", facts, {"What matters most": names, **columns})


def sensitivity(network: Network, quantity: str | Callable[[Mapping[str, Array]], Any]) -> Sensitivity:
    """`quantity` is a point's id, or a JAX function of the coordinates by id, as in `Adjustment.propagate`."""
    result = preanalyse(network)
    layout = findings_of(result).layout
    function = quantity if callable(quantity) else lambda points: points[quantity]

    def value(observed: Array, coordinates: Array, problem: Problem) -> Array:
        solution = solve(problem.replace(observed=observed, coordinates=coordinates))
        return jnp.ravel(jnp.asarray(function(ByName(result, solution.coordinates)), float))

    problem = findings_of(result).problem
    by_observation, by_point = jax.device_get(
        jit_once(jax.jacrev(value, (0, 1)))(problem.observed, problem.coordinates, problem)
    )
    if (turn := ground.horizons(problem)) is not None and not callable(quantity):
        own = turn[findings_of(result).row(quantity)]
        by_observation, by_point = own @ by_observation, np.tensordot(own, by_point, 1)
    scaled = by_observation * layout.sigma
    variance = (scaled**2).sum(0)
    for rows, matrix in layout.correlations:
        variance[list(rows)] = (scaled[:, rows] * (scaled[:, rows] @ matrix)).sum(0)
    columns = identify(layout) | {
        "share": variance / (variance.sum() or np.nan),
        "gain": np.linalg.norm(by_observation, axis=0),
    }
    observations = data_frame(columns).set_axis(layout.source_rows).sort_values("share", ascending=False)
    by_control = (by_point * layout.fixed[:, layout.columns]).swapaxes(0, 1)
    gains = np.linalg.matrix_norm(by_control if turn is None else by_control @ np.linalg.inv(turn), ord=2)
    control = data_frame({"id": layout.point_ids, "gain": gains})[layout.fixed.any(1)]
    return Sensitivity(
        float(variance.sum() ** 0.5), observations, control.set_index("id").sort_values("gain", ascending=False)
    )
