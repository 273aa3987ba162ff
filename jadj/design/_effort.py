"""Second-order design: how often to measure what. The mean of n repetitions has the sigma σ / √n."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from jadj import InputError, Network, Precision, Problem, SolveError
from jadj._toolkit import VECTOR, adjust_problem, identify, listing, showing_progress, units, with_rows
from jadj.design._criteria import Criterion, least_redundancy, worst_ellipse
from jadj.design._plan import Plan, as_planned, make_plan, pose_plan
from jadj.design._rounding import Rounding
from jadj.design._search import Bounded, Judge, least_cost, least_criterion

Cost = ArrayLike | Mapping[str, float]
# Continuous repetitions stay above this, so that the plan stays regular on the way.
_NEARLY_NONE = 1e-7


def allocate(
    network: Network,
    budget: float,
    criterion: Criterion | None = None,
    *,
    cost: Cost = 1.0,
    least: int = 0,
    most: int = 100,
    whole_sets: bool = True,
) -> Plan:
    """Spend a `budget` on repetitions so that the criterion, by default `a_optimal()`, is least.

    Args:
        cost: of one repetition of an observation: one for all, one each, or a mapping from kinds (others cost 1).
        least, most: repetitions of any observation. With `least=0` it may be left out.
        whole_sets: repeat the directions of a set together. Vectors and correlated groups always are.
            Constraints and observed coordinates stay as they are, and cost nothing.
    """
    effort, budget = _Effort(network, cost, least, most, whole_sets), units.positive(budget, "the budget")
    if (floor := effort.cost @ effort.low) > budget:
        raise SolveError(f"a budget of {budget:g} cannot pay for {least} of everything, which costs {floor:g}")
    judge = Judge(effort.problem, effort.vary, criterion)
    with showing_progress():
        start = np.clip(budget / effort.cost.sum(), effort.box.low, effort.high)
        if not np.isfinite(judge.worst(start)):
            raise SolveError("the criterion is not finite for this plan")
        continuous = least_criterion(judge, effort.box, start, effort.cost / budget)
        if (spent := effort.cost @ continuous) > floor:
            continuous = np.minimum(least + (continuous - least) * (budget - floor) / (spent - floor), most)
        counts = Rounding(judge, effort.cost, effort.low, effort.high).within_budget(continuous, budget)
    if (spent := effort.cost @ counts) > budget * (1 + 1e-12) or not np.isfinite(judge.worst(counts)):
        raise SolveError(
            f"a budget of {budget:g} cannot determine every point; the cheapest plan found costs {spent:g}"
        )
    return effort.plan(counts, continuous, {"criterion": (judge.worst(np.ones_like(counts)), judge.worst(counts))})


def cheapest(
    network: Network,
    *,
    largest_error: float | None = None,
    least_redundancy: float | None = None,
    points: Iterable[str] | None = None,
    cost: Cost = 1.0,
    least: int = 0,
    most: int = 100,
    whole_sets: bool = True,
) -> Plan:
    """The least cost that meets a requirement. Other arguments are those of `allocate`.

    Args:
        largest_error: metres, for the standard semi-major axis and the height's sigma of the `points`, or of all.
        least_redundancy: for every observation that is made; that of a repeated one is its mean's.
    """
    effort, limits = _Effort(network, cost, least, most, whole_sets), []
    if largest_error is not None:
        largest_error = units.metres(largest_error, "the largest error")
        limits.append((worst_ellipse(points), largest_error))
    if least_redundancy is not None:
        limits.append((_unreliability, 1 - units.probability(least_redundancy, "the least redundancy")))
    if not limits:
        raise InputError("give a largest error, a least redundancy or both")

    def shares_of_limits(precision: Precision) -> Array:
        return jnp.concatenate([criterion(precision) / limit for criterion, limit in limits])

    judge, errors = Judge(effort.problem, effort.vary, shares_of_limits), 0
    start = np.clip(np.ones_like(effort.cost), effort.low, effort.high)
    if largest_error is not None:
        errors = len(effort.layout.point_ids) * (len(effort.layout.axes) // 2 + ("z" in effort.layout.axes))
        if (best := judge.values(effort.high)[:errors].max()) > 1:
            raise SolveError(
                f"an error of {largest_error * 1e3:.3g} mm cannot be reached: with {most} repetitions of everything "
                f"the largest is {best * largest_error * 1e3:.3g} mm"
            )
        start = np.clip(start * judge.values(start)[:errors].max() ** 2, effort.box.low, effort.high)
    with showing_progress():
        continuous = least_cost(judge, effort.box, start, effort.cost)
        counts = Rounding(judge, effort.cost, effort.low, effort.high).meeting_requirement(continuous)
    if (values := judge.values(counts)).max() > 1:
        reached = [f"a least redundancy of {1 - values[errors:].max() * limits[-1][1]:.3g}"] * (
            least_redundancy is not None
        )
        if largest_error is not None:
            reached.append(f"a largest error of {values[:errors].max() * largest_error * 1e3:.3g} mm")
        raise SolveError(
            f"the requirement cannot be met: the best plan found has {' and '.join(reached)}. Plan more observations"
        )
    return effort.plan(counts, continuous, {})


_unreliability = least_redundancy()


class _Effort:
    """The units that are repeated as one. `unit` is −1 for an observation that is not repeated."""

    def __init__(self, network: Network, cost: Cost, least: int, most: int, whole_sets: bool) -> None:
        if not (isinstance(least, int) and isinstance(most, int) and 0 <= least <= most and most > 0):
            raise InputError(
                f"least and most must be whole numbers with 0 <= least <= most, not {least!r} and {most!r}"
            )
        self.problem, layout = pose_plan(network)
        self.layout, self.before = layout, adjust_problem(self.problem, layout)
        kinds, unit = identify(layout)["kind"], np.arange(len(layout.value))
        for batch in layout.batches:
            if batch.type in VECTOR:
                unit[batch.rows] = np.maximum(batch.rows - VECTOR.index(batch.type), 0)
            if whole_sets and "orientation" in batch.parameters:
                unit[batch.rows] = len(unit) + batch.parameters["orientation"]
        for rows, _ in layout.correlations:
            unit[np.isin(unit, unit[list(rows)])] = unit[rows[0]]
        repeated = (layout.sigma > 0) & ~np.char.startswith(kinds.astype(str), "coordinate_")
        if not repeated.any():
            raise InputError("the plan has no observation that could be repeated")
        self.unit = np.full(len(unit), -1)
        self.unit[repeated] = np.unique(unit[repeated], return_inverse=True)[1]
        self.cost = np.bincount(self.unit[repeated], _costs(cost, kinds)[repeated])
        self.low, self.high = np.full(len(self.cost), float(least)), np.full(len(self.cost), float(most))
        self.box = Bounded(np.maximum(self.low, _NEARLY_NONE), self.high)

    def vary(self, problem: Problem, counts: Any) -> Problem:
        each = jnp.append(counts, 1.0)[self.unit]
        return problem.replace(sigma=problem.sigma / jnp.sqrt(jnp.where(each > 0, each, 1.0)), active=each > 0)

    def plan(self, counts: np.ndarray, continuous: np.ndarray, figures: dict[str, tuple[float, float]]) -> Plan:
        layout, each = self.layout, np.append(counts, 1)[self.unit].astype(int)
        network = with_rows(as_planned(self.before), layout.source_rows[each > 0].tolist())
        pairs = zip(network.observations, each[each > 0].tolist(), strict=True)
        network.observations = [planned._replace(sigma=planned.sigma / count**0.5) for planned, count in pairs]
        figures = {"cost": (self.cost.sum(), self.cost @ counts)} | figures
        return make_plan(
            network, self.before, figures, repetitions=each, continuous=np.append(continuous, 1)[self.unit]
        )


def _costs(cost: Cost, kinds: np.ndarray) -> np.ndarray:
    if isinstance(cost, Mapping):
        if unknown := cost.keys() - set(kinds):
            raise InputError(f"the plan has no {listing(sorted(unknown))}; its kinds are {listing(sorted(set(kinds)))}")
        cost = [cost.get(kind, 1.0) for kind in kinds]
    costs = np.asarray(cost, float)
    if costs.shape not in ((), kinds.shape) or not (np.isfinite(costs) & (costs > 0)).all():
        raise InputError(f"the cost must be one positive number, or one for each of the {len(kinds)} observations")
    return np.broadcast_to(costs, kinds.shape)
