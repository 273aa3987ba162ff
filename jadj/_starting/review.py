"""Which groups of points go to the trials of `joint`, and what becomes of the verdicts."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jadj._starting.equations import Equations, Rows, tabulated
from jadj._starting.grouping import groups, side_shots
from jadj._starting.joint import Group, Verdict, reflection
from jadj._starting.reduction import Readings
from jadj._starting.repair import SMALL
from jadj._starting.trials import Position

Mask = Bool[np.ndarray, "points 3"]

# The most new points in a group that is searched whole, and in one that holds its constructed neighbours.
WHOLE, _LARGEST = 40, 100
_MOST_ROWS = 2000
# Up to this many new points, side shots stay in their group.
_FEW = 12
# How many groups that are already placed may be searched for a rival.
_MOST_REVIEWS = 25


class Review:
    """Works on `coordinates` in place. Only `computed` ones are ever changed; `rough` ones were given as a start.

    Attributes:
        contested: the points whose construction chose narrowly between two positions.
        mirrors: two solutions for each point that has them. `coordinates` holds the first.
        rival: the group of the first of those points, in the other solution.
        thorough: if switched off, constructions are trusted, and few trials are spent on the rest.
        strained: the points of groups that no position fits.
        unconfirmed: the points that few trials could place.
    """

    def __init__(self, readings: Readings, coordinates: Position, computed: Mask, rough: Mask, approximate: Position):
        self._readings, self._coordinates, self._approximate = readings, coordinates, approximate
        self.computed, self._rough = computed, rough
        self.contested, self.strained, self.unconfirmed = np.zeros((3, len(computed)), bool)
        self.mirrors: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.rival: tuple[Int[np.ndarray, " group"], Position] | None = None
        self._seen: set[bytes] = set()
        self._reviews, self.thorough = 0, True
        self._station = np.full(len(computed), -1)

    @cached_property
    def _rows(self) -> Rows:
        return tabulated(self._readings)

    def run(self, shapes: Sequence[dict[int, complex]]) -> bool:
        """Search the groups not yet searched, and say if anything moved. `shapes` are figures that hang loose."""
        missing = self.computed & np.isnan(self._coordinates)
        if not self.thorough and not missing.any():
            return False
        doubted = missing | self.computed & self.contested[:, None]
        count = self.computed.any(1).sum()
        if not doubted.any() and (count > SMALL or not self.computed[:, :2].any()):
            return False
        if count > _FEW:
            station = side_shots(self._rows, self._readings.sights, self._is_new())
            self._station = np.where(~doubted.any(1) | missing[station].any(1), station, -1)
        aside = np.broadcast_to(self._station[:, None] >= 0, missing.shape)
        rows = self._rows.where(~self._rows.reads(aside))
        # A group that is too large is split by holding its sure points, and then all that are placed.
        levels = [(self.computed, WHOLE), (doubted, WHOLE), (missing, _LARGEST)]
        moved = False
        for points, equations in self._groups(rows, levels, doubted if count > SMALL else self.computed):
            moved |= self._search(points, equations, shapes)
        return moved

    def _is_new(self) -> Bool[np.ndarray, " points"]:
        return (self.computed | np.isnan(self._coordinates)).all(1)

    def _groups(
        self, rows: Rows, levels: list[tuple[Mask, int]], wanted: Mask
    ) -> Iterator[tuple[Int[np.ndarray, " points"], Equations]]:
        """The small groups that have a `wanted` coordinate."""
        (unknown, largest), *finer = levels
        is_wanted = rows.reads(wanted)
        for members in groups(rows, unknown) if is_wanted.any() else ():
            if not is_wanted[members].any():
                continue
            points, equations = self._excerpt(rows.where(members), unknown)
            if equations.unknown.any(1).sum() <= largest and len(members) <= _MOST_ROWS:
                yield points, equations
            elif finer:
                self._reflect(points, equations)
                yield from self._groups(rows.where(members), finer, wanted & finer[0][0])

    def _excerpt(self, rows: Rows, unknown: Mask) -> tuple[Int[np.ndarray, " points"], Equations]:
        points, ends = np.unique([rows.start, rows.end], return_inverse=True)
        rows = rows._replace(start=ends.reshape(2, -1)[0], end=ends.reshape(2, -1)[1])
        return points, Equations(rows, unknown[points] & rows.coordinates_read(len(points)), self._readings.compass)

    def _position(self, points: np.ndarray, equations: Equations) -> Position:
        """NaN marks what is to be found, so the coordinates that no row reads get a zero."""
        return np.where(equations.unknown, self._coordinates[points], np.nan_to_num(self._coordinates[points]))

    def _reflect(self, points: np.ndarray, equations: Equations) -> None:
        """A group too large for trials may still be mirrored as a whole."""
        position = self._position(points, equations)
        if self.contested[points].any() and not np.isnan(position).any():
            image = reflection(equations, position)
            if image is not None and np.isnan(self._approximate[points][equations.unknown]).all():
                self._note_mirrors(
                    points, position, np.broadcast_to(image, (len(points), *image.shape)), abs(image - position) > 0.1
                )

    def _search(self, points: np.ndarray, equations: Equations, shapes: Sequence[dict[int, complex]]) -> bool:
        unknown, position = equations.unknown, self._position(points, equations)
        is_complete = not np.isnan(position).any()
        is_contested = self.contested[points[unknown.any(1)]].any()
        # Rough neighbours strain a sound construction.
        is_excused = not is_contested and self._rough[points].any()
        if self._key(points, unknown) in self._seen or (is_complete and (is_excused or self._reviews >= _MOST_REVIEWS)):
            return False
        self._seen.add(self._key(points, unknown))
        approximate = np.where(unknown, self._approximate[points], np.nan)
        group = Group(
            equations,
            position,
            self.contested[points],
            approximate,
            self._in_group(shapes, points[unknown.any(1)], points),
        )
        if group.closes() and not is_contested if is_complete else not group.can_gain():
            return False
        self._reviews += is_complete
        moved = self._take(points, position, unknown, group.solve(self.thorough))
        self._seen.add(self._key(points, unknown))
        return moved

    def _key(self, points: np.ndarray, unknown: Mask) -> bytes:
        return points.tobytes() + unknown.tobytes() + np.isnan(self._coordinates[points]).tobytes()

    def _in_group(
        self, shapes: Sequence[dict[int, complex]], new: np.ndarray, points: np.ndarray
    ) -> list[Float[np.ndarray, "points 2"]]:
        touching = [shape for shape in shapes if len(shape) > 2 and not shape.keys().isdisjoint(new.tolist())]
        plans = [np.array([shape.get(point, np.nan) for point in points.tolist()], complex) for shape in touching]
        return [self._readings.from_plan(plan) for plan in reversed(plans)]

    def _take(self, points: np.ndarray, position: Position, unknown: Mask, verdict: Verdict) -> bool:
        new = points[unknown.any(1)]
        self.strained[new] = not verdict.fits
        if not verdict.determined.any():
            return False
        self.unconfirmed[new] = not verdict.confirmed
        self._note_mirrors(points, verdict.position, verdict.rivals, verdict.mirrored)
        taken = verdict.determined | unknown & ~np.isnan(position)
        if (verdict.position[taken] == position[taken]).all():
            return False
        self._coordinates[points] = np.where(taken, verdict.position, self._coordinates[points])
        # Side shots are constructed afresh from where their stations have gone.
        self._coordinates[self.computed & np.isin(self._station, points)[:, None]] = np.nan
        return True

    def _note_mirrors(self, points: np.ndarray, position: Position, rivals: np.ndarray, mirrored: Mask) -> None:
        for place in np.flatnonzero(mirrored.any(1)):
            if not self.mirrors:
                self.rival = points, rivals[place]
            shown = self.computed[points[place]] | ~np.isnan(self._coordinates[points[place]])
            self.mirrors.setdefault(int(points[place]), (position[place, shown], rivals[place, place, shown]))

    def solutions(self) -> tuple[Position, ...]:
        """All the coordinates, with the first mirror one way and the other."""
        if self.rival is None or not self.mirrors:
            return ()
        other = self._coordinates.copy()
        other[self.rival[0]] = self.rival[1]
        return self._coordinates, other

    def mirrored(self) -> Bool[np.ndarray, " points"]:
        """The points that have two solutions, with their side shots."""
        points = list(self.mirrors)
        return np.isin(np.arange(len(self._station)), points) | np.isin(self._station, points)
