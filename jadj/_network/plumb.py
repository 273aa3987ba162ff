"""Plumb sights. Straight up or down a zenith angle has no derivative, and a direction no meaning."""

import math
from collections.abc import Sequence

from jadj import models
from jadj._errors import listing
from jadj._network.network import Network
from jadj._network.records import Observation

# A sight within this many of its sigmas of the vertical is plumb.
_PLUMB_SIGMAS, _STEEPEST = 10.0, 0.01
_HORIZONTAL = (models.direction, models.angle, models.azimuth, models.distance)

_Line = frozenset[str]


def with_plumb_lines(network: Network, rows: Sequence[int]) -> tuple[Network, list[int], list[str]]:
    """Restate each plumb sight among `rows` as the vector (0, 0, rise). Returns the network, its rows and warnings.

    The vector's x takes the zenith angle's row and its z the slope distance's, and its y is appended.
    """
    observations = network.observations
    plumb = [row for row in rows if observations[row].type is models.zenith_angle and _is_plumb(observations[row])]
    plumb = [row for row in plumb if row not in network._correlated]
    if not plumb:
        return network, list(rows), []
    zeniths = {frozenset(observations[row].points): observations[row] for row in plumb}
    along: dict[_Line, list[int]] = {line: [] for line in zeniths}
    in_plan_otherwise = set[str]()
    for row in rows:
        ids = observations[row].points
        lines = along.keys() & {frozenset((ids[0], id)) for id in ids[1:]}
        for line in lines:
            along[line].append(row)
        if not lines and observations[row].type.axes != "z":
            in_plan_otherwise.update(ids)

    points = network.points.values()
    is_free = any(point.datum for point in points) and sum("xy" in point.fixed for point in points) < 2
    restated, left_out, warnings = network.copy(), set(), []
    for line, zenith in zeniths.items():
        length = _length(network, zenith, [observations[row] for row in along[line]])
        # Offsets along the axes would stop a free network from turning, unless they are all that holds an end.
        gives_offsets = length > 0 and not (is_free and line <= in_plan_otherwise)
        unused = []
        for row in along[line]:
            each = observations[row]
            if row in plumb and gives_offsets:
                # The offset's size is known, but not its direction.
                sigma = length * math.sqrt(each.sigma**2 + _tilt(each) ** 2 / 2)
                offset = each._replace(type=models.vector_x, value=0.0, sigma=sigma, keywords=())
                restated.observations[row] = offset
                restated.observations.append(offset._replace(type=models.vector_y))
            elif each.type in (*_HORIZONTAL, models.zenith_angle):
                unused.append(row)
            elif each.type is models.slope_distance and row not in network._correlated:
                restated.observations[row] = _rise(each, zenith)
        left_out.update(unused)
        warning = f"The sight {' -> '.join(zenith.points)} is plumb, and counts as a vertical vector"
        warning += "." if gives_offsets else "'s z alone."
        warnings.append(warning + f" Left out: {listing(observations[row] for row in unused)}." * bool(unused))
    appended = range(len(observations), len(restated.observations))
    return restated, [*(row for row in rows if row not in left_out), *appended], warnings


def _tilt(zenith: Observation) -> float:
    return abs(math.remainder(zenith.value, math.pi))


def _is_plumb(zenith: Observation) -> bool:
    return _tilt(zenith) <= min(_PLUMB_SIGMAS * zenith.sigma, _STEEPEST) + 1e-12


def _length(network: Network, zenith: Observation, along: list[Observation]) -> float:
    """Of the sight, from what was measured along it or else from given heights; 0 if neither tells."""
    kinds = (models.slope_distance, models.height_difference, models.vector_z)
    measured = [abs(each.value) for each in along if each.type in kinds and math.isfinite(each.value)]
    first, second = (network.points[id].z for id in zenith.points)
    return max(measured, default=0.0 if first is None or second is None else abs(second - first))


def _rise(slope: Observation, zenith: Observation) -> Observation:
    """The slope distance with its sign, unless its meter has unknown terms."""
    terms = dict(slope.keywords)
    scale, constant = terms.pop("scale", 0.0), terms.pop("constant", 0.0)
    if isinstance(scale, str) or isinstance(constant, str):
        return slope
    is_upward = (math.cos(zenith.value) > 0) == (slope.points == zenith.points)
    length = (slope.value - constant) / (1 + scale)
    return slope._replace(type=models.vector_z, value=length if is_upward else -length, keywords=tuple(terms.items()))
