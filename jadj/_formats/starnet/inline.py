"""Inline options, such as `.UNITS Meters`. Their names and words may be shortened."""

import math
from collections.abc import Iterable
from typing import Any

from jadj._errors import InputError, listing
from jadj._formats.starnet.records import LENGTH_UNITS, Options, Project
from jadj._formats.starnet.words import number
from jadj._network import units

# Options that choose among words: each word's field and value. With no word, those fields are the project's again.
_WORDS: dict[str, dict[str, tuple[str, Any]]] = {
    "UNITS": {
        **{name: ("unit", size) for name, size in LENGTH_UNITS.items()},
        "DMS": ("in_gon", False),
        "GONS": ("in_gon", True),
        "MILLIGONS": ("gon_sigma", math.pi / 200_000),
        "CENTESIMAL": ("gon_sigma", units.CC),
    },
    "ORDER": {
        "NE": ("east_first", False),
        "EN": ("east_first", True),
        "ATFROMTO": ("backsight_first", False),
        "FROMATTO": ("backsight_first", True),
    },
    "LONGITUDE": {"POSITIVEWEST": ("west_is_positive", True), "NEGATIVEWEST": ("west_is_positive", False)},
    "ELEVATION": {"ORTHOMETRIC": ("is_ellipsoidal", False), "ELLIPSOIDAL": ("is_ellipsoidal", True)},
    "EDM": {"ADDITIVE": ("adds_ppm", True), "PROPAGATED": ("adds_ppm", False)},
}
_SWITCHES = {"DELTA": "is_delta", "DATA": "is_on", "MAPMODE": "is_map", "ADDCENTERING": "always_centres"}
_NUMBERS = {"SCALE": "scale", "MULTIPLIER": "multiplier", "REFRACTION": "refraction"}
FOR_THE_LISTING = ("COPYINPUT", "RELATIVE", "PTOLERANCE", "LOSTSTATIONS", "ELLIPSE", "DESCRIPTOR")
_OTHERS = ("2D", "3D", "INSTRUMENT", "SEPARATOR", "GPS", "INCLUDE", "CURVE", "PRISM", "ALIAS")
_NAMES = (*_WORDS, *_SWITCHES, *_NUMBERS, *FOR_THE_LISTING, *_OTHERS)


def option_name(word: str) -> str | None:
    found = _completions(word[1:], _NAMES) if word.startswith(".") else []
    return found[0] if len(found) == 1 else None


def changed(options: Options, project: Project, name: str, words: list[str]) -> Options:
    """The options after one that is neither for the listing nor `.INCLUDE`."""
    changes: dict[str, Any]
    if name in _WORDS:
        changes = dict(_WORDS[name][_one_of(word.replace("-", ""), _WORDS[name])] for word in words)
        changes = changes or {field: getattr(project.options, field) for field, _ in _WORDS[name].values()}
    elif name == "GPS":
        changes = _for_vectors(project.options, words)
    elif name == "ALIAS":
        raise InputError(".ALIAS is not supported: leave the line out, and join the points with --rename")
    elif len(words) > 1 or (words and name in ("2D", "3D")):
        raise InputError(f".{name} {' '.join(words):.60} is not supported")
    else:
        changes = _of_one_word(project, name, words[0] if words else "")
    return options._replace(**changes)


def _of_one_word(project: Project, name: str, word: str) -> dict[str, Any]:
    if name in ("2D", "3D"):
        return {"is_3d": name == "3D"}
    if name in _SWITCHES:
        return {_SWITCHES[name]: _one_of(word, ("ON", "OFF")) == "ON"}
    if name in _NUMBERS:
        value = number(word, f".{name}") if word else getattr(project.options, _NUMBERS[name])
        if word and name != "REFRACTION":
            units.positive(value, f".{name}")
        return {_NUMBERS[name]: value}
    if name == "SEPARATOR":
        if len(word) > 1 or word.isalnum():
            raise InputError(f"a separator is one sign, not {word!r:.20}")
        return {"separator": word or "-"}
    if name == "INSTRUMENT":
        if word and word.upper() not in project.library:
            known = f"its library has {listing(project.library) or 'none'}" if project.path else "there is no project"
            raise InputError(f"the instrument {word:.40} must be in the project file, but {known}")
        return {"instrument": project.library[word.upper()] if word else project.options.instrument}
    if (name, word.upper()) not in (("CURVE", "ON"), ("PRISM", "OFF"), ("PRISM", "0")):
        raise InputError(f"{f'.{name} {word:.40}'.strip()} is not supported")
    return {}


def _for_vectors(default: Options, words: list[str]) -> dict[str, Any]:
    what, rest = _one_of("".join(words[:1]), ("WEIGHT", "FACTOR", "CENTERING")), words[1:]
    if what == "WEIGHT":
        return {"has_correlations": _one_of(" ".join(rest), ("COVARIANCE", "STDERRCORRELATION")) != "COVARIANCE"}
    field = "vector_factors" if what == "FACTOR" else "vector_centring"
    if not rest:
        return {field: getattr(default, field)}
    if len(rest) != 1 and (len(rest) != 3 or not _completions(rest[1], ["VERTICAL"])):
        raise InputError(f".GPS {what} takes a number, and perhaps VERT and another")
    sizes = number(rest[0], f".GPS {what}"), number(rest[-1], f".GPS {what}")
    if min(sizes) < 0 or (what == "FACTOR" and not min(sizes)):
        raise InputError(f".GPS {what} must be positive")
    return {field: sizes}


def _completions(word: str, known: Iterable[str]) -> list[str]:
    return [name for name in known if word and name.startswith(word.upper())]


def _one_of(word: str, known: Iterable[str]) -> str:
    # Meters is by far the likeliest of the words that M may begin.
    found = ["METERS"] if word.upper() == "M" and "METERS" in known else _completions(word, known)
    if len(found) != 1:
        raise InputError(f"the option takes one of {listing(known)}, not {word!r:.40}")
    return found[0]
