"""Cuts lines and rings of longitudes and latitudes at 180 degrees, as RFC 7946 asks."""

import itertools
import math

import numpy as np
from jaxtyping import Float

_Path = Float[np.ndarray, "corners 2"]


def crosses(path: _Path) -> bool:
    return bool((abs(np.diff(path[:, 0])) > 180).any())


def cut(path: _Path, is_ring: bool) -> list[_Path]:
    """The parts on either side. A ring is closed and convex, and one round a pole is closed along the pole."""
    path = np.column_stack([np.unwrap(path[:, 0], period=360), path[:, 1]])
    if is_ring and abs(path[-1, 0] - path[0, 0]) > 180:
        pole = math.copysign(90, path[0, 1])
        path = np.vstack([path, [path[-1, 0], pole], [path[0, 0], pole], path[0]])
    edge = 180.0 if path[:, 0].max() > 180 else -180.0
    corners = [path[0]]
    for start, end in itertools.pairwise(path):
        if (start[0] - edge) * (end[0] - edge) < 0:
            share = (edge - start[0]) / (end[0] - start[0])
            corners.append(np.array([edge, start[1] + share * (end[1] - start[1])]))
        corners.append(end)
    path = np.array(corners[:-1] if is_ring else corners)
    past = (path[:, 0] - edge) * np.sign(edge)
    parts = [path[side * past >= 0] - [shift, 0] for side, shift in ((-1, 0), (1, 2 * edge)) if (side * past > 0).any()]
    # A line along the antimeridian lies on neither side.
    return [np.vstack([part, part[:1]]) if is_ring else part for part in parts or [path]]
