"""Where a point's coordinates put it in space: pure functions, in NumPy or JAX.

No projection is written here. Each point has an anchor, which the host gets from PROJ, and a cubic in the
distance from it. Positions are the anchor's foot plus a small offset, which keeps rounding out of short sights.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jadj._geodesy.ellipsoid import Ellipsoid, dot, horizon, north_and_east, unit

# Metres from its anchor within which a point's cubic holds to 0.05 mm.
REACH = 15e3
# Of x and y, in each term of the cubic.
POWERS = ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3))

_Vectors = Float[Any, "*points 3"]


class Anchors(eqx.Module):
    """The constants of each point. Coordinates are a grid's x, y and orthometric height, or else geocentric.

    Attributes:
        origin: the anchor's coordinates. `reads` is 0 for those that the problem lacks, which stay there.
        foot, height: the anchor's geocentric foot on the ellipsoid, and its height above that.
        cubic: how the foot shifts with x and y.
        slope, bend: the normal is along slope + bend · shift.
        geoid, tilt: the geoid's height, and the plumb line's slope against the normal, to the north and east.
    """

    is_geocentric: bool = eqx.field(static=True)
    origin: _Vectors
    reads: _Vectors
    foot: _Vectors
    height: Float[Any, "*points 1"]
    cubic: Float[Any, "*points 9 3"]
    slope: _Vectors
    bend: _Vectors
    geoid: Float[Any, "*points 1"]
    tilt: Float[Any, "*points 2"]
    ellipsoid: Ellipsoid

    def moves(self, coordinates: Float[Any, "*points dim"], xp: Any = np) -> _Vectors:
        """From the anchor. One column is z, and two are x and y."""
        dim = coordinates.shape[-1]
        if dim < 3:
            zeros = xp.zeros((*coordinates.shape[:-1], 3 - dim))
            coordinates = xp.concatenate([coordinates, zeros] if dim == 2 else [zeros, coordinates], -1)
        return (coordinates - self.origin) * self.reads


class Places(NamedTuple):
    """A point's foot lies at its anchor's plus `shift`, and the point `height` above that, along `normal`."""

    anchors: Anchors
    shift: _Vectors
    normal: _Vectors
    height: Float[Any, "*points 1"]

    @property
    def offset(self) -> _Vectors:
        return self.shift + self.height * self.normal

    def plumb_line(self, xp: Any = np) -> _Vectors:
        north, east = north_and_east(self.normal, xp)
        return unit(self.normal + self.anchors.tilt[..., :1] * north + self.anchors.tilt[..., 1:] * east, xp)


def placed(anchors: Anchors, coordinates: Float[Any, "*points dim"], xp: Any = np) -> Places:
    moves = anchors.moves(coordinates, xp)
    if anchors.is_geocentric:
        return _from_geocentric(anchors, moves, xp)
    x, y = moves[..., :1], moves[..., 1:2]
    c = [anchors.cubic[..., term, :] for term in range(len(POWERS))]
    shift = x * (c[0] + x * (c[2] + x * c[5] + y * c[6]) + y * c[3]) + y * (c[1] + y * (c[4] + x * c[7] + y * c[8]))
    return Places(anchors, shift, unit(anchors.slope + anchors.bend * shift, xp), anchors.height + moves[..., 2:])


def _from_geocentric(anchors: Anchors, moves: _Vectors, xp: Any) -> Places:
    """Newton's method for the foot, which must stay on the ellipsoid. Each round gains a factor height / radius."""
    normal = first = unit(anchors.slope, xp)
    rise = dot(moves, first)
    for _ in range(3):
        shift = moves - rise * normal - anchors.height * (normal - first)
        gradient = anchors.slope + anchors.bend * shift
        normal = unit(gradient, xp)
        rise = rise + dot(shift, anchors.slope + gradient) / (2 * dot(gradient, normal))
    return Places(anchors, moves - rise * normal - anchors.height * (normal - first), normal, anchors.height + rise)


def jacobians(anchors: Anchors, coordinates: Float[Any, "points dim"], xp: Any = np) -> Float[Any, "points 3 3"]:
    """Geocentric changes by x, y and z, which are the columns."""
    if anchors.is_geocentric:
        return xp.broadcast_to(xp.eye(3), (len(coordinates), 3, 3))
    place, (x, y, _) = placed(anchors, coordinates, xp), anchors.moves(coordinates, xp).T
    softness = place.height / dot(anchors.slope + anchors.bend * place.shift, place.normal)
    columns = []
    for slopes in (
        [a * x ** max(a - 1, 0) * y**b for a, b in POWERS],
        [b * x**a * y ** max(b - 1, 0) for a, b in POWERS],
    ):
        along = (xp.stack(slopes, 1)[:, :, None] * anchors.cubic).sum(1)
        turn = anchors.bend * along
        columns.append(along + softness * (turn - dot(turn, place.normal) * place.normal))
    return xp.stack([*columns, place.normal], -1)


def horizons(anchors: Anchors, coordinates: Float[Any, "points dim"], xp: Any = np) -> Float[Any, "points 3 3"]:
    """Metres to the true north, the east and up, by x, y and z."""
    turn = horizon(placed(anchors, coordinates, xp).normal, xp) @ jacobians(anchors, coordinates, xp)
    # On a grid, so that rounding gives a fixed height or position no sigma.
    return turn if anchors.is_geocentric else turn * np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])


def levelled(anchors: Anchors, coordinates: Float[Any, "points dim"], up: Any, xp: Any = np) -> Anchors:
    """The same points on an Earth whose plumb lines all run along `up`. It holds for small moves."""
    place, moves = placed(anchors, coordinates, xp), anchors.moves(coordinates, xp)
    plan = jacobians(anchors, coordinates, xp).mT[:, :2]
    # The least rotation that takes each normal to `up`.
    halfway = (place.normal + up) / xp.maximum(1 + dot(place.normal, up), 1e-9)
    cubic = xp.concatenate([plan - dot(plan, up) * halfway[:, None], 0 * anchors.cubic[:, 2:]], 1)
    return dataclasses.replace(
        anchors,
        origin=anchors.origin + moves,
        foot=anchors.foot + place.offset - place.height * up,
        height=place.height,
        cubic=cubic,
        slope=0 * anchors.slope + up,
        bend=0 * anchors.bend,
        tilt=0 * anchors.tilt,
    )
