"""Fixed coordinates that lie along no axis of the frame, such as a latitude alone. An exact row holds each."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jadj import InputError, Network
from jadj._toolkit import HOLDS, Earth, Layout, Observation, geodetic_kinds, held_heights, wrap
from jadj.methods._frames import POSITIONS, in_space


class Hold(NamedTuple):
    """`origin` has x, y and z of a place that meets the row, and `slope` the row's derivatives there."""

    row: Observation
    earth: Earth
    origin: Float[np.ndarray, "3"]
    slope: Float[np.ndarray, "3"]

    @property
    def per_metre(self) -> float:
        return float(np.linalg.norm(self.slope))

    def shift(self, axes: str, position: Float[np.ndarray, " dim"]) -> float:
        """Metres by which a position misses it, with the sign of its `slope`."""
        whole = self.origin.copy()
        whole[["xyz".index(axis) for axis in axes]] = position
        return float(
            _misses(self.row, self.earth, np.where(np.isnan(whole), self.origin, whole)[None])[0] / self.per_metre
        )


def is_hold(observation: Observation) -> bool:
    return not observation.sigma and HOLDS in (observation.features or ()) and observation.type in POSITIONS


def hold_rows(network: Network) -> list[int]:
    return [row for row, each in enumerate(network.observations) if is_hold(each)]


def holds_of(layout: Layout) -> dict[tuple[str, str], Hold]:
    """By point, and by the axis nearest to each that is neither fixed nor another's."""
    holds: dict[tuple[str, str], Hold] = {}
    for each in filter(is_hold, layout.observations):
        assert layout.earth is not None
        (id,), row = each.points, layout.point_ids.index(each.points[0])
        origin = np.append(layout.given[row, :2], np.nan_to_num(held_heights(layout)[row]))
        misses = _misses(each, layout.earth, origin + np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]))
        slope = (misses[1:4] - misses[4:]) / 2
        is_free = layout.adjusted[row] & [(id, axis) not in holds for axis in "xyz"]
        column = int((abs(slope) * is_free).argmax())
        if not abs(slope[column]) * is_free[column] > 0.1 * np.linalg.norm(slope):
            raise InputError(f"{each} needs a given position of its point, and a coordinate that is not fixed", [id])
        origin[column] -= misses[0] / slope[column]
        holds[id, "xyz"[column]] = Hold(each, layout.earth, origin, slope)
    return holds


def _misses(row: Observation, earth: Earth, places: Float[np.ndarray, "places 3"]) -> Float[np.ndarray, " places"]:
    """Computed minus observed. A deflection is a constant of its point."""
    kinds, ids = geodetic_kinds, row.points * len(places)
    found = earth.geodetic(ids, places)
    if row.type in kinds.GEOCENTRIC:
        return in_space(earth, ids, places)[:, kinds.GEOCENTRIC.index(row.type)] - row.value
    if row.type is kinds.ellipsoidal_height:
        return found.ellipsoidal_height - row.value
    _, xi, eta = found.geoid.T * (row.type in (kinds.astronomic_latitude, kinds.astronomic_longitude))
    value = found.latitude + xi if row.type in kinds.LATITUDES else found.longitude + eta / np.cos(found.latitude)
    return wrap(value - row.value)
