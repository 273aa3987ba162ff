"""How a network must be written for GNU Gama 2.33 to agree with jadj, and where it cannot agree."""

from collections import Counter, defaultdict

import numpy as np

from jadj import models
from jadj._errors import InputError, listing, named_points
from jadj._formats.gama_schema import HORIZONTAL_ANGLES
from jadj._network.compass import compass_matrix
from jadj._network.layout import lay_out
from jadj._network.network import COORDINATE, VECTOR, Network
from jadj._network.plumb import with_plumb_lines
from jadj._network.records import Observation, Point
from jadj._starting.faces.marking import mark_faces

_ALONG_Y = (models.vector_y, models.coordinate_y)
_LENGTHS = (models.distance, models.slope_distance)


def written_points(network: Network) -> list[Point]:
    """The points, each with the axes that are adjusted spelt out."""
    needed = {id: set[str]() for id in network.points}
    for observation in network.observations:
        for id in network._known_ids(observation.points):
            needed[id].update(observation.type.axes)
    points = []
    for point in network.points.values():
        axes = needed[point.id] if point.adjusted is None else set(point.adjusted)
        points.append(point._replace(adjusted="".join(sorted(axes - set(point.fixed)))))
    return points


def rows_in_face_two(network: Network) -> set[int]:
    """The observations that an adjustment takes in face two. Gama knows only face one."""
    try:
        layout = lay_out(network)
    except InputError:
        # A network that cannot be adjusted yet may still be written, with its readings as they are.
        return set()
    as_read = layout.value.copy()
    mark_faces(layout)
    is_second = np.isfinite(as_read) & (layout.value != as_read)
    for batch in layout.batches:
        is_second[batch.rows] |= batch.constants.get("face", 1) == 2
    return set(layout.source_rows[is_second & np.isfinite(as_read)].tolist())


def needs_other_sense(network: Network) -> bool:
    """Whether to write the opposite sense of angles, which is harmless in a network that has none."""
    return _mirrors_covariances(network) and not any(each.type in HORIZONTAL_ANGLES for each in network.observations)


def _mirrors_covariances(network: Network) -> bool:
    """Where angles do not turn from x to y, Gama negates y but not its covariances with x and z."""
    if np.linalg.det(compass_matrix(network.axes, network.clockwise)) > 0:
        return False
    for rows, matrix in network.correlations:
        is_y = np.array([network.observations[row].type in _ALONG_Y for row in rows])
        if matrix[is_y][:, ~is_y].any():
            return True
    return False


def differences(network: Network, points: list[Point], clusters: list[list[int]]) -> list[str]:
    """A warning for each reason that Gama would answer otherwise, or not at all."""
    observations = network.observations
    groups = [[observations[row] for row in rows] for rows in clusters]
    observed = {(each.points[0], each.type.axes) for each in observations if each.type in COORDINATE}
    unstarted = {
        point.id: axes
        for point in points
        if (axes := {a for a in point.adjusted or "" if getattr(point, a) is None and (point.id, a) not in observed})
    }
    in_plan, in_height = _within_reach(groups)
    of_points = {
        "Gama refuses an x that is given, fixed, adjusted or observed without its y, or the reverse": [
            point.id
            for point in points
            if (point.x is None) != (point.y is None)
            or ((point.id, "x") in observed) != ((point.id, "y") in observed)
            or any(("x" in axes) != ("y" in axes) for axes in (point.fixed, point.adjusted or "", point.datum))
        ],
        "Gama moves a fixed point to its observed coordinates": [
            point.id for point in points if any((point.id, axis) in observed for axis in point.fixed)
        ],
        "Gama needs starting coordinates for the datum of a free network": [
            point.id for point in points if unstarted.get(point.id, set()) & set(point.datum)
        ],
        "Gama may find no starting coordinates, and then leaves a point out": [
            id
            for id, axes in unstarted.items()
            if ("x" in axes and id not in in_plan) or ("z" in axes and id not in in_height)
        ],
    }
    of_observations = {
        "Gama refuses an observation without a value": [each for each in observations if np.isnan(each.value)],
        "Gama ignores the antenna heights of a vector, so reduce it to the marks": [
            each for each in observations if each.type is models.vector_z and any(dict(each.keywords).values())
        ],
        "Gama drops a set of directions with one target, which changes the degrees of freedom": [
            directions[0]
            for directions in ([each for each in group if each.type is models.direction] for group in groups)
            if len(directions) > 1 and len({each.points for each in directions}) == 1
        ],
    }
    found = [f"{reason}: {named_points(ids)}" for reason, ids in of_points.items() if ids]
    found += [f"{reason}: {listing(members, 3)}" for reason, members in of_observations.items() if members]
    restated = with_plumb_lines(network, range(len(observations)))[2]
    found += [f"Gama does not restate plumb sights as jadj does: {note}" for note in restated]
    if _mirrors_covariances(network) and not needs_other_sense(network):
        found.append(
            f"With the axes {network.axes} and this sense of angles, Gama gives the covariances of y the wrong sign "
            "in vectors and observed coordinates. Exchange x and y for it to agree"
        )
    return found


def _within_reach(groups: list[list[Observation]]) -> tuple[set[str], set[str]]:
    """The points with the kinds of observation from which Gama computes a start in plan, and in height."""
    in_plan, in_height = set[str](), set[str]()
    ties: dict[tuple[str, ...], set[bool]] = defaultdict(set)
    for group in groups:
        measured = {each.points for each in group if each.type in _LENGTHS}
        steep = {each.points for each in group if each.type is models.zenith_angle} & measured
        for each in group:
            if each.type in VECTOR:
                in_plan.update(each.points)
            if each.type.axes == "z" or each.points in steep:
                in_height.update(each.points)
            if each.type.axes == "xy" or (each.type is models.slope_distance and each.points in steep):
                for target in each.points[1:]:
                    ties[tuple(sorted((each.points[0], target)))].add(each.type.angular)
    counts = Counter(id for line, kinds in ties.items() for id in line for _ in kinds)
    return in_plan | {id for id, count in counts.items() if count > 1}, in_height
