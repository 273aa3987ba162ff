"""Reduces a level book of backsights, intermediate sights and foresights to height differences."""

import dataclasses
import itertools
import math
import re

import numpy as np

from jadj import models
from jadj._errors import InputError
from jadj._formats.tables.cells import Row
from jadj._formats.tables.names import NAMES, is_total, plain
from jadj._formats.tables.points import Points
from jadj._formats.tables.sigmas import levelling_sigma, stated_sigma
from jadj._network import units
from jadj._network.records import Observation, Point

_NAMELESS = ("", "tp", "cp")
_LONGEST_STAFF = 10.0
_INVERTED = re.compile(r"\binverted\b|\binv\.? staff\b|\bstaff inv\b", re.IGNORECASE)


@dataclasses.dataclass
class _SetUp:
    """`sights` has the row, the point and the staff reading of each later sight. Heights are as the book has them."""

    row: Row
    point: str
    backsight: float
    collimation: float | None
    sights: list[tuple[Row, str, float]] = dataclasses.field(default_factory=list)


class LevelBook:
    """Takes the rows of one table in turn. `lengths` has those of its set-ups that state no unit."""

    def __init__(self, points: Points, rows: list[Row], lengths: list[float]) -> None:
        self.points, self.network, self.lengths, self.last_row = points, points.network, lengths, rows[-1]
        self.set_up: _SetUp | None = None
        self.level: float | None = None
        self.point, self.is_summed = "", False
        self._signed = _signed_columns(rows)
        self._headings = {
            above
            for above, row in itertools.pairwise(rows)
            if _is_only_point(above) and "back" in row and "id" not in row
        }
        self._remarked: set[str] = set()
        self._running = "chainage" if "chainage" in rows[0].header.named else "length" if _is_running(rows) else None

    def add(self, row: Row) -> None:
        if "id" not in row.header.named or {"from", "to"} <= row.header.named.keys():
            return self._add_whole_set_up(row)
        is_sighted = "fore" in row or "intermediate" in row
        # Sums beneath the columns are left for the ledger to name.
        is_sum = is_total(row.peek("id")) and row.peek("id") not in self.network.points
        self.is_summed = is_sum or (self.is_summed and "id" not in row)
        if self.is_summed or (is_sighted and not self.set_up and "id" not in row):
            self.is_summed = True
        elif is_sighted:
            self._sight(row)
        elif "back" in row:
            self._start_line(row)
        elif row in self._headings and not self.set_up:
            self._stand_on(row)
            self._take_level(row)
        elif self.set_up and "id" not in row:
            self._check(row, "collimation", self.set_up.collimation)
        if row is self.last_row:
            self._close()

    def _add_whole_set_up(self, row: Row) -> None:
        if "back" not in row or "fore" not in row:
            raise InputError("the row needs both a backsight and a foresight")
        self.point = row.id("from")
        self._open(row)
        self._record(row, row.id("to"), "fore")
        self._close()

    def _start_line(self, row: Row) -> None:
        """A backsight alone in its row is on a named point, or on that of the foresight before it."""
        if "id" in row and (plain(row.peek("id")) not in _NAMELESS or row.peek("id") in self.network.points):
            self._stand_on(row)
        elif not self.point or self.set_up:
            raise InputError("the backsight has no point, and follows no foresight")
        row.text("id")
        self._close()
        self._take_level(row)
        self._open(row)

    def _stand_on(self, row: Row) -> None:
        point = row.id("id")
        if point != self.point:
            if self.set_up and self.set_up.sights:
                row.remark("the set-up above has no foresight, so this backsight starts a new line.", point)
            self.point, self.level = point, None

    def _take_level(self, row: Row) -> None:
        if self.level is None and "reduced_level" in row:
            self._take_opening_level(row)
        self._check(row, "reduced_level", self.level)

    def _take_opening_level(self, row: Row) -> None:
        self.level = row.length("reduced_level")
        listed = self.network.points.get(self.point)
        has_control = any("z" in point.fixed + point.datum for point in self.network.points.values())
        if listed and listed.z is not None:
            self._check(row, "reduced_level", listed.z)
        elif not has_control and not self.points.has_weighted:
            self.network._declare(Point(self.point, z=self.level, fixed="z"))
            row.remark("no table gives a benchmark, so the book's first level is held fixed.", self.point)
        elif not any(self.point in each.points for each in self.network.observations):
            row.remark("a line's first level is not held. To hold it, list it in a points table.", self.point)

    def _sight(self, row: Row) -> None:
        if "fore" in row and "intermediate" in row:
            raise InputError("the row has both an intermediate sight and a foresight")
        if not self.set_up:
            raise InputError("the sight has no backsight before it")
        if "back" in row and "fore" not in row:
            raise InputError("a backsight beside an intermediate sight: a change point needs a foresight")
        point = row.id("id") if "id" in row else ""
        # Remarks such as "kerb" are no names: only control is known again by one.
        is_repeated = point in self._remarked
        if row.header.named["id"].word not in NAMES["levels"]:
            self._remarked.add(point)
            row.remark(f"{row.title('id')!r} is read as the point's name.")
        if (is_repeated or plain(point) in _NAMELESS) and point not in self.network.points:
            point = f"{point or 'point'} of line {row.line.number}"
            while point in self.network.points:
                point += "'"
            if self.network.points:
                self.network.point(point)
            row.remark("a point with no name of its own is named after its line.")
        self._record(row, point, "fore" if "fore" in row else "intermediate")
        if "fore" in row:
            self._close()
        if "back" in row:
            self._open(row)
        elif self.set_up:
            self._check(row, "collimation", self.set_up.collimation)

    def _open(self, row: Row) -> None:
        reading = self._staff(row, "back")
        self.set_up = _SetUp(row, self.point, reading, None if self.level is None else self.level + reading)
        self._check(row, "collimation", self.set_up.collimation)

    def _record(self, row: Row, point: str, name: str) -> None:
        set_up, reading = self.set_up, self._staff(row, name)
        assert set_up is not None
        rise = (set_up.sights[-1][2] if set_up.sights else set_up.backsight) - reading
        self._check(row, "rise", rise if "fall" not in row else max(rise, 0))
        self._check(row, "fall", math.copysign(max(-rise, 0), -1 if row.peek("fall").startswith("-") else 1))
        self._check(row, "height_difference", rise)
        self.point, self.level = point, None if set_up.collimation is None else set_up.collimation - reading
        if self.level is None and "reduced_level" in row:
            self.level = row.length("reduced_level")
            set_up.collimation = self.level + reading
            row.remark("the book's first level serves only to check the later ones.")
        self._check(row, "reduced_level", self.level)
        set_up.sights.append((row, point, reading))

    def _staff(self, row: Row, name: str) -> float:
        reading = row.length(name)
        if abs(reading) > _LONGEST_STAFF:
            raise InputError(f"no staff reads {reading:g} m: if {row.title(name)!r} is in mm, say so in its header")
        if name in self._signed:
            row.remark("every foresight is negative, so a minus is read as 'subtract', not as an inverted staff.")
            return -reading
        if reading < 0:
            row.remark("a negative reading is taken as on an inverted staff.")
        elif _INVERTED.search(" ".join(row.line.words())):
            row.remark("the row speaks of an inverted staff, but only a negative reading is taken as one.")
        return reading

    def _check(self, row: Row, name: str, expected: float | None) -> None:
        """A booked figure may differ by its own rounding."""
        if name not in row or expected is None:
            return
        booked, text = row.length(name), row.numeral(name)
        decimals = re.search(r"\.(\d+)", text)
        last_digit = row.metres(f"1e-{len(decimals[1]) if decimals else 0}", name)
        if abs(booked - expected) > max(min(0.51 * last_digit, 0.0051), 1e-6):
            row.remark(f"{row.title(name)!r} does not follow from the staff readings and benchmark, which are used.")

    def _close(self) -> None:
        """Each height difference is two readings, so those of one set-up share half their variance."""
        set_up, self.set_up = self.set_up, None
        if not set_up:
            return
        if not set_up.sights:
            return set_up.row.remark("no sight follows the backsight, so it is not used.", set_up.point)
        last = set_up.sights[-1][0]
        length = self._length(set_up.row, last)
        opening = set_up.row.features() if "fore" not in set_up.row else {}
        opening = {f"{name} at backsight": value for name, value in opening.items()}
        rows, sigmas = [], []
        for row, point, reading in set_up.sights:
            ids = (set_up.point, point)
            if self.points.lists_new:
                self.network._known_ids(ids)
            bare_unit = row.value("back", False)[1] if "back" in row else row.metres("1", "fore")
            sigma = stated_sigma(row, ["height_difference"], bare_unit, False)
            sigma = sigma or stated_sigma(last, ["height_difference"], bare_unit, False)
            sigmas.append(sigma or levelling_sigma(last, length))
            features = opening | row.features() | ({"length": length} if length else {}) | {"setups": 1.0}
            value = set_up.backsight - reading
            observation = Observation(models.height_difference, ids, value, sigmas[-1], (), features, row.line.number)
            rows.append(self.network._append(observation))
        if len(rows) > 1:
            covariance = np.full((len(rows),) * 2, min(sigmas) ** 2 / 2)
            np.fill_diagonal(covariance, np.square(sigmas))
            self.network.correlate(rows, covariance)

    def _length(self, first: Row, last: Row) -> float | None:
        """From the backsight's point to the foresight's."""
        if self._running:
            if self._running not in first or self._running not in last:
                return None
            if self._running == "length":
                last.remark(f"{last.title('length')!r} starts at 0 and grows, so it is read as a running total.")
            parts = [(last, self._running, abs(last.length(self._running) - first.length(self._running)))]
        else:
            cells = [(first, "back_length"), (last, "fore_length"), (last, "length")]
            if "fore" not in first:
                cells.append((first, "length"))
            if "back_length" in first and "fore_length" in last:
                cells = cells[:2]
            parts = [(row, name, row.length(name)) for row, name in cells if name in row]
        if any(part < 0 for _, _, part in parts):
            units.positive(min(part for _, _, part in parts), "the length")
        if len(parts) == 1 and parts[0][1] in ("back_length", "fore_length"):
            last.remark("the set-up has the length of only one of its sights, which counts for both.")
            parts *= 2
        self.lengths += [part for row, name, part in parts if part and row.header.named[name].unit is None]
        return sum(part for _, _, part in parts) if parts else None


def _is_only_point(row: Row) -> bool:
    return "id" in row and not any(name in row for name in ("back", "intermediate", "fore"))


def _signed_columns(rows: list[Row]) -> set[str]:
    """Those in which a minus only says that the reading is subtracted.

    A staff that is inverted on a change point gives a negative backsight too, and such a book has none.
    """
    rows = [row for row in rows if not is_total(row.peek("id"))]
    is_negative = {
        name: [row.peek(name).startswith("-") for row in rows if name in row]
        for name in ("back", "intermediate", "fore")
    }
    if any(is_negative["back"]) or not all(is_negative["fore"]):
        return set()
    sighted, has_change_point = None, False
    for row in rows:
        if "from" in row:
            has_change_point |= row.peek("from") == sighted
            sighted = row.peek("to")
        else:
            sighted = row.peek("id") if "fore" in row else sighted
            has_change_point |= "back" in row and sighted is not None and row.peek("id") in (sighted, "")
    return {name for name, signs in is_negative.items() if any(signs)} if has_change_point else set()


def _is_running(rows: list[Row]) -> bool:
    """Whether the distances count from the start of the line."""
    try:
        values = [float(row.peek("length").replace(",", ".")) for row in rows if "length" in row]
    except ValueError:
        return False
    return len(values) > 2 and values[0] == 0 and all(a < b for a, b in itertools.pairwise(values))
