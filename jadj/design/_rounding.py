"""What the searches over whole repetitions share: exchanges of a few repetitions for others."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from jadj.design._search import Judge

_MOST_TRIES = 1500
_SHORTLIST = 7
# Up to this many units, a search can afford to try each of them at every step.
_FEW_UNITS = 80


class Rounding:
    """`cost`, `low` and `high` are for each unit that is repeated as one."""

    def __init__(self, judge: Judge, cost: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self.judge, self.cost, self.low, self.high = judge, cost, low, high
        self.is_small = len(cost) <= _FEW_UNITS

    def exchange(
        self,
        counts: np.ndarray,
        score: Callable[[np.ndarray], float],
        allowed: Callable[[np.ndarray, np.ndarray], bool],
    ) -> np.ndarray:
        best, tries = score(counts), 0
        limit = _MOST_TRIES * min(1, 100 / len(counts))
        while np.isfinite(best):
            for trial in (changed(counts, *move) for move in self._moves(counts)):
                if not allowed(trial, counts):
                    continue
                if (tries := tries + 1) > limit:
                    return counts
                if (value := score(trial)) < best - 1e-10 * abs(best):
                    counts, best = trial, value
                    break
            else:
                break
        return counts

    def _moves(self, counts: np.ndarray) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
        """Up to two repetitions out and two in, among those that the gradient favours; the simplest first."""
        nearby = np.maximum(counts, 0.3)
        gain = -self.judge.soft_worst(nearby, abs(self.judge.worst(nearby)) or 1.0, 100.0)[1] / self.cost
        more = [unit for unit in np.argsort(-gain * (nearby + 0.5) / (nearby + 1)) if counts[unit] < self.high[unit]][
            :_SHORTLIST
        ]
        fewer = [
            unit for unit in np.argsort(gain * nearby / np.maximum(nearby - 0.5, 0.1)) if counts[unit] > self.low[unit]
        ][:_SHORTLIST]
        for out, into in ((0, 1), (1, 0), (1, 1), (1, 2), (2, 1), (2, 2)):
            for taken, added in itertools.product(
                itertools.combinations_with_replacement(fewer, out), itertools.combinations_with_replacement(more, into)
            ):
                trial = changed(counts, taken, added)
                if not set(taken) & set(added) and (self.low <= trial).all() and (trial <= self.high).all():
                    yield taken, added


def changed(counts: np.ndarray, taken: tuple[int, ...] = (), added: tuple[int, ...] = ()) -> np.ndarray:
    trial = counts.copy()
    np.add.at(trial, [*taken, *added], [-1] * len(taken) + [1] * len(added))
    return trial
