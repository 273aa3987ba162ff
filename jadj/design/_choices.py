"""Design of orders zero and three: which control, and which further observations."""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from jadj import Adjustment, InputError, Network, Problem, SolveError
from jadj._toolkit import PRIOR, known_ids, listing, pose, with_rows
from jadj.design._criteria import Criterion
from jadj.design._plan import Plan, make_plan, observed_together, preanalyse
from jadj.design._search import Judge

_MOST_COMBINATIONS = 3000


def choose_control(
    network: Network, count: int, criterion: Criterion | None = None, *, candidates: Iterable[str] | None = None
) -> Plan:
    """Hold the best `count` of the candidates, by default the fixed points, and adjust all other points.

    Control in plan leaves that in height as it is, and the reverse. Datum points take up what is left free.
    """
    problem, layout = pose(network, releasable=True)
    fixed = layout.ids((layout.fixed & layout.is_observed).any(1))
    ids = fixed if candidates is None else list(known_ids(network, candidates))
    if not ids:
        raise InputError("there is no control to choose from: fix some points, or name the candidates")
    layout.control(ids)
    judge = Judge(problem, Partial(_holding), criterion)
    best, value = _best_subset(len(ids), count, lambda picked: judge.worst(layout.control([ids[k] for k in picked])))
    chosen, planned, axes = [ids[place] for place in best], network.copy(), np.array([*layout.axes])
    is_observed = layout.is_observed[:, layout.columns]
    for id, held, observed in zip(layout.point_ids, layout.control(chosen), is_observed, strict=True):
        point = network.points[id]
        adjusted = None if point.adjusted is None else "".join(sorted({*point.adjusted, *point.fixed}))
        still_fixed = {*point.fixed} - {*axes[observed]} | {*axes[held]}
        planned.points[id] = point._replace(fixed="".join(sorted(still_fixed)), adjusted=adjusted)
    # Control replaces a constraint whose points it holds.
    needs = {batch.type: batch.needs for batch in layout.batches}
    kept = [
        row
        for row, each in enumerate(planned.observations)
        if each.sigma or any(needs.get(each.type, each.type.axes).strip(planned.points[id].fixed) for id in each.points)
    ]
    planned, before = with_rows(planned, kept), judge.worst(np.asarray(problem.held))
    return make_plan(planned, _if_solvable(network), {"criterion": (before, value)}, chosen=tuple(chosen))


def add_observations(
    network: Network, candidates: Iterable[int], count: int, criterion: Criterion | None = None
) -> Plan:
    """Of the network's rows in `candidates`, keep the best `count` and leave out the rest.

    A vector, an observed position or a correlated group counts as one, and is kept whole.
    """
    (problem, layout), rows = pose(network), list(dict.fromkeys(int(row) for row in candidates))
    source, label = layout.source_rows, observed_together(layout, whole_sets=False)
    label_of = dict(zip(source.tolist(), label.tolist(), strict=True))
    if unknown := set(rows) - label_of.keys():
        raise InputError(f"the plan has no observation at the rows {sorted(unknown)}")
    if priors := [row for row in rows if layout.network.observations[row].type.name == PRIOR]:
        raise InputError(f"the rows {priors} are the priors of shared errors, which are not observed")
    groups = list(dict.fromkeys(label_of[row] for row in rows))
    members = source[np.isin(label, groups) & (source < len(network.observations))]
    if missing := sorted(set(members.tolist()) - set(rows)):
        names = listing([f"row {row} ({network.observations[row]})" for row in missing], 3)
        raise InputError(f"a vector, position or correlated group is observed whole, so the candidates need {names}")
    judge = Judge(problem, Partial(_observing), criterion)

    def kept(picked: list[int]) -> np.ndarray:
        return ~np.isin(label, np.delete(groups, picked))

    best, value = _best_subset(len(groups), count, lambda picked: judge.worst(kept(picked)))
    before, after = (with_rows(layout.network, source[kept(picked)].tolist()) for picked in ([], best))
    figures, added = {"criterion": (judge.worst(kept([])), value)}, {groups[place] for place in best}
    return make_plan(after, _if_solvable(before), figures, chosen=tuple(row for row in rows if label_of[row] in added))


def _holding(problem: Problem, held: Array) -> Problem:
    return problem.replace(held=held)


def _observing(problem: Problem, active: Array) -> Problem:
    return problem.replace(active=active)


def _if_solvable(network: Network) -> Adjustment | None:
    try:
        return preanalyse(network)
    except (SolveError, InputError):
        return None


def _best_subset(size: int, count: int, score: Callable[[list[int]], float]) -> tuple[list[int], float]:
    """Every subset if they are few. Else greedily, and then by exchanges until none helps."""
    if not isinstance(count, int) or not 1 <= count <= size:
        raise InputError(f"the count must be a whole number from 1 to the {size} candidates, not {count!r}")

    def best_of(subsets: Iterable[Iterable[int]]) -> tuple[float, list[int]]:
        return min((score(subset), subset) for subset in map(sorted, subsets))

    if math.comb(size, count) <= _MOST_COMBINATIONS:
        value, chosen = best_of(itertools.combinations(range(size), count))
    else:
        # Growing needs a plan that already works; otherwise the weakest are taken away from all.
        value, chosen = np.inf, [] if np.isfinite(score([])) else list(range(size))
        while len(chosen) != count:
            options = set(range(size)) - set(chosen) if len(chosen) < count else set(chosen)
            value, chosen = best_of(set(chosen) ^ {each} for each in options)
        for _ in range(size):
            rest = set(range(size)) - set(chosen)
            if (found := best_of(set(chosen) ^ {out, into} for out in chosen for into in rest))[0] >= value:
                break
            value, chosen = found
    if not np.isfinite(value):
        raise SolveError(
            f"no {count} of the {size} candidates determine every point and make the criterion finite. "
            "One of reliability needs a check on every observation"
        )
    return chosen, value
