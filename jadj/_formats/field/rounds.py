"""Averages the faces and rounds of one set-up, and finds what they say of the instrument and of each pointing."""

import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from jadj._elementary import wrap
from jadj._formats.field.records import Pointing

# Radians by which two targets must both have turned before the circle counts as set anew.
_TURNED = 6e-4
# In sigmas of one reading: a pointing that is named, and one that is kept out of its mean.
_DISAGREES, _GROSS = 4.0, 30.0
# Radians, about 5′. An instrument that is further out is not in use.
_LARGEST_FACE_ERROR = 1.5e-3
# Metres within which two distances are to one target.
_SAME_TARGET = 0.02
# Metres across the sight that a prism's own size and aiming explain.
_AIM = 3e-4


class Reading(NamedTuple):
    """One value of a pointing, reduced to face one. `face` is 0 if it is unknown."""

    pointing: Pointing
    value: float
    sigma: float
    face: int


class Mean(NamedTuple):
    """`variance` is that of the readings alone, with no centring."""

    readings: list[Reading]
    value: float
    variance: float


class Averages(NamedTuple):
    """Of one kind of reading in one set-up.

    Attributes:
        face_error: half of face one less face two: the collimation or the index error. NaN without both faces.
        spread: the standard deviation of one reading about the others of its target and face. NaN without repeats.
        disagreeing: each with its miss, and whether it was kept out of the mean.
    """

    means: list[Mean]
    face_error: float
    spread: float
    disagreeing: list[tuple[Reading, float, bool]]


def face_of(pointing: Pointing) -> int:
    if pointing.zenith is None or abs(math.sin(pointing.zenith)) < 1e-3:
        return pointing.face
    return 1 + (pointing.zenith % math.tau > math.pi)


def circles(pointings: list[Pointing]) -> tuple[list[list[Pointing]], list[Pointing]]:
    """Split where the circle was turned. Also returns the pointings that may lie on either side of a turn."""
    parts: list[list[Pointing]] = [[]]
    first: dict[str, Pointing] = {}
    for place, pointing in enumerate(pointings):
        if _shows_turn(pointing, pointings[place + 1 : place + 9], first):
            parts.append([])
            first = {}
        parts[-1].append(pointing)
        if pointing.direction is not None:
            first.setdefault(pointing.target, pointing)
    doubtful = [each for before, after in itertools.pairwise(parts) for each in _hand_over(before, after)]
    return parts, doubtful


def _turn(pointing: Pointing, first: Mapping[str, Pointing]) -> float | None:
    """Against the first reading of its target. Without both faces, half a turn is none."""
    other = first.get(pointing.target)
    if other is None or pointing.direction is None or other.direction is None:
        return None
    change, faces = pointing.direction - other.direction, (face_of(pointing), face_of(other))
    return wrap(change - math.pi * (faces[0] - faces[1])) if all(faces) else wrap(2 * change) / 2


def _shows_turn(pointing: Pointing, later: list[Pointing], first: Mapping[str, Pointing]) -> bool:
    """The next known target must have turned alike. If there is none, the same distance rules out a wrong id."""
    if (own := _turn(pointing, first)) is None or abs(own) <= _TURNED:
        return False
    others = [each for each in later if each.target != pointing.target]
    other = next((turn for each in others if (turn := _turn(each, first)) is not None), None)
    if other is not None:
        return abs(other) > _TURNED and abs(wrap(2 * (other - own))) < _TURNED
    again = next((turn for each in later if (turn := _turn(each, first)) is not None), own)
    lengths = [each.slope or each.level or math.nan for each in (pointing, first[pointing.target])]
    return bool(others) and abs(again) > _TURNED and abs(lengths[0] - lengths[1]) < _SAME_TARGET


def _hand_over(before: list[Pointing], after: list[Pointing]) -> list[Pointing]:
    """Move to the new circle what was read on it before it showed. Returns what nothing puts on either."""
    first = {each.target: each for each in reversed(after) if each.direction is not None}
    turns = [_turn(each, first) for each in before]
    proof = max((place for place, turn in enumerate(turns) if turn is not None and abs(turn) > _TURNED), default=0)
    start = next((place for place in range(proof + 1, len(before)) if turns[place] is not None), len(before))
    after[:0], before[start:] = before[start:], []
    earlier = {each.target for each in before[: proof + 1]}
    return [each for each in before[proof + 1 :] if each.direction is not None and each.target not in earlier]


def averaged(groups: Iterable[list[Reading]], is_angular: bool, lever: Callable[[Pointing], float]) -> Averages:
    """Each group is the readings of one value. Both faces count alike, however often each was read.

    A face error enters a reading times its `lever`.
    """
    groups = [_unwrapped(group) if is_angular else group for group in groups]
    halves = [half / lever(group[0].pointing) for group in groups if (half := _half_difference(group)) is not None]
    usual = _usual(halves) if is_angular else 0.0
    means, disagreeing, squares, freedom, sound = [], [], 0.0, 0, []
    for group in groups:
        if len(group) == 1:
            means.append(Mean(group, group[0].value, group[0].sigma ** 2))
            continue
        misses = _misses(group, usual * lever(group[0].pointing), is_angular)
        is_gross = [abs(miss) > _GROSS * unit for miss, unit in misses]
        disagreeing += [
            (each, miss, gross)
            for each, (miss, unit), gross in zip(group, misses, is_gross, strict=True)
            if abs(miss) > _DISAGREES * unit
        ]
        kept = [each for each, gross in zip(group, is_gross, strict=True) if not gross]
        means += [_mean(kept)] if kept else []
        means += [_mean([each]) for each, gross in zip(group, is_gross, strict=True) if gross]
        if (half := _half_difference(kept)) is not None:
            sound.append(half / lever(group[0].pointing))
        for own in _by_face(kept) if is_angular else [kept] * bool(kept):
            centre = statistics.fmean(each.value for each in own)
            squares, freedom = squares + sum((each.value - centre) ** 2 for each in own), freedom + len(own) - 1
    face_error = statistics.fmean(sound) if sound and is_angular else math.nan
    return Averages(means, face_error, math.sqrt(squares / freedom) if freedom else math.nan, disagreeing)


def _usual(halves: list[float]) -> float:
    """The face error that most targets show. Of two, a blunder is likelier in the larger."""
    possible = [half for half in halves if abs(half) < _LARGEST_FACE_ERROR]
    return statistics.median(possible) if len(possible) > 2 else min(possible, key=abs, default=0.0)


def _unwrapped(group: list[Reading]) -> list[Reading]:
    """Near the commonest side of the circle, so that 359° and 1° average to 0°."""
    if len(group) == 1:
        return group
    centre = math.atan2(sum(math.sin(each.value) for each in group), sum(math.cos(each.value) for each in group))
    return [each._replace(value=centre + wrap(each.value - centre)) for each in group]


def _by_face(group: list[Reading]) -> list[list[Reading]]:
    return [own for second in (False, True) if (own := [each for each in group if (each.face == 2) == second])]


def _half_difference(group: list[Reading]) -> float | None:
    if len(group) < 2 or len(faces := _by_face(group)) < 2:
        return None
    return (_weighted(faces[0])[0] - _weighted(faces[1])[0]) / 2


def _weighted(group: list[Reading]) -> tuple[float, float]:
    weight = sum(each.sigma**-2 for each in group)
    return group[0].value + sum((each.value - group[0].value) / each.sigma**2 for each in group) / weight, 1 / weight


def _mean(group: list[Reading]) -> Mean:
    faces: Any = [_weighted(own) for own in _by_face(group)]
    return Mean(group, sum(value for value, _ in faces) / len(faces), sum(each for _, each in faces) / len(faces) ** 2)


def _misses(group: list[Reading], face_error: float, is_angular: bool) -> list[tuple[float, float]]:
    """Each reading less the median, without the usual face error; and the unit to judge that by."""
    values = [each.value + face_error * (1 if each.face == 2 else -1) for each in group]
    median, first = statistics.median(values), group[0].pointing
    aim = _AIM / (first.slope or first.level or math.inf) if is_angular else 0.0
    return [(value - median, math.hypot(each.sigma, aim)) for each, value in zip(group, values, strict=True)]
