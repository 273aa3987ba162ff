"""The rigid motions of a network in a frame, which are motions in space. `xp` is NumPy or jax.numpy.

On the curved Earth few of them are quite free: a shift tilts the plumb lines. So which ones the observations leave
free is decided on a levelled Earth, and the datum's conditions are then set with the same motions on the real one.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jadj._geodesy.ellipsoid import horizon, unit
from jadj._geodesy.places import Anchors, jacobians, levelled, placed

_PerPoint = Float[Any, "points 3 3"]


class Body(NamedTuple):
    """A network in the horizon of its centre: `position` has north, east and up.

    The matrices have a row for each of x, y and z, and a column for each of those directions. `level` and `real` say
    how a motion changes a coordinate on either Earth, and `metric` how a coordinate moves its point.
    """

    anchors: Anchors
    position: Float[Any, "points 3"]
    level: _PerPoint
    real: _PerPoint
    metric: _PerPoint


def body(anchors: Anchors, coordinates: Float[Any, "points dim"], present: Bool[Any, " points"], xp: Any = np) -> Body:
    """`anchors` of the result are those of the levelled Earth."""
    place = placed(anchors, coordinates, xp)
    up = unit((place.normal * present[:, None]).sum(0), xp)
    axes, flat = horizon(up, xp), levelled(anchors, coordinates, up, xp)
    real = axes @ jacobians(anchors, coordinates, xp)
    position = (anchors.foot - anchors.foot[:1] + place.offset) @ axes.T
    return Body(flat, position, _inverse(axes @ jacobians(flat, coordinates, xp), xp), _inverse(real, xp), real.mT)


def rigid_motions(along: Float[Any, "values 3"], offset: Float[Any, "values 3"], xp: Any = np, bend: Any = None) -> Any:
    """Three shifts; rotations about their axes; scale in plan and in height. Each value reads them `along` a vector.

    With `bend`, the unit of `offset` over the Earth's radius, a level shift follows the Earth round.
    """
    stretch, shifts = along * offset, along
    if bend is not None:
        shifts = along + xp.reshape(bend, (-1, 1)) * (offset[:, 2:] * along - offset * along[:, 2:])
    return xp.column_stack([shifts, xp.cross(offset, along), stretch[:, 0] + stretch[:, 1], stretch[:, 2]])


def _inverse(matrices: _PerPoint, xp: Any) -> _PerPoint:
    """By cofactors, as XLA would call LAPACK for each."""
    first, second, third = (matrices[:, :, column] for column in range(3))
    rows = xp.stack([xp.cross(second, third), xp.cross(third, first), xp.cross(first, second)], 1)
    return rows / (rows[:, 0] * first).sum(1)[:, None, None]
