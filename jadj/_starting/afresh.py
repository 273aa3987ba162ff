"""Starting coordinates computed afresh, for a network whose given ones may have led it astray."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jadj._network.layout import Batch, Layout
from jadj._network.network import COORDINATE
from jadj._starting.search import starting_coordinates
from jadj._starting.trials import Position

# How many of the worst residuals have their surroundings computed afresh, and from how many sigmas on.
_MOST_STRAINED, _STRAINED = 12, 4.0


def doubtable(layout: Layout) -> Bool[np.ndarray, "points 3"]:
    """The adjusted coordinates, less those that are observed themselves."""
    doubted = layout.adjusted.copy()
    for batch in layout.of_type(*COORDINATE):
        doubted[batch.points[:, 0], batch.axes[0]] = False
    return doubted


def strained_points(layout: Layout, sigmas: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " points"]:
    """The points of the largest residuals, given in `sigmas`, with their neighbours."""
    # 1.48 times the median estimates the sigma, in case the stated ones are too small.
    limit = _STRAINED * max(1.0, 1.48 * float(np.median(sigmas)))
    is_worst = (sigmas > limit) & (sigmas >= np.sort(sigmas)[-_MOST_STRAINED:][0])
    points = np.zeros(len(layout.point_ids), bool)
    for batch in layout.batches:
        points[batch.points[is_worst[batch.rows]]] = True
    return _with_neighbours(layout, points)


def computed_afresh(
    layout: Layout, coordinates: Position, doubted: Bool[np.ndarray, "points 3"]
) -> tuple[Position, list[str]]:
    """Compute the `doubted` coordinates from the others. Their old values decide only what nothing else does.

    The work grows with the doubted part, not with the network.
    """
    if layout.earth is not None:
        from jadj._starting.flattening import Flat

        own = np.where(layout.present, coordinates, np.nan)
        sure = np.where(doubted, np.nan, own)
        flat = Flat(layout, sure if np.isfinite(sure[:, :2]).all(1).any() else own)
        found, guesses = computed_afresh(flat.layout, np.nan_to_num(flat.to_flat(own)), flat.mask(doubted))
        found = flat.to_own(found)
        return np.where(doubted & np.isfinite(found), found, coordinates), guesses
    near = _with_neighbours(layout, np.asarray(doubted.any(1)))
    batches = [_excerpt(batch, near[batch.points].any(1)) for batch in layout.batches if batch.type.points]
    held = (layout.fixed | layout.adjusted) & ~doubted & _with_neighbours(layout, near)[:, None]
    part = dataclasses.replace(layout, batches=batches, fixed=held, adjusted=doubted)
    found, guesses = starting_coordinates(part, np.where(held, coordinates, np.nan), coordinates)
    return np.where(doubted, found, coordinates), guesses


def _with_neighbours(layout: Layout, points: Bool[np.ndarray, " points"]) -> Bool[np.ndarray, " points"]:
    wider = points.copy()
    for batch in layout.batches:
        wider[batch.points[points[batch.points].any(1)]] = True
    return wider


def _excerpt(batch: Batch, kept: Bool[np.ndarray, " batch"]) -> Batch:
    constants = {name: values[kept] for name, values in batch.constants.items()}
    parameters = {name: values[kept] for name, values in batch.parameters.items()}
    return dataclasses.replace(
        batch, rows=batch.rows[kept], points=batch.points[kept], constants=constants, parameters=parameters
    )
