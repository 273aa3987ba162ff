"""Splits a block of Leica's GSI-8 or GSI-16 into its words, and reads their values."""

import math
import re

from jadj._errors import InputError

# An index, flags that end in the unit's digit, and a sign.
_HEAD = re.compile(r"[0-9]{2}[0-9.]{4}[+-]")
_DIGITS = re.compile(r"[0-9]+")
_DECIMAL = re.compile(r"[0-9]+\.[0-9]+")
_BLANK = re.compile(r"[0 ]*-+ *| *")
_PER_LENGTH = {".": 1e3, "0": 1e3, "6": 1e4, "8": 1e5, "1": 1e3, "7": 1e4}
_PER_TURN = {"2": 400e5, "3": 360e5, "5": 6400e4}

Block = dict[int, str]


def split(line: str) -> Block:
    """The words by their index, in order. They are split by width, as a text may hold spaces."""
    line = line.lstrip()
    width = 23 if line.startswith("*") else 15
    rest, block = line.removeprefix("*"), Block()
    while rest := rest.lstrip():
        # The width of word 51 differs between instruments.
        word = rest.partition(" ")[0] if rest.startswith("51.") and " " in rest else rest[:width]
        if len(rest) < width and word == rest:
            raise InputError(f"the block is cut off in {word!r}")
        if not _HEAD.match(word) or rest[len(word) : len(word) + 1].strip():
            raise InputError(f"{rest[: width + 1]!r} is no word of GSI-{width - 7}")
        has_block_number = not block and word[:2] in ("11", "41")
        index = int(word[:2] if has_block_number else word[:3].partition(".")[0])
        if block.setdefault(index, word) != word:
            raise InputError(f"the block has word {index} twice")
        rest = rest[len(word) :]
    if not block:
        raise InputError("the block is cut off before its first word")
    return block


def text(word: str) -> str:
    """Without the zeros that pad it."""
    return word[7:].strip().lstrip("0").strip() or "0"


def _count(word: str) -> int | None:
    """None for the dashes of a value that was not measured."""
    if _DIGITS.fullmatch(word, 7):
        return int(word[6:])
    if _BLANK.fullmatch(word, 7):
        return None
    raise InputError(f"{word!r} holds no number")


def last_digit(word: str) -> float:
    """In metres, or in feet if the word `is_in_feet`. A typed height has no unit, and is in millimetres."""
    if word[5] not in _PER_LENGTH:
        raise InputError(f"{word!r} has no unit of length")
    return 1 / _PER_LENGTH[word[5]]


def is_in_feet(word: str) -> bool:
    return word[5] in "17"


def length(word: str) -> float | None:
    """In the unit of `last_digit`."""
    if _DECIMAL.fullmatch(word, 7) and word[5] in _PER_LENGTH:
        return float(word[6:])
    return None if (value := _count(word)) is None else value * last_digit(word)


def angle(word: str) -> float | None:
    if (value := _count(word)) is None:
        return None
    if word[5] in _PER_TURN:
        turns = abs(value) / _PER_TURN[word[5]]
    elif word[5] == "4":
        degrees, minutes, tenths = abs(value) // 100_000, abs(value) // 1000 % 100, abs(value) % 1000
        if minutes >= 60 or tenths > 600:
            raise InputError(f"{word!r} has over 59 minutes or seconds")
        turns = (degrees + minutes / 60 + tenths / 36_000) / 360
    else:
        raise InputError(f"{word!r} has no unit of angle")
    if turns > 1:
        raise InputError(f"{word!r} is more than a full circle")
    return math.copysign(turns * math.tau, value)
