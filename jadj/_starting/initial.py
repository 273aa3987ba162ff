"""The starting value of every unknown: coordinates, orientations and further parameters."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jadj import models
from jadj._elementary import wrap
from jadj._errors import SolveError, named_points
from jadj._network.compass import compass_matrix
from jadj._network.layout import Layout
from jadj._starting.mark_azimuths import with_mark_azimuths

if TYPE_CHECKING:
    from jadj._starting.search import Search


class Initial(NamedTuple):
    """A coordinate that a point does not have is zero."""

    coordinates: Float[np.ndarray, "points 3"]
    parameters: Float[np.ndarray, " parameters"]
    warnings: list[str]


def initial_values(layout: Layout, given: Float[np.ndarray, "points 3"]) -> Initial:
    if layout.earth is not None:
        return _in_frame(layout, layout.known(given))
    coordinates, warnings = completed(layout, layout.known(given))
    parameters = with_mark_azimuths(layout, coordinates, _parameters(layout, coordinates))
    return Initial(coordinates, parameters, warnings)


def _in_frame(layout: Layout, known: Float[np.ndarray, "points 3"]) -> Initial:
    from jadj._starting.flattening import Flat, placed_by_satellites

    known = placed_by_satellites(layout, known)
    flat = Flat(layout, known)
    found = initial_values(flat.layout, flat.to_flat(known))
    if np.isnan(known[layout.adjusted]).any():
        known = np.where(np.isnan(known), flat.to_own(found.coordinates), known)
        if names := layout.ids((np.isnan(known) & layout.present).any(1)):
            raise SolveError(f"the observations put {named_points(names)} off the grid: look for a blunder", names)
        known[~layout.present] = np.nan
        flat = Flat(layout, known)
        found = initial_values(flat.layout, flat.to_flat(known))._replace(warnings=found.warnings)
    turn = dict(zip(layout.point_ids, flat.turn.tolist(), strict=True))
    parameters = found.parameters - [turn.get(parameter.station or "", 0.0) for parameter in layout.parameters]
    return Initial(np.where(layout.present, known, 0.0), parameters, found.warnings)


def completed(layout: Layout, known: Float[np.ndarray, "points 3"]) -> tuple[Float[np.ndarray, "points 3"], list[str]]:
    """`known` with the missing coordinates computed, and the warnings of that search."""
    warnings = list[str]()
    if np.isnan(known[layout.adjusted]).any():
        from jadj._starting.search import starting_coordinates

        known, warnings = starting_coordinates(layout, known)
    return np.where(layout.fixed | layout.adjusted, known, 0.0), warnings


def _parameters(layout: Layout, coordinates: np.ndarray) -> Float[np.ndarray, " parameters"]:
    """Each orientation is the median of what its directions imply, so one blunder does not move it."""
    values = np.array([parameter.value or 0.0 for parameter in layout.parameters])
    compass = coordinates[:, :2] @ compass_matrix(layout.network.axes, layout.network.clockwise).T
    batches = [batch for batch in layout.of_type(models.direction) if "orientation" in batch.parameters]
    batches = [batch for batch in batches if not batch.sights_marks]
    if not batches:
        return values
    implied = []
    for batch in batches:
        north, east = (compass[batch.points[:, 1]] - compass[batch.points[:, 0]]).T
        implied.append(
            np.arctan2(east, north) - layout.value[batch.rows] + np.pi * (batch.constants.get("face", 1) - 1)
        )
    sets = np.concatenate([batch.parameters["orientation"] for batch in batches])
    angles = np.concatenate(implied)
    observed = np.isfinite(angles)
    present, medians = circular_medians(sets[observed], angles[observed])
    values[present] = medians
    return values


def circular_medians(sets: Int[np.ndarray, " k"], angles: Float[np.ndarray, " k"]) -> tuple[np.ndarray, np.ndarray]:
    present, member, counts = np.unique(sets, return_inverse=True, return_counts=True)
    centre = np.arctan2(np.bincount(member, np.sin(angles)), np.bincount(member, np.cos(angles)))
    order = np.lexsort((wrap(angles - centre[member]), member))
    return present, angles[order[np.cumsum(counts) - counts + counts // 2]] % (2 * np.pi)


def new_search(layout: Layout) -> "Search":
    """A search from the given coordinates, for a study of its steps."""
    from jadj._starting.search import Search

    return Search(layout, layout.known(layout.given), None)
