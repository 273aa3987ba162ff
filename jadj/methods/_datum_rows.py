"""The observations that can set a datum: exact ones, and weighted coordinates."""

import functools
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Bool, Float

from jadj import Network, models
from jadj._toolkit import COORDINATE, Observation, compass_matrix, listing, split_shares, with_rows, wrap
from jadj.methods._frames import POSITIONS
from jadj.methods._motions import TURN, Motions, Points, motion_fields


def is_position(observation: Observation) -> bool:
    return observation.type in COORDINATE or observation.type in POSITIONS


def datum_rows(network: Network) -> list[int]:
    return [row for row, each in enumerate(network.observations) if each.sigma == 0 or is_position(each)]


def without_rows(network: Network, rows: Sequence[int], why: str = "") -> Network:
    """A copy, which names what it lacks in a warning if there is a reason to give."""
    gone = set(rows)
    rest = with_rows(network, [row for row in range(len(network.observations)) if row not in gone])
    if why and rows:
        rest.warnings.append(f"Left out, as {why}: {listing(network.observations[row] for row in rows)}.")
    return rest


def started_at(network: Network, ids: Sequence[str], axes: str, coordinates: Points) -> Network:
    """A copy that gives the finite `coordinates`."""
    twin = network.copy()
    for id, values in zip(ids, coordinates.tolist(), strict=True):
        given: dict = {axis: value for axis, value in zip(axes, values, strict=True) if np.isfinite(value)}
        twin.points[id] = twin.points[id]._replace(**given)
    return twin


class DatumConditions:
    """Observations as functions of the coordinates of the points `ids`, in the axes of a flat `network`."""

    def __init__(self, observations: list[Observation], network: Network, ids: Sequence[str], axes: str) -> None:
        self.observations, self._axes = observations, axes
        self._row_of = {id: row for row, id in enumerate(ids)}
        self._compass = np.eye(3)
        self._compass[:2, :2] = compass_matrix(network.axes, network.clockwise)

    def __call__(self, coordinates: Points) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, "rows values"]]:
        """Computed minus observed, and its derivatives. NaN where that needs more than these coordinates."""
        missed, slopes = np.full(len(self.observations), np.nan), np.zeros((len(self.observations), *coordinates.shape))
        for row, each in enumerate(split_shares(self.observations)[0]):
            kind, terms = each.type, dict(each.keywords)
            is_plain = not any(isinstance(term, str) for term in terms.values())
            if is_plain and self._row_of.keys() >= set(each.points) and set(kind.axes) <= set(self._axes):
                places = np.ix_([self._row_of[id] for id in each.points], [self._axes.index(a) for a in kind.axes])
                frame = (self._compass if kind.compass else np.eye(3))[: len(kind.axes), : len(kind.axes)]
                value, slope = _value_and_slope(kind, coordinates[places] @ frame.T, terms)
                miss = np.array([float(value) - each.value])
                (missed[row],) = wrap(miss) if kind.angular else miss
                slopes[row][places] = np.asarray(slope) @ frame
        return missed, slopes.reshape(len(missed), coordinates.size)

    def stopped(self, coordinates: Points, motions: Motions) -> Bool[np.ndarray, "rows 9"]:
        """Which of the motions change each observation."""
        slopes, fields = np.nan_to_num(self(coordinates)[1]), motion_fields(coordinates, self._axes)
        changes = np.abs(slopes @ fields) > 1e-7 * np.outer(np.abs(slopes).sum(1), np.abs(fields).max(0))
        # An azimuth mark has no coordinates to show it by.
        changes[:, TURN] |= np.array([each.type is models.azimuth for each in self.observations], bool)
        return changes & motions


@functools.partial(jax.jit, static_argnums=0)
def _value_and_slope(kind: models.ObservationType, points: Points, terms: dict) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(lambda at: kind(*at, **terms))(points)
