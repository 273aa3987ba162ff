"""Sorts the lines of a sheet into headers, rows, settings and titles."""

import bisect
import dataclasses
import re

from jadj._errors import InputError
from jadj._formats.tables.columns import Header, Naming, header_of, known_names, why_no_header
from jadj._formats.tables.headings import two_row_header, with_units, with_untitled_parts
from jadj._formats.tables.ledger import Ledger, Line, at, letters
from jadj._formats.tables.looks import fits, fits_given_order, holds_values, is_like_an_id, is_note, is_wordy
from jadj._formats.tables.names import ALL_KINDS, is_error_value, plain
from jadj._formats.tables.settings import Scope, Settings, is_plain_text, names_station, set_up_in, settings_in
from jadj._formats.tables.sheets import Sheet

# Lines ruled with dashes, and the fences of text pasted from Markdown.
_RULE = re.compile(r"[-–—_]+|={3,}|```\w*")


@dataclasses.dataclass
class Table:
    """`scopes` has the settings above each row. A `doubtful` row is a point if it is observed, and else a title.

    `merged` has, for the number of a line, the places whose cells are merged with the one above.
    `breaks` has the indices of the rows that a title parts from those above.
    """

    header: Header
    head: Line
    sheet: Sheet
    lines: list[Line] = dataclasses.field(default_factory=list)
    scopes: list[Scope] = dataclasses.field(default_factory=list)
    doubtful: set[Line] = dataclasses.field(default_factory=set)
    breaks: set[int] = dataclasses.field(default_factory=set)
    merged: dict[int, set[int]] = dataclasses.field(default_factory=dict)


def set_aside(line: Line) -> None:
    """A title or a note has served its purpose. Anything else is left for the ledger to name."""
    line.header, line.is_aside = None, True
    words = [str(line.cells[place]) for place in line.unused()]
    if words and is_plain_text(words) and not any(map(is_error_value, words)):
        line.use_all()


class Outline:
    """The `tables` of one sheet. If it has lines but no table, it `is_unread`, and `fault` may say why."""

    def __init__(self, sheet: Sheet, naming: Naming, settings: Settings, ledger: Ledger) -> None:
        self.sheet, self.naming, self.settings, self.ledger = sheet, naming, settings, ledger
        self.lines = ledger.enter(sheet.source, sheet.rows)
        self.tables: list[Table] = []
        self.scope: Scope = {}
        self.fault, self.is_unread = "", False
        self._pending: Scope = {}
        self._preamble: list[Line] = []
        self._last_of_table = 0
        index = 0
        while index < len(self.lines):
            if self._is_plain_row(self.lines[index]):
                self._add_row(self.lines[index])
                index += 1
            else:
                with at(self.lines[index]):
                    index += self._sort(index)
        self._check_preamble()
        for table in self.tables:
            table.header = with_untitled_parts(table.header, table.lines)
            for line in table.lines:
                line.header = table.header
        self._place_merged_ranges()

    def _is_plain_row(self, line: Line) -> bool:
        """A quick test that most rows of a large table pass."""
        cells = line.cells
        follows = bool(self.tables) and line.number == self._last_of_table + 1
        if not follows:
            return False
        if self._is_written_point(line):
            return True
        if len(cells) - cells.count("") < 3 or is_wordy(line):
            named = self.tables[-1].header.named
            return (
                "fixed" in named
                and line.words()[1:] == ["no"] == [line.cell(named["fixed"].place)]
                and not is_note(line)
            )
        first = str(cells[0]) or line.words()[0]
        is_labelled = ":" in first or "=" in first or (first[0].isalpha() and bool(set_up_in(line)))
        return first[0] not in "#-_" and not is_labelled

    def _is_written_point(self, line: Line) -> bool:
        """A free point with no coordinates, such as "E,,,,no,,z", has only words, as a header has."""
        is_free = len(line.cells) > 4 and line.cells[4] == "no" and not is_note(line)
        return is_free and self.settings.is_written(self.sheet.source)

    def _sort(self, index: int) -> int:
        """Returns how many lines it has dealt with."""
        line, table = self.lines[index], self.tables[-1] if self.tables else None
        if all(map(_RULE.fullmatch, line.words())):
            line.use_all()
            self._last_of_table += self._follows_table(line)
            return 1
        if found := set_up_in(line):
            line.use_all()
            self._take_settings(found, line)
            return 1
        if not is_note(line) and (count := self._start_table(index)):
            return count
        if table and is_wordy(line) and (header := with_units(table.header, line)):
            self._restate_units(table, header, line)
        elif self._may_be_setting(line) and (found := settings_in(line, self.sheet.delimiter, self.settings.is_framed)):
            self._take_settings(found, line)
        elif is_note(line):
            set_aside(line)
        elif table:
            self._sort_beneath(table, index)
        elif self.naming.given and fits_given_order(self.naming.given, line.cells) and not self._has_near_header():
            self.tables.append(Table(self.naming.given, line, self.sheet))
            self._add_row(line)
        else:
            self._preamble.append(line)
            set_aside(line)
        return 1

    def _take_settings(self, found: list[tuple[str, str]], line: Line) -> None:
        for name, text in found:
            self.settings.add(name, text, line, self._pending)
        self.scope = self.scope | self._pending
        set_aside(line)

    def _header_of(self, line: Line) -> Header | None:
        return header_of(line.cells, self.naming, self._has_station(line))

    def _has_station(self, head: Line) -> bool:
        """Whether a line names the station, above a header or just beneath it."""
        index = bisect.bisect(self.lines, head.number, key=lambda line: line.number)
        return "station" in self.scope or any(map(names_station, self.lines[index : index + 3]))

    def _start_table(self, index: int) -> int:
        line, lower = self.lines[index], self.lines[index + 1 : index + 2]
        if self.tables and (not is_wordy(line) or self._is_planned(self.tables[-1].header, line)):
            return 0
        header, count = None, 2
        if lower and lower[0].number == line.number + 1 and is_wordy(line) and is_wordy(lower[0]):
            is_row = self.tables and self._follows_table(line) and self._fits(self.tables[-1].header, line)
            is_apart = is_row or is_note(lower[0]) or re.search("[:=]", line.words()[0])
            if not (is_apart or self._is_written_point(lower[0])) and not self._has_row_of_units(line, lower[0]):
                header = two_row_header(line, lower[0], self.naming, self._has_station(line))
        if not header:
            header, count = self._header_of(line), 1
            if not header:
                return 0
            line.use_all()
        if not self._turns_page(header, index + count):
            self.tables.append(Table(header, line, self.sheet))
        self._last_of_table = self.lines[index + count - 1].number
        return count

    def _turns_page(self, header: Header, below: int) -> bool:
        """A level book repeats its header on each page, also in the middle of a set-up."""
        if header.table != "levels" or not self.tables or header != self.tables[-1].header:
            return False
        sights = [header.named[name].place for name in ("intermediate", "fore") if name in header.named]
        is_sighted = any(line.cell(place) != "" for line in self.lines[below : below + 1] for place in sights)
        return is_sighted and "from" not in header.named

    def _has_row_of_units(self, line: Line, lower: Line) -> bool:
        try:
            header = self._header_of(line)
        except InputError:
            return False
        return bool(header and with_units(header, Line(lower.source, lower.number, lower.cells)))

    def _restate_units(self, table: Table, header: Header, line: Line) -> None:
        if table.lines:
            self.tables.append(Table(header, line, self.sheet))
        else:
            table.header = header
        self._last_of_table = line.number

    def _may_be_setting(self, line: Line) -> bool:
        if not self.tables or is_note(line):
            return True
        header, words = self.tables[-1].header, line.words()
        if re.search("[:=]", words[0]):
            return len(words) <= 2 or not self._fits(header, line) or all(":" in word for word in words)
        return len(words) == 2 and header.table != "parameters" and not self._fits(header, line)

    def _sort_beneath(self, table: Table, index: int) -> None:
        """A line beneath a table is its row, unless it cannot be one and stands where a title would."""
        line, header = self.lines[index], table.header
        if self._fits(header, line):
            return self._add_row(line)
        words, is_apart = line.words(), not self._follows_table(line)
        distance = self._lines_to_header(header, index)
        if distance is None and self._is_unknown_header(index, is_apart):
            raise InputError(f"this looks like a header, but of no table. {why_no_header(line.cells, self.naming)}")
        is_lone, is_labelled = len(words) == 1, bool(re.search(r"[:=](\s|$|[-+.\d])", words[0]))
        heads_next = distance is not None and self.lines[index + distance].number == line.number + distance
        is_phrase = distance is not None and " " in words[0]
        is_title = (is_apart and (is_lone or distance is not None)) or (is_lone and (heads_next or is_phrase))
        if header.table == "points":
            if is_title or is_labelled or (is_lone and line.cell(header.named["id"].place) == ""):
                table.doubtful.add(line)
            self._add_row(line)
            self._last_of_table -= line in table.doubtful
        elif not is_labelled and self._opens_set_up(header, index):
            if is_lone and header.table == "observations" and not is_like_an_id(line):
                self.ledger.remark(line, f"{words[0]!r:.40} is read as a station. If it is a note, begin it with '# '.")
            self._add_row(line)
        elif is_labelled or (is_title and (is_lone or any(" " in word for word in words))):
            set_aside(line)
        elif not is_lone:
            self._add_row(line)
        elif distance is not None:
            set_aside(line)
        if line.header is None:
            line.is_aside = True
            table.breaks.add(len(table.lines))

    def _add_row(self, line: Line) -> None:
        table = self.tables[-1]
        if "station" in self.scope and table.header.table == "observations":
            self._remark_on_set_up(table, line)
        table.lines.append(line)
        table.scopes.append(self.scope)
        line.header, self._last_of_table = table.header, line.number
        if self._pending:
            self._pending = {}

    def _remark_on_set_up(self, table: Table, line: Line) -> None:
        """A line above a set-up may have been forgotten, so say where that of an earlier one holds on."""
        station, height = self.scope["station"][0], "instrument_height"
        if "station" not in self._pending:
            if not table.lines and "from" not in table.header.named:
                self.ledger.remark(line, "the table has no station, and takes that of the table above.", station)
        elif height in self.scope and height not in self._pending and height not in table.header.named:
            self.ledger.remark(line, "the set-up has no instrument height, and takes the last one above.", station)

    def _follows_table(self, line: Line) -> bool:
        return line.number == self._last_of_table + 1

    def _is_planned(self, header: Header, line: Line) -> bool:
        """A row such as "dh, Start, End" has no number, and only known words."""
        kind = header.named.get("kind")
        return bool(kind and self._follows_table(line) and plain(str(line.cell(kind.place))) in ALL_KINDS)

    def _fits(self, header: Header, line: Line) -> bool:
        return fits(header, line, self._follows_table(line))

    def _lines_to_header(self, header: Header, index: int) -> int | None:
        """How far off the next header is, if no row comes before it."""
        for distance, line in enumerate(self.lines[index + 1 : index + 30], 1):
            if is_note(line):
                continue
            try:
                if is_wordy(line) and self._header_of(line):
                    return distance
            except InputError:
                return distance
            if is_wordy(line) and len(line.words()) > 1 and self._count_known(line) > 1:
                return distance
            if self._fits(header, line) or holds_values(line):
                return None
        return None

    def _is_unknown_header(self, index: int, is_apart: bool) -> bool:
        line, below = self.lines[index], self.lines[index + 1 : index + 4]
        if not is_wordy(line) or len(line.words()) < 2 or all(map(is_wordy, below)):
            return False
        return self._count_known(line) > 1 or (is_apart and len(line.words()) > 2 and not is_wordy(below[0]))

    def _opens_set_up(self, header: Header, index: int) -> bool:
        """A station, or the point of a backsight, may stand alone, over rows that leave it out."""
        column = header.named.get({"observations": "from", "levels": "id"}.get(header.table, ""))
        if not column or index + 1 == len(self.lines):
            return False
        place, below = column.place, self.lines[index + 1]
        if header.table == "levels" and below.cell(header.named["back"].place) == "":
            return False
        return self.lines[index].cell(place) != "" and below.cell(place) == "" and self._fits(header, below)

    def _count_known(self, line: Line) -> int:
        return sum(bool(column.name) for column in known_names(line.cells, self.naming)[1])

    def _has_near_header(self) -> bool:
        """Observations between numbered points, under a header with one unknown name, are no list of points."""
        found = (known_names(line.cells, self.naming) for line in self._preamble[-2:])
        return any(table != "points" and sum(bool(each.name) for each in columns) > 1 for table, columns in found)

    def _check_preamble(self) -> None:
        values = next((line for line in self._preamble if holds_values(line)), None)
        above = [line for line in self._preamble[:100] if not values or line.number < values.number]
        titles = [line for line in above if is_wordy(line) and len(line.words()) > 1]
        near = max(reversed(titles), key=self._count_known, default=None)
        if near and (values or near is not self._preamble[-1]):
            self.fault = f"{near}: no known header. {why_no_header(near.cells, self.naming)}"
        elif values:
            self.fault = (
                f"{values}: there are values, but no known header above them. A header names at least id and a "
                "coordinate, or from, to and value. For a list of points without one, give the order of its "
                "columns, as in --columns PNEZD or columns= in read"
            )
        if values and (self.tables or self.sheet.delimiter):
            for line in self._preamble:
                line.use_all()
            raise InputError(self.fault)
        if not self.tables and self._preamble:
            self.is_unread = True
            for line in self._preamble:
                line.use_all()

    def _place_merged_ranges(self) -> None:
        rows = {line.number: (table, line) for table in self.tables if self.sheet.merged for line in table.lines}
        last = max(rows, default=0)
        for top, bottom, left, right in self.sheet.merged:
            if top not in rows or rows[top][1].cell(left) == "":
                continue
            table, line = rows[top]
            for number in range(top + 1, min(bottom, last) + 1):
                table.merged.setdefault(number, set()).add(left)
            if right > left and line not in table.doubtful:
                self.ledger.remark(line, f"a cell that is merged across columns counts only in column {letters(left)}.")
