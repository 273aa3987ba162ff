"""Reads the cost and the floor of each observation: one for all, one each, or one for each kind."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jadj import InputError, Problem
from jadj._toolkit import PRIOR, Layout, ground, identify, jit_once, listing, metres_per_unit, nameless, units

Cost = ArrayLike | Mapping[str, float]
Floor = ArrayLike | Mapping[str, float | str] | None

_sight_lengths = jit_once(metres_per_unit)


def costs(cost: Cost, kinds: np.ndarray) -> Float[np.ndarray, " observations"]:
    given = _each(cost, kinds, 1.0, "cost")
    found = [units.positive(value, "the cost") for value in given[kinds != PRIOR]]
    result = np.zeros(len(kinds))
    result[kinds != PRIOR] = found
    return result


def floor_shares(
    floor: Floor, problem: Problem, layout: Layout, repeated: Bool[np.ndarray, " observations"]
) -> Float[np.ndarray, " observations"]:
    """Each floor over its observation's sigma; 0 for what is not repeated."""
    shares = np.zeros(len(repeated))
    if floor is None or (isinstance(floor, Mapping) and not floor):
        return shares
    given, rows = _each(floor, identify(layout)["kind"], 0.0, "floor"), np.flatnonzero(repeated).tolist()
    is_for_all = not isinstance(floor, Mapping) and not np.ndim(floor)
    if is_for_all and _is_number(floor) and given[0] and len({layout.observations[k].type.angular for k in rows}) > 1:
        raise InputError("one number cannot be the floor of both angles and lengths: give it by kind, or like '1 mm'")
    sights, lines = np.asarray(_sight_lengths(nameless(problem))), ground.line_lengths(problem, layout)
    for row in rows:
        observation, what = layout.observations[row], f"the floor of {layout.observations[row]}"
        size = _floor(given[row], observation.type.angular, sights[row], lines[row], what)
        if not 0 <= size <= observation.sigma * (1 + 1e-9):
            raise InputError(
                f"{what} is a part of its sigma, so it must lie between 0 and {observation.sigma:.3g} "
                f"{'rad' if observation.type.angular else 'm'}, not {size:.3g}",
                observation.points,
            )
        shares[row] = min(size / observation.sigma, 1.0)
    return shares


def _floor(value: Any, is_angle: bool, sight: float, line: float, what: str) -> float:
    if not isinstance(value, str) or _is_number(value):
        return units.number(value, what)
    try:
        return units.parse_sigma(value, None, is_angle, line)
    except InputError as error:
        try:
            return units.parse_sigma(value, None, False, line) / sight
        except InputError:
            raise InputError(f"{what}: {error}") from None


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _each(values: Any, kinds: np.ndarray, default: float, name: str) -> np.ndarray:
    """A list may leave out the priors of shared errors, so that it serves a plan with and without them."""
    is_observed = kinds != PRIOR
    if isinstance(values, Mapping):
        if "vector" in values and "vector" not in kinds:
            parts = {kind: values["vector"] for kind in set(kinds) if kind.startswith("vector_")}
            values = {kind: value for kind, value in (parts | dict(values)).items() if kind != "vector" or not parts}
        if unknown := values.keys() - (known := set(kinds[is_observed])):
            raise InputError(f"the plan has no {listing(sorted(unknown))}; its kinds are {listing(sorted(known))}")
        values = [values.get(kind, default) for kind in kinds]
    given, result = np.asarray(values, object), np.full(len(kinds), default, object)
    if given.shape not in ((), kinds.shape, (is_observed.sum(),)):
        raise InputError(f"the {name} must be one number, or one for each of the {is_observed.sum()} observations")
    result[is_observed] = given[is_observed] if given.shape == kinds.shape else given
    return result
