"""How a network's x and y lie on the compass."""

import numpy as np
from jaxtyping import Float

AXES = ("ne", "sw", "es", "wn", "en", "nw", "se", "ws")
_NORTH_EAST = {"n": (1.0, 0.0), "s": (-1.0, 0.0), "e": (0.0, 1.0), "w": (0.0, -1.0)}


def compass_matrix(axes: str, clockwise: bool = True) -> Float[np.ndarray, "2 2"]:
    """The signed permutation that takes (x, y) to (north, east); its transpose takes them back.

    For anticlockwise angles east is mirrored, so that arctan2(east, north) is always the azimuth.
    """
    matrix = np.array([_NORTH_EAST[letter] for letter in axes]).T
    return matrix if clockwise else matrix * [[1.0], [-1.0]]


def like_axes(axes: str) -> Float[np.ndarray, "3 3"]:
    """From north, east and up to the order and signs of x, y and z."""
    matrix = np.eye(3)
    matrix[:2, :2] = compass_matrix(axes).T
    return matrix
