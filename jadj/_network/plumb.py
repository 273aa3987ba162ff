"""Plumb sights. Straight up or down a zenith angle has no derivative, and a direction no meaning."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from jadj import models
from jadj._errors import listing
from jadj._geodesy.kinds import PLUMB, VECTOR
from jadj._network.network import Network
from jadj._network.records import Observation

# A sight within this many of its sigmas of the vertical is plumb.
_PLUMB_SIGMAS, _STEEPEST = 10.0, 0.01
# Metres, for a sight of unknown length.
_LONG = 100.0
_ACROSS = (models.direction, models.angle, models.azimuth, models.distance, models.zenith_angle)

_Line = frozenset[str]


class Plumbed(NamedTuple):
    """`doubtable` are the rows of plumb zenith angles whose ends other observations join in plan."""

    network: Network
    rows: list[int]
    warnings: list[str]
    doubtable: list[int]


def with_plumb_lines(network: Network, rows: Sequence[int]) -> Plumbed:
    """Restate each plumb sight among `rows` as the vector (0, 0, rise).

    The vector's x takes the zenith angle's row and its z the slope distance's, and its y is appended.
    """
    observations = network.observations
    plumb = [row for row in rows if observations[row].type is models.zenith_angle and _is_plumb(observations[row])]
    plumb = [row for row in plumb if row not in network._correlated]
    if not plumb:
        return Plumbed(network, list(rows), [], [])
    zeniths = {frozenset(observations[row].points): observations[row] for row in plumb}
    along: dict[_Line, list[int]] = {line: [] for line in zeniths}
    joined = _pieces_in_plan(network, rows, along)
    points = network.points.values()
    is_free = any(point.datum for point in points) and sum("xy" in point.fixed for point in points) < 2
    along_x, along_y, along_z = VECTOR if network.frame is None else PLUMB
    restated, left_out, warnings, doubtable = network.copy(), set[int](), [], []
    for line, zenith in zeniths.items():
        is_joined = joined.connected(*line)
        own = [row for row in along[line] if row in plumb]
        doubtable += own * is_joined
        length = _length(network, zenith, [observations[row] for row in along[line]])
        # Offsets along the axes would stop a free network from turning, unless they stay exactly zero.
        is_exact = is_free and not is_joined and min(map(joined.subset_size, line)) > 1
        offsets = [] if is_free and is_joined else own[:1] if is_exact else own
        for row in offsets:
            # The offset's size is known, but not its direction.
            each = observations[row]
            sigma = 0.0 if is_exact else (length or _LONG) * math.sqrt(each.sigma**2 + _tilt(each) ** 2 / 2)
            restated.observations[row] = each._replace(type=along_x, value=0.0, sigma=sigma, keywords=())
            restated.observations.append(restated.observations[row]._replace(type=along_y))
        for row in along[line]:
            if observations[row].type is models.slope_distance and row not in network._correlated:
                restated.observations[row] = _rise(observations[row], zenith, along_z)
        unused = [row for row in along[line] if observations[row].type in _ACROSS and row not in offsets]
        left_out.update(unused)
        how = "exactly" if is_exact else "" if length else f"with the sigma of a sight of {_LONG:g} m"
        meaning = f"its ends have the same x and y {how}".rstrip() if offsets else "it gives no position"
        named = f" Left out: {listing(observations[row] for row in unused)}." * bool(unused)
        warnings.append(f"The sight {' -> '.join(zenith.points)} is plumb, so {meaning}.{named}")
    appended = range(len(observations), len(restated.observations))
    return Plumbed(restated, [*(row for row in rows if row not in left_out), *appended], warnings, doubtable)


def _pieces_in_plan(network: Network, rows: Sequence[int], along: dict[_Line, list[int]]) -> Any:
    """The sets of points that the other rows join. Those on a plumb line go into `along`."""
    from scipy.cluster.hierarchy import DisjointSet

    joined = DisjointSet(network.points)
    for row in rows:
        observation = network.observations[row]
        arms = {frozenset((observation.points[0], id)) for id in observation.points[1:]}
        for line in along.keys() & arms:
            along[line].append(row)
        for arm in arms if along.keys().isdisjoint(arms) and observation.type.axes != "z" else ():
            joined.merge(*arm)
    return joined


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


def _rise(slope: Observation, zenith: Observation, kind: models.ObservationType) -> Observation:
    """The slope distance with its sign, unless its meter has unknown terms."""
    terms = dict(slope.keywords)
    scale, constant = terms.pop("scale", 0.0), terms.pop("constant", 0.0)
    if isinstance(scale, str) or isinstance(constant, str):
        return slope
    is_upward = (math.cos(zenith.value) > 0) == (slope.points == zenith.points)
    length = (slope.value - constant) / (1 + scale)
    return slope._replace(type=kind, value=length if is_upward else -length, keywords=tuple(terms.items()))
