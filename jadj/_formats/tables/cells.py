"""Reads the cells of one row as ids, numbers, lengths, angles and sigmas, and marks them as used."""

import datetime
import math
import re
from typing import Any

from jadj._errors import InputError
from jadj._formats.tables.columns import Header
from jadj._formats.tables.decimals import DecimalMark
from jadj._formats.tables.ledger import Line, letters
from jadj._formats.tables.names import FACES, LENGTH_UNITS, NO, UNITS, YES, is_error_value, plain
from jadj._formats.tables.settings import Scope, Settings
from jadj._formats.tables.sheets import Number, ShortNumber
from jadj._network import units
from jadj._network.checks import checked_id

_WITH_UNIT = re.compile(r"(.*\d)\s*([a-zA-Z ]+)")
_BARE = re.compile(r"[-+\d.]+(e[-+]?\d+)?", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"[-+]?(0|[1-9]\d*)([.,]\d+)?(e[-+]?\d\d?)?", re.ASCII)
_ROUGH = ("length", "setups", "set", "instrument_height", "target_height", "refraction", "correlation", "face", "fixed")
_QUADRANTS = {"1": "ne", "2": "se", "3": "sw", "4": "nw"}
# A bare sigma outside these is far more likely in another unit than meant.
_LARGEST_BARE_METRES, _LEAST_BARE_SECONDS = 0.5, 0.02


class Row:
    """A line of a table. `borrowed` has the earlier line whose cell stands for an empty one, by its place."""

    __slots__ = ("borrowed", "cells", "header", "line", "marks", "scope", "settings")

    def __init__(self, line: Line, header: Header, marks: DecimalMark, settings: Settings, scope: Scope) -> None:
        self.line, self.header, self.marks, self.settings, self.scope = line, header, marks, settings, scope
        missing = header.width - len(line.cells)
        self.cells = line.cells + [""] * missing if missing > 0 else line.cells
        self.borrowed: dict[int, Line] | None = None
        if missing < 0 and not header.is_given and any(cell != "" for cell in self.cells[header.width :]):
            extra = next(place for place in line.filled() if place >= header.width)
            raise InputError(
                f"the row has more cells than its header, as column {letters(extra)} holds "
                f"{str(self.cells[extra])!r:.40}: give it a heading. Or is a decimal comma splitting a number?"
            )

    def __contains__(self, name: str) -> bool:
        column = self.header.named.get(name)
        return column is not None and self.cells[column.place] != ""

    @property
    def is_written(self) -> bool:
        return self.settings.is_written(self.line.source)

    def is_blank(self, name: str) -> bool:
        return name in self.header.named and name not in self

    def peek(self, name: str) -> str:
        """A cell's text, to decide how to read the row. That is no use of it."""
        return str(self.cells[self.header.named[name].place]) if name in self else ""

    def borrow(self, place: int, lender: "Row") -> None:
        if self.borrowed is None:
            self.borrowed, self.cells = {}, list(self.cells)
        self.cells[place] = lender.cells[place]
        self.borrowed[place] = (lender.borrowed or {}).get(place, lender.line)

    def take_station(self, station: str) -> None:
        """From a line above the set-up."""
        self.cells = list(self.cells)
        self.cells[self.header.named["from"].place] = station

    def is_borrowed(self, name: str) -> bool:
        return self.borrowed is not None and self.header.named[name].place in self.borrowed

    def setting(self, name: str) -> Any:
        return self.settings.for_row(name, self.scope, self.line)

    def remark(self, text: str, point: str | None = None) -> None:
        self.settings.ledger.remark(self.line, text, point)

    def remark_on_blank(self, name: str, meaning: str, point: str | None = None) -> None:
        if self.is_blank(name) and not self.is_written:
            self.remark(f"an empty {self.title(name)!r} {meaning}.", point)

    def title(self, name: str) -> str:
        return self.header.named[name].title if name in self.header.named else name

    def text(self, name: str) -> str:
        return str(self._take(name)) if name in self else ""

    def id(self, name: str) -> str:
        if name not in self:
            raise InputError(f"there is no point in the column {self.title(name)!r}")
        return checked_id(str(self._take(name)))

    def numeral(self, name: str, step: int = 0) -> str:
        """The text of the column's cell, or of one `step` places on, with a decimal point."""
        cell = self._take(name, step)
        if isinstance(cell, Number) and cell.unit:
            stated = self.header.named[name].unit
            if not name.startswith("sigma"):
                stated = stated or self.setting("length_unit" if cell.unit in LENGTH_UNITS else "angle_unit")
            if stated not in (None, cell.unit) and (stated, cell.unit) != ("usft", "ft"):
                self.remark(f"{self.title(name)!r} is read in {cell.unit}, as its cells show, not in {stated}.")
            return f"{float(cell)!r} {cell.unit}"
        return repr(float(cell)) if isinstance(cell, float) else self.marks.with_point(cell)

    def number(self, name: str) -> float:
        return units.number(self.numeral(name), self.title(name))

    def unit(self, name: str, angular: bool, is_reading: bool = False) -> str | None:
        """That of the row for its reading, else of the column, else of the file."""
        known = units.ANGLE_UNITS if angular else LENGTH_UNITS
        stated = self.header.named[name].unit if name in self.header.named else None
        of_row = UNITS.get(plain(self.peek("unit"))) if is_reading and "unit" in self else None
        if (name == "value" and "unit" in self) or (of_row in known and stated is None):
            stated = UNITS.get(plain(self.text("unit")), self.text("unit"))
        elif name == "value" and stated not in known and stated in (*units.ANGLE_UNITS, *LENGTH_UNITS, "dms"):
            stated = None if stated != "dms" or not angular else stated
        if stated is None:
            return self._unit_of_file(name, angular, is_reading)
        if stated not in known and not (angular and stated == "dms"):
            raise InputError(
                f"{stated!r:.40} is no unit of {'an angle' if angular else 'a length'}: use {', '.join(known)}"
            )
        return None if stated == "dms" else stated

    def length(self, name: str, is_reading: bool = False) -> float:
        return self.metres(self.numeral(name), name, is_reading)

    def metres(self, text: str, name: str, is_reading: bool = False) -> float:
        """From a number with its own unit, or in that of the column `name`."""
        if text[-1].isalpha() and (match := _WITH_UNIT.fullmatch(text)) and UNITS.get(plain(match[2])) in LENGTH_UNITS:
            unit = UNITS[plain(match[2])]
            return units.number(match[1], self.title(name)) * LENGTH_UNITS[self._foot(name) if unit == "ft" else unit]
        return units.number(text, self.title(name)) * LENGTH_UNITS[self.unit(name, False, is_reading) or "m"]

    def value(self, name: str, angular: bool) -> tuple[float, float | None]:
        """In metres or radians, or NaN for an empty cell; and the size of the unit of a bare sigma."""
        unit = self.unit(name, angular, True)
        if not angular:
            return (self.length(name, True) if name in self else math.nan), LENGTH_UNITS[unit or "m"]
        if name not in self:
            return math.nan, units.ANGLE_UNITS[unit][1] if unit else None
        return units.parse_angle(self.angle_text(name, unit), unit)

    def bearing(self, name: str) -> tuple[float, float | None] | None:
        """The clockwise azimuth and the unit of a bare sigma, if the cell is a quadrant bearing."""
        if name not in self:
            return None
        unit = self.unit(name, True, True)
        text = self.angle_text(name, unit)
        if "quadrant" in self:
            quadrant = _QUADRANTS.get(self.text("quadrant"), plain(self.text("quadrant")))
            if quadrant not in _QUADRANTS.values():
                raise InputError(f"the quadrant must be NE, SE, SW or NW, or 1 to 4; not {quadrant!r:.40}")
            text = f"{quadrant[0]} {text} {quadrant[1]}"
        elif "north_south" in self or "east_west" in self:
            text = f"{self.text('north_south')} {text} {self.text('east_west')}"
            if not (bearing := units.parse_bearing(text, unit)):
                raise InputError(f"a bearing needs N or S, an angle, and E or W; not {text!r:.40}")
            return bearing
        self.remark_on_blank("north_south", "leaves the bearing as it is written")
        self.remark_on_blank("quadrant", "leaves the bearing as it is written")
        return units.parse_bearing(text, unit)

    def sigma(self, name: str, bare_unit: float | None, angular: bool, length: float = math.nan) -> float:
        text, unit = self.numeral(name), self.header.named[name].unit
        if not _BARE.fullmatch(text):
            return units.parse_sigma(text, bare_unit, angular, length)
        if unit and (unit in LENGTH_UNITS) != angular:
            return (
                units.positive(text, "a sigma") * LENGTH_UNITS[unit]
                if not angular
                else units.parse_sigma(f"{text} {unit}", None, True)
            )
        if not angular and (of_file := self.setting("length_unit")):
            bare_unit = LENGTH_UNITS[of_file]
        sigma = units.parse_sigma(text, bare_unit, angular)
        if (
            (float(text) < _LEAST_BARE_SECONDS and bare_unit != 1)
            if angular
            else sigma >= _LARGEST_BARE_METRES * (bare_unit or 1)
        ):
            example = f"'{text} arcsec' or '{text} gon'" if angular else f"'{text} mm' or '{text} m'"
            raise InputError(
                f"the unit of the sigma {text} is in doubt: write it as {example}, or put the unit in the header"
            )
        return sigma

    def face(self) -> float:
        if (word := plain(self.text("face")).removeprefix("face")) not in FACES:
            raise InputError(f"the face must be 1 or 2, I or II, or FL or FR; not {self.text('face')!r:.40}")
        return FACES[word]

    def is_yes(self, name: str) -> bool:
        word = plain(self.text(name))
        if word not in YES | NO:
            raise InputError(f"{self.title(name)} must be yes or no, not {self.text(name)!r:.40}")
        return word in YES

    def axes(self, name: str, given: str, letters: dict[str, str]) -> str:
        """Yes means the `given` axes. `letters` has the network's axis for e and n."""
        word = plain(self.text(name))
        if word in YES | NO:
            return given * (word in YES)
        spelt = {"plan": "xy", "height": "z"}.get(word, word.removesuffix("only"))
        axes = "".join((letters | {"h": "z"}).get(letter, letter) for letter in spelt)
        if word in ("x", "e") or not axes or axes.strip("xyz"):
            raise InputError(
                f"{self.title(name)} must be yes, no, or axes such as xy, z, 'x only'; not {self.text(name)!r:.40}"
            )
        return axes

    def features(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for column in self.header.others:
            cell, name = self.cells[column.place], column.title.casefold()
            if cell == "" or name in found:
                continue
            self._mark(column.place)
            text = f"{cell:%Y-%m-%d}" if isinstance(cell, datetime.date) else str(cell)
            found[name] = float(text.replace(",", ".")) if _PLAIN_NUMBER.fullmatch(text) else text
            if text[0] == "#" and is_error_value(text):
                self.remark(f"the column {column.title!r} holds {text}, the error of a formula.")
        return found

    def _mark(self, place: int) -> None:
        line = self.borrowed.get(place, self.line) if self.borrowed else self.line
        line.used |= 1 << place

    def _take(self, name: str, step: int = 0) -> Any:
        place = self.header.named[name].place + step
        self._mark(place)
        cell = self.cells[place]
        if isinstance(cell, datetime.date):
            raise InputError(
                f"the spreadsheet has turned the {self.title(name)} into the date {cell:%Y-%m-%d}: "
                "format the column as text"
            )
        if isinstance(cell, ShortNumber) and not name.startswith(("sigma", *_ROUGH)):
            raise InputError(f"the column {self.title(name)!r} must be float64: seven digits cannot hold survey values")
        if isinstance(cell, str) and cell[:1] in "#E" and is_error_value(cell):
            raise InputError(
                f"the cell {letters(place)}{self.line.number}, under {self.title(name)!r}, holds {cell}, "
                "the error of a formula: mend it in the spreadsheet"
            )
        return cell

    def _foot(self, name: str) -> str:
        """A cell's "ft" is the foot of its column or file."""
        column = self.header.named.get(name)
        stated = (column and column.unit) or self.setting("length_unit")
        if not stated and not self.settings.in_feet:
            self.remark("a cell is in feet, but lengths with no unit count as metres. State the 'length unit'.")
        return "usft" if stated == "usft" else "ft"

    def _unit_of_file(self, name: str, angular: bool, is_reading: bool) -> str | None:
        unit: str | None = self.setting("angle_unit" if angular else "length_unit")
        if unit or angular:
            return unit
        if self.settings.in_feet:
            raise InputError(
                f"{self.title(name)!r} has no unit, but {self.settings.in_feet!r} is in feet: "
                "put a unit in its header too, or add the line 'length unit: ft'"
            )
        if self.settings.frame_unit:
            raise InputError(
                f"{self.title(name)!r} has no unit, and {self.settings.frame_unit}: "
                "add the line 'length unit: m', or ft or usft, or give --length-unit"
            )
        if is_reading:
            self.remark_on_blank("unit", "counts as metres")
        return "m"

    def angle_text(self, name: str, unit: str | None) -> str:
        """Degrees, minutes and seconds in three cells become one text."""
        column, text = self.header.named[name], self.numeral(name)
        if column.width == 1:
            if column.place + 1 < self.header.width and self._is_untitled_number(column.place + 1):
                raise InputError(
                    f"the cell after {column.title!r} has no heading, and may be a part of the angle: write degrees, "
                    "minutes and seconds in one cell or in three, or give that column a heading"
                )
            return text
        minutes, seconds = self.numeral(name, 1), self.numeral(name, 2)
        if not minutes and not seconds and not re.fullmatch(r"[-+]?\d+(\.0)?", text):
            return text
        if unit in ("gon", "rad"):
            raise InputError(
                f"{column.title!r} is in three cells, but in {unit}: write it as one number, or head the cells "
                "deg, min and sec"
            )
        seconds = f"{float(seconds):.10f}" if isinstance(self.cells[column.place + 2], float) else seconds
        whole = [re.sub(r"(\.0+)?[°º'′’]?$", "", part, count=1) for part in (text, minutes)]
        if not (re.fullmatch(r"[NSns]? ?[-+]?\d+", whole[0]) and whole[1].isdigit() and seconds[:1].isdigit()):
            raise InputError(
                f"{column.title!r} needs whole degrees, whole minutes and seconds in its three cells, "
                f"not {text!r:.20}, {minutes!r:.20} and {seconds!r:.20}"
            )
        return f"{whole[0]}-{whole[1]}-{seconds}"

    def _is_untitled_number(self, place: int) -> bool:
        return place in self.header.untitled and bool(_PLAIN_NUMBER.fullmatch(str(self.cells[place]).lstrip("0")))
