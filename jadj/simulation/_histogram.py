"""Quantiles of a positive quantity in constant memory."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jadj import InputError

# Logarithmic bins from 1e-12 to 1e12, each a twentieth of a per cent wide.
_LOW, _WIDTH, _BINS = -27.7, 5e-4, 110_800


class Histogram:
    def __init__(self) -> None:
        self.counts = np.zeros(_BINS, np.int64)

    def add(self, values: np.ndarray) -> None:
        logs = np.log(np.maximum(values[np.isfinite(values)], 1e-300))
        np.add.at(self.counts, np.clip((logs - _LOW) / _WIDTH, 0, _BINS - 1).astype(int), 1)

    def quantile(self, probability: ArrayLike) -> tuple[Any, Any]:
        """The quantiles, and their standard errors from the order statistics a binomial sigma to each side."""
        levels = np.asarray(probability, float)
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"a probability must lie between 0 and 1, not {probability!r}")
        total = self.counts.sum()
        if not total:
            return levels * np.nan, levels * np.nan
        cumulative = np.cumsum(self.counts)
        spread = np.sqrt(levels * (1 - levels) / total)
        ranks = np.clip(np.stack([levels - spread, levels, levels + spread]) * total, 0.5, total - 0.5)
        bins = np.searchsorted(cumulative, ranks)
        low, value, high = np.exp(_LOW + _WIDTH * (bins + 1 - (cumulative[bins] - ranks) / self.counts[bins]))
        return value, (high - low) / 2
