"""Placing points one after another, best determined first, and settling mirror solutions."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from jadj._starting.loci import TIE, Fix

# A mirror solution is tried on this many later steps, and on this many nested choices.
_TRIAL_STEPS, _TRIAL_DEPTH, _TRIAL_BRANCHES = 40, 2, 3


class Growth(ABC):
    """A set of placed points that grows. `mirrors` holds the points that wait with two solutions."""

    def __init__(self) -> None:
        self.placed: dict[int, Any] = {}
        self.mirrors: dict[int, Fix] = {}
        self.contested: set[int] = set()
        self.cost = 0.0
        self._queue: list[tuple[int, int, int]] = []
        self._waiting: dict[int, int] = {}
        self._clock = itertools.count()
        self._trials = 0

    @abstractmethod
    def locate(self, point: int) -> Fix | None:
        """The point's position from those already placed."""

    @abstractmethod
    def place(self, point: int, position: Any) -> None:
        """Record a position, and wake what may follow from it."""

    def remove_last(self) -> int:
        return self.placed.popitem()[0]

    def finished(self) -> bool:
        return False

    def wake(self, task: int, support: int = 1) -> None:
        """Queue a task. The more observations support it, the sooner it runs."""
        if task not in self.placed:
            before = self._waiting.get(task, 0)
            self._waiting[task] = before + support
            if before < 4:
                heapq.heappush(self._queue, (-min(before + support, 4), next(self._clock), task))

    def perform(self, task: int) -> None:
        self.mirrors.pop(task, None)
        fix = self.locate(task)
        if fix and fix.contested:
            self.contested.add(task)
        if fix and fix.twin is not None:
            self.mirrors[task] = fix
        elif fix:
            self.cost += fix.cost
            self.place(task, fix.position)

    def grow(self) -> None:
        """Place all that can be placed."""
        self._advance(math.inf)
        progress = True
        while progress and not self.finished():
            progress = False
            for point in list(self.mirrors):
                if point in self.mirrors and point not in self.placed and not self.finished():
                    progress |= self._settle(point, self.mirrors[point])
        self.mirrors = {point: fix for point, fix in self.mirrors.items() if point not in self.placed}

    def choose_arbitrarily(self, allowed: Sequence[bool]) -> list[int]:
        """Take the first of the mirror solutions of the `allowed` points, and return those points."""
        chosen, refused = [], {}
        while self.mirrors:
            point, fix = self.mirrors.popitem()
            if not allowed[point]:
                refused[point] = fix
            elif point not in self.placed and not self._settle(point, fix):
                chosen.append(point)
                self.place(point, fix.position)
                self._advance(math.inf)
        self.mirrors = refused
        return chosen

    def _advance(self, steps: float) -> None:
        while self._queue and steps > 0 and not self.finished():
            task = heapq.heappop(self._queue)[2]
            if self._waiting.pop(task, 0) and task not in self.placed:
                self.perform(task)
                steps -= 1

    def _settle(self, point: int, fix: Fix) -> bool:
        """Choose between a point's mirror solutions, if later points tell them apart."""
        for depth in range(_TRIAL_DEPTH + 1):
            first, second = (self._trial(point, position, depth) for position in (fix.position, fix.twin))
            if abs(first - second) > 2 * TIE:
                self.place(point, fix.position if first < second else fix.twin)
                self._advance(math.inf)
                return True
        return False

    def _trial(self, point: int, position: Any, depth: int) -> float:
        """The least cost of going on from a position. Leaves everything as it was."""
        saved = self.mirrors, self.cost, self._queue, self._waiting
        size = len(self.placed)
        self.mirrors, self.cost, self._queue, self._waiting = {}, 0.0, [], {}
        self._trials += 1
        self.place(point, position)
        self._advance(_TRIAL_STEPS)
        cost = self.cost + sum(fix.cost for _, fix in self._open_mirrors())
        branches = list(self._open_mirrors())[: _TRIAL_BRANCHES * (depth > 0)]
        for later, fix in branches:
            cost += min(self._trial(later, each, depth - 1) for each in (fix.position, fix.twin))
        while len(self.placed) > size:
            self.remove_last()
        self._trials -= 1
        self.mirrors, self.cost, self._queue, self._waiting = saved
        return cost

    def _open_mirrors(self) -> Iterable[tuple[int, Fix]]:
        return ((point, fix) for point, fix in self.mirrors.items() if point not in self.placed)
