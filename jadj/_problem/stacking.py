"""Pads different problems into one batch."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jadj._errors import InputError
from jadj._problem.padding import pad_structure, pad_values
from jadj._problem.problem import Problem, require_float64, with_fields
from jadj._problem.sharing import device_of
from jadj._problem.sizes import common_sizes, sizes_of
from jadj._solver.dense import Dense
from jadj._solver.memory import require_memory
from jadj._tracing import is_traced


def stack(problems: Iterable[Problem]) -> Problem:
    """Pad different problems to the largest and join them along a new first axis, for `jax.vmap(jadj.solve)`.

    Member k's points, observations and parameters come first in row k of each array, in their own order.
    The padding takes no part in any result. The networks may differ in everything but their `axes`
    and the kind of their frame.
    `point_ids` and `parameter_names` are empty unless all members agree.
    """
    members = _checked(problems)
    first = members[0]
    if len({jax.tree.structure(member._structure) for member in members}) > 1 and not first.axes:
        raise InputError("general problems can be stacked only if they have the same functions and sizes")
    names = {name: _agreed(members, name) for name in ("point_ids", "parameter_names")}
    padded = _padded(members) if first.axes else members
    alike = [with_fields(member, **names, _compass=first._compass) for member in padded]
    if len({tuple(map(np.shape, jax.tree.leaves(member))) for member in alike}) > 1:
        raise InputError("general problems can be stacked only if all their arrays, `args` too, have the same shapes")
    return jax.tree.map(functools.partial(_joined, device_of(first)), *alike)


def _checked(problems: Iterable[Problem]) -> list[Problem]:
    if not isinstance(problems, Iterable):
        raise InputError(f"stack takes a list of problems, not one {type(problems).__name__}")
    members = list(problems)
    if not members:
        raise InputError("there are no problems to stack")
    for place, member in enumerate(members):
        if not isinstance(member, Problem):
            raise InputError(f"member {place} of the stack is a {type(member).__name__}, not a Problem: use jadj.build")
        require_float64(coordinates=member.coordinates, observed=member.observed)
        if member.observed.ndim != 1:
            raise InputError(f"member {place} of the stack is itself a batch: give the single problems")
        if member.axes != members[0].axes:
            own, other = (f"the axes {each.axes}" if each.axes else "no points" for each in (member, members[0]))
            raise InputError(f"member {place} of the stack has {own}, and member 0 {other}: stack them separately")
        if _frame_of(member) != _frame_of(members[0]):
            own, other = _frame_of(member), _frame_of(members[0])
            raise InputError(f"member {place} of the stack has {own}, and member 0 {other}: stack them separately")
        if member.axes and member._structure.is_filled:
            raise InputError(f"member {place} has a dense covariance: stack first, and replace that inside jax.vmap")
        if member.axes and is_traced(member._structure):
            raise InputError("stack works on the host: call it outside jit, and use replace on the stack inside")
    return members


def _frame_of(member: Problem) -> str:
    anchors = member._structure.anchors
    return "no frame" if anchors is None else "a geocentric frame" if anchors.is_geocentric else "a grid"


def _agreed(members: list[Problem], name: str) -> tuple[str, ...]:
    values = {getattr(member, name) for member in members}
    return values.pop() if len(values) == 1 else ()


def _padded(members: list[Problem]) -> list[Problem]:
    """With the same shapes, and the same optional parts."""
    sizes = common_sizes([sizes_of(member) for member in members])
    is_dense = all(isinstance(member._structure.backend, Dense) for member in members)
    subject = f"{len(members):,} problems of {sizes.rows:,} observations"
    require_memory(subject, len(members) * (2 * sizes.products + 30 * sizes.rows), "stack fewer at a time")
    structures = [pad_structure(member._structure, sizes) for member in members]
    if not is_dense:
        from jadj._solver.sparse.common import on_common_stages

        counts = [member._structure.size for member in members]
        structures = on_common_stages(structures, counts, [_position(member) for member in members])
    if any(member._held is not None for member in members):
        members = [with_fields(member, _held=_held(member)) for member in members]
    if any(member._is_plan is not None for member in members):
        members = [with_fields(each, _is_plan=np.False_) if each._is_plan is None else each for each in members]
    return [pad_values(member, sizes, structure) for member, structure in zip(members, structures, strict=True)]


def _position(member: Problem) -> np.ndarray:
    """Where the points lie, as far as that can guide an ordering."""
    if member.axes == "z" or is_traced(member.coordinates):
        return np.zeros((len(member.coordinates), 0))
    return np.nan_to_num(np.asarray(member.coordinates), posinf=0, neginf=0)


def _held(member: Problem) -> Any:
    structure = member._structure
    return np.asarray(structure.point_columns) == structure.size if member._held is None else member._held


def _joined(device: Any, *arrays: Any) -> Any:
    return jnp.stack(arrays) if is_traced(arrays) else jax.device_put(np.stack(arrays), device)
