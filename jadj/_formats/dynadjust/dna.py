"""Parses DNA 3 station and measurement files, whose fields have fixed columns."""

import bisect
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jadj._display import counted
from jadj._errors import InputError, listing
from jadj._formats.dynadjust import records
from jadj._formats.dynadjust.records import Contents, Measurement, Member
from jadj._network import units


class _Columns(NamedTuple):
    """Where each field starts, counted from 0, and where the last ends."""

    coordinates: tuple[int, ...]
    scales: tuple[int, ...]
    vector: tuple[int, ...]
    epoch: int
    database_ids: int


_VERSIONS = {
    "3.00": _Columns((27, 41, 55, 69, 72), (62, 69, 76, 83, 90), (62, 76, 90, 104, 118), 104, 118),
    "3.01": _Columns((27, 47, 67, 87, 90), (62, 72, 82, 92, 102), (62, 82, 102, 122, 142), 122, 142),
}
# The value; degrees, minutes and seconds; the sigma; the two heights; and a gap.
_SCALAR = (62, 76, 80, 82, 90, 99, 106, 113, 118)
# The columns that a letter takes: one, its bytes in UTF-8, or two as in East Asian code pages.
_WIDTHS: tuple[Callable[[str], int], ...] = (len, lambda letter: len(letter.encode(errors="replace")), lambda _: 2)
_INDENTED = re.compile(r"(.{22}|.{42}) {1,19}\S")
_FILLER, _WIDE = "\uffff", re.compile(r"[^\x00-\x7f]")
_HEADER = re.compile(r"\s*!#=DNA", re.IGNORECASE)
_BARE_STATION = re.compile(r"^[^,;\t\n]{10,20}[CF]{3} (LL[Hh]|UTM|XYZ)[ \d-]", re.MULTILINE)
_WORD, _NUMBER = re.compile(r"\S+"), re.compile(r"[-+]?\d*\.?\d*(?:[eE][-+]?\d+)?")


def is_dna(text: str) -> bool:
    """Stations without a header count too, so that they get a fitting error."""
    return bool(_HEADER.match(text[:10_000]) or _BARE_STATION.search(text[:10_000]))


def parse_dna(text: str, path: str, warnings: list[str]) -> Contents:
    """An editor counts letters, and DynAdjust counts bytes. The first count that fits the columns is taken."""
    outcomes: list[InputError | tuple[Contents, list[str]]] = []
    for width in _WIDTHS[: 1 if text.isascii() else None]:
        parser = _Parser(text, path, width)
        try:
            outcomes.append((parser.contents, parser.parse()))
        except InputError as error:
            outcomes.append(InputError(f"{path}, line {parser.number}: {error}", error.points))
            continue
        if parser.fits:
            del outcomes[:-1]
            break
    outcome = next((each for each in outcomes if not isinstance(each, InputError)), outcomes[0])
    if isinstance(outcome, InputError):
        raise outcome
    warnings += outcome[1]
    return outcome[0]


class _Parser:
    def __init__(self, text: str, path: str, width: Callable[[str], int]) -> None:
        self.width, self.fits = width, True
        self.contents, self.number, self.columns = Contents(path), 1, _VERSIONS["3.01"]
        self.strays: dict[int, None] = {}
        self.tails: list[int] = []
        self.unfinished = 0
        self.lines = self._lines(text)

    def parse(self) -> list[str]:
        """Return the warnings."""
        contents, header = self.contents, next(self.lines, "").strip()
        version, kind, stated = header[6:12].strip(), header[12:15].upper(), header[57:].strip()
        if not _HEADER.match(header) or version not in _VERSIONS:
            raise InputError(
                f"a DNA file must begin with !#=DNA and the version {' or '.join(_VERSIONS)}, not {header[:12]!r}. "
                "DynAdjust's import can convert older files"
            )
        if kind not in ("STN", "MSR"):
            advice = ": give it with --geoid" * (kind == "GEO")
            raise InputError(f"the file's type must be STN or MSR, not {kind!r}{advice}")
        self.columns, contents.frame, contents.epoch = _VERSIONS[version], header[29:43].strip(), header[43:57].strip()
        for line in self.lines:
            if kind == "STN":
                contents.stations.append(self._station(line))
            else:
                contents.measurements.append(self._measurement(line))
        found, notes = len(contents.stations) + len(contents.measurements), []
        if stated and stated.lstrip("0") != str(found).lstrip("0"):
            notes.append(f"the header counts {stated:.20} records, but there are {found}. Is the file whole?")
        if self.unfinished and (kind == "MSR" or self.unfinished < self.columns.coordinates[3]):
            notes.append("the last record has no line break. Check that it is not cut off.")
        if self.strays:
            notes.append(f"numbers cross the edge of their columns on {_on(self.strays)}, and are read whole.")
        if self.tails:
            notes.append(f"the text after column {self.columns.database_ids} is not read, on {_on(self.tails)}.")
        return [f"{contents.path}: {note}" for note in notes]

    def _lines(self, text: str) -> Iterator[str]:
        lines = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a").split("\n")
        for number, line in enumerate(lines, 1):
            if line.strip() and not line.startswith("*"):
                self.number, self.unfinished = number, len(line) * (number == len(lines))
                yield _WIDE.sub(self._widened, line.replace("\u00a0", " ").rstrip())

    def _widened(self, letter: re.Match[str]) -> str:
        return letter[0] + _FILLER * (self.width(letter[0]) - 1)

    def _names(self, line: str) -> list[str]:
        _refuse_tabs(line[:62])
        names = [line[start : start + 20].replace(_FILLER, "").strip() for start in (2, 22, 42)]
        # Another count would put the start of one name at the end of the field before, or the reverse.
        if not line[:62].isascii() and (any("  " in name for name in names) or _INDENTED.match(line)):
            self.fits = False
        return names

    def _next(self, first: int) -> str:
        if (line := next(self.lines, None)) is None:
            raise InputError(f"the file ends within the measurement that begins on line {first}")
        return line

    def _station(self, line: str) -> records.Station:
        edges = self.columns.coordinates
        form = line[23:27].strip()
        *values, zone = self._numbers(line, edges) if form.upper() == "UTM" else [*self._numbers(line, edges[:4]), ""]
        if form.upper() != "UTM" and _runs_on(line, edges[3]):
            raise InputError(f"the third coordinate runs past column {edges[3]}")
        return records.station(line[:20].replace(_FILLER, ""), line[20:23], form, values, zone, self.number)

    def _measurement(self, line: str) -> Measurement:
        first, type, is_ignored = self.number, records.checked_type(line[0]), _is_ignored(line)
        texts = self._names(line)
        if type in records.GNSS:
            return self._cluster(line, type)
        stations = records.names(texts[:2] if type == "D" else texts, type)
        members, epoch = [self._scalar(line, type, stations)], line[122 : self.columns.database_ids].strip()
        for _ in range(records.count(texts[2]) if type == "D" else 0):
            line = self._member(type, first)
            station, between, target = self._names(line)
            if between or station not in ("", texts[0]):
                raise InputError(f"the set on line {first} needs a further direction, with its target from column 43")
            members.append(self._scalar(line, type, records.names([texts[0], target], type)))
        return Measurement(type, members, is_ignored, first, epoch)

    def _member(self, type: str, first: int) -> str:
        line = self._next(first)
        if line[0].upper() not in (type, " "):
            raise InputError(f"the measurement on line {first} has fewer members than it counts")
        return line

    def _scalar(self, line: str, type: str, stations: tuple[str, ...]) -> Member:
        self._note_tail(line)
        value, *parts, sigma, instrument, target, gap = self._numbers(line, _SCALAR)
        is_packed = type in "IJPQ" and not any(parts)
        has_parts = type in records.ANGULAR and not is_packed
        unread = [gap, line[118 : min(122, self.columns.database_ids)].strip(), *([value] if has_parts else parts)]
        heights = records.heights([instrument, target])
        if any(unread) or (type not in records.WITH_HEIGHTS and any(heights)):
            stray = next(filter(None, [*unread, instrument, target]))
            raise InputError(f"type {type} has no field where {stray!r} stands: check the columns")
        if has_parts and not all(parts):
            raise InputError("the angle needs degrees, minutes and seconds in columns 77 to 90")
        if has_parts:
            size = units.parse_angle(" ".join(parts), None)[0]
        else:
            size = (records.packed_angle if is_packed else records.number)(value, "the value")
        return Member(stations, (size,), self.number, _is_ignored(line), records.sigma(sigma, type), heights)

    def _cluster(self, line: str, type: str) -> Measurement:
        first, columns, (_, second, third) = self.number, self.columns, self._names(line)
        size = 1 if type == "G" and third in ("", "1") else records.count(third)
        if type == "G" and size > 1:
            raise InputError("type G is one vector: a cluster has type X")
        form = records.checked_form(second or "XYZ") if type == "Y" else "XYZ"
        scales = records.scales(self._numbers(line, columns.scales))
        frame, epoch = line[columns.scales[-1] : columns.epoch], line[columns.epoch : columns.database_ids]
        members, covariances = [], []
        for place in range(size):
            line = self._member(type, first) if place else line
            self._note_tail(line)
            stations, number = records.names(self._names(line)[: records.STATIONS[type]], type), self.number
            values, rows = [], np.zeros((3, 3))
            for row in range(3):
                value, *own = self._row(first, (True, True, row > 0, row > 1))
                values.append(value)
                rows[row, : row + 1] = rows[: row + 1, row] = [records.number(text, "a variance") for text in own]
            blocks = [rows]
            for _ in range(size - place - 1):
                texts = (self._row(first, (False, True, True, True)) for _ in range(3))
                blocks.append(np.array([[records.number(text, "a covariance") for text in row] for row in texts]))
            members.append(Member(stations, records.coordinates(values, form), number, _is_ignored(line)))
            covariances.append(np.hstack(blocks))
        is_ignored = members[0].is_ignored
        return Measurement(type, members, is_ignored, first, epoch.strip(), frame.strip(), form, scales, covariances)

    def _row(self, first: int, filled: tuple[bool, ...]) -> list[str]:
        line = self._next(first)
        self._note_tail(line)
        texts = self._numbers(line, self.columns.vector)
        if line[2:62].strip() or tuple(map(bool, texts)) != filled:
            starts = [edge + 1 for edge in itertools.compress(self.columns.vector, filled)]
            raise InputError(
                f"the measurement on line {first} needs just {counted(len(starts), 'number')} here, "
                f"in the fields from columns {listing(starts)}"
            )
        for text in filter(None, texts[:1]):
            records.number(text, "the value")
        return list(filter(None, texts))

    def _numbers(self, line: str, edges: Sequence[int]) -> list[str]:
        """Numbers that touch are cut at the edges. One that only strays over an edge stays whole."""
        _refuse_tabs(line[: edges[-1]])
        texts = [""] * (len(edges) - 1)
        for word in _WORD.finditer(line, edges[0], edges[-1]):
            start, end = word.span()
            field = bisect.bisect(edges, (start + end - 1) // 2) - 1
            if start >= edges[field] and end <= edges[field + 1]:
                pieces = [(field, word[0])]
            elif end - start <= edges[field + 1] - edges[field] and _NUMBER.fullmatch(word[0]):
                pieces, self.strays[self.number] = [(field, word[0])], None
            else:
                spans = enumerate(itertools.pairwise(edges))
                pieces = [(field, line[max(start, low) : min(end, high)]) for field, (low, high) in spans]
            for field, piece in pieces:
                if piece and texts[field]:
                    raise InputError(f"columns {edges[field] + 1} to {edges[field + 1]} hold more than one value")
                texts[field] += piece
        if not line[: edges[0]].isascii() and any(texts) and len(line[: edges[-1]].rstrip()) not in edges:
            self.fits = False
        # A database id may touch the last field, but on a line that has slipped it is the end of a number.
        if self.number in self.strays and _runs_on(line, edges[-1]):
            raise InputError(f"the numbers are out of their columns, and run past column {edges[-1]}")
        return texts

    def _note_tail(self, line: str) -> None:
        if line[self.columns.database_ids :].strip(" 0123456789"):
            self.tails.append(self.number)


def _is_ignored(line: str) -> bool:
    if line[1:2] not in " *":
        raise InputError(f"column 2 must be blank, or * to ignore the measurement; not {line[1]!r}")
    return line[1:2] == "*"


def _runs_on(line: str, edge: int) -> bool:
    return len(line) > edge and " " not in line[edge - 1 : edge + 1]


def _refuse_tabs(text: str) -> None:
    if "\t" in text:
        raise InputError("the line has a tab, but DNA counts columns: use spaces")


def _on(lines: Sequence[int] | dict[int, None]) -> str:
    return f"line{'s' * (len(lines) > 1)} {listing(lines, 5)}"
