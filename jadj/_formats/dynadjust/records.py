"""What DNA and DynaML files hold, in metres and radians."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jadj._errors import InputError
from jadj._network import units
from jadj._network.checks import checked_id

# How many stations each type of measurement names.
STATIONS = {"A": 3} | dict.fromkeys("BCDEGKLMSVXZ", 2) | dict.fromkeys("HIJPQRY", 1)
ANGULAR, WITH_HEIGHTS, GNSS = frozenset("ABDIJKPQVZ"), frozenset("SVZ"), frozenset("GXY")
GEODETIC_FORMS = ("LLH", "LLh")


class Station(NamedTuple):
    """`form` is LLH, LLh, XYZ or UTM. A southern `zone` is negative."""

    name: str
    constraints: str
    form: str
    coordinates: tuple[float, ...]
    zone: int
    line: int


class Member(NamedTuple):
    """A measurement's value, one direction of a set, or one vector or position of a cluster."""

    stations: tuple[str, ...]
    values: tuple[float, ...]
    line: int
    is_ignored: bool = False
    sigma: float = math.nan
    heights: tuple[float | None, ...] = ()


class Measurement(NamedTuple):
    """`covariances` has, for each member of a cluster, its own block and then one with each later member."""

    type: str
    members: list[Member]
    is_ignored: bool
    line: int
    epoch: str = ""
    frame: str = ""
    form: str = "XYZ"
    scales: tuple[float, ...] = ()
    covariances: Sequence[Float[np.ndarray, "3 values"]] = ()


@dataclasses.dataclass
class Contents:
    path: str
    frame: str = ""
    epoch: str = ""
    stations: list[Station] = dataclasses.field(default_factory=list)
    measurements: list[Measurement] = dataclasses.field(default_factory=list)


def station(name: str, constraints: str, form: str, values: Sequence[str], zone: str, line: int) -> Station:
    if len(constraints) != 3 or constraints.upper().strip("CF"):
        raise InputError(f"the constraints must be three letters, each C or F, not {constraints!r:.40}")
    form = checked_form(form, "UTM")
    number = _zone(zone) if form == "UTM" else 0
    return Station(checked_id(name), constraints.upper(), form, coordinates(values, form), number, line)


def checked_type(text: str) -> str:
    if text.upper() not in STATIONS:
        raise InputError(f"{text!r:.40} is no type of measurement: use one of {''.join(sorted(STATIONS))}")
    return text.upper()


def checked_form(text: str, *more: str) -> str:
    """Only the case of its last letter tells LLh from LLH."""
    known = (*GEODETIC_FORMS, "XYZ", *more)
    form = text if text in known or text.upper() == "LLH" else text.upper()
    if form not in known:
        raise InputError(f"the type of coordinates must be one of {', '.join(known)}, not {text!r:.40}")
    return form


def coordinates(values: Sequence[str], form: str) -> tuple[float, ...]:
    if form not in GEODETIC_FORMS:
        return tuple(number(value, "a coordinate") for value in values)
    latitude, longitude = packed_angle(values[0], "the latitude"), packed_angle(values[1], "the longitude")
    if abs(latitude) > math.pi / 2 or abs(longitude) > math.tau:
        raise InputError(f"latitude {values[0]:.40} or longitude {values[1]:.40} is out of range")
    return latitude, longitude, number(values[2], "the height")


def number(text: str, what: str) -> float:
    if not text:
        raise InputError(f"{what} is missing")
    if abs(value := units.number(text, what)) > 1e15:
        raise InputError(f"{what} is out of range: {value:g}")
    return value


def packed_angle(text: str, what: str) -> float:
    try:
        return units.parse_angle(number(text, what), "ddd.mmss")[0]
    except InputError as error:
        raise InputError(f"{error}; angles here are ddd.mmssss") from None


def sigma(text: str, type: str) -> float:
    return number(text, "the standard deviation") * (units.ARCSECOND if type in ANGULAR else 1)


def heights(texts: Sequence[str]) -> tuple[float | None, ...]:
    return tuple(number(text, "the height of an instrument or a target") if text else None for text in texts)


def scales(texts: Sequence[str]) -> tuple[float, ...]:
    return tuple(number(text or "1", "a scale") for text in texts)


def count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text)):
        raise InputError(f"the count of members must be a whole number above 0, not {text!r:.40}")
    return int(text)


def names(texts: Sequence[str], type: str) -> tuple[str, ...]:
    wanted = STATIONS[type]
    if not all(texts[:wanted]) or any(texts[wanted:]) or len(texts) < wanted:
        found = ", ".join(f"{text!r:.40}" for text in texts if text) or "none"
        raise InputError(f"type {type} takes {wanted} station{'s' * (wanted > 1)}, but has {found}")
    return tuple(map(checked_id, texts[:wanted]))


def _zone(text: str) -> int:
    digits = text.upper().strip("NS ")
    if not (digits.isascii() and digits.isdigit() and len(text) < 5 and 1 <= int(digits) <= 60):
        raise InputError(f"a UTM station needs a zone from 1 to 60, such as 55, S55 or N32; not {text!r:.40}")
    return int(digits) if "N" in text.upper() else -int(digits)
