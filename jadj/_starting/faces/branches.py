"""Finds the points whose place hangs on an assumed face.

A part of a network that joins the rest at one station alone fits as well when turned about it by half a turn.
Such parts are the blocks of the network's graph (Hopcroft and Tarjan, 1973).
"""

from collections import Counter, defaultdict

import numpy as np
from jaxtyping import Bool, Int

from jadj import models
from jadj._network.faces import NORTH, PerPointing, Pointings
from jadj._network.layout import Layout

_ORIENTED = -1


def assumed_points(
    layout: Layout, each: Pointings, doubted: PerPointing, one_by_one: bool, is_placed: Bool[np.ndarray, " points"]
) -> Int[np.ndarray, " assumed"]:
    """The targets that would move, with no worse a fit, if `doubted` readings were in the other face.

    Those may be wrong `one_by_one`, or else only all together. `is_placed` marks points with given coordinates.
    """
    ties = _ties(layout)
    ground = len(is_placed)
    neighbours = defaultdict(set)
    for start, end in [*(tie[:2] for tie in ties), *((ground, point) for point in np.flatnonzero(is_placed).tolist())]:
        neighbours[start].add(end)
        neighbours[end].add(start)
    order, block = _blocks(neighbours, ground)

    def block_of(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return block[np.where(order[start] > order[end], start, end)]

    part = block_of(each.station, each.target)
    oriented = [block[:-1][is_placed], part[(each.circle == NORTH) & ~doubted]]
    oriented += [block_of(*batch.points.T) for batch in layout.of_type(models.vector_x)]
    part[np.isin(part, np.concatenate(oriented))] = _ORIENTED
    # A ray and an arc about another point may also cross behind the station.
    counts = Counter(point for tie in ties for point in tie[:2])
    on_arc = {point for *ends, is_angular in ties if not is_angular for point in ends}
    lone = [point for point in on_arc if counts[point] == 2 == len(neighbours[point]) and not is_placed[point]]
    part = np.where(np.isin(each.target, lone), ground + 1 + each.target, part)

    points = []
    by_circle = np.flatnonzero(np.isin(each.circle, each.circle[doubted]))
    by_circle = by_circle[np.argsort(each.circle[by_circle], kind="stable")]
    for members in np.split(by_circle, np.flatnonzero(np.diff(each.circle[by_circle])) + 1):
        circle, parts, in_doubt = each.circle[members[0]], part[members], doubted[members]
        towards_control = parts[parts == block[each.station[members]]]
        anchor = _ORIENTED if circle == NORTH or _ORIENTED in parts else [*towards_control, parts[0]][0]
        is_anchor_sure = circle == NORTH or not in_doubt[parts == anchor].all()
        is_sure = np.isin(parts, parts[~in_doubt])
        moves = ~(is_sure & is_anchor_sure) if one_by_one else is_sure != is_anchor_sure
        points += each.target[members[moves & (parts != anchor)]].tolist()
    return np.array(sorted(point for point in set(points) if not is_placed[point]), int)


def _ties(layout: Layout) -> set[tuple[int, int, bool]]:
    """The pairs of points that are tied in plan, and whether by a sight or else by a length."""
    return {
        (min(points[0], other), max(points[0], other), batch.type.angular)
        for batch in layout.batches
        if batch.type.axes != "z" and batch.type is not models.zenith_angle
        for points in batch.points.tolist()
        for other in points[1:]
    }


def _blocks(neighbours: dict[int, set[int]], ground: int) -> tuple[np.ndarray, np.ndarray]:
    """Each node's place in a depth-first search, and the block of the line by which it was reached."""
    order, parent, visited = [-1] * (ground + 1), list(range(ground + 1)), list[int]()
    stack = [(node, node) for node in [*reversed(range(ground)), ground]]
    while stack:
        node, before = stack.pop()
        if order[node] < 0:
            order[node], parent[node] = len(visited), before
            visited.append(node)
            stack += [(other, node) for other in neighbours[node]]
    highest = order.copy()
    for node in reversed(visited):
        highest[node] = min([highest[node], *(order[other] for other in neighbours[node])])
        highest[parent[node]] = min(highest[parent[node]], highest[node])
    block = list(range(ground + 1))
    for node in visited:
        if highest[node] < order[parent[node]]:
            block[node] = block[parent[node]]
    return np.array(order), np.array(block)
