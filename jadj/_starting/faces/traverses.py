"""Closes traverses whose faces follow no habit.

Whatever the faces, each leg's bearing is known but for half a turn. So a traverse is a sum of vectors with
unknown signs, and few choices of them close it. Positions are complex: north + i · east.
"""

from collections import defaultdict, deque

import numpy as np
from jaxtyping import Complex, Float

from jadj._network.faces import NORTH, Pointings

Line = tuple[int, int]

# As a share of the root sum of squares of the legs. With these two, under 1 % of traverses close by chance.
_CLOSURE, _MOST_LEGS = 5e-4, 15
# Each search for a route may visit the whole network.
_MOST_ROUTES = 300


def traverse_positions(
    each: Pointings,
    readings: Float[np.ndarray, " pointings"],
    lengths: dict[Line, float],
    known: Complex[np.ndarray, " points"],
) -> Complex[np.ndarray, " points"]:
    """`known`, with the stations of the traverses that close. `readings` are reduced by the likeliest faces."""
    legs: dict[int, dict[int, complex]] = defaultdict(dict)
    for (start, end), bearing in _bearings(each, readings, known).items():
        if length := lengths.get((min(start, end), max(start, end))):
            legs[start][end] = length * np.exp(1j * bearing)
    positions, tried = known.copy(), set[tuple[int, ...]]()
    while len(tried) < _MOST_ROUTES and (route := _next_route(legs, np.isfinite(positions), tried)):
        tried.add(route)
        steps = np.array([legs[route[k]][route[k + 1]] for k in range(len(route) - 1)])
        signs = 1 - 2 * (np.arange(2 ** len(steps))[:, None] >> np.arange(len(steps)) & 1)
        misclosure = np.abs(positions[route[0]] + (signs * steps).sum(1) - positions[route[-1]])
        if len(closing := signs[misclosure < _CLOSURE * np.linalg.norm(steps)]):
            changes_of_face = (np.diff(closing, prepend=1) != 0).sum(1)
            walked = positions[route[0]] + np.cumsum(closing[changes_of_face.argmin()] * steps)
            positions[list(route[1:-1])] = walked[:-1]
    return positions


def _bearings(each: Pointings, readings: np.ndarray, known: np.ndarray) -> dict[Line, float]:
    """Carried from set to set along shared lines, starting from azimuths and lines between known points."""
    sights: dict[int, dict[Line, float]] = defaultdict(dict)
    circles: dict[Line, list[int]] = defaultdict(list)
    for circle, station, target, reading in zip(
        each.circle.tolist(), each.station.tolist(), each.target.tolist(), readings.tolist(), strict=True
    ):
        sights[circle][station, target] = reading
        circles[station, target].append(circle)
    waiting = deque(sights.pop(NORTH, {}).items())
    waiting += [((a, b), np.angle(known[b] - known[a])) for a, b in circles if np.isfinite(known[b] - known[a])]
    bearings: dict[Line, float] = {}
    while waiting:
        line, bearing = waiting.popleft()
        if line in bearings:
            continue
        bearings[line] = bearing
        waiting.append(((line[1], line[0]), bearing + np.pi))
        for circle in circles[line]:
            read = sights.pop(circle, {})
            waiting += [(other, bearing + reading - read[line]) for other, reading in read.items()]
    return bearings


def _next_route(
    legs: dict[int, dict[int, complex]], is_placed: np.ndarray, tried: set[tuple[int, ...]]
) -> tuple[int, ...]:
    """A short untried route through new points from one placed point to another, or back to the same."""
    routes: dict[int, tuple[int, ...]] = {point: (point,) for point in legs if is_placed[point]}
    waiting = deque(routes)
    while waiting:
        route = routes[point := waiting.popleft()]
        for other in legs[point]:
            if other not in routes:
                routes[other] = (*route, other)
                waiting.append(other)
                continue
            whole = route + routes[other][::-1]
            new = whole[1:-1]
            is_simple = len(set(new)) == len(new) > (whole[0] == whole[-1])
            if is_simple and len(whole) <= _MOST_LEGS + 1 and whole not in tried:
                return whole
    return ()
