"""Rough lengths, positions and heights, which centring and the reductions need before any adjustment.

A position is north + i · east, so that its phase is an azimuth.
"""

import cmath
import collections
import functools
import itertools
import math
import statistics
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jadj._formats.starnet.records import Shot

_SHORTEST, _USUAL = 1e-3, 100.0
# The sine of the flattest intersection, and how many rays to one point are tried.
_FLATTEST, _MOST_RAYS = 0.02, 8
Positions = dict[str, complex]


class _Bundle(NamedTuple):
    """Rays from one station. Those of azimuths count from north."""

    station: str
    rays: dict[str, float]
    is_oriented: bool


class Sketch:
    """`firm` positions are control, and outrank what the readings give. `loose` ones are approximate, and do not."""

    def __init__(self, shots: list[Shot], firm: Positions, loose: Positions, heights: Mapping[str, float]) -> None:
        self._shots, self._firm, self._loose, self._given_heights = shots, firm, loose, heights
        self._sines = {frozenset(each.ends): abs(math.sin(each.value)) for each in shots if each.kind == "zenith"}
        found = collections.defaultdict(list)
        for each in (each for each in shots if each.kind in ("distance", "slope")):
            found[frozenset(each.ends)].append(each.value * (self.sine(each) if each.kind == "slope" else 1.0))
        self._lengths = {pair: max(statistics.median(own), _SHORTEST) for pair, own in found.items()}
        self.usual = statistics.median(self._lengths.values()) if self._lengths else _USUAL

    def sine(self, shot: Shot) -> float:
        """Of a slope distance's zenith angle."""
        if shot.zenith is not None:
            return abs(math.sin(shot.zenith))
        if (sine := self._sines.get(frozenset(shot.ends))) is not None:
            return sine
        start, end = (self._given_heights.get(id) for id in shot.ends)
        rise = 0.0 if start is None or end is None else end - start + shot.heights[1] - shot.heights[0]
        return math.sqrt(1 - min(abs(rise) / shot.value, 1.0) ** 2)

    def length(self, start: str, end: str) -> float | None:
        """In plan."""
        if length := self._lengths.get(frozenset((start, end))):
            return length
        for placed in (self._firm,) if start in self._firm and end in self._firm else self._frames_with(start):
            if start in placed and end in placed:
                return max(abs(placed[end] - placed[start]), _SHORTEST)
        return None

    def given_sides(self, station: str, backsight: str, target: str) -> tuple[float, float, float] | None:
        """An angle's arms and the distance of their ends, if the job gives coordinates for all three points."""
        at, back, fore = (self._firm.get(id, self._loose.get(id)) for id in (station, backsight, target))
        if at is None or back is None or fore is None or min(abs(fore - at), abs(back - at)) < _SHORTEST:
            return None
        return abs(fore - at), abs(back - at), abs(fore - back)

    def position(self, id: str) -> complex | None:
        return self._firm[id] if id in self._firm else self._frames[0].get(id)

    @functools.cached_property
    def heights(self) -> dict[str, float]:
        rises = collections.defaultdict(list)
        for each in (each for each in self._shots if each.kind in ("zenith", "rise", "level")):
            rise: float | None = each.value
            if each.kind == "zenith":
                length, sine = self.length(*each.ends), abs(math.sin(each.value))
                rise = length * math.cos(each.value) / sine if length and sine > _FLATTEST else None
            if rise is not None:
                rise += each.heights[0] - each.heights[1]
                rises[each.points[0]].append((each.points[1], rise))
                rises[each.points[1]].append((each.points[0], -rise))
        heights = dict(self._given_heights)
        for id in (waiting := list(heights)):
            for other, step in rises[id]:
                if other not in heights:
                    heights[other] = heights[id] + step
                    waiting.append(other)
        return heights

    def _frames_with(self, id: str) -> Iterable[Positions]:
        return self._frames[0], self._frames[1].get(id, {})

    @functools.cached_property
    def _bundles(self) -> tuple[list[_Bundle], dict[str, list[int]]]:
        """With those that touch each point. Angles at a station that share an arm make one bundle."""
        bundles, by_key = list[_Bundle](), dict[object, _Bundle]()
        for each in self._shots:
            station, target = each.ends
            if each.kind == "azimuth":
                bundles.append(_Bundle(station, {target: each.value}, True))
                bundles.append(_Bundle(target, {station: each.value + math.pi}, True))
            elif each.kind == "direction":
                if each.circle not in by_key:
                    bundles.append(by_key.setdefault(each.circle, _Bundle(station, {}, False)))
                by_key[each.circle].rays.setdefault(target, each.value - math.pi * ((each.zenith or 0) > math.pi))
            elif each.kind == "angle":
                if (key := each.points[:2]) not in by_key:
                    bundles.append(by_key.setdefault(key, _Bundle(station, {key[1]: 0.0}, False)))
                rays = by_key[key].rays
                rays.setdefault(target, rays[key[1]] + each.value)
                by_key.setdefault(each.ends, by_key[key])
        touching = collections.defaultdict(list)
        for index, bundle in enumerate(bundles):
            for id in (bundle.station, *bundle.rays):
                touching[id].append(index)
        return bundles, touching

    @functools.cached_property
    def _frames(self) -> tuple[Positions, dict[str, Positions]]:
        """The job's own positions, and by point those of a part that cannot be tied to them."""
        placed, used, apart = dict(self._firm), set[int](), dict[str, Positions]()
        self._grow(placed, list(placed), used, True)
        guessed = [id for id in self._loose if id not in placed]
        placed |= {id: self._loose[id] for id in guessed}
        self._grow(placed, guessed, used, True)
        for index, (station, rays, _) in enumerate(self._bundles[0]):
            target = next((id for id in rays if frozenset((station, id)) in self._lengths), None)
            if index in used or target is None:
                continue
            part = {station: 0j, target: complex(self._lengths[frozenset((station, target))])}
            self._grow(part, list(part), used, False)
            common = [id for id in part if id in placed]
            if len(common) < 2 or not (base := part[common[-1]] - part[common[0]]):
                apart |= dict.fromkeys(part, part)
                continue
            turn, new = (placed[common[-1]] - placed[common[0]]) / base, [id for id in part if id not in placed]
            placed |= {id: placed[common[0]] + (part[id] - part[common[0]]) * turn for id in new}
            self._grow(placed, new, used, True)
        return placed, apart

    def _grow(self, placed: Positions, waiting: list[str], used: set[int], has_north: bool) -> None:
        """By polar shots, intersections and resections. `used` gains each bundle that has been oriented."""
        (bundles, touching), waiting = self._bundles, list(waiting)
        lines: dict[str, list[tuple[complex, complex]]] = collections.defaultdict(list)
        seen: dict[int, list[str]] = collections.defaultdict(list)
        for id in waiting:
            for index in (index for index in touching.get(id, ()) if index not in used):
                station, rays, is_oriented = bundles[index]
                seen[index] += [id] * (id != station)
                if station not in placed:
                    found = _resected([(placed[each], rays[each]) for each in seen[index][-3:]])
                    if found is None:
                        continue
                    placed[station] = found
                    waiting.append(station)
                known = id if id != station else next((each for each in rays if each in placed), None)
                if known is None and not (is_oriented and has_north):
                    continue
                zero = 0.0 if known is None else cmath.phase(placed[known] - placed[station]) - rays[known]
                used.add(index)
                for target in (target for target in rays if target not in placed):
                    ray = placed[station], cmath.rect(1, zero + rays[target])
                    length = self._lengths.get(frozenset((station, target)))
                    found = ray[0] + length * ray[1] if length else _intersected(ray, lines[target])
                    lines[target].append(ray)
                    if found is not None:
                        placed[target] = found
                        waiting.append(target)


def _intersected(ray: tuple[complex, complex], others: list[tuple[complex, complex]]) -> complex | None:
    start, way = ray
    for origin, other in itertools.islice(reversed(others), _MOST_RAYS):
        if origin != start and abs(sine := (way / other).imag) > _FLATTEST:
            return start + way * ((origin - start) / other).imag / sine
    return None


def _resected(sights: list[tuple[complex, float]]) -> complex | None:
    """Each (target − station) · w / ray is real, which is linear in w and in station · w."""
    if len(sights) < 3:
        return None
    centre, rows = sights[0][0], []
    for target, reading in sights:
        back = cmath.rect(1, -reading)
        rows.append([((target - centre) * back).imag, ((target - centre) * back).real, -back.imag, -back.real])
    a, b, c, d = np.linalg.svd(np.array(rows))[2][-1].tolist()
    return centre + complex(c, d) / complex(a, b) if math.hypot(a, b) > 1e-7 else None
