"""Shows an observation's points to its flat model as they appear on the curved Earth.

Most models get each sight in the horizon of the station's plumb line. No formula is a series, so all hold for
lines of any length. `docs/frames.md` defines each type.
"""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jadj import models
from jadj._elementary import arctan, root
from jadj._geodesy import kinds
from jadj._geodesy.ellipsoid import Ellipsoid, dot, horizon, north_and_east, unit
from jadj._geodesy.places import Anchors, Places, placed
from jadj.models import ObservationType

_Scalar = Float[Array, ""]
# Each point's coordinates, as the model gets them.
Shown = list[list[Any]]


@dataclasses.dataclass(frozen=True)
class View:
    """How the rows of one `kind` are shown.

    Attributes:
        axes: the coordinates that each point brings: all that the problem has.
        needs: those of them that the observation can determine.
        turn: from north and east to the model's first two axes.
    """

    kind: ObservationType
    axes: str
    needs: str
    turn: tuple[tuple[float, ...], ...]

    def shown(
        self, anchors: Anchors, coordinates: Float[Array, "points dim"], keywords: dict[str, Any], smooth: bool = False
    ) -> Shown:
        """If `smooth`, a length is shown along its sight. All that is shown then bends no more than the Earth does."""
        kind, places = self.kind, placed(anchors, coordinates, jnp)
        if smooth and kind in (models.distance, *kinds.REDUCED_LENGTHS):
            north, east, _ = horizon(places.normal[0], jnp) @ _between(places, places.shift)
            return [[0.0, 0.0], list(_with_length(north, east, _VALUES[kind](places)))]
        if kind in _VALUES:
            value = [_VALUES[kind](places), *[0.0] * (len(kind.axes) - 1)]
            return [[0.0] * len(value)] * (kind.points - 1) + [value]
        if kind.axes == "z":
            return [[height] for height in (places.height - anchors.geoid)[:, 0]]
        shown: Shown = [[0.0, 0.0, 0.0]]
        if kind not in _BUILT_IN:
            shown[0][2] = places.height[0, 0] - anchors.geoid[0, 0]
        for target in range(1, kind.points):
            lift = keywords.get("target_height") if target == kind.points - 1 and "z" in kind.axes else None
            north, east, up = self._sight(places, target, lift)
            # The turn only swaps and mirrors.
            plan = [row[0] * north if row[0] else row[1] * east for row in self.turn]
            shown.append([*plan, up + shown[0][2]])
        return [[point["xyz".index(axis)] for axis in kind.axes] for point in shown]

    def keywords(self, anchors: Anchors, given: dict[str, Any]) -> dict[str, Any]:
        """The ray to an azimuth mark is in the plumb line's horizon, so an azimuth lacks Laplace's η tan φ of it."""
        if self.kind is not models.azimuth or "ray 1" not in given:
            return given
        x, y, z = anchors.slope[0]
        laplace = self.turn[1][1] * anchors.tilt[0, 1] * z / jnp.sqrt(x * x + y * y + 1e-100)
        return given | {"ray 1": given["ray 1"] - laplace}

    def _sight(self, places: Places, target: int, lift: Any) -> tuple[_Scalar, _Scalar, _Scalar]:
        """The model adds a target's height along the station's plumb line, so the difference from its own goes here."""
        plumb, sight = places.plumb_line(jnp), _between(places, places.offset, target)
        up = places.normal[0] if self.kind is models.azimuth else plumb[0]
        if lift is not None:
            sight += lift * (plumb[target] - up)
        north, east, rise = (dot(axis, sight)[0] for axis in (*north_and_east(up, jnp), up))
        if self.kind not in _BUILT_IN and "z" not in self.kind.axes:
            north, east = _with_length(north, east, _ground_distance(places, target))
        return north, east, rise


@dataclasses.dataclass(frozen=True)
class StraightView:
    """A view to the first order about some coordinates, which is several times quicker. It errs by move² / radius.

    `varying` marks what depends on the coordinates, point by point. The rest is zero.
    """

    axes: str
    needs: str
    varying: tuple[tuple[bool, ...], ...]

    @classmethod
    def of(
        cls, view: View, anchors: Anchors, coordinates: Array, keywords: dict[str, Any]
    ) -> tuple["StraightView", Any]:
        """With its expansion, for a batch of rows."""
        varying: list[tuple[bool, ...]] = []

        def values(at: Array, anchors: Anchors, keywords: dict[str, Any]) -> tuple[Array, Array]:
            shown = view.shown(anchors, at.reshape(view.kind.points, -1), keywords, smooth=True)
            varying[:] = [tuple(not isinstance(value, float) for value in point) for point in shown]
            found = jnp.stack([value for point in shown for value in point if not isinstance(value, float)])
            return found, found

        slopes, found = jax.vmap(jax.jacfwd(values, has_aux=True))(coordinates, anchors, keywords)
        return cls(view.axes, view.needs, tuple(varying)), (
            list(coordinates.T),
            list(found.T),
            [*map(list, slopes.transpose(1, 2, 0))],
        )

    def shown(self, expansion: Any, coordinates: Float[Array, "points dim"], keywords: dict[str, Any]) -> Shown:
        origin, values, slopes = expansion
        moves = [own - first for own, first in zip(coordinates.ravel(), origin, strict=True)]
        found = (sum(map(operator.mul, row, moves), value) for value, row in zip(values, slopes, strict=True))
        return [[next(found) if varies else 0.0 for varies in point] for point in self.varying]

    def keywords(self, expansion: Any, given: dict[str, Any]) -> dict[str, Any]:
        return given


def view_of(kind: ObservationType, axes: str, compass: np.ndarray, is_geocentric: bool) -> View | None:
    """None if the model reads the coordinates themselves. `compass` takes its first two axes to north and east."""
    if _is_plain(kind, is_geocentric):
        return None
    return View(kind, axes, needed_axes(kind, is_geocentric), tuple(map(tuple, compass.T.tolist())))


def needed_axes(kind: ObservationType, is_geocentric: bool) -> str:
    """What an observation needs of its points in a frame. One in plan reads their heights, but cannot find them."""
    if not is_geocentric:
        return "xyz" if kind in kinds.VECTOR else "xy" if kind.points > 1 and kind.axes in "xy" else kind.axes
    return kind.axes if _is_plain(kind, is_geocentric) else "xyz"


def _is_plain(kind: ObservationType, is_geocentric: bool) -> bool:
    if kind.points < 2 or kind.name == "old_condition":
        return kind not in _VALUES
    return kind in kinds.VECTOR if is_geocentric else kind.axes == "z" and kind not in _VALUES


def _between(places: Places, offsets: Array, target: int = 1) -> Float[Array, "3"]:
    return (places.anchors.foot[target] - places.anchors.foot[0]) + (offsets[target] - offsets[0])


def _length(vector: Array) -> _Scalar:
    return root(dot(vector, vector)[0])


def _with_length(north: _Scalar, east: _Scalar, length: _Scalar) -> tuple[_Scalar, _Scalar]:
    own = root(north**2 + east**2)
    scale = length / jnp.where(own > 0, own, 1.0)
    return north * scale, east * scale


def _ground_distance(places: Places, target: int = 1) -> _Scalar:
    """The chord between the two normals, at the mean height of the ends."""
    height = (places.height[0] + places.height[target]) / 2
    return _length(_between(places, places.shift + height * places.normal, target))


def _chord(places: Places) -> _Scalar:
    return _length(_between(places, places.shift))


def _middle(places: Places) -> tuple[Array, _Scalar, _Scalar]:
    """The normal halfway along a line, and the radii there."""
    up = unit(places.normal[0] + places.normal[1], jnp)
    return up, *Ellipsoid(*(value[0] for value in places.anchors.ellipsoid)).radii(up[2])


def _arc(chord: _Scalar, radius: _Scalar) -> _Scalar:
    return 2 * radius * jnp.arcsin(jnp.minimum(chord / (2 * radius), 1 - 1e-12))


def _ellipsoid_arc(places: Places) -> _Scalar:
    """On the circle that has the ellipsoid's curvature along the line, by Euler's theorem."""
    up, meridian, across = _middle(places)
    north, east, _ = horizon(up, jnp) @ _between(places, places.shift)
    share = north**2 / (north**2 + east**2 + 1e-100)
    return _arc(_chord(places), 1 / (share / meridian + (1 - share) / across))


def _sea_level_arc(places: Places) -> _Scalar:
    (_, meridian, across), (first, second) = _middle(places), places.anchors.geoid[:, 0]
    radius = jnp.sqrt(meridian * across)
    square = _chord(places) ** 2 * (1 + first / radius) * (1 + second / radius) + (second - first) ** 2
    return _arc(root(square), radius + (first + second) / 2)


def _latitude(up: Array) -> _Scalar:
    return arctan(up[2], root(up[0] ** 2 + up[1] ** 2))


def _longitude(up: Array) -> _Scalar:
    return arctan(up[1], up[0])


def _vertical(places: Places, is_plumb: bool) -> Array:
    """From the position and not from `normal`, so that it moves with the point on a levelled Earth too."""
    anchors = places.anchors
    squash = jnp.stack([1.0, 1.0, 1 / (1 - anchors.ellipsoid.flatness[0])])
    places = places._replace(normal=unit((anchors.foot + places.shift) * squash, jnp))
    return (places.plumb_line(jnp) if is_plumb else places.normal)[0]


def _component(axis: int) -> dict[ObservationType, Callable[[Places], _Scalar]]:
    return {
        kinds.VECTOR[axis]: lambda places: _between(places, places.offset)[axis],
        kinds.GEOCENTRIC[axis]: lambda places: places.anchors.foot[0, axis] + places.offset[0, axis],
    }


# The types that are shown their value itself.
_VALUES: dict[ObservationType, Callable[[Places], _Scalar]] = {
    models.distance: _ground_distance,
    kinds.chord_distance: _chord,
    kinds.ellipsoid_distance: _ellipsoid_arc,
    kinds.sea_level_distance: _sea_level_arc,
    kinds.ellipsoidal_height: lambda places: places.height[0, 0],
    kinds.latitude: lambda places: _latitude(_vertical(places, False)),
    kinds.longitude: lambda places: _longitude(_vertical(places, False)),
    kinds.astronomic_latitude: lambda places: _latitude(_vertical(places, True)),
    kinds.astronomic_longitude: lambda places: _longitude(_vertical(places, True)),
    **_component(0),
    **_component(1),
    **_component(2),
}
# These need neither the station's height nor a level length.
_BUILT_IN = (
    models.direction,
    models.angle,
    models.azimuth,
    models.slope_distance,
    models.zenith_angle,
    kinds.astronomic_azimuth,
    *kinds.PLUMB,
)
