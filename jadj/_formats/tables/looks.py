"""What a line looks like, before it is read: a row, a header or a note."""

import re
from typing import Any

from jadj._formats.tables.columns import Header
from jadj._formats.tables.ledger import Line
from jadj._formats.tables.names import ALL_KINDS, AXES, NO, YES, is_error_value, plain, type_of

_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,' \u00a0]*(e[-+]?\d+)?( ?[a-z]{1,4})?", re.IGNORECASE)
_STAFF = ("back", "intermediate", "fore")


def fits(header: Header, line: Line, follows: bool) -> bool:
    """Whether a line has what only a row of the table would. `follows` says that no gap comes before it."""
    texts = {name: str(cell) for name, each in header.named.items() if (cell := line.cell(each.place)) != ""}
    numbers = {name for name, text in texts.items() if _NUMERIC.fullmatch(text)}
    if any(map(is_error_value, texts.values())):
        return True
    if header.table == "points":
        answers = (plain(texts[name]) for name in ("fixed", "datum", "adjusted") if name in texts)
        has_answer = any(word in YES | NO or not word.strip("xyzenh") or word == "plan" for word in answers)
        return has_answer or "geoid_height" in numbers or len(numbers - {"id"}) > 1
    if header.table == "observations":
        has_reading = any(re.search(r"\d", text) for name, text in texts.items() if name == "value" or type_of(name))
        return (has_reading and len(texts) > 1) or (plain(texts.get("kind", "")) in ALL_KINDS and len(texts) > 1)
    if header.table == "parameters":
        return "value" in numbers or (follows and ":" not in texts.get("parameter", ":"))
    return not numbers.isdisjoint(_STAFF) if header.table == "levels" else len(numbers) > 1


def fits_given_order(header: Header, cells: list[Any]) -> bool:
    places = [column.place for name, column in header.named.items() if name in AXES.values()]
    filled = [str(cells[place]) for place in places if place < len(cells) and cells[place] != ""]
    return len(filled) >= min(2, len(places)) and all(map(_NUMERIC.fullmatch, filled))


def is_wordy(line: Line) -> bool:
    return not any(str(cell)[0] in "0123456789+-." for cell in line.cells if cell != "" and cell != "-")


def is_like_an_id(line: Line) -> bool:
    return bool(re.fullmatch(r"\S{1,3}|\S*\d\S*", " ".join(line.words())))


def is_note(line: Line) -> bool:
    words = line.words()
    return words[0].startswith("#") and (len(words) == 1 or words[0].startswith("# "))


def holds_values(line: Line) -> bool:
    words = line.words()
    return len(words) > 2 and sum(word[-1].isdigit() for word in words[1:]) > 1
