"""Checks of single points and observations, shared by every way of making a network."""

import math
from typing import Any

import numpy as np

from jadj import models
from jadj._errors import InputError
from jadj._geodesy import kinds
from jadj._network import units
from jadj._network.records import Observation, Point

_AXES = ("", "xy", "z", "xyz")
LENGTHS = (models.distance, models.slope_distance, *kinds.REDUCED_LENGTHS)
# Keeps weights and their products far from overflow.
_LARGEST_VALUE, _SMALLEST_SIGMA = 1e15, 1e-30


def checked_id(id: Any) -> str:
    if isinstance(id, bool) or not isinstance(id, str | int | np.integer) or not str(id).strip():
        raise InputError(f"a point id must be text that is not empty, not {id!r}")
    text = " ".join(str(id).split())
    if not text.isprintable() and min(text) < " ":
        raise InputError(f"the point id {id!r:.60} has a control character")
    return text


def merged_point(old: Point | None, new: Point) -> Point:
    """Join two declarations of one point. They may add to each other, but not disagree."""
    if old is None and _is_in_order(new):
        return new
    old = old or Point(new.id, adjusted="")
    position = []
    for axis, before, value in zip("xyz", old[1:4], new[1:4], strict=True):
        value = before if value is None else units.number(value, f"{axis} of point {new.id}")
        if before is not None and value != before:
            raise InputError(f"point {new.id} has two positions: {axis} is {before} and {value}", [new.id])
        if value is not None and abs(value) > _LARGEST_VALUE:
            raise InputError(f"{axis} of point {new.id} is out of range: {value:g}", [new.id])
        position.append(value)

    def union(first: str, second: str) -> str:
        if not isinstance(second, str) or second.strip("xyz"):
            raise InputError(f"point {new.id}: {second!r} must name axes among x, y and z", [new.id])
        return "".join(sorted({*first, *second})) if first or second else ""

    adjusted = None if old.adjusted is None or new.adjusted is None else union(old.adjusted, new.adjusted)
    x, y, z = position
    return Point(new.id, x, y, z, union(old.fixed, new.fixed), adjusted, union(old.datum, new.datum))


def _is_in_order(point: Point) -> bool:
    """Whether a first declaration needs no check or change, as nearly all in a large file do."""
    _, x, y, z, fixed, adjusted, datum = point
    for value in (x, y, z):
        if value is not None and not (type(value) is float and abs(value) <= _LARGEST_VALUE):
            return False
    return type(fixed) is type(datum) is str and fixed in _AXES and datum in _AXES and adjusted in (None, *_AXES)


def check_observation(observation: Observation) -> None:
    kind, points, value, sigma = observation[:4]
    if len(points) != kind.points:
        fault = f"it takes {kind.points} points"
    elif len(set(points)) < len(points) and kind is not models.height_difference:
        fault = "it names the same point twice"
    elif value <= 0 and kind in LENGTHS:
        fault = f"a length must be positive, not {value:g}"
    elif kind.angular and abs(value) > 2 * math.tau:
        fault = "the angle is more than two full turns: check its unit"
    elif kind.points == 1 and kind in kinds.LATITUDES and abs(value) > math.pi / 2:
        fault = "a latitude cannot exceed a right angle"
    elif value < 0 and kind is models.zenith_angle:
        fault = "a zenith angle cannot be negative"
    elif abs(value) > _LARGEST_VALUE or sigma > _LARGEST_VALUE or 0 < sigma < _SMALLEST_SIGMA:
        fault = "its value or sigma is out of range"
    else:
        return
    raise InputError(f"{observation._replace(line=0)}: {fault}", points)
