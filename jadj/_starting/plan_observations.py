"""The horizontal observations, indexed by point and joined into rigid blocks."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jadj._starting.circles import NORTH, Sights
from jadj._starting.differences import Differences, solve_differences
from jadj._starting.graph import Lookup, both_ways, grouped, line_keys, median_rows, sight_keys
from jadj._starting.reduction import Lines


class Block(NamedTuple):
    """Points whose shape follows from angles and distances: a free station, a traverse, a whole network."""

    points: np.ndarray
    shape: np.ndarray
    oriented: bool


class Survey:
    """Sights and horizontal lengths. `known` holds plan positions, or NaN."""

    def __init__(self, sights: Sights, lengths: Lines, known: np.ndarray) -> None:
        self.sights, self.lengths, self.known = sights, lengths, known
        self.count = len(known)
        self.circles = int(sights.circle.max(initial=NORTH)) + 1
        self.starts = np.concatenate([lengths.start, sights.station])
        self.ends = np.concatenate([lengths.end, sights.target])
        self.sight_keys = line_keys(sights.station, sights.target)
        row = median_rows(lengths.keys, lengths.value, self.sight_keys)
        self.sight_length = np.append(lengths.value, np.nan)[row]
        self.sight_length_sigma = np.append(lengths.sigma, 0.01)[row]
        self.sights_from = Lookup(sights.station, *sights)
        self.sights_to = Lookup(sights.target, *sights)
        self.sights_of = Lookup(sights.circle, *sights)
        self.lengths_at = both_ways(lengths.start, lengths.end, lengths.value, lengths.sigma)

    @cached_property
    def blocks_at(self) -> Lookup:
        points = [block.points for block in self.blocks]
        numbers = np.repeat(np.arange(len(points)), [len(each) for each in points])
        places = np.concatenate([numbers[:0], *(np.arange(len(each)) for each in points)])
        return Lookup(np.concatenate([numbers[:0], *points]), numbers, places)

    @cached_property
    def degree(self) -> np.ndarray:
        """The number of points that each point is joined to."""
        keys = np.unique(line_keys(self.starts, self.ends))
        return np.bincount(np.concatenate([keys >> 32, keys & 0xFFFFFFFF]), minlength=self.count)

    def _linked_orientations(self) -> tuple[np.ndarray, np.ndarray]:
        """Orientations carried between circles that share a line, and the group that each holds in."""
        station, target, circle, reading, sigma = self.sights
        forward = reading + math.pi * (station > target)
        order = np.argsort(self.sight_keys, kind="stable")
        shared = np.diff(self.sight_keys[order]) == 0
        one, other = order[:-1][shared], order[1:][shared]
        step = forward[one] - forward[other]
        links = Differences(circle[one], circle[other], step, sigma[one] + sigma[other])
        return solve_differences(np.where(np.arange(self.circles) == NORTH, 0, np.nan), links, angular=True)

    @cached_property
    def blocks(self) -> list[Block]:
        """Largest first."""
        orientation, group = self._linked_orientations()
        computed = abs(self.known[self.sights.target] - self.known[self.sights.station])
        length = np.where(np.isnan(self.sight_length), computed, self.sight_length)
        rows = ~np.isnan(length)
        station, target, circle, reading, sigma = (column[rows] for column in self.sights)
        # A point has one copy in each group that sights it.
        copies = np.concatenate([sight_keys(group[circle], station), sight_keys(group[circle], target)])
        nodes, ends = np.unique(copies, return_inverse=True)
        legs = Differences(
            ends[: len(station)],
            ends[len(station) :],
            length[rows] * np.exp(1j * (orientation[circle] + reading)),
            self.sight_length_sigma[rows] + length[rows] * sigma,
        )
        shape, piece = solve_differences(np.full(len(nodes), complex(np.nan)), legs)
        blocks = [Block(nodes[each] & 0xFFFFFFFF, shape[each], nodes[each[0]] < 1 << 32) for each in grouped(piece)]
        return sorted((block for block in blocks if len(block.points) > 2), key=lambda block: -len(block.points))
