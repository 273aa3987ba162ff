"""What the files of data collectors share: strict numbers, backsight records, and the end of a cut file."""

import re
from collections.abc import Sequence

from jadj._errors import InputError
from jadj._formats.field.records import Book, Pointing, Setup
from jadj._formats.field.source import Source
from jadj._network.records import Place

_NUMBER = re.compile(r"[-+]?(?:\d{1,12}(?:\.\d*)?|\.\d+)(?:[eE]-\d{1,3})?", re.ASCII)


def number(text: str, what: str, unit: float = 1.0) -> float | None:
    """None for a blank."""
    if not (text := text.strip()):
        return None
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{what} must be a number, not {text!r:.40}")
    return float(text) * unit


def distance(text: str, unit: float = 1.0) -> float | None:
    value = number(text, "the distance", unit)
    if value is not None and value < 0:
        raise InputError(f"the distance {text.strip():.40} is negative")
    return value or None


def note_scale(source: Source, place: Place, text: str) -> None:
    if (scale := number(text, "the scale factor")) not in (None, 1):
        what = f"the scale factor {scale} is not applied: distances are as measured, and a map grid takes --frame"
        source.remark(place, what)


def add_unread_backsights(book: Book, settings: Sequence[tuple[Setup, Pointing]], source: Source) -> None:
    """Where a set-up has no pointing to its backsight, the circle's setting is all that ties it to the others."""
    # A backsight that is nothing else in the file only stands for a typed azimuth.
    real = {each.point for each in book.coordinates} | {setup.station for setup in book.setups}
    real |= {each.target for setup in book.setups for each in setup.pointings}
    for setup, setting in settings:
        sighted = {each.target for each in setup.pointings if each.direction is not None}
        if sighted and setting.target not in sighted and setting.target in real and setting.target != setup.station:
            setup.pointings.insert(0, setting._replace(face=1, is_setting=True))
            source.remark(setting.place, "the backsight has no pointing, so the circle's setting is its direction")


class Ending:
    """A last record with no line end may have lost digits. It passes if it is as long as the one before of its kind."""

    def __init__(self, source: Source, last: int) -> None:
        self._source, self._shapes = source, dict[str, tuple[int, int]]()
        self._open = 0 if source.data.rstrip(b"\0\3\4\x1a ").endswith((b"\n", b"\r")) else last

    def check(self, place: Place, kind: str, fields: Sequence[str], is_closed: bool) -> None:
        """`is_closed` says that something follows the last number."""
        shape = len(fields), len(fields[-1].strip().partition(".")[2]) if fields else 0
        if place == self._open:
            if not is_closed and (shape != self._shapes.get(kind) or not shape[1]):
                raise InputError("the file seems cut off in this record. If the record is whole, end its line")
            self._source.remark(place, "the last record has no line end, so the file may be cut off")
        self._shapes[kind] = shape
