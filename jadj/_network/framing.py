"""What a frame asks of a layout: positions on the Earth, heights, and a geoid. And what it is doubtful about."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from jadj import models
from jadj._errors import InputError, SolveError, listing, named_points
from jadj._geodesy import kinds
from jadj._geodesy.earth import Geodetic, Position, near
from jadj._geodesy.grid import prime_meridian
from jadj._network.marks import RAYS

if TYPE_CHECKING:
    from jadj._network.layout import Layout

# Degrees outside a CRS's area of use from which a point gets a warning, and on a grid an error.
_AREA_MARGIN, _FAR_OUTSIDE = 0.5, 20.0
# Metres from the ellipsoid.
_HIGHEST = 1e5
# Metres, as over much of Europe.
_USUAL_GEOID = 50.0
_GLOBAL_RADIUS, _NEAR_HEIGHT = 6_378_137.0, 100.0
_LENGTHS = (models.distance, models.slope_distance, kinds.sea_level_distance)
_LEVELLED = (models.height_difference, models.zenith_angle)


def check_framed(layout: "Layout") -> None:
    earth, network = layout.earth, layout.network
    if earth is None:
        if unframed := [layout.observations[batch.rows[0]] for batch in layout.of_type(*kinds.GEODETIC.values())]:
            raise InputError(f"{unframed[0]} needs a frame: give --frame", unframed[0].points)
        for name in ("geoid", "mean_height"):
            if getattr(network, name) is not None:
                raise InputError(f"a {name.replace('_', ' ')} is given, but no frame: give --frame")
        return
    _check_observations(layout)
    if earth.frame.is_geocentric and network.mean_height is not None:
        raise InputError("a geocentric frame has no use for a mean height: every point has its own")
    known = np.where(layout.present, layout.known(layout.given), layout.given)
    found = earth.geodetic(layout.point_ids, known)
    _check_positions(layout, known, found)
    if names := layout.ids(layout.is_observed[:, :2].any(1) & ~layout.present[:, 2] & np.isnan(held_heights(layout))):
        raise InputError(
            f"in a frame each sight is reduced from its own height, and there is none for {named_points(names)}: "
            "give heights, or one for all with --mean-height",
            names,
        )
    if not earth.has_geoid_grid:
        earth.require_geoid(layout.point_ids, found, needs_geoid(layout))


def held_heights(layout: "Layout") -> Float[np.ndarray, " points"]:
    """What a point's sights are reduced from, if the adjustment has no height for it."""
    mean = layout.network.mean_height
    return np.where(np.isnan(layout.given[:, 2]), np.nan if mean is None else mean, layout.given[:, 2])


def whole_coordinates(layout: "Layout", coordinates: Float[np.ndarray, "points dim"]) -> Position:
    """A problem's coordinates, with the given ones and the held heights where it has none. NaN for the rest."""
    whole = np.column_stack([layout.given[:, :2], held_heights(layout)])
    whole[~layout.present[:, :2].any(1), 2] = layout.given[~layout.present[:, :2].any(1), 2]
    whole[:, layout.columns] = np.where(layout.present[:, layout.columns], coordinates, whole[:, layout.columns])
    return whole


def needs_geoid(layout: "Layout") -> Bool[np.ndarray, " points"]:
    needed = layout.is_observed[:, 0] | layout.is_observed[:, 1]
    for batch in layout.of_type(kinds.ellipsoidal_height):
        needed[batch.points[:, 0]] = True
    return needed


def frame_warnings(layout: "Layout", coordinates: Float[np.ndarray, "points dim"]) -> list[str]:
    earth = layout.earth
    if earth is None:
        return []
    frame, warnings = earth.frame, list(earth.geoid.warnings if earth.geoid else ())
    found = earth.geodetic(layout.point_ids, whole_coordinates(layout, coordinates))
    if (is_outside := frame.beyond_area(*found[:2]) > _AREA_MARGIN).any():
        warnings.append(f"{_outside(layout, found, is_outside)}.".replace("the", "The", 1))
    if meridian := np.degrees(prime_meridian(frame.crs)):
        warnings.append(
            f"Longitudes count from Greenwich, not from the frame's own meridian at {meridian:.6f} degrees."
        )
    if earth.geoid is None and (harm := _harm_without_geoid(layout, coordinates)):
        warnings.append(f"There is no geoid, so every height is taken as ellipsoidal. {harm} Give --geoid.")
    if earth.has_geoid_grid and abs(frame.ellipsoid.radius - _GLOBAL_RADIUS) > 5:
        warnings.append(
            f"The geoid grid is taken to give heights above the ellipsoid {frame.crs.ellipsoid.name} of this datum. "
            "One for WGS 84 or GRS 80, such as EGM96, is wrong here by tens of metres, or 1 ppm for each 6 m."
        )
    return warnings + _doubts_of_mean_height(layout)


def _doubts_of_mean_height(layout: "Layout") -> list[str]:
    mean, given = layout.network.mean_height, layout.given[np.isfinite(layout.given[:, 2]), 2]
    if mean is None:
        return []
    if not (layout.is_observed[:, :2].any(1) & ~layout.present[:, 2] & np.isnan(layout.given[:, 2])).any():
        return ["The mean height is not used, as every point has its own."]
    if not len(given) or given.min() - _NEAR_HEIGHT <= mean <= given.max() + _NEAR_HEIGHT:
        return []
    return [f"The mean height is {mean:g} m, but the given heights are {given.min():.0f} to {given.max():.0f} m."]


def _check_observations(layout: "Layout") -> None:
    assert layout.earth is not None
    for batch in layout.batches:
        each = layout.observations[batch.rows[0]]
        if RAYS[0] in batch.parameters or (batch.sights_marks and layout.earth.frame.is_geocentric):
            why = (
                "a geocentric frame has no azimuth marks"
                if layout.earth.frame.is_geocentric
                else ("north at an azimuth mark is unknown, so book the azimuth towards it")
            )
            raise InputError(f"{each}: {why}, or give the mark a distance", each.points)
        is_idle = (layout.sigma[batch.rows] == 0) & layout.fixed[batch.points][..., :2].all((1, 2))
        if batch.axes == [0, 1] and not batch.parameters and is_idle.any():
            # It would be met by moving their heights, which it reads only for its reduction.
            each = layout.observations[batch.rows[is_idle.argmax()]]
            raise SolveError(f"this constraint repeats or contradicts the fixed points: {each}", each.points)
        if batch.type is models.vector_z:
            lifted = sum((abs(values) for values in batch.constants.values()), np.zeros(len(batch.rows))) > 0
            if lifted.any() or batch.parameters:
                each = layout.observations[batch.rows[lifted.argmax()]]
                raise InputError(f"{each}: geocentric z is not up, so reduce it to the marks first", each.points)


def require_three_dimensions(layout: "Layout") -> None:
    """Geocentric unknowns cannot leave a height or a position as it is, and its reductions would seem to fix it."""
    if layout.earth is None or not layout.earth.frame.is_geocentric:
        return
    is_measured = np.zeros((len(layout.point_ids), 2), bool)
    for batch in layout.batches:
        is_geocentric = batch.type in kinds.VECTOR or len(batch.axes) < 3
        parts = [is_geocentric or batch.type.axes != "z", is_geocentric or "z" in batch.type.axes]
        is_measured[batch.points.ravel()] |= parts
    for what, measured in zip(("position", "height"), is_measured.T, strict=True):
        if names := layout.ids(layout.adjusted.all(1) & ~measured):
            raise InputError(
                f"a geocentric frame adjusts each point in three dimensions, but nothing measures the {what} of "
                f"{named_points(names)}: use a projected or a geographic frame",
                names,
            )


def _check_positions(layout: "Layout", known: Position, found: Geodetic) -> None:
    assert layout.earth is not None
    frame = layout.earth.frame
    if names := layout.ids(abs(found.height) > _HIGHEST):
        kind = "not geocentric ones" if frame.is_geocentric else "no heights: geocentric ones need a geocentric frame"
        raise InputError(f"the coordinates of {named_points(names)} are far off the Earth, and so {kind}", names)
    if frame.is_geocentric:
        return
    if names := layout.ids(np.isfinite(known[:, :2]).all(1) & np.isnan(found.latitude)):
        raise InputError(f"the grid of {frame.name} does not reach {named_points(names)}. {_advice(layout)}", names)
    if frame.is_projected and (is_far := frame.beyond_area(*found[:2]) > _FAR_OUTSIDE).any():
        raise InputError(_outside(layout, found, is_far), layout.ids(is_far))


def _outside(layout: "Layout", found: Geodetic, is_outside: Bool[np.ndarray, " points"]) -> str:
    assert layout.earth is not None
    frame, names = layout.earth.frame, layout.ids(is_outside)
    return (
        f"the frame {frame.name} is meant for {frame.area}, which leaves out point{'s' * (len(names) > 1)} "
        f"{listing(names, 3)}, near {near(found, int(is_outside.argmax()))}. {_advice(layout)}"
    )


def _advice(layout: "Layout") -> str:
    assert layout.earth is not None
    if not layout.earth.frame.is_projected:
        return "Check the frame and the signs"
    return f"Check the frame, the unit of length, and the axes ({layout.network.axes})"


def _harm_without_geoid(layout: "Layout", coordinates: np.ndarray) -> str:
    assert layout.earth is not None
    types = {batch.type for batch in layout.batches}
    has_heights = not layout.earth.frame.is_geocentric and (layout.fixed[:, 2].any() or models.coordinate_z in types)
    if types & {*kinds.VECTOR, *kinds.GEOCENTRIC, kinds.ellipsoidal_height} and (has_heights or types & {*_LEVELLED}):
        return "Satellites and levelling then disagree by the geoid's height and slope."
    if layout.earth.frame.is_geocentric:
        return ""
    rows = np.concatenate([np.zeros(0, int), *(batch.rows for batch in layout.of_type(*_LENGTHS))])
    scale = _USUAL_GEOID / layout.earth.frame.ellipsoid.radius
    errors = scale * layout.sight_lengths(coordinates)[rows]
    if (errors <= layout.sigma[rows] / 2).all():
        return ""
    return f"A geoid height of {_USUAL_GEOID:g} m would change the distances by up to {1e3 * errors.max():.1f} mm."
