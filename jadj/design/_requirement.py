"""The cheapest whole repetitions that meet a requirement.

An observation's redundancy falls as it is repeated, and rises as others are. So lowering whatever is checked too
little leads to the greatest plan that meets a least redundancy, if any does, and that plan is also the most precise.
Between correlated observations this holds only nearly.
"""

from collections.abc import Iterable

import numpy as np

from jadj import SolveError
from jadj.design._rounding import Rounding, changed
from jadj.design._search import Judge

_MOST_TRIES = 3000
_MARGINS = (1, 1.01, 1.03, 1.06, 1.1, 1.2, 1.5, 2, 3, 5, 10)


class Saving(Rounding):
    """The judge gives shares of limits: of the errors, and then of 1 − redundancy for each row in `unit`."""

    MET = 1 + 1e-10

    def __init__(
        self, judge: Judge, cost: np.ndarray, low: np.ndarray, high: np.ndarray, unit: np.ndarray, redundancy: float
    ) -> None:
        super().__init__(judge, cost, low, high)
        self.unit, self.redundancy, self._tries = unit, redundancy, 0

    def error_share(self, counts: np.ndarray) -> float:
        return self._figures(counts)[0]

    def ample_plan(self) -> np.ndarray:
        """Some plan that meets the requirement. Small ones are tried first."""
        top = self.high.max()
        levels = np.unique(np.ceil(np.geomspace(1, top, int(np.log2(top)) + 1)).clip(max=top))
        if (found := self._first_met(np.full_like(self.high, level) for level in levels)) is not None:
            return found
        plan, beyond = self.high, self.redundancy
        while beyond - (reached := self._figures(plan)[1].min()) > 1e-3:
            middle = (reached + beyond) / 2
            better = self._settled(plan, middle)
            plan, beyond = (plan, middle) if better is None else (better, beyond)
        raise SolveError(
            f"the requirement cannot be met: the best plan found has a least redundancy of {max(reached, 0):.3g}"
            f"{' within the largest error' * (self.error_share(plan) > 0)}. Plan more observations"
        )

    def best(self, continuous: np.ndarray, ample: np.ndarray) -> np.ndarray:
        found = [self._first_met(whole(continuous * margin) for margin in _MARGINS) for whole in (np.round, np.ceil)]
        plans = sorted((each for each in (*found, ample) if each is not None), key=self.cost.dot)
        thinned = [self._thinned(each, continuous) for each in plans[: None if self.is_small else 1]]

        def cost_if_met(trial: np.ndarray) -> float:
            return float(self.cost @ trial) if self.judge.worst(trial) <= self.MET else np.inf

        start = min(thinned, key=self.cost.dot)
        return self.exchange(start, cost_if_met, lambda trial, counts: bool(self.cost @ trial < self.cost @ counts))

    def _figures(self, counts: np.ndarray) -> tuple[float, np.ndarray]:
        """The largest error's share of its limit, and the redundancy numbers; 1 for what is not observed."""
        values, self._tries = self.judge.values(counts), self._tries + 1
        errors, unchecked = np.split(values, [len(values) - len(self.unit)])
        return float(errors.max()), 1 - unchecked * (1 - self.redundancy)

    def _first_met(self, plans: Iterable[np.ndarray]) -> np.ndarray | None:
        settled = (self._settled(np.clip(each, self.low, self.high), self.redundancy) for each in plans)
        return next((each for each in settled if each is not None), None)

    def _settled(self, counts: np.ndarray, wanted: float) -> np.ndarray | None:
        """The greatest plan within `counts` that has the `wanted` redundancy and keeps the largest error."""
        while (counts >= self.low).all():
            error, redundancy = self._figures(counts)
            is_weak = redundancy < wanted - (self.MET - 1)
            if error > self.MET or (self.unit[is_weak] < 0).any():
                break
            if not is_weak.any():
                return counts
            # The odds r / (1 − r) rise at most as fast as the repetitions fall, so this step passes over no plan.
            weak = redundancy[is_weak].clip(0)
            share = np.ones(len(counts))
            np.minimum.at(share, self.unit[is_weak], weak / (1 - weak) * (1 - wanted) / wanted)
            lowered = np.minimum(np.floor(counts * np.maximum(share, 0.5) + 1e-6), counts - 1)
            counts = np.where(share < 1, lowered, counts)
        return None

    def _thinned(self, counts: np.ndarray, continuous: np.ndarray) -> np.ndarray:
        """Take single repetitions away, with whatever they alone checked, while the requirement holds."""
        limit, cost = self._tries + _MOST_TRIES, np.inf
        while self.cost @ counts < cost:
            cost = self.cost @ counts
            for unit in np.lexsort((-self.cost, continuous - counts)):
                fewer = self._settled(changed(counts, (unit,)), self.redundancy) if self._tries < limit else None
                counts = counts if fewer is None else fewer
        return counts
