"""Starting azimuths towards the azimuth marks, and the orientations that hang on them."""

import numpy as np
from jaxtyping import Float

from jadj._network.compass import compass_matrix
from jadj._network.layout import Batch, Layout
from jadj._network.marks import RAYS


def with_mark_azimuths(
    layout: Layout, coordinates: Float[np.ndarray, "points 3"], parameters: Float[np.ndarray, " parameters"]
) -> Float[np.ndarray, " parameters"]:
    """`parameters` has the orientations of the sets that sight a point with a position."""
    batches = [batch for batch in layout.batches if batch.sights_marks]
    if not batches:
        return parameters
    values = parameters.copy()
    for batch in batches:
        values[np.concatenate(list(batch.parameters.values()))] = np.nan
    for batch in layout.batches:
        for places in () if batch.sights_marks else batch.parameters.values():
            values[places] = parameters[places]
    compass = coordinates[:, :2] @ compass_matrix(layout.network.axes, layout.network.clockwise).T
    equations = [_equation(layout, batch, member, compass) for batch in batches for member in range(len(batch.rows))]
    while np.isnan(values).any():
        left = np.isnan(values).sum()
        for signs, total in equations:
            unknown = [place for place in signs if np.isnan(values[place])]
            if len(unknown) == 1:
                known = sum(sign * values[place] for place, sign in signs.items() if place != unknown[0])
                values[unknown[0]] = signs[unknown[0]] * (total - known) % (2 * np.pi)
        if np.isnan(values).sum() == left:
            # In a plan no value decides it, and none matters.
            values[np.isnan(values).argmax()] = 0.0
    return values


def _equation(layout: Layout, batch: Batch, member: int, compass: np.ndarray) -> tuple[dict[int, float], float]:
    """One observation as Σ sign · parameter = total."""
    points, total = batch.points[member], layout.value[batch.rows[member]]
    signs = {int(places[member]): -1.0 for places in batch.parameters.values()}
    if RAYS[0] in batch.parameters:
        return dict.fromkeys(signs, 1.0), total + np.pi
    for place in range(1, len(points)):
        sign = 1.0 if place == len(points) - 1 else -1.0
        if RAYS[place] in batch.parameters:
            signs[int(batch.parameters[RAYS[place]][member])] = sign
        else:
            north, east = compass[points[place]] - compass[points[0]]
            total -= sign * np.arctan2(east, north)
    if "face" in batch.constants:
        total -= np.pi * (batch.constants["face"][member] - 1)
    if "orientation" in batch.constants:
        total += batch.constants["orientation"][member]
    return signs, total
