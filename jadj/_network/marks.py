"""Azimuth marks: targets that are seen along one ray only. The ray's azimuth is adjusted in place of a position."""

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp

from jadj import models
from jadj._geodesy.kinds import ellipsoidal_height
from jadj._network.network import Network
from jadj._network.records import Observation, Parameter

# Parameters by these names stand for the points at the places 0, 1 and 2 of an observation.
RAYS = ("ray 0", "ray 1", "ray 2")
# So far off that the rounding of the station's coordinates does not turn the ray.
_FAR = 1e9


def _along_rays(function: Callable[..., Any], *points: Any, **keywords: Any) -> Any:
    placed = list(points)
    for place, name in enumerate(RAYS):
        if name in keywords:
            azimuth, station = keywords.pop(name), points[0 if place else 1]
            placed[place] = station + _FAR * jnp.stack([jnp.cos(azimuth), jnp.sin(azimuth)])
    return function(*placed, **keywords)


def _towards_marks(kind: models.ObservationType) -> models.ObservationType:
    assert kind.undefined is not None
    function: Any = functools.partial(_along_rays, kind.function)
    # Pickle finds the type by this name.
    function.__module__, function.__qualname__ = __name__, f"_{kind.name}"
    return dataclasses.replace(kind, function=function, undefined=functools.partial(_along_rays, kind.undefined))


_azimuth, _angle, _direction = map(_towards_marks, (models.azimuth, models.angle, models.direction))
TOWARDS_MARKS = {models.azimuth: _azimuth, models.angle: _angle, models.direction: _direction}


def find_marks(network: Network, observations: Sequence[Observation]) -> dict[str, Parameter]:
    """Each mark's id, with the azimuth towards it.

    A mark's ray joins two or more of: an azimuth, a set, an angle's other arm. A target that joins
    nothing is more likely a point whose distance was forgotten, and stays undetermined.
    """
    placeless = {*TOWARDS_MARKS, models.zenith_angle, models.height_difference, models.coordinate_z, ellipsoidal_height}
    ranged = set(itertools.chain.from_iterable([each.points for each in observations if each.type not in placeless]))
    candidates = {id for id, point in network.points.items() if id not in ranged and not point.fixed.strip("z")}
    stations, joined = defaultdict(set), defaultdict(set)
    for sight in [each for each in observations if each.type in TOWARDS_MARKS] if candidates else ():
        for place, id in enumerate(sight.points):
            if id not in candidates:
                continue
            if not place and sight.type is not models.azimuth:
                candidates.remove(id)
                continue
            stations[id].add(sight.points[0 if place else 1])
            arms = frozenset(sight.points)
            joined[id].add((sight.type, arms, dict(sight.keywords).get("orientation")))
    marks = {id: min(stations[id]) for id in candidates if len(stations[id]) == 1 and len(joined[id]) > 1}
    ranged = _ranged_by_zeniths(network, observations, marks) if marks else set()
    return {
        id: Parameter(f"azimuth {marks[id]} -> {id}", None, marks[id])
        for id in network.points
        if id in marks and id not in ranged
    }


def _ranged_by_zeniths(network: Network, observations: Sequence[Observation], marks: dict[str, str]) -> set[str]:
    """Zenith angles give a distance to a known height, from a second station, or over two target heights."""
    views: dict[str, set[tuple[str, Any]]] = defaultdict(set)
    levelled = {id for id in marks if "z" in network.points[id].fixed}
    for each in observations:
        if each.type is models.zenith_angle:
            station, target = each.points
            views[station].add((target, "from the mark"))
            views[target].add((station, dict(each.keywords).get("target_height", 0.0)))
        elif each.type.axes == "z":
            levelled.update(each.points)
    return {
        id
        for id, station in marks.items()
        if views[id] and (id in levelled or len(views[id]) > 1 or min(views[id])[0] != station)
    }


def with_rays(observation: Observation, marks: dict[str, Parameter]) -> Observation:
    """The observation with a keyword for each of its marks."""
    if observation.type not in TOWARDS_MARKS:
        return observation
    rays = [(RAYS[place], marks[id].name) for place, id in enumerate(observation.points) if id in marks]
    return observation._replace(keywords=(*observation.keywords, *rays)) if rays else observation
