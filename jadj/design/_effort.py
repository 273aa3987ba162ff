"""Second-order design: how often to measure what. The mean of n repetitions has the sigma σ / √n."""

from collections.abc import Iterable, Mapping

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array
from numpy.typing import ArrayLike

from jadj import InputError, Network, Precision, Problem, SolveError
from jadj._toolkit import adjust_problem, identify, listing, showing_progress, units, with_rows
from jadj.design._budget import Spending
from jadj.design._criteria import Criterion, Formula, least_redundancy, worst_ellipse
from jadj.design._plan import Plan, as_planned, make_plan, observed_together, pose_plan
from jadj.design._requirement import Saving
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
    """Spend at most a `budget` on repetitions so that the criterion, by default `a_optimal()`, is least.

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
        continuous = _continuous_optimum(judge, effort, budget)
        spending = Spending(judge, effort.cost, effort.low, effort.high, budget)
        counts = spending.best(continuous, *effort.useful_rows())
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
    effort = _Effort(network, cost, least, most, whole_sets)
    if largest_error is None and least_redundancy is None:
        raise InputError("give a largest error, a least redundancy or both")
    error = np.inf if largest_error is None else units.metres(largest_error, "the largest error")
    redundancy = None if least_redundancy is None else units.probability(least_redundancy, "the least redundancy")
    judge = Judge(effort.problem, effort.vary, _requirement(points, error, redundancy))
    checked = effort.unit[:0] if redundancy is None else effort.unit
    saving = Saving(judge, effort.cost, effort.low, effort.high, checked, redundancy or 0.0)
    if (best := saving.error_share(effort.high)) > saving.MET:
        raise SolveError(
            f"an error of {error * 1e3:.3g} mm cannot be reached: with {most} repetitions of everything "
            f"the largest is {best * error * 1e3:.3g} mm"
        )
    with showing_progress():
        ample = saving.ample_plan()
        # Redundancy does not change if all repetitions shrink alike, so alone it would send them to nothing.
        box = Bounded(np.clip(1, effort.low, ample), effort.high * (ample > 0)) if largest_error is None else effort.box
        once = np.clip(1, effort.low, effort.high)
        start = np.clip(once * saving.error_share(once) ** 2, box.low, box.low + box.width)
        continuous = least_cost(judge, box, start, effort.cost)
        counts = saving.best(continuous, ample)
    return effort.plan(counts, continuous, {})


def _continuous_optimum(judge: Judge, effort: "_Effort", budget: float) -> np.ndarray:
    """A criterion need not fall with more repetitions, so the budget is only a limit."""
    even = min(budget / effort.cost.sum(), effort.high.max())
    levels = even / 2.0 ** np.arange(max(np.log2(even), 0) + 1)
    starts = [np.clip(level, effort.box.low, effort.high) for level in levels]
    values = np.array([judge.worst(each) for each in starts])
    if not np.isfinite(values).any():
        raise SolveError(
            "the criterion is not finite for this plan. It may name only held points, or a displacement "
            "that moves the whole network or strains its control. A wished matrix or displacement needs a plan in "
            "one piece, or a free one"
        )
    found = least_criterion(judge, effort.box, starts[values.argmin()], effort.cost / budget)
    spent, floor = effort.cost @ found, effort.cost @ effort.low
    if spent <= floor:
        return found
    scaled = np.minimum(effort.low + (found - effort.low) * (budget - floor) / (spent - floor), effort.high)
    return scaled if spent > budget or judge.worst(scaled) < judge.worst(found) else found


def _requirement(points: Iterable[str] | None, error: float, redundancy: float | None) -> Formula:
    """Each point's error as a share of its limit, and then each observation's unchecked part likewise."""
    limits = [(worst_ellipse(points), error)]
    if redundancy is not None:
        limits.append((least_redundancy(), 1 - redundancy))
    return Formula(_shares_of_limits, lambda problem: [(each.bound_to(problem), limit) for each, limit in limits])


def _shares_of_limits(limits: list[tuple[Criterion, float]], precision: Precision) -> Array:
    return jnp.concatenate([criterion(precision) / limit for criterion, limit in limits])


def _repeated(unit: Array, problem: Problem, counts: Array) -> Problem:
    each = jnp.append(counts, 1.0)[unit]
    return problem.replace(sigma=problem.sigma / jnp.sqrt(jnp.where(each > 0, each, 1.0)), active=each > 0)


class _Effort:
    """The units that are repeated as one. `unit` is −1 for an observation that is not repeated."""

    def __init__(self, network: Network, cost: Cost, least: int, most: int, whole_sets: bool) -> None:
        if not (isinstance(least, int) and isinstance(most, int) and 0 <= least <= most and most > 0):
            raise InputError(
                f"least and most must be whole numbers with 0 <= least <= most, not {least!r} and {most!r}"
            )
        self.problem, layout = pose_plan(network)
        self.layout, self.before = layout, adjust_problem(self.problem, layout)
        kinds, unit = identify(layout)["kind"], observed_together(layout, whole_sets)
        repeated = (layout.sigma > 0) & ~np.char.startswith(kinds.astype(str), "coordinate_")
        if not repeated.any():
            raise InputError("the plan has no observation that could be repeated")
        self.unit = np.full(len(unit), -1)
        self.unit[repeated] = np.unique(unit[repeated], return_inverse=True)[1]
        self.cost = np.bincount(self.unit[repeated], _costs(cost, kinds)[repeated])
        self.low, self.high = np.full(len(self.cost), float(least)), np.full(len(self.cost), float(most))
        self.box = Bounded(np.maximum(self.low, _NEARLY_NONE), self.high)
        self.vary = Partial(_repeated, self.unit)

    def useful_rows(self) -> tuple[np.ndarray, int]:
        """The most unknowns that each unit can determine besides its own, and the least that a plan must."""
        rows, readers = np.bincount(self.unit[self.unit >= 0]), [set[int]() for _ in self.layout.parameters]
        for batch in self.layout.batches:
            for parameters in batch.parameters.values():
                for parameter, unit in zip(parameters, self.unit[batch.rows], strict=True):
                    readers[parameter].add(unit)
        owners = [min(each) for each in readers if len(each) == 1 and -1 not in each]
        needed = rows.sum() - self.before.degrees_of_freedom - sum(-1 not in each for each in readers)
        return np.maximum(rows - np.bincount(np.array(owners, int), minlength=len(rows)), 0), int(needed)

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
