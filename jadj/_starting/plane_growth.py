"""Points placed in one plane frame: the network's own, or a local one."""

import cmath
from collections import defaultdict
from collections.abc import Container

import numpy as np

from jadj._starting.circles import NORTH
from jadj._starting.fitting import fit
from jadj._starting.growth import Growth
from jadj._starting.loci import Arc, Fix, Locus, Ray, Subtense, cost_of, locate
from jadj._starting.plan_observations import Survey
from jadj._starting.relaxation import relax

# Metres of misfit at which errors are taken to have piled up.
DRIFT = 0.25
_SHORT_CHAIN, _COSTLY = 30, 25_000
# A local figure with this many common points is ready to be fitted.
_ENOUGH_COMMON = 12


class Figure(Growth):
    """A growing figure. A local one that is not `scaled` ignores distances; one not `handed`, angles.

    A task is a point, or the bitwise complement of a block's number.
    """

    def __init__(self, survey: Survey, *, scaled: bool = True, handed: bool = True) -> None:
        super().__init__()
        self.survey, self.scaled, self.handed = survey, scaled, handed
        self.north: complex | None = None
        self.gridlines: dict[int, Ray] = {}
        self.held: list[int] = []
        self.size_wanted = survey.count
        self.control: Container[int] = ()
        self._shared = 0
        # The sights of each circle, and the places in each block, that join placed points.
        self._backsights: defaultdict[int, list[tuple]] = defaultdict(list)
        self._common: defaultdict[int, list[int]] = defaultdict(list)
        self._steps = self._relaxed_at = 0
        self._drifted = False

    def finished(self) -> bool:
        return len(self.placed) >= self.size_wanted or self._shared >= _ENOUGH_COMMON

    def positions(self) -> np.ndarray:
        """A position for each point of the survey, or NaN."""
        plan = np.full(self.survey.count, complex(np.nan))
        plan[list(self.placed)] = list(self.placed.values())
        return plan

    def add(self, points: np.ndarray, positions: np.ndarray, held: bool = False) -> None:
        """Place those of the points that are new."""
        new = [pair for pair in zip(points.tolist(), positions.tolist(), strict=True) if pair[0] not in self.placed]
        self.held += [point for point, _ in new if held]
        if len(self.placed) + len(new) >= self.size_wanted and not self._trials:
            self.placed.update(new)
            return
        for point, position in new:
            self.place(point, position)

    def place(self, point: int, position: complex) -> None:
        placed, survey = self.placed, self.survey
        placed[point] = position
        self._shared += point in self.control
        # Blocks are woken first: fitting one is cheaper than placing its points.
        for block, place in survey.blocks_at[point] if self.scaled and self.handed else ():
            self._common[block].append(place)
            self.wake(~block, 2)
        if self.scaled:
            for other, _, _ in survey.lengths_at[point]:
                self.wake(other)
        if not self.handed:
            return
        for sight in survey.sights_from[point] + survey.sights_to[point]:
            station, target, circle = sight[:3]
            if station not in placed or target not in placed:
                self.wake(target if station == point else station)
                continue
            self._backsights[circle].append(sight)
            if len(self._backsights[circle]) == 1:
                for each in survey.sights_of[circle]:
                    self.wake(each[1] if each[0] in placed else each[0])

    def remove_last(self) -> int:
        point = super().remove_last()
        self._shared -= point in self.control
        for sight in self.survey.sights_from[point] + self.survey.sights_to[point]:
            backsights = self._backsights[sight[2]]
            while backsights and point in backsights[-1][:2]:
                backsights.pop()
        for block, _ in self.survey.blocks_at[point] if self.scaled and self.handed else ():
            self._common[block].pop()
        return point

    def orientation(self, circle: int) -> complex | None:
        """The heading of a circle's zero: the median of its backsights, weighted by length."""
        if circle == NORTH and self.north is not None:
            return self.north
        backsights = self._backsights[circle]
        arms = [
            (self.placed[target] - self.placed[station]) * cmath.rect(1, -reading)
            for station, target, _, reading, _ in backsights[:: max(1, len(backsights) // 4)]
        ]
        votes = [(arm / abs(arm), abs(arm) ** 0.25) for arm in arms if arm]
        if not votes:
            return None
        median = min(votes, key=lambda vote: sum([abs(vote[0] - other) * weight for other, weight in votes]))[0]
        mean = sum(arm * abs(arm) for arm in arms if abs(arm - median * abs(arm)) <= 1e-3 * abs(arm))
        return mean / abs(mean)

    def loci(self, point: int) -> list[Locus]:
        """What the observations to placed points say about a point."""
        placed, survey = self.placed, self.survey
        loci: list[Locus] = [self.gridlines[point]] if point in self.gridlines else []
        if self.scaled:
            loci += [Arc(placed[other], *rest) for other, *rest in survey.lengths_at[point] if other in placed]
        if not self.handed:
            return loci
        for station, _, circle, reading, sigma in survey.sights_to[point]:
            if station in placed and (zero := self.orientation(circle)):
                loci.append(Ray(placed[station], zero * cmath.rect(1, reading), sigma))
        rounds = defaultdict(list)
        for _, target, circle, reading, sigma in survey.sights_from[point]:
            if target in placed and circle != NORTH:
                rounds[circle].append((placed[target], reading, sigma))
            elif target in placed and (zero := self.orientation(circle)):
                loci.append(Ray(placed[target], -zero * cmath.rect(1, reading), sigma))
        for sights in rounds.values():
            # Each target pairs with the next round the ring, so that a blunder spoils only two angles.
            for back, fore in zip(sights, sights[1:] + sights[: len(sights) > 2], strict=False):
                if back[0] != fore[0]:
                    loci.append(Subtense(back[0], fore[0], cmath.rect(1, fore[1] - back[1]), back[2] + fore[2]))
        return loci

    def locate(self, point: int) -> Fix | None:
        loci = self.loci(point)
        fix = locate(loci) if len(loci) > 1 else None
        if fix and fix.cost > 1.5 * len(loci) and not self._trials:
            self._drifted = True
        return fix

    def perform(self, task: int) -> None:
        size = len(self.placed)
        if task < 0:
            self._attach_block(~task)
        else:
            super().perform(task)
        if not self._trials and len(self.placed) > size:
            self._steps += 1
            # Ever longer pauses keep the total work linear.
            if self._steps > 1.3 * self._relaxed_at + _SHORT_CHAIN:
                self.remove_drift()

    def note_misfit(self, misfit: np.ndarray, size: int) -> None:
        """Take note of how a figure of `size` points has fitted its common points."""
        if misfit.max() > DRIFT and not self._trials:
            self._drifted = True
            # The figure is itself a chain. A huge one is adjusted only if most points miss.
            self._steps += size * bool(size < _COSTLY or np.median(misfit) > DRIFT)

    def remove_drift(self) -> None:
        """Adjust the figure, if it has grown in a long chain and no longer closes."""
        if self._drifted and self._steps > _SHORT_CHAIN:
            plan = self.positions()
            free = ~np.isnan(plan)
            free[self.held] = False
            plan = relax(self.survey, plan, free, self.scaled, self.handed, self.north is not None)
            self.placed.update(zip(np.flatnonzero(free).tolist(), plan[free].tolist(), strict=True))
            self._drifted, self._relaxed_at = False, self._steps

    def _attach_block(self, number: int) -> None:
        block, common = self.survey.blocks[number], self._common[number]
        turn = self.orientation(NORTH) if block.oriented else None
        if len(common) == len(block.points) or len(common) < (1 if turn else 2):
            return
        anchors = np.array([self.placed[point] for point in block.points[common].tolist()])
        if similarity := fit(block.shape[common], anchors, True, turn):
            self.cost += cost_of(float(similarity.misfit.max()) / 0.02)
            self.note_misfit(similarity.misfit, len(block.points))
            self.add(block.points, similarity(block.shape))
