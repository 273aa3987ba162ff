"""Groups a digital level's readings into set-ups, and checks them against the heights that it computed."""

import statistics

from jadj._formats.field.records import Book, LevelLine, Staff
from jadj._formats.field.source import Source
from jadj._network.records import Place

# Two heights and the readings between them are each rounded to half a digit. And metres that matter to nobody.
_DIGITS, _NEGLIGIBLE = 2.5, 1e-4
# A line that was adjusted in the level misses everywhere.
_MOST_SIZED = 5


class Staffs:
    """Adds to the `book`."""

    def __init__(self, book: Book, source: Source) -> None:
        self._book, self._source = book, source
        self._line: LevelLine | None = None
        self._is_open, self._digit = False, 0.0
        self._sights: dict[str, list[Staff]] = {"back": [], "fore": []}
        self._misses = 0
        self._side: Staff | None = None
        self._heights: dict[str, float] = {}

    def begin_line(self, place: Place, earlier: LevelLine | None = None) -> LevelLine:
        """Or go on with an `earlier` one."""
        self.end_setup()
        self._line, self._heights = earlier or LevelLine(place), {}
        self._sights, self._side = {"back": [], "fore": []}, None
        if earlier is None:
            self._book.level_lines.append(self._line)
        return self._line

    def add(self, staff: Staff, digit: float) -> None:
        """`digit` is the last of the reading, in metres. A side sight belongs to the set-up of the last backsight."""
        line = self._line or self.begin_line(staff.place)
        if staff.reading < 0:
            self._source.remark(staff.place, "the reading is negative, so the staff is taken to hang upside down")
        if staff.role != "side" and (own := self._sights[staff.role]) and own[0].point != staff.point:
            self.end_setup()
        if not self._is_open and not (staff.role == "side" and self._sights["back"]):
            line.setups.append([])
            self._sights, self._is_open, self._digit = {"back": [], "fore": []}, True, 0.0
        line.setups[-1].append(staff)
        self._side, self._digit = staff if staff.role == "side" else None, max(self._digit, digit)
        if staff.role != "side":
            self._sights[staff.role].append(staff)

    def end_setup(self) -> None:
        back, fore = self._sights.values()
        if self._is_open and back and fore and len(back) != len(fore):
            self._source.remark(back[0].place, "the set-up has unlike numbers of backsights and foresights")
        self._is_open = False

    def height(self, place: Place, point: str, value: float, digit: float) -> None:
        """A height that the level computed for its last side sight or foresight, or one that was typed in."""
        back, fore = self._sights.values()
        if self._side and self._side.point == point:
            self._check(place, back, [self._side], value, digit)
        else:
            if self._is_open and fore and fore[0].point == point:
                self._check(place, back, fore, value, digit)
            self.end_setup()
            self._heights[point] = value
        self._side = None

    def _check(self, place: Place, back: list[Staff], ahead: list[Staff], value: float, digit: float) -> None:
        if not back or back[0].point not in self._heights or self._source.is_left_out(place):
            return
        behind, before = (statistics.fmean(each.reading for each in own) for own in (back, ahead))
        miss = value - self._heights[back[0].point] - (behind - before)
        if abs(miss) > max(_DIGITS * max(digit, self._digit), _NEGLIGIBLE):
            self._misses += 1
            size = f"{1e3 * abs(miss):.1f} mm " * (self._misses <= _MOST_SIZED)
            what = f"the level's own height is {size}off its readings, which are used"
            self._source.remark(place, f"{what}: a record may have been deleted or edited")
