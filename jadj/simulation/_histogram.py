"""Quantiles of a positive quantity in constant memory, and what a number of trials can tell."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jadj._toolkit import units

# Logarithmic bins from 1e-12 to 1e12, each a twentieth of a per cent wide.
_LOW, _WIDTH, _BINS = -27.7, 5e-4, 110_800
# With fewer trials expected beyond a quantile, the sample cannot bracket it; or does so only roughly.
LEAST_BEYOND, _ENOUGH_BEYOND = 2, 10


class Histogram:
    def __init__(self) -> None:
        self.counts = np.zeros(_BINS, np.int64)

    def add(self, values: np.ndarray) -> None:
        logs = np.log(np.maximum(values[np.isfinite(values)], 1e-300))
        np.add.at(self.counts, np.clip((logs - _LOW) / _WIDTH, 0, _BINS - 1).astype(int), 1)

    def quantile(self, probability: ArrayLike) -> tuple[Any, Any]:
        """The quantiles, and their standard errors from the order statistics a binomial sigma to each side.

        Both are NaN where the trials do not reach.
        """
        levels, total = checked_levels(probability), self.counts.sum()
        if not total:
            return levels * np.nan, levels * np.nan
        cumulative = np.cumsum(self.counts)
        spread = np.sqrt(levels * (1 - levels) / total)
        ranks = np.clip(np.stack([levels - spread, levels, levels + spread]) * total, 0.5, total - 0.5)
        bins = np.searchsorted(cumulative, ranks)
        low, value, high = np.exp(_LOW + _WIDTH * (bins + 1 - (cumulative[bins] - ranks) / self.counts[bins]))
        reached = np.where(trials_beyond(levels, total) >= LEAST_BEYOND, 1.0, np.nan)
        return value * reached, (high - low) / 2 * reached


def checked_levels(probability: ArrayLike, what: str = "a probability") -> np.ndarray:
    return np.reshape([units.probability(each, what) for each in np.ravel(probability).tolist()], np.shape(probability))


def trials_beyond(levels: np.ndarray, trials: int) -> np.ndarray:
    """How many are expected on each quantile's thinner side."""
    return np.round(np.minimum(levels, 1 - levels) * trials, 6)


def warn_of_thin_tail(levels: np.ndarray, trials: int) -> None:
    if trials and (trials_beyond(levels, trials) < _ENOUGH_BEYOND).any():
        warnings.warn(f"The quantile and its error are rough: {too_few(levels, trials)}.", stacklevel=3)


def too_few(levels: np.ndarray, trials: int) -> str:
    tail = np.minimum(levels, 1 - levels).min()
    return f"{trials:,} trials are too few for a tail of {tail:g}; give {_ENOUGH_BEYOND / tail:,.0f} or more"


def rate_error(rate: np.ndarray, trials: Any) -> np.ndarray:
    """The binomial standard error. What never or always happened is still uncertain by one trial."""
    return np.sqrt(np.maximum(rate * (1 - rate), 1 / trials) / trials)
