"""Plan positions: growth from the known points, then local figures fitted to them."""

from collections.abc import Iterator

import numpy as np

from jadj._starting.circles import NORTH
from jadj._starting.fitting import fit
from jadj._starting.graph import pieces
from jadj._starting.loci import TIE, Fix, Ray, cost_of, total_cost
from jadj._starting.plan_observations import Survey
from jadj._starting.plane_growth import Figure
from jadj._starting.reduction import Readings
from jadj._starting.relaxation import PlaneAdjustment
from jadj._starting.repair import SMALL, is_hopeless, repaired

# The length given to the first side of a figure that has no scale.
_NOMINAL_SIDE = 1000.0
# Metres of misclosure that rough known coordinates do not explain.
_GROSS = 5.0
_RESTARTS = 6


class Plane:
    """The search for the `wanted` plan positions. `gridlines` hold the points that have only x or y."""

    def __init__(self, survey: Survey, wanted: np.ndarray, gridlines: dict[int, Ray]) -> None:
        self.survey = survey
        self.main = Figure(survey)
        self.main.north, self.main.gridlines = 1, gridlines
        known = np.flatnonzero(~np.isnan(survey.known))
        self.main.size_wanted = int((wanted | ~np.isnan(survey.known)).sum())
        self.main.add(known, survey.known[known], held=True)
        self.loose: list[Figure] = []
        self._arbitrary = False

    def solve(self) -> None:
        """Place what the known points determine."""
        self.main.grow()
        size = -1
        while not self.main.finished() and size < len(self.main.placed):
            size = len(self.main.placed)
            self.loose = []
            for figure in self._local_figures():
                if self._attach(figure):
                    self.main.grow()
                else:
                    self.loose.append(figure)
        self.main.remove_drift()

    def positions(self) -> np.ndarray:
        """The positions found, with those that a blunder led astray put right."""
        plan = self.main.positions()
        free = ~np.isnan(plan)
        free[self.main.held] = False
        if not free.any():
            return plan
        plan = repaired(self.survey, plan, free)
        if free.sum() > SMALL or self._arbitrary:
            return plan
        # A blunder in the first sights spoils all that follows, so begin somewhere else.
        judge = PlaneAdjustment(self.survey, plan, free, True, True, True)
        for row in np.unique(np.linspace(0, len(judge.sights.station) - 1, _RESTARTS).astype(int)):
            is_missed = judge.misses(plan) > _GROSS
            if not len(judge.sights.station) or is_missed.sum() < 3 or is_hopeless(is_missed):
                break
            other = self._restarted(np.array([judge.start[row], judge.end[row]]))
            if (np.isnan(other) == np.isnan(plan)).all():
                plan = min(plan, repaired(self.survey, other, free), key=judge.cost)
        return plan

    def _restarted(self, side: np.ndarray) -> np.ndarray:
        """The positions that follow if the figure of angles on one side is placed first."""
        figure = Figure(self.survey, scaled=False)
        figure.add(side, np.array([0j, _NOMINAL_SIDE]), held=True)
        figure.grow()
        plane = Plane(self.survey, ~np.isnan(self.main.positions()), self.main.gridlines)
        plane._attach(figure)
        plane.main.grow()
        return plane.main.positions()

    def place_arbitrarily(self, joined: np.ndarray) -> list[int]:
        """Lay down the largest figure of each piece that lacks control; `joined` labels the pieces.

        Returns the points of those figures whose mirror image would do as well.
        """
        placed = self.main.placed
        control = np.bincount(joined[list(placed)], minlength=len(joined))
        size, all_control = np.bincount(joined), len(placed)
        done, mirrored = set(), []
        for figure in sorted(self.loose, key=lambda each: (-len(each.placed), not each.scaled)):
            points, shape = _arrays(figure)
            piece = joined[points[0]]
            common = [place for place, point in enumerate(points.tolist()) if point in placed]
            # A single line from one of several known points is a loose end, not a free network.
            dangling = size[piece] == 2 and 0 < control[piece] < all_control
            if piece in done or len(common) < control[piece] or control[piece] > 1 or dangling:
                continue
            done.add(piece)
            self._arbitrary = True
            shape = shape / ((figure.handed and figure.orientation(NORTH)) or 1)
            shape += placed[points[common[0]]] - shape[common[0]] if common else self._gridline_shift(points, shape)
            if not figure.handed and len(points) > 2:
                images = [shape, _reflected(shape, common[0] if common else 0)]
                costs = [self._cost(points, image) for image in images]
                shape = images[int(costs[1] < costs[0] - TIE)]
                mirrored += points.tolist() * (abs(costs[0] - costs[1]) < TIE)
            self.main.add(points, shape)
            self.main.held += points[:2].tolist()
        return mirrored

    def _gridline_shift(self, points: np.ndarray, shape: np.ndarray) -> complex:
        """The shift that puts a figure on the first lone x and the first lone y."""
        shifts: dict[complex, complex] = {}
        for point, position in zip(points.tolist(), shape.tolist(), strict=True):
            if line := self.main.gridlines.get(point):
                shifts.setdefault(line.heading, 1j * line.heading * ((line.origin - position) / line.heading).imag)
        return sum(shifts.values())

    def _local_figures(self) -> Iterator[Figure]:
        """Figures grown from each block, then from sighted lines, then from distances alone."""
        survey, placed = self.survey, self.main.placed
        covered: set[int] = set()

        def is_new(points: list[int]) -> bool:
            return not self.main.finished() and any(p not in placed and p not in covered for p in points)

        def grown(figure: Figure, points: np.ndarray, shape: np.ndarray) -> Figure:
            figure.control, figure.size_wanted = placed, self.main.size_wanted
            figure.add(points, shape, held=True)
            del figure.held[2:]
            if not figure.handed:
                _choose_side(figure)
            figure.grow()
            figure.remove_drift()
            covered.update(figure.placed)
            return figure

        for block in survey.blocks:
            if is_new(block.points.tolist()):
                yield grown(Figure(survey), block.points, block.shape)
        if self.main.finished():
            return
        piece = pieces(survey.count, survey.starts, survey.ends)
        missing = np.isnan(self.main.positions())
        sights, lengths = survey.sights, survey.lengths
        for start, end, length, scaled, handed in (
            (sights.station, sights.target, survey.sight_length, True, True),
            (sights.station, sights.target, np.full(len(sights.station), _NOMINAL_SIDE), False, True),
            (lengths.start, lengths.end, lengths.value, True, False),
        ):
            # A line to a loose end grows nothing, unless it is all there is.
            braced = (np.minimum(survey.degree[start], survey.degree[end]) > 1) | (np.bincount(piece)[piece[start]] < 4)
            rows = (missing[start] | missing[end]) & (length > 0) & braced
            stunted = 0
            for one, other, side in zip(start[rows].tolist(), end[rows].tolist(), length[rows].tolist(), strict=True):
                if is_new([one, other]) and stunted < 200:
                    fresh = {one, other} - covered
                    figure = grown(
                        Figure(survey, scaled=scaled, handed=handed),
                        np.array([one, other]),
                        np.array([0j, side]),
                    )
                    if len(figure.placed) == 2:
                        covered -= fresh
                        stunted += 1
                    yield figure
            covered.clear()

    def _attach(self, figure: Figure) -> bool:
        """Fit a local figure to the points that it shares with the main one."""
        points, shape = _arrays(figure)
        common = np.array([point in self.main.placed for point in points.tolist()])
        north = figure.orientation(NORTH) if figure.handed and figure.scaled else None
        if common.all() or common.sum() < (1 if north else 2):
            return False
        anchors = np.array([self.main.placed[point] for point in points[common].tolist()])
        images, misfit = [], np.zeros(1)
        for image in [shape] if figure.handed else [shape, shape.conj()]:
            if not (similarity := fit(image[common], anchors, figure.scaled, 1 / north if north else None)):
                return False
            cost = sum(cost_of(miss / 0.02) for miss in similarity.misfit.tolist())
            images.append(Fix(similarity(image), cost))
            misfit = similarity.misfit if figure.handed else misfit
        if not figure.handed:
            images = [Fix(image, cost + self._cost(points, image)) for image, cost, *_ in images]
            images.sort(key=lambda image: image.cost)
            gap = abs(images[0].position - images[1].position) * ~common
            if images[1].cost - images[0].cost < 2 * TIE and gap.max() > 0.1:
                far = gap.argmax()
                self.main.mirrors.setdefault(int(points[far]), Fix(images[0].position[far], 0, images[1].position[far]))
                return False
        self.main.add(points, images[0].position)
        self.main.contested.update(figure.contested if figure.handed else figure.placed)
        self.main.note_misfit(misfit, len(points))
        return True

    def _cost(self, points: np.ndarray, positions: np.ndarray) -> float:
        """How badly a figure would fit all the observations, were it placed so."""
        main, size, cost = self.main, len(self.main.placed), 0.0
        for point, position in zip(points.tolist(), positions.tolist(), strict=True):
            if point not in main.placed:
                cost += total_cost(main.loci(point), position)
                main.place(point, position)
        while len(main.placed) > size:
            main.remove_last()
        return cost


def gridlines(readings: Readings, coordinates: np.ndarray) -> dict[int, Ray]:
    """The line that each point with only one of x and y lies on."""
    blank = np.isnan(coordinates[:, :2])
    lone = np.flatnonzero(blank.sum(1) == 1)
    origins = readings.to_plan(np.nan_to_num(coordinates[lone])).tolist()
    headings = readings.to_plan(blank[lone]).tolist()
    lines = zip(lone.tolist(), origins, headings, strict=True)
    return {point: Ray(origin, heading, 0.0, endless=True) for point, origin, heading in lines}


def _arrays(figure: Figure) -> tuple[np.ndarray, np.ndarray]:
    return np.array(list(figure.placed)), np.array(list(figure.placed.values()))


def _reflected(shape: np.ndarray, pivot: int) -> np.ndarray:
    return shape[pivot] + (shape - shape[pivot]).conj()


def _choose_side(figure: Figure) -> None:
    """Complete the widest triangle on the first side of a figure of distances. Either side will do."""
    ends = [{other for other, _, _ in figure.survey.lengths_at[point]} for point in figure.placed]
    fixes = [(point, fix) for point in sorted(ends[0] & ends[1]) if (fix := figure.locate(point))]
    if fixes:
        point, fix = max(fixes, key=lambda each: abs(each[1].position.imag))
        figure.place(point, fix.position)
