"""Splits a line of Zeiss's and Trimble's M5 format into its text and its tagged values."""

import math
import re
from typing import NamedTuple

from jadj._errors import InputError

START = re.compile(r"(?i:For[ _]M5 ?\| ?Adr)")
_VALUE = re.compile(r"([-+]?) *([0-9]{1,12})(?:[.,]([0-9]{0,12}))? *([A-Za-z]*)")
_PER_TURN = {"gon": 400, "grad": 400, "grd": 400, "deg": 360, "dms": 360, "mil": 6400}


class Record(NamedTuple):
    """`kind` is such as PI or TO, `text` has the id or the note, and `values` have their units, by tag."""

    kind: str
    text: str
    values: dict[str, str]
    error_mark: str


class Value(NamedTuple):
    number: float
    last_digit: float
    unit: str


def split(line: str) -> Record:
    line = line.replace("\xa0", " ").lstrip()
    parts = line.split("|")
    if not START.match(line):
        raise InputError(f"{line.strip()[:30]!r} is no record of M5, or is cut off")
    if len(parts) < 7 or "".join(parts[7:]).strip():
        raise InputError("the record is cut off" if len(parts) < 7 else "the record has too many bars")
    cells = [cell.strip() for cell in parts[3:6] if cell.strip()]
    values = {cell[:2].strip(): cell[2:].strip() for cell in cells}
    if len(values) < len(cells):
        raise InputError("the record has a tag twice")
    return Record(parts[2][:2].upper(), parts[2][4:], values, parts[6][:1].strip())


def _parts(tag: str, text: str) -> tuple[str, ...]:
    if not (match := _VALUE.fullmatch(text)):
        raise InputError(f"{tag} is no number with a unit: {text!r:.40}")
    return match.groups("")


def value(tag: str, text: str) -> Value:
    sign, whole, decimals, unit = _parts(tag, text)
    return Value(float(f"{sign}{whole}.{decimals}"), 10.0 ** -len(decimals), unit.lower())


def angle(tag: str, text: str) -> float:
    number, _, unit = value(tag, text)
    if unit not in _PER_TURN:
        raise InputError(f"{tag} has the unit {unit!r}, which is not gon, deg, DMS or mil")
    if unit == "dms":
        _, whole, decimals, _ = _parts(tag, text)
        decimals = decimals.ljust(4, "0")
        minutes, seconds = int(decimals[:2]), float(f"{decimals[2:4]}.{decimals[4:]}")
        if minutes >= 60 or seconds > 60:
            raise InputError(f"{tag} has over 59 minutes or seconds: {text}")
        number = math.copysign(int(whole) + minutes / 60 + seconds / 3600, number)
    if abs(number) > _PER_TURN[unit]:
        raise InputError(f"{tag} is more than a full circle: {text}")
    return number / _PER_TURN[unit] * math.tau
