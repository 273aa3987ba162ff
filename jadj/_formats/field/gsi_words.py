"""Splits a block of Leica's GSI-8 or GSI-16 into its words, and reads their values."""

import math
import re

from jadj._errors import InputError

# An index, flags that end in the unit's digit, and a sign.
HEAD = re.compile(r"[0-9]{2}[0-9.]{4}[+-]")
_DIGITS = re.compile(r"[0-9]+")
_BLANK = re.compile(r"[0 ]*-+ *| *")
_METRES = {"0": 1000, "6": 10_000, "8": 100_000}
_FEET = {"1": 1000, "7": 10_000}
_PER_TURN = {"2": 400e5, "3": 360e5, "5": 6400e4}

Block = dict[int, str]


def split(line: str) -> Block:
    """The words by their index, in order. They are split by width, as a text may hold spaces."""
    line = line.strip()
    width = 23 if line.startswith("*") else 15
    start, block = int(width == 23), Block()
    while start < len(line):
        word = line[start : start + width]
        if word.startswith("51.") and start + width < len(line):
            # Its width differs between instruments.
            word = line[start:].partition(" ")[0]
        elif len(word) < width:
            raise InputError(f"the block is cut off in {word!r}")
        start += len(word) + 1
        if not HEAD.match(word) or line[start - 1 : start].strip():
            raise InputError(f"{line[start - len(word) - 1 : start]!r:.40} is no word of GSI-{width - 7}")
        has_block_number = not block and word[:2] in ("11", "41")
        index = int(word[:2] if has_block_number else word[:3].partition(".")[0])
        if block.setdefault(index, word) != word:
            raise InputError(f"the block has word {index} twice")
    if not block:
        raise InputError("the block is cut off before its first word")
    return block


def text(word: str) -> str:
    """Without the zeros that pad it."""
    return word[7:].strip().lstrip("0").strip() or "0"


def count(word: str) -> int | None:
    """None for the dashes of a value that was not measured."""
    if _DIGITS.fullmatch(word, 7):
        return int(word[6:])
    if _BLANK.fullmatch(word, 7):
        return None
    raise InputError(f"{word!r} holds no number")


def is_in_feet(word: str) -> bool:
    return word[5] in _FEET


def length(word: str, foot: float) -> float | None:
    if (value := count(word)) is None:
        return None
    if word[5] in _METRES:
        return value / _METRES[word[5]]
    if word[5] in _FEET:
        return value / _FEET[word[5]] * foot
    raise InputError(f"{word!r} has no unit of length")


def angle(word: str) -> float | None:
    if (value := count(word)) is None:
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
