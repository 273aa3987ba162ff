"""The settings that lines such as "angle unit: gon" state, and the rows for which they hold."""

import re
from typing import Any, NamedTuple

from jadj._errors import InputError
from jadj._formats.tables.ledger import Ledger, Line
from jadj._formats.tables.names import GEODETIC_KINDS, LENGTH_UNITS, NAMES, SIGMA_SUBJECTS, UNITS, plain, sigma_name
from jadj._formats.tables.sheets import file_of
from jadj._network import units

# A jadj that knows no frames must refuse a file that has one, and not adjust it flat.
FORMAT, FRAMED_FORMAT = 1, 2
# In tables that jadj wrote, this column only tells a person where each row came from.
SOURCE_LINE = "source line"
HEIGHTS = ("instrument_height", "target_height")
OF_NETWORK = ("axes", "clockwise", "apriori", "confidence", "gross_limit", "description")
# These stand in for a column of the same name.
_TERMS = ("refraction", *HEIGHTS)
_BY_ALIAS = {plain(name): name for name in ("format", "angle_unit", "length_unit", *OF_NETWORK)} | {
    "dropunplaced": "drop_unplaced",
    "angleunits": "angle_unit",
    "lengthunits": "length_unit",
    "sigmaperrootkm": "sigma_per_root_km",
}
# Without a frame, such lines are only titles.
_OF_FRAME = {plain(name): name for name in ("frame", "geoid", "mean_height", "working_grid")}
# "Frame: local" is a title, as it was before there were frames.
_FRAME = re.compile(r"frame\s*[:=](?!\s*(local|none|arbitrary|assumed|site)\b)", re.IGNORECASE)
_TERM_BY_ALIAS = {alias: name for alias, name in NAMES["observations"].items() if name in _TERMS} | dict.fromkeys(
    ("refractioncoefficient", "coefficientofrefraction"), "refraction"
)
_TERM = re.compile(r"[-+]?\d*[.,]?\d+ ?(m|cm|mm|ft|usft)?")
_STATION = re.compile(r"(?:at |instrument |occupied )?(?:station|stn\.?)|occupied|standpoint|at|기계점", re.IGNORECASE)
_SET_UP = re.compile(
    rf"(?:{_STATION.pattern})[\s:=]+(?P<station>[^\s:=]+?(?: [^\s:=]+?)??)[\s,;]+"
    rf"(?:h\.?i\.?|ih|inst(?:rument|\.)? (?:height|ht)|height of instrument|기계고)[\s:=]+(?P<height>{_TERM.pattern})",
    re.IGNORECASE,
)
_DESCRIPTIVE = re.compile(
    r"\b(job|project|date|day|time|year|page|sheet|book|file|site|client|crew|observer|surveyor|serial|title|order no"
    r"|version|revision|run|table|notes?|remarks?|weather|exported|created|printed)\b|^(instrument|total station)$"
)
_TECHNICAL = re.compile(
    r"\b(units?|ax[ei]s|angles?|distances?|lengths?|scale|factor|heights?|curvature|refraction|sigma|corrections?"
    r"|constant|offset|order|face|bearings?|azimuths?|coordinates|datum|projection|crs|fixed|held|station|backsight"
    r"|frame|geoid|clockwise|a ?priori|confidence|precision|accuracy|zeniths?|directions?)\b"
)
_FIGURE = re.compile(r"(?<![\w./-])[-+]?\d+\.\d+(?![\d./-])|\d ?(mm|ppm|cc|mgon)\b")
_OTHER_UNIT = re.compile(r"\b(feet|foot|ft|usft|yards|gons?|grads?|mm|km|anti-?clockwise|counter-?clockwise)\b")

Scope = dict[str, tuple[Any, Line]]


class Part(NamedTuple):
    """What else goes on in the job that the tables belong to. Their rows then know their files.

    Attributes:
        has_others: other files observe the points too, so the job declares them.
        has_sigmas: a row without a sigma gets NaN, which the job fills.
        is_reduced: the job averages the rows, and corrects them for curvature.
        has_feet: some other file is in feet.
    """

    has_others: bool = False
    has_sigmas: bool = False
    is_reduced: bool = False
    has_feet: bool = False


class Settings:
    """A setting holds for the rows beneath it, until it is restated. If it has one value, it holds for all others too.

    `stated` are the caller's. A file may add to them, but not contradict them.
    `frame_unit` says so if the frame's own unit is not the metre.
    """

    def __init__(self, stated: dict[str, Any], ledger: Ledger, is_framed: bool, part: Part | None = None) -> None:
        self.part = part
        self.ledger, self.is_framed, self.frame_unit = ledger, is_framed, ""
        self.stated = {name: checked_setting(name, value) for name, value in stated.items() if value is not None}
        self.found: dict[str, list[tuple[Any, Line]]] = {}
        self.in_feet = ""
        self._needed: set[tuple[str, Any]] = set()
        self._sole: dict[str, tuple[Any, Line]] = {}

    def add(self, name: str, text: str, line: Line, pending: Scope) -> None:
        """`pending` has the settings that no row has followed yet, and gains this one."""
        value = checked_setting(name, text)
        if name == "format" and value == str(FRAMED_FORMAT) and not self.is_framed:
            raise InputError(f"the format {value} goes with a line 'frame:'. Without one it needs a later jadj")
        earlier = self.found.get(name, []) if name in OF_NETWORK else [pending[name]] if name in pending else []
        others = [self.stated.get(name, value), *(each[0] for each in earlier)]
        # Those of a frame have many spellings, and are compared once they are opened.
        for other in () if name in _OF_FRAME.values() else others:
            if other != value and name == "description":
                self.ledger.remark(line, "only the first description is kept.")
            elif other != value and name != "station":
                raise InputError(f"the {name.replace('_', ' ')} is given as both {other} and {value}")
        self.found.setdefault(name, []).append((value, line))
        pending[name] = (value, line)

    def is_written(self, source: str) -> bool:
        """Whether jadj wrote the file. Its empty cells are meant, and nothing in it is carried down."""
        return any(file_of(line.source) == file_of(source) for _, line in self.found.get("format", ()))

    def first(self, name: str) -> Any:
        return self.found[name][0][0] if name in self.found else self.stated.get(name)

    def for_row(self, name: str, scope: Scope, line: Line) -> Any:
        if name not in self.found:
            return self.stated.get(name)
        if name in scope:
            value = scope[name][0]
        elif name in (*HEIGHTS, "station"):
            return None
        else:
            value, stated_at = self._sole.get(name) or self._find_sole(name)
            if stated_at.source == line.source and not name.startswith("sigma") and value != "m":
                self.ledger.remark(stated_at, f"the {name.replace('_', ' ')} is taken to hold above this line too.")
        self._needed.add((name, value))
        return value

    def name_idle(self) -> None:
        for name, found in self.found.items():
            for value, line in found:
                is_default = (
                    name.startswith("sigma") or name in (*_TERMS, "station") or (name == "length_unit" and value != "m")
                )
                if is_default and (name, value) not in self._needed:
                    self.ledger.remark(line, f"no row needs the setting '{name.replace('_', ' ')}: {value}'.")

    def _find_sole(self, name: str) -> tuple[Any, Line]:
        values = dict(self.found[name])
        if len(values) > 1:
            first, second = list(values)[:2]
            raise InputError(
                f"the {name.replace('_', ' ')} is given as both {first} and {second}: state it above this table too"
            )
        self._sole[name] = self.found[name][0]
        return self._sole[name]


def states_frame(cells: list[Any]) -> bool:
    """Behind "#" it may have been switched off, or be a note from before there were frames."""
    first = next((cell for cell in cells if cell != ""), None)
    if not isinstance(first, str) or not (":" in first or "=" in first or first.casefold() == "frame"):
        return False
    words = [str(cell) for cell in cells if cell != ""]
    if first.casefold() == "frame":
        return len(words) == 2 and bool(re.search(r"[:=\[]", words[1]))
    if _FRAME.match(first):
        return len(words) > 1 or not _FRAME.fullmatch(first)
    return first[0] != "#" and _is_list(words) and any(map(_FRAME.match, words))


def _is_list(words: list[str]) -> bool:
    is_list = len(words) > 1 and all(re.search(r"[:=]\s*\S", word) for word in words)
    return is_list and not plain(words[0]).startswith("description")


def settings_in(line: Line, delimiter: str, is_framed: bool) -> list[tuple[str, str]]:
    """A setting is "name: value" in one cell, or in two. The cells that hold one are marked as used."""
    places, words = line.filled(), line.words()
    if delimiter == " " and not re.search("[:=]", words[0]) and re.search("[:=]", " ".join(words)):
        # The spaces that part the cells of such a file also part the words of a setting.
        setting = _setting_in([" ".join(words)], delimiter, is_framed)
        line.use(*places * bool(setting))
        return [setting[:2]] if setting else []
    if _is_list(words):
        runs = [([place], [word]) for place, word in zip(places, words, strict=True)]
    else:
        runs = [(places, words)]
    found = []
    for run_places, run_words in runs:
        if setting := _setting_in(run_words, delimiter, is_framed and not words[0].startswith("#")):
            name, value, count = setting
            found.append((name, value))
            line.use(*run_places[:count])
    return found


def set_up_in(line: Line) -> list[tuple[str, str]]:
    """The two settings of a line such as "Station S1, HI = 1.55", however it is split into cells."""
    first = str(line.cells[0]) or line.words()[0]
    if not _STATION.match(first) or not (match := _SET_UP.fullmatch(" ".join(line.words())[:200])):
        return []
    return [("station", match["station"]), ("instrument_height", match["height"])]


def names_station(line: Line) -> bool:
    name, *value = re.split("[:=]", line.words()[0], maxsplit=1)
    return bool(value and _STATION.fullmatch(name.strip())) or bool(set_up_in(line))


def is_plain_text(words: list[str]) -> bool:
    """Whether cells are only a title or a note: nothing in them looks like a setting or a measurement."""
    text = " ".join(words).casefold()
    is_note = text.startswith("#")
    for word in [text] if words[0].rstrip().endswith((":", "=")) else [each.casefold() for each in words]:
        name, *value = (part.strip("# ") for part in re.split(r"[:=]", word, maxsplit=1))
        if not value or not value[0] or _DESCRIPTIVE.search(name):
            continue
        is_short = len(name.split()) <= 4 and len(value[0].split()) <= 4
        is_value = re.match(r"[-+]?\.?\d|(yes|no|on|off|true|false)$", value[0])
        if is_short and (is_value or _TECHNICAL.search(name.replace("_", " "))):
            return False
    if is_note:
        return True
    is_named_value = len(words) > 1 and _TECHNICAL.search(words[0].casefold()) and _TERM.fullmatch(words[1])
    has_figure = _FIGURE.search(text) and not _DESCRIPTIVE.match(text)
    ends_in_numbers = len(words) > 2 and _TERM.fullmatch(words[-1]) and not _DESCRIPTIVE.search(text)
    return not (is_named_value or has_figure or ends_in_numbers or _OTHER_UNIT.search(text))


def _setting_in(words: list[str], delimiter: str, is_framed: bool) -> tuple[str, str, int] | None:
    """The name, the value, and how many of the words they take."""
    parts = re.split(r"[:=]", words[0].lstrip("# "), maxsplit=1)
    word = plain(parts[0])
    name = _BY_ALIAS.get(word) or sigma_name(word, SIGMA_SUBJECTS | (GEODETIC_KINDS if is_framed else {}))
    values = [value.strip() for value in [*parts[1:], *words[1:]] if value.strip()]
    if is_framed and word in _OF_FRAME and values and not words[0].startswith("#"):
        is_split = delimiter == " " or (delimiter == "," and word != "frame")
        own = values if is_split else values[:1]
        return _OF_FRAME[word], delimiter.join(own), len(words) - len(values) + len(own)
    if word in ("unit", "units", "angles", "lengths") and values and UNITS.get(plain(values[0])):
        name = "length_unit" if UNITS[plain(values[0])] in LENGTH_UNITS else "angle_unit"
    if len(parts) > 1 and values and _STATION.fullmatch(parts[0].strip()) and not words[0].startswith("#"):
        return None if re.search("[:=]", values[0]) else ("station", values[0], len(words) - len(values) + 1)
    looks_like_one = len(parts) > 1 and values and (word.startswith("sigma") or plain(values[0]) in UNITS)
    if looks_like_one and name in (None, "sigma"):
        raise InputError(f"{words[0]!r:.60} is no setting: write it as 'length unit: ft' or 'sigma distance: 3 mm'")
    # Further cells are remarks, unless commas have split the value itself.
    kept = values if delimiter == "," and name not in ("format", "axes", "angle_unit", "length_unit") else values[:1]
    # A term behind "#" may have been switched off, so it is named and not applied.
    if not name and not words[0].startswith("#") and _TERM.fullmatch(",".join(kept)):
        name = _TERM_BY_ALIAS.get(word)
    if not name or name == "sigma" or not kept or (name == "format" and not kept[0].isdigit()):
        return None
    return name, ",".join(kept), len(words) - len(values) + len(kept)


def checked_setting(name: str, value: Any) -> Any:
    if name.endswith("_unit"):
        unit, known = UNITS.get(plain(str(value))), units.ANGLE_UNITS if name == "angle_unit" else LENGTH_UNITS
        if unit == "dms" and name == "angle_unit":
            return None
        if unit not in known:
            raise InputError(f"the {name.replace('_', ' ')} must be one of {', '.join(known)}, not {value!r:.40}")
        return unit
    if name in ("clockwise", "apriori", "drop_unplaced"):
        if plain(value) not in ("yes", "no", "true", "false"):
            raise InputError(f"{name} must be yes or no, not {value!r:.40}")
        return plain(value) in ("yes", "true")
    if name in _TERMS:
        return value.replace(",", ".")
    if name in ("confidence", "gross_limit"):
        return units.positive(value.replace(",", "."), name)
    if name == "format" and value.isdigit() and value not in (str(FORMAT), str(FRAMED_FORMAT)):
        raise InputError(f"these tables have the format {value:.20}, which needs a later jadj")
    return str(value).lower() if name == "axes" else value.replace(",", ".") if name.startswith("sigma") else value
