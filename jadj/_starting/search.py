"""The order in which the methods are tried."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jadj._errors import named_points
from jadj._network.layout import Layout
from jadj._starting.differences import Differences, solve_differences
from jadj._starting.loci import TIE
from jadj._starting.messages import doubts, failure, misfitting, weakly_decided
from jadj._starting.plan_observations import Survey
from jadj._starting.plane_search import Plane, gridlines
from jadj._starting.reduction import Readings
from jadj._starting.review import Review
from jadj._starting.slope_trilateration import Solid, lines_at, local_solids, poses
from jadj._starting.trials import Position

# Each costs a search of the whole network.
_MOST_FALLBACKS = 3


def starting_coordinates(
    layout: Layout, known: Position, approximate: Position | None = None
) -> tuple[Position, list[str]]:
    """Fill the adjusted coordinates that are NaN in `known`, and return them with warnings.

    A piece of the network with too little control is put in an arbitrary frame. With `approximate`
    coordinates nothing is arbitrary: they decide mirrors, and stand in for what cannot be computed.

    Raises:
        SolveError: points cannot be placed, or have two mirror solutions. Its `points` are all of those.
    """
    search = Search(layout, known, approximate)
    search.run()
    return np.where(layout.adjusted, search.coordinates, known), search.warnings


def sketched(layout: Layout, known: Position) -> Position:
    """Quick starting coordinates for a reading of the book that may be wrong. A coordinate that a point lacks is 0."""
    coordinates = known
    if np.isnan(known[layout.adjusted]).any():
        search = Search(layout, known, None)
        search.review.thorough = False
        search.run()
        coordinates = np.where(layout.adjusted, search.coordinates, known)
    return np.where(layout.fixed | layout.adjusted, coordinates, 0.0)


class Search:
    """One search. `run` fills `coordinates` and `warnings`, or raises as `starting_coordinates` does."""

    def __init__(self, layout: Layout, known: Position, approximate: Position | None) -> None:
        self.layout, self.readings = layout, Readings(layout)
        self.coordinates, self.approximate = np.array(known, float), approximate
        self.in_arbitrary_frame = np.zeros(len(known), bool)
        self.warnings: list[str] = []
        self.plane: Plane | None = None
        self.solid: Solid | None = None
        self.mirrors: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        rough = layout.adjusted & ~np.isnan(known) & ~np.isnan(layout.given)
        guide = np.full(known.shape, np.nan) if approximate is None else approximate
        self.review = Review(self.readings, self.coordinates, self.missing, rough, guide)
        self._fallbacks = 0

    @property
    def missing(self) -> np.ndarray:
        return self.layout.adjusted & np.isnan(self.coordinates)

    @property
    def missing_plan(self) -> np.ndarray:
        return self.missing[:, 0] | self.missing[:, 1]

    @property
    def missing_points(self) -> np.ndarray:
        return self.missing_plan | self.missing[:, 2]

    def run(self) -> None:
        """After any progress, go back to the surest method. Arbitrary choices come last."""
        sure = (self._vectors, self._heights, self._plan, self._space)
        free = (self._free_plan, self._free_differences, self._free_space, self._free_mirror)
        last_resorts = free if self.approximate is None else (self._fall_back,)
        while True:
            if self._advance(sure) or self._jointly() or self._advance([self._solids]):
                continue
            before = self.missing
            if not self._advance(last_resorts):
                break
            # What was chosen sets the frame, and no review may move it.
            self.review.computed &= ~before | self.missing
        strained = [point for point in self.review.mirrors if self.review.strained[point]]
        if strained and self.approximate is None and not self.missing.any():
            # Neither solution fits, so let the adjustment look for the blunder.
            self.warnings.append(misfitting(self.layout, strained))
            self.review.mirrors = {point: pair for point, pair in self.review.mirrors.items() if point not in strained}
        if self.approximate is not None and self.review.mirrors:
            self.warnings.append(weakly_decided(self.layout, self.review.mirrors))
        elif self.missing.any() or self.review.mirrors:
            plan_loci = self.plane.main.loci if self.plane else lambda _: []
            raise failure(self.layout, self.missing, self.review, self.mirrors, plan_loci)
        elif self.approximate is None:
            self.warnings += doubts(self.layout, self.review)

    def _advance(self, methods: Iterable[Callable[[], None]]) -> bool:
        """Try the methods until one places something."""
        left = self.missing.sum()
        for method in methods if left else ():
            method()
            if self.missing.sum() < left:
                return True
        return False

    def _jointly(self) -> bool:
        review = self.review
        moved = review.run([figure.placed for figure in self.plane.loose] if self.plane else [])
        chosen = [point for point in review.mirrors if self.in_arbitrary_frame[point]]
        self._warn_of_mirror(chosen)
        for point in chosen:
            del review.mirrors[point]
        return moved

    def _fall_back(self) -> None:
        """Take approximate coordinates for what is stuck: first at mirrors, then for a few points to build on."""
        assert self.approximate is not None
        stuck = self.missing_points
        chosen = np.array([point for point in self.mirrors if stuck[point]], int)
        if not len(chosen):
            first = stuck.argmax()
            lines = self.layout.sight_lines(np.zeros(len(self.layout.value), bool))[0]
            chosen = np.append(lines[(lines == first).any(1)], first)
        self._fallbacks += 1
        if self._fallbacks > _MOST_FALLBACKS:
            chosen = np.flatnonzero(stuck)
        self._fill(chosen, np.where(self.missing, self.approximate, np.nan)[chosen])

    def _positions(self) -> np.ndarray:
        return self.readings.to_plan(self.coordinates)

    def _fill(self, where: Any, values: np.ndarray) -> None:
        now = self.coordinates[where]
        self.coordinates[where] = np.where(np.isnan(now), values, now)

    def _differences(self, axis: int) -> Differences:
        return self.readings.rises(self._positions()) if axis == 2 else self.readings.vectors[axis].differences

    def _tie(self, axis: int) -> None:
        if self.missing[:, axis].any() and len((observed := self._differences(axis)).step):
            value, piece = solve_differences(self.coordinates[:, axis], observed)
            self._fill(np.s_[:, axis], np.where(piece == 0, value, np.nan))

    def _vectors(self) -> None:
        self._tie(0)
        self._tie(1)

    def _heights(self) -> None:
        self._tie(2)

    def _plan(self) -> None:
        self.plane, self.solid, self.mirrors = None, None, {}
        wanted = self.missing_plan
        if not wanted.any():
            return
        lengths = self.readings.lengths(*solve_differences(self.coordinates[:, 2], self._differences(2)))
        self.plane = Plane(
            Survey(self.readings.sights, lengths, self._positions()), wanted, gridlines(self.readings, self.coordinates)
        )
        self.plane.solve()
        self.review.contested[list(self.plane.main.contested)] = True
        self._fill(np.s_[:, :2], self.readings.from_plan(self.plane.positions()))
        for point, fix in self.plane.main.mirrors.items():
            first, second = self.readings.from_plan(np.array([fix.position, fix.twin]))
            self.mirrors[point] = first, second

    def _space(self) -> None:
        slopes, zeniths = self.readings.slopes, self.readings.zeniths
        ends = np.union1d(slopes.start, slopes.end)
        if not self.missing[ends].any():
            return
        known = self.readings.to_space(self.coordinates)
        plan_loci = self.plane.main.loci if self.plane else lambda _: []
        self.solid = solid = Solid(
            lines_at(slopes, slopes.value), lines_at(zeniths, np.pi - zeniths.value), known, plan_loci
        )
        for point in np.flatnonzero(~np.isnan(known).any(1)).tolist():
            solid.place(point, known[point])
        size = len(solid.placed)
        solid.grow()
        self.review.contested[list(solid.contested)] = True
        for point, fix in solid.mirrors.items():
            self.mirrors[point] = self.readings.from_space(fix.position), self.readings.from_space(fix.twin)
        if len(solid.placed) > size:
            self._take(solid)

    def _solids(self) -> None:
        if self.solid:
            self._fit_solids(arbitrarily=False)

    def _take(self, solid: Solid) -> None:
        self._fill(list(solid.placed), self.readings.from_space(np.array(list(solid.placed.values()))))

    def _fit_solids(self, arbitrarily: bool) -> None:
        """Fit figures of slope distances to the known coordinates that they contain."""
        slopes, known = self.readings.slopes, self.readings.to_space(self.coordinates)
        joined = self.readings.pieces("x")
        control = np.bincount(joined, (~np.isnan(known)).sum(1))
        for points, shape in local_solids(lines_at(slopes, slopes.value), self.missing_points):
            (best, *others), held = poses(shape, known[points])
            rivals = [pose.position for pose in others if pose.cost < best.cost + 2 * TIE]
            gaps = abs(np.array([best.position, *rivals]) - best.position).max(2)
            rival, far = np.unravel_index(gaps.argmax(), gaps.shape)
            if held and gaps.max() > 0.5:
                twins = self.readings.from_space(best.position[far]), self.readings.from_space(rivals[rival - 1][far])
                self.mirrors.setdefault(int(points[far]), twins)
            elif held:
                self.review.contested[points] = True
                self._fill(points, self.readings.from_space(best.position))
            elif arbitrarily and (~np.isnan(known[points])).sum() == control[joined[points[0]]]:
                self._fill(points, self.readings.from_space(best.position))
                self._warn_of_mirror(points.tolist() * (len(points) > 3))
                self.in_arbitrary_frame |= joined == joined[points[0]]
                return

    def _free_plan(self) -> None:
        if self.plane:
            joined, before = self.readings.pieces("x"), self.missing_plan
            self._warn_of_mirror(self.plane.place_arbitrarily(joined))
            self._fill(np.s_[:, :2], self.readings.from_plan(self.plane.positions()))
            self.in_arbitrary_frame |= np.isin(joined, joined[before & ~self.missing_plan])

    def _free_space(self) -> None:
        self._fit_solids(arbitrarily=True)

    def _free_mirror(self) -> None:
        """Where no known coordinates could decide between mirror solutions, take the first."""
        allowed = self.in_arbitrary_frame.tolist()
        if self.solid and (chosen := self.solid.choose_arbitrarily(allowed)):
            self._warn_of_mirror(chosen)
            self._take(self.solid)
        elif self.plane:
            self._warn_of_mirror(self.plane.main.choose_arbitrarily(allowed))
            self._fill(np.s_[:, :2], self.readings.from_plan(self.plane.positions()))

    def _warn_of_mirror(self, points: list[int]) -> None:
        if points:
            self.warnings.append(
                f"The figure of {named_points(self.layout.ids(np.array(points)))} fits as well as its mirror "
                "image, and one of the two was chosen arbitrarily. Give approximate coordinates to decide."
            )

    def _free_differences(self) -> None:
        """Start from 0 in each piece that has no known value on an axis."""
        for axis in (2, 0, 1):
            observed = self._differences(axis)
            if not self.missing[:, axis].any() or not len(observed.step):
                continue
            value, levelled = solve_differences(self.coordinates[:, axis], observed)
            joined = self.readings.pieces("xyz"[axis])
            free = ~np.isin(joined[observed.start], joined[levelled == 0])
            # Only one run of differences in a piece may have its origin chosen.
            _, first = np.unique(joined[observed.start[free]], return_index=True)
            self._fill(
                np.s_[:, axis],
                np.where(np.isin(levelled, levelled[observed.start[free][first]]), value, np.nan),
            )
