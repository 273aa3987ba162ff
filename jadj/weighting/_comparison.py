"""Fair comparison of stochastic models."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import PRNGKeyArray

from jadj import InputError, Network
from jadj._toolkit import data_frame, ground, refuse_trace
from jadj.simulation import Gaussian, monte_carlo
from jadj.weighting._applying import ModelNoise, applied
from jadj.weighting._correlated import Correlated
from jadj.weighting._features import is_modelled
from jadj.weighting._fitting import Fit, Fitted, fit_linearised, linearised
from jadj.weighting._likelihood import Linearised

if TYPE_CHECKING:
    from pandas import DataFrame


def compare(
    network: Network | Sequence[Network],
    models: Mapping[str, Any],
    *,
    truth: Any = None,
    key: PRNGKeyArray | int = 0,
    trials: int = 2000,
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
    linears, rows = linearised(network), []
    noises = None if truth is None else _noises(linears, truth)
    stated = np.concatenate([linear.layout.sigma for linear in linears])
    checked = np.concatenate([linear.residuals(linear.layout.sigma).w_scale > 0 for linear in linears])
    checked &= np.concatenate([is_modelled(linear.features) for linear in linears])
    for label, model in models.items():
        fitted = fit_linearised(linears, model)
        found, residuals = fitted.fit, [c.residuals(s) for c, s in zip(fitted.carriers, fitted.spreads, strict=True)]
        _, weighted, _, w_scale = map(np.concatenate, zip(*residuals, strict=True))
        weight = np.where(w_scale > 0, w_scale, 1e150)[checked] ** -2
        error = weighted[checked] / weight
        row = {
            "model": label,
            "parameters": len(found.parameters),
            "log_likelihood": found.log_likelihood,
            "aic": found.aic,
            "leave_one_out": np.sqrt(np.mean((error / stated[checked]) ** 2)),
            "log_score": np.mean(np.log(weight / (2 * np.pi)) - weight * error**2) / 2,
        }
        rows.append(row if noises is None else row | {"true_error": _true_error(fitted, linears, noises, key, trials)})
    table = data_frame({name: [row[name] for row in rows] for name in rows[0]}).set_index("model").sort_values("aic")
    table.insert(3, "delta_aic", table.aic - table.aic.min())
    return table


def _noises(linears: list[Linearised], truth: Any) -> list[ModelNoise]:
    members = truth if isinstance(truth, list | tuple) else [truth]
    if any(callable(each) or isinstance(each, Mapping | Correlated | Fit) for each in members):
        return [ModelNoise(applied(linear, truth)) for linear in linears]
    if len(linears) > 1:
        raise InputError("for several networks, the truth must be a model")
    sigma, stated = np.asarray(Gaussian(truth).sigma), linears[0].layout.sigma
    if sigma.shape not in ((), stated.shape):
        raise InputError(
            f"the sigma of the noise must be one number or have the shape {stated.shape}, not {sigma.shape}"
        )
    return [ModelNoise(linears[0].network, np.broadcast_to(sigma, stated.shape))]


def _true_error(fitted: Fitted, linears: list[Linearised], noises: list[ModelNoise], key: Any, trials: int) -> float:
    total, count = 0.0, 0
    for carrier, spread, linear, noise in zip(fitted.carriers, fitted.spreads, linears, noises, strict=True):
        result = monte_carlo(carrier.problem(spread), key, trials, noise=noise)
        if result.failed:
            return np.nan
        squares = result.point_covariances + result.bias[:, :, None] * result.bias[:, None]
        total += ground.covariances(result.truth, squares).trace(0, 1, 2).sum()
        count += linear.layout.adjusted[:, linear.layout.columns].sum()
    return np.sqrt(total / count)
