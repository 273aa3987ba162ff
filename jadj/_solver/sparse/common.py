"""Gives structures of one size sparse factors of one shape, so that they can form a batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jadj._solver.sparse.plan import Plan
from jadj._solver.sparse.schedule import schedule
from jadj._solver.structure import cliques, pair_slots
from jadj._solver.system import Structure
from jadj._solver.terms import TypedTerm

# A station with more parameters of its own would be clogged by them.
_MOST_PER_STATION = 3


def on_common_stages(
    structures: Sequence[Structure], real_unknowns: Sequence[int], positions: Sequence[np.ndarray]
) -> list[Structure]:
    """Each structure, in NumPy arrays, is ordered on its own. Unknowns past its real ones lie in no front."""
    plans = [_plan(*member) for member in zip(structures, real_unknowns, positions, strict=True)]
    for plan, shapes in zip(plans, schedule([plan.tree for plan in plans], runs_once=False), strict=True):
        plan.arrange(shapes)
    pools = max(plan.update_pool for plan in plans), max(plan.inverse_pool for plan in plans)
    for plan in plans:
        plan.update_pool, plan.inverse_pool = pools
    return [_placed(structure, plan) for structure, plan in zip(structures, plans, strict=True)]


def _plan(structure: Structure, real_unknowns: int, position: Float[np.ndarray, "points axes"]) -> Plan:
    size = max(real_unknowns, 1)
    used, vertex = np.unique(_vertices(structure)[structure.unknowns[:size]], return_inverse=True)
    blocks: list[Any] = [structure.columns, *_group_columns(structure)]
    return Plan(cliques(blocks, size), vertex, position[np.where(used < len(position), used, 0)], runs_once=False)


def _vertices(structure: Structure) -> Int[np.ndarray, " state"]:
    """What each entry is ordered with: a coordinate with its point, a parameter with its one station or alone."""
    (points, dim), count = structure.point_columns.shape, len(structure.column_of)
    lowest, highest = np.full(count, count), np.full(count, -1)
    for term in structure.terms:
        assert isinstance(term, TypedTerm)
        if term.type.points:
            parameters, first = term.indices[:, term.first_parameter :], term.indices[:, :1] // dim
            np.minimum.at(lowest, parameters, first)
            np.maximum.at(highest, parameters, first)
    station = np.where((lowest == highest) & (highest < points), highest, -1)
    joins = (station >= 0) & (np.bincount(station + 1)[station + 1] <= _MOST_PER_STATION)
    entries = np.arange(count)
    return np.where(entries < points * dim, entries // dim, np.where(joins, station, entries))


def _group_columns(structure: Structure) -> list[Int[np.ndarray, "groups size width"]]:
    columns = np.pad(structure.columns, ((0, 1), (0, 0)), constant_values=structure.size)
    return [columns[group.rows, : group.slots.shape[-1]] for group in structure.groups if group.slots is not None]


def _placed(structure: Structure, plan: Plan) -> Structure:
    def slots(blocks: Any) -> Any:
        return pair_slots(plan, blocks.reshape(len(blocks), -1)).reshape(blocks.shape + blocks.shape[1:])

    groups = zip(structure.groups, _group_columns(structure), strict=True)
    return structure._replace(
        backend=plan.backend(structure.size),
        slots=slots(structure.columns),
        groups=tuple(group._replace(slots=slots(columns)) for group, columns in groups),
        diagonal_slots=slots(np.arange(structure.size)[:, None])[:, 0, 0],
        point_slots=slots(structure.point_columns),
    )
