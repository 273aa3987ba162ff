"""Takes curvature and refraction out of zenith angles, as gama-local XML has no place for them."""

import math
import statistics
from typing import Any

import numpy as np
from jaxtyping import Float

from jadj import models
from jadj._errors import InputError, JadjError, listing
from jadj._network.layout import Layout, lay_out
from jadj._network.network import Network
from jadj._network.records import Observation
from jadj._starting.faces.marking import mark_faces
from jadj._starting.initial import completed

_Line = frozenset[str]
_Coordinates = Float[np.ndarray, "points 3"]


def without_refraction(network: Network) -> tuple[Network, list[str]]:
    """A network that adjusts alike, and warnings that say what has changed."""
    bent = {row: each for row, each in enumerate(network.observations) if _coefficient(each) is not None}
    if not bent:
        return network, []
    flat, lengths = network.copy(), _measured_lengths(network)
    missing = {frozenset(each.points) for each in bent.values() if not math.isnan(each.value)} - lengths.keys()
    is_unstarted = any(getattr(point, axis) is None for point in network.points.values() for axis in point.datum)
    if (missing or is_unstarted) and (start := _start(network, is_needed=bool(missing))):
        lengths |= _computed_lengths(*start, missing)
        if is_unstarted:
            _give_datum(flat, *start)
    for row, each in bent.items():
        flat.observations[row] = _reduced(each, lengths.get(frozenset(each.points), 0.0))
    coefficients = listing(dict.fromkeys(f"{_coefficient(each):g}" for each in bent.values()), 4)
    notes = [
        "gama-local XML has no curvature and refraction, so the zenith angles are reduced for both, "
        f"with k = {coefficients} and each sight's length; tables keep them as they are"
    ]
    if left := [each for each in bent.values() if frozenset(each.points) not in lengths and each.value == each.value]:
        notes.append(f"Not reduced, as their points cannot be placed: {listing(left, 3)}")
    return flat, notes


def _coefficient(observation: Observation) -> float | None:
    term = dict(observation.keywords).get("refraction") if observation.type is models.zenith_angle else None
    return None if isinstance(term, str) else term


def _reduced(observation: Observation, length: float) -> Observation:
    """The inverse of the term in `models.zenith_angle`."""
    bend = length * (1 - (_coefficient(observation) or 0.0)) / (2 * models._EARTH_RADIUS)
    is_face_two = observation.value % math.tau > math.pi
    keywords = tuple(each for each in observation.keywords if each[0] != "refraction")
    return observation._replace(value=observation.value + (bend if is_face_two else -bend), keywords=keywords)


def _measured_lengths(network: Network) -> dict[_Line, float]:
    """In plan. An error of 1 cm in a length turns its sight by 0.00014″."""

    def sight(each: Observation) -> tuple[object, ...]:
        terms = dict(each.keywords)
        return *each.points, terms.get("instrument_height", 0.0), terms.get("target_height", 0.0)

    measured = [each for each in network.observations if not math.isnan(each.value)]
    sines = {sight(each): abs(math.sin(each.value)) for each in measured if each.type is models.zenith_angle}
    found: dict[_Line, list[float]] = {}
    for each in measured:
        if each.type is models.distance:
            found.setdefault(frozenset(each.points), []).append(each.value)
        elif each.type is models.slope_distance and sight(each) in sines:
            found.setdefault(frozenset(each.points), []).append(each.value * sines[sight(each)])
    return {line: statistics.median(lengths) for line, lengths in found.items()}


def _start(network: Network, is_needed: bool) -> tuple[Layout, _Coordinates] | None:
    """The starting coordinates of an adjustment, without the points that have none."""
    dropped = set[int]()
    while True:
        try:
            layout = lay_out(network, dropped)
            mark_faces(layout)
            return layout, completed(layout, layout.known(layout.given))[0]
        except JadjError as error:
            lost = set(error.points)
            rows = {row for row, each in enumerate(network.observations) if not lost.isdisjoint(each.points)}
            if rows <= dropped or len(rows | dropped) == len(network.observations):
                if not is_needed:
                    return None
                raise InputError(
                    "gama-local XML needs zenith angles reduced for curvature and refraction, but not every sight's "
                    f"length is known. Write tables instead, or mend this: {error}",
                    error.points,
                ) from None
            dropped |= rows


def _give_datum(network: Network, layout: Layout, coordinates: _Coordinates) -> None:
    """A free datum rests on the starting coordinates, which the reduced angles would move by millimetres."""
    for row, id in enumerate(layout.point_ids):
        point, own = network.points[id], zip("xyz", coordinates[row].tolist(), layout.adjusted[row], strict=True)
        found: dict[str, Any] = {axis: value for axis, value, is_adjusted in own if is_adjusted}
        network.points[id] = point._replace(**{axis: found[axis] for axis in found if getattr(point, axis) is None})


def _computed_lengths(layout: Layout, coordinates: _Coordinates, lines: set[_Line]) -> dict[_Line, float]:
    plan = {id: coordinates[row, :2] for row, id in enumerate(layout.point_ids) if layout.present[row, 0]}
    return {line: math.dist(*(plan[id] for id in line)) for line in lines if len(line & plan.keys()) == 2}
