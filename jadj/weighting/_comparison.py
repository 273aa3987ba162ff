"""Fair comparison of stochastic models."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import PRNGKeyArray

from jadj import InputError, Network
from jadj._toolkit import data_frame, refuse_trace
from jadj.simulation import Gaussian, monte_carlo
from jadj.weighting._binding import Binding
from jadj.weighting._fitting import fit_linearised
from jadj.weighting._likelihood import Linearised

if TYPE_CHECKING:
    from pandas import DataFrame


def compare(
    network: Network, models: Mapping[str, Any], *, truth: Any = None, key: PRNGKeyArray | int = 0, trials: int = 2000
) -> "DataFrame":
    """Fit each labelled model, and rank them by AIC.

    `leave_one_out` is the RMS error, in stated sigmas, with which the rest of the network predicts each
    observation, and `log_score` the mean log density of those errors; larger is better. Given a `truth`
    (a model, or sigmas), `true_error` is the RMS error of a coordinate in metres, on the network's datum,
    from the same simulated `trials` for every model.
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError("give the models as a mapping from labels to models")
    refuse_trace(truth, key)
    linear, rows = Linearised(network), []
    if callable(truth) or isinstance(truth, Mapping):
        binding = Binding(truth, linear.features, linear.layout)
        truth = binding.checked_sigma(binding.start)
    checked = linear.residuals(linear.layout.sigma).w_scale > 0
    for label, model in models.items():
        found = fit_linearised(linear, model)
        residuals = linear.residuals(found.sigma)
        weight = np.where(residuals.w_scale > 0, residuals.w_scale, 1e150)[checked] ** -2
        error = residuals.weighted[checked] / weight
        row = {
            "model": label,
            "parameters": len(found.parameters),
            "log_likelihood": found.log_likelihood,
            "aic": found.aic,
            "leave_one_out": np.sqrt(np.mean((error / linear.layout.sigma[checked]) ** 2)),
            "log_score": np.mean(np.log(weight / (2 * np.pi)) - weight * error**2) / 2,
        }
        if truth is not None:
            result = monte_carlo(linear.problem.replace(sigma=found.sigma), key, trials, noise=Gaussian(truth))
            squares = (result.std**2 + result.bias**2)[linear.layout.adjusted[:, linear.layout.columns]]
            row["true_error"] = np.nan if result.failed else np.sqrt(squares.mean())
        rows.append(row)
    table = data_frame({name: [row[name] for row in rows] for name in rows[0]}).set_index("model").sort_values("aic")
    table.insert(3, "delta_aic", table.aic - table.aic.min())
    return table
