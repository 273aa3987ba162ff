"""Finds which observations of a network a correlated error reaches, and how strongly."""

import datetime
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jadj import InputError
from jadj._toolkit import (
    COORDINATE,
    SHARED_ERROR_NAME,
    VECTOR,
    Anatomy,
    Layout,
    Observation,
    geodetic_kinds,
    ground,
    listing,
)
from jadj.weighting._correlated import SET_UP_AXES, Correlated, DecayingError
from jadj.weighting._features import feature_named, is_modelled
from jadj.weighting._likelihood import Posed

_Rows = Int[np.ndarray, " rows"]
BUILT_IN = ("station", "target", "section")


class Group(NamedTuple):
    """The observations that have a part in one error. `angular` is the error's own unit."""

    name: str
    rows: _Rows
    factors: Float[np.ndarray, " rows"]
    angular: bool


class Effect(NamedTuple):
    """A decaying error has a position for each observation."""

    groups: list[Group]
    positions: Float[np.ndarray, "observations axes"] | None
    warnings: list[str]


def effect_of(model: Correlated, kinds: tuple[str, ...], posed: Posed) -> Effect:
    observations, kind = posed.layout.observations, posed.features["kind"]
    chosen = is_modelled(posed.features) & (np.isin(kind, kinds) | (not kinds))
    if model.factor in SET_UP_AXES:
        chosen &= [_is_from_set_up(each, model, kinds) for each in observations]
    by = tuple(feature_named(name, posed.features) for name in model.by)
    labels = {row: _label(observations[row], by) for row in np.flatnonzero(chosen).tolist()}
    rows = np.array([row for row, label in labels.items() if label is not None], int)
    if not len(rows):
        return Effect([], None, [])
    reached = set(kind[rows])
    blank = [observations[row] for row, label in labels.items() if label is None and kind[row] in reached]
    warnings = [f"These have no {' or '.join(model.by)}, so they share no error: {listing(blank, 3)}."] * bool(blank)

    angular = {observations[row].type.angular for row in rows}
    is_sight = model.factor in SET_UP_AXES
    if len(angular) > 1 and not is_sight and model.factor != "sigma":
        raise InputError(f"one error cannot be both an angle and a length: choose its kinds among {listing(reached)}")
    members, axis_of = defaultdict(list), _axes(posed.layout)
    for row in rows.tolist():
        # The components of a vector have one scale and one set-up, but no other error in common.
        axis = "" if is_sight or model.factor == "length" else axis_of.get(observations[row].type, "")
        members[labels[row], axis].append(row)

    groups = []
    for part, factors in _factors(model, posed, rows).items():
        for (label, _), own in members.items():
            of = ", ".join(f"{name} {value}" for name, value in zip(model.by, label or (), strict=True)) or "all"
            where = f" in {', '.join(sorted(set(kind[own])))}" if kinds or not is_sight else ""
            signs = _signs([observations[row] for row in own], of) if model.along else 1.0
            name = f"{SHARED_ERROR_NAME} of {of}{part}{where}{' along it' * model.along}"
            if factors[own].any():
                is_angle = angular == {True} and not is_sight and model.factor != "sigma"
                groups.append(Group(name, np.array(own), signs * factors[own], is_angle))
    return Effect(groups, _positions(model.over, posed, rows) if isinstance(model, DecayingError) else None, warnings)


def first_sizes(effects: list[Effect], sigmas: list[np.ndarray]) -> dict[str, float]:
    """Half of the observations' own sigmas, and a tenth of a group's extent."""
    ratios, extents = [], []
    for effect, sigma in zip(effects, sigmas, strict=True):
        for _, rows, factors, _ in effect.groups:
            ratios.append(np.linalg.norm(factors / sigma[rows]) / len(rows) ** 0.5)
            if effect.positions is not None:
                extents.append(np.linalg.norm(np.ptp(effect.positions[rows], axis=0)))
    sizes = {"sigma": 0.5 / float(np.median(ratios))}
    return sizes | {"reach": float(np.mean(extents)) / 10 or 1.0} if extents else sizes


def _axes(layout: Layout) -> dict[Any, str]:
    """A label for the direction of each component of a vector or a position."""
    is_grid = layout.earth is not None and not layout.earth.frame.is_geocentric
    in_space = "XYZ" if is_grid else "xyz"
    families = {COORDINATE: "xyz", VECTOR: in_space, geodetic_kinds.GEOCENTRIC: in_space, geodetic_kinds.PLUMB: "123"}
    axes = {kind: axis for kinds, labels in families.items() for kind, axis in zip(kinds, labels, strict=True)}
    axes |= dict.fromkeys(geodetic_kinds.LATITUDES, "n") | dict.fromkeys(geodetic_kinds.LONGITUDES, "e")
    return axes | {geodetic_kinds.ellipsoidal_height: "z" if is_grid else "h"}


def _is_from_set_up(observation: Observation, model: Correlated, kinds: tuple[str, ...]) -> bool:
    """A levelled line does not start at an instrument, unless the user says so."""
    kind = observation.type
    return kind.points > 1 and (bool(kinds) or model.factor == "centring" or kind.name != "height_difference")


def _label(observation: Observation, by: tuple[str, ...]) -> tuple[str, ...] | None:
    ends, features = observation.points, observation.features or {}
    built_in: dict[str, Any] = {"kind": observation.type.name}
    if len(ends) > 1:
        built_in |= zip(BUILT_IN, (ends[0], ends[-1], " to ".join(sorted({ends[0], ends[-1]}))), strict=True)
    values = [features.get(name, built_in.get(name)) for name in by]
    if any(value is None or value == "" or value != value for value in values):
        return None
    return tuple(str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values)


def _factors(model: Correlated, posed: Posed, rows: _Rows) -> dict[str, Float[np.ndarray, " observations"]]:
    """For each of a group's errors, by what its name gains."""
    factor, layout, features = model.factor, posed.layout, posed.features
    if factor is None:
        return {"": np.ones(len(layout.sigma))}
    if isinstance(factor, str) and factor in SET_UP_AXES:
        slopes = _set_up_slopes(posed)
        axes = [axis for axis in SET_UP_AXES[factor] if axis in layout.axes]
        return {f", {factor} {axis}".removesuffix(" z"): slopes[:, layout.axes.index(axis)] for axis in axes}
    values = np.zeros(len(layout.sigma))
    factor = feature_named(factor, features) if isinstance(factor, str) else factor
    if callable(factor):
        for row in rows:
            try:
                values[row] = factor({name: column[row] for name, column in features.items()})
            except KeyError as error:
                raise InputError(f"the factor reads the feature {error}, which no observation has") from None
    elif factor not in features or features[factor].dtype != float:
        known = [name for name, column in features.items() if column.dtype == float]
        raise InputError(
            f"the factor {factor!r} is no numeric feature; there are {listing([*known, *SET_UP_AXES], 20)}"
        )
    elif factor == "length":
        is_component = [each.type in (*VECTOR, *geodetic_kinds.PLUMB) for each in layout.observations]
        values = np.where(is_component, posed.problem.observed, features["length"]) / 1000
    else:
        values = features[factor]
    name = factor if isinstance(factor, str) else getattr(factor, "__name__", "a factor").strip("<>")
    _require_finite(values[rows], rows, posed, f"the factor ({name})")
    return {f", times {name}": values}


def _set_up_slopes(posed: Posed) -> Float[np.ndarray, "observations dim"]:
    """By the station's coordinates. In a frame, by metres in its horizon, in the same order of axes."""
    anatomy, layout = Anatomy(posed.problem), posed.layout
    slopes, turn = np.array(anatomy.station_slopes()), anatomy.to_horizons
    if turn is None or layout.earth is None:
        return slopes
    back = np.linalg.inv(turn)
    for batch in layout.batches:
        if batch.type.points:
            reads = np.repeat(ground.directions_read(batch.type, layout.earth.frame.is_geocentric), (2, 1))
            slopes[batch.rows] = (slopes[batch.rows, None] @ back[batch.points[:, 0]])[:, 0] * reads[layout.columns]
    return slopes


def _require_finite(values: np.ndarray, rows: _Rows, posed: Posed, what: str) -> None:
    if len(lacking := rows[~np.isfinite(values).reshape(len(rows), -1).all(1)]):
        observations = [posed.layout.observations[row] for row in lacking]
        raise InputError(f"{what} is missing for {listing(observations, 3)}", observations[0].points)


def _signs(observations: list[Observation], group: str) -> Float[np.ndarray, " rows"]:
    """+1 for those that run the way of the first, along a line or round a loop."""
    ends = [(each.points[0], each.points[-1]) for each in observations if len(each.points) > 1]
    neighbours = defaultdict(set)
    for first, last in ends:
        neighbours[first].add(last)
        neighbours[last].add(first)
    if forks := [id for id, others in neighbours.items() if len(others) > 2]:
        raise InputError(f"{group} forks at {listing(forks)}, so it has no direction to go along", forks)
    forward = set(ends[:1])
    for first, last in ends[:1]:
        forward |= _walk(neighbours, first, last) | {step[::-1] for step in _walk(neighbours, last, first)}
    if len(ends) < len(observations) or any(end not in forward and end[::-1] not in forward for end in ends):
        raise InputError(f"{group} is not one unbroken line, so it has no direction to go along")
    return np.array([1.0 if end in forward else -1.0 for end in ends])


def _walk(neighbours: dict[str, set[str]], behind: str, here: str) -> set[tuple[str, str]]:
    steps: set[tuple[str, str]] = set()
    while (ahead := min(neighbours[here] - {behind}, default=None)) is not None and (here, ahead) not in steps:
        steps.add((here, ahead))
        behind, here = here, ahead
    return steps


def _positions(over: str, posed: Posed, rows: _Rows) -> Float[np.ndarray, "observations axes"]:
    layout, features = posed.layout, posed.features
    if (over := feature_named(over, features)) in features:
        column = features[over]
        positions = column.copy() if column.dtype == float else np.full(len(column), np.nan)
        for row in rows if column.dtype != float else ():
            positions[row] = _days(str(column[row]), layout.observations[row], over) if column[row] else np.nan
        positions, what = positions[:, None], f"the {over}"
    elif over == "distance":
        points = _plan_positions(posed)
        positions = np.full((len(layout.sigma), points.shape[1]), np.nan)
        for batch in layout.batches:
            if batch.type.points:
                positions[batch.rows] = (points[batch.points[:, 0]] + points[batch.points[:, -1]]) / 2
        what = "the position in plan, which a feature such as a chainage can replace,"
    else:
        raise InputError(f'no observation has the feature {over!r}; there are "distance", {listing(features, 20)}')
    _require_finite(positions[rows], rows, posed, what)
    return np.nan_to_num(positions - positions[rows].mean(0))


def _plan_positions(posed: Posed) -> Float[np.ndarray, "points axes"]:
    """In a frame they are geocentric, on the ellipsoid."""
    layout, points = posed.layout, posed.layout.given.copy()
    columns = layout.columns
    points[:, columns] = np.where(layout.is_observed[:, columns], posed.problem.coordinates, points[:, columns])
    if layout.earth is None:
        return points[:, :2]
    return layout.earth.frame.ellipsoid.geocentric(*layout.earth.geodetic(layout.point_ids, points)[:2])


def _days(text: str, observation: Observation, name: str) -> float:
    try:
        time = datetime.datetime.fromisoformat(text)
    except ValueError:
        message = f"{observation}: its {name} {text!r} is neither a number nor a date such as 2024-05-31 14:30"
        raise InputError(message, observation.points) from None
    return time.replace(tzinfo=time.tzinfo or datetime.UTC).timestamp() / 86400
