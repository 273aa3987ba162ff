"""Leica GSI-8 and GSI-16: total stations, levels and lists of coordinates."""

import re

from jadj._errors import InputError
from jadj._formats.field import gsi_words as words
from jadj._formats.field.records import Book, Coordinates, LevelLine, Pointing, Setup, Staff
from jadj._formats.field.source import Source
from jadj._network.checks import checked_id
from jadj._network.records import Place

_BLOCK = re.compile(
    r"(?:^|[\r\n])[\0-\4 ]*(?:\*[14]1[\d.]{4}[+-].{16}|[14]1[\d.]{4}[+-].{8})(?: \d\d[\d.]{4}[+-]| ?[\r\n])"
)
_ROLES = {331: "back", 335: "back", 332: "fore", 336: "fore", 333: "side"}


def recognises(head: str) -> bool:
    return bool(_BLOCK.search(head[:500]))


def parse(source: Source) -> Book:
    book, heights = Book(source.path), dict[int, float | None]()
    for place, line in source.lines():
        with source.at(place):
            _read(book, heights, place, words.split(line))
    return book


def _read(book: Book, heights: dict[int, float | None], place: Place, block: words.Block) -> None:
    def length(index: int) -> float | None:
        return words.length(block[index], 0.3048) if index in block else None

    if 41 in block:
        if "?" in block[41]:
            book.level_lines.append(LevelLine(place, [[]]))
        elif words.text(block[41]) in ("2", "21") and 42 in block:
            book.setups.append(Setup(place, checked_id(words.text(block[42]))))
            heights[88] = (words.count(block[43]) or 0) / 1000 if 43 in block else None
        return
    if 11 not in block:
        return
    id = checked_id(words.text(block[11]))
    heights |= {index: length(index) for index in (87, 88) if index in block}
    if block.keys() & {84, 85, 86}:
        book.setups.append(Setup(place, id))
        book.coordinates.append(Coordinates(place, id, length(84), length(85), length(86)))
    elif 21 in block and 22 in block:
        book.setups = book.setups or [Setup(place, None)]
        book.angle_unit = "gon" if block[21][5] == "2" else "deg"
        values = words.angle(block[21]), words.angle(block[22]), length(31) or None, None
        book.setups[-1].pointings.append(Pointing(place, id, *values, heights.get(88), heights.get(87)))
    elif index := next((index for index in _ROLES if index in block), None):
        if not book.level_lines:
            raise InputError("a staff reading comes before the start of a line")
        book.level_lines[-1].setups[-1].append(Staff(place, id, _ROLES[index], length(index) or 0.0, length(32)))
    elif 574 in block and book.level_lines:
        book.level_lines[-1].setups.append([])
    elif 81 in block:
        book.coordinates.append(Coordinates(place, id, length(81), length(82), length(83)))
