"""The basis of cycles of a weighted graph that has the least total length (Horton, 1987).

Each edge has a label, a vector of bits. Those of a cycle cancel if it is a sum of the cycles found so far.
"""

import functools
import heapq
import math
import operator
import random
from collections import defaultdict
from collections.abc import Container, Iterator
from typing import NamedTuple

# A cycle is a list of (edge, +1 or −1 for the way it is run).
Cycle = list[tuple[int, int]]
# For each node: the node at the other end, the edge, and its way.
_Neighbours = dict[int, list[tuple[int, int, int]]]
_TIE_BITS = 64


class _Arrival(NamedTuple):
    """The end of a shortest path. `label` is that of the whole path, and `edge` is −1 at its start."""

    distance: int
    node: int
    before: int
    edge: int
    way: int
    label: int


def short_cycles(ends: list[tuple[int, int]], lengths: list[float]) -> list[Cycle]:
    """Independent cycles, shortest first. Each starts forwards along its first edge."""
    neighbours: _Neighbours = defaultdict(list)
    for edge, (a, b) in enumerate(ends):
        neighbours[a].append((b, edge, 1))
        neighbours[b].append((a, edge, -1))
    weights = _untied(lengths)
    labels = _chord_labels(neighbours, weights)
    basis: list[Cycle] = []
    # Searches stay local, as only the few long cycles need a long reach.
    reach = min((weight for weight in weights if weight >> _TIE_BITS), default=1)
    # A hub, such as the ground under all fixed benchmarks, is searched first, and so barred from the other searches.
    hubs = heapq.nlargest(1, neighbours, key=lambda node: len(neighbours[node]))
    while any(labels):
        reach *= 2
        roots = {max(ends[edge], key=lambda node: len(neighbours[node])) for edge, label in enumerate(labels) if label}
        pivots: dict[int, int] = {}
        for _, label, cycle in sorted(_candidates(neighbours, weights, labels, roots.union(hubs), reach)):
            while label.bit_length() in pivots:
                label ^= pivots[label.bit_length()]
            if label:
                pivots[label.bit_length()] = label
                basis.append(_from_first_edge(cycle))
        labels = _modulo(labels, pivots) if pivots else labels
    return basis


def _untied(lengths: list[float]) -> list[int]:
    """Lengths to nine digits, so that rounding decides nothing, and then random bits, so that no two paths tie."""
    generator, unit = random.Random(0), 1e-9 * max(lengths, default=0) or 1
    return [(round(length / unit) << _TIE_BITS) + 1 + generator.getrandbits(_TIE_BITS // 2) for length in lengths]


def _chord_labels(neighbours: _Neighbours, weights: list[int]) -> list[int]:
    """One bit for each edge outside a spanning forest."""
    forest: dict[int, _Arrival] = {}
    labels = [0] * len(weights)
    for node in neighbours:
        if node not in forest:
            forest |= _search(neighbours, weights, labels, node)
    chords = set(range(len(weights))) - {arrival.edge for arrival in forest.values()}
    for bit, edge in enumerate(sorted(chords)):
        labels[edge] = 1 << bit
    return labels


def _candidates(
    neighbours: _Neighbours, weights: list[int], labels: list[int], roots: set[int], reach: int
) -> Iterator[tuple[int, int, Cycle]]:
    """The length, label and edges of each new cycle within `reach` that is two shortest paths and an edge."""
    searched = set[int]()
    for root in sorted(roots, key=lambda node: (-len(neighbours[node]), node)):
        tree = _search(neighbours, weights, labels, root, reach // 2, searched)
        searched.add(root)
        for node, near in tree.items():
            for other, edge, way in neighbours[node]:
                if way < 0 or other not in tree:
                    continue
                far = tree[other]
                length, label = near.distance + weights[edge] + far.distance, near.label ^ labels[edge] ^ far.label
                if label and length <= reach:
                    yield length, label, [*_backwards(_path_home(tree, node)), (edge, 1), *_path_home(tree, other)]


def _search(
    neighbours: _Neighbours,
    weights: list[int],
    labels: list[int],
    start: int,
    radius: float = math.inf,
    barred: Container[int] = (),
) -> dict[int, _Arrival]:
    """Dijkstra's search."""
    tree: dict[int, _Arrival] = {}
    frontier = [_Arrival(0, start, start, -1, 0, 0)]
    while frontier:
        here = heapq.heappop(frontier)
        if here.node in tree:
            continue
        tree[here.node] = here
        for other, edge, way in neighbours[here.node]:
            distance = here.distance + weights[edge]
            if distance <= radius and other not in tree and other not in barred:
                heapq.heappush(frontier, _Arrival(distance, other, here.node, edge, way, here.label ^ labels[edge]))
    return tree


def _modulo(labels: list[int], pivots: dict[int, int]) -> list[int]:
    """New, shorter labels, in which the `pivots` cancel. Each pivot is filed under its highest bit."""
    images, kept = [0], 0

    def image(label: int) -> int:
        return functools.reduce(operator.xor, (images[bit] for bit in _bits(label)), 0)

    for bit in range(1, max(labels).bit_length() + 1):
        images.append(image(pivots[bit] ^ (1 << bit - 1)) if bit in pivots else 1 << kept)
        kept += bit not in pivots
    return [image(label) for label in labels]


def _bits(label: int) -> Iterator[int]:
    while label:
        yield label.bit_length()
        label ^= 1 << label.bit_length() - 1


def _path_home(tree: dict[int, _Arrival], node: int) -> Cycle:
    steps = []
    while tree[node].edge >= 0:
        steps.append((tree[node].edge, -tree[node].way))
        node = tree[node].before
    return steps


def _backwards(path: Cycle) -> Cycle:
    return [(edge, -way) for edge, way in reversed(path)]


def _from_first_edge(cycle: Cycle) -> Cycle:
    forwards = cycle if min(cycle)[1] > 0 else _backwards(cycle)
    first = forwards.index(min(forwards))
    return forwards[first:] + forwards[:first]
