"""Knows a job's files by their content, and finds those that they name."""

import contextlib
import os
import re
from pathlib import Path

from jadj._errors import InputError, listing
from jadj._formats.field.source import Source
from jadj._formats.starnet.inline import option_name
from jadj._formats.starnet.project import is_project, parse_project
from jadj._formats.starnet.words import words_of
from jadj._text import marked_encoding, read_bytes

_HEAD = 1 << 15
_VALUE = r"[-+.\dNnSs?]"
# Lines that no table has. A point called C or E may begin a table's row, so coordinates need their marks.
_TELLING = re.compile(
    rf"(?:(?:A|M|SS) [^-\s]+-[^-\s]+-[^-\s]+ |(?:D|V|B|DV|BM|L|G1) [^-\s]+-[^-\s]+ ){_VALUE}\S*(?: .*)?"
    rf"|D[NM] \S+ \d+[-.].*|T \S+ [-NS]?\d+-\d+-\d.*|[CPE]H? \S+ {_VALUE}.*!.*",
    re.IGNORECASE,
)
_ANY = re.compile(r"(?:[CPE]H?|[ADVBMLT]|DV|BM|SS|D[BNM]|G[123]) \S.*|DE|G0|T[BE](?: .*)?", re.IGNORECASE)
_BARE_COORDINATES = re.compile(r"C \S+(?: [-+]?[\d.]+| [*&]+){2,6}", re.IGNORECASE)
_INCLUDE = re.compile(r"""\s*\S+\s+(?:"([^"]+)"|([^#'"]+))""")


def is_data(head: str) -> bool:
    """The first statement is STAR*NET's, and so are most of the rest, and some line can be nothing else."""
    lines = [" ".join(words) for line in head.splitlines() if (words := words_of(line.strip("\0\x1a")))]
    options = [bool(re.match(r"\.([A-Za-z]|[23][Dd])", line)) for line in lines]
    fitting = [is_option or bool(_ANY.fullmatch(line)) for line, is_option in zip(lines, options, strict=True)]
    if not lines or 2 * sum(fitting) <= len(lines):
        return False
    telling = sum(bool(_TELLING.fullmatch(line) or option_name(line.split()[0])) for line in lines)
    is_control = len(lines) > 1 and all(map(_BARE_COORDINATES.fullmatch, lines))
    return is_control or (fitting[0] and telling > 0) or (telling > 2 and 10 * sum(fitting) >= 9 * len(lines))


def included_name(line: str) -> str:
    if not (match := _INCLUDE.match(line)) or not (name := (match[1] or match[2]).strip()):
        raise InputError(".INCLUDE needs a file's name")
    return name


def located(name: str, beside: str, warnings: list[str]) -> str:
    """Windows ignores case, and a job that was moved may still name the folders that it came from."""
    parts, folder = [part for part in re.split(r"[\\/]", name) if part], os.path.dirname(beside)
    is_absolute = bool(re.match(r"[A-Za-z]:|[\\/]", name))
    if is_absolute and "\0" not in name and os.path.isfile(name):
        return name
    for start in range(is_absolute, len(parts)) if "\0" not in name and len(parts) < 100 else ():
        if path := _in_any_case(folder, parts[start:]):
            warnings += [f"{beside} names {name}, which is not there, so {path} is read."] * bool(start)
            return path
    raise InputError(f"there is no data file {name!r:.200} in {folder or 'the working folder'}")


def _in_any_case(folder: str, parts: list[str]) -> str | None:
    for part in parts:
        alike = [part]
        if not os.path.exists(os.path.join(folder, part)):
            alike = [name for name in _entries(folder) if name.casefold() == part.casefold()]
        if len(alike) > 1:
            raise InputError(f"{part} may be any of {listing(alike)}")
        if not alike:
            return None
        folder = os.path.join(folder, alike[0])
    return folder if os.path.isfile(folder) else None


def _entries(folder: str) -> list[str]:
    try:
        return sorted(os.listdir(folder or "."))
    except OSError:
        return []


def _head(path: str) -> str:
    """Empty for a pipe, which can be read only once."""
    with contextlib.suppress(OSError, ValueError, LookupError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                data = file.read(_HEAD)
            return data.decode(marked_encoding(data) or "latin-1", "replace").lstrip("\ufeff")
    return ""


def projects_listing(path: str, encoding: str | None) -> list[str]:
    """Those beside a data file that list it. One that has it in use outranks one that has not."""
    folder, name = os.path.split(path)
    found: dict[bool, list[str]] = {True: [], False: []}
    entry = re.compile(rf'\s*(\d)\s+"(?:.*[\\/])?{re.escape(name)}"\s*', re.IGNORECASE)
    for other in (os.path.join(folder, each) for each in _entries(folder)):
        if other.lower().endswith((".snproj", ".prj")) and is_project(_head(other)):
            lines = Source(other, read_bytes(Path(other)), [], encoding).lines()
            if flags := [match[1] for _, line in lines if (match := entry.fullmatch(line))]:
                found[bool({"1", "3"} & {*flags})].append(other)
    return found[True] or found[False]


def named_files(paths: list[str], encoding: str | None) -> list[str]:
    """The further files that these lead to, so that an edit can name them. Reading them reports any fault."""
    seen, found = {os.path.realpath(path) for path in paths if "\0" not in path}, list[str]()
    waiting = [path for path in paths if is_project(head := _head(path)) or is_data(head)]
    for path in waiting:
        with contextlib.suppress(InputError):
            for name in _names_in(Source(path, read_bytes(Path(path)), [], encoding)):
                with contextlib.suppress(InputError):
                    if (real := os.path.realpath(other := located(name, path, []))) not in seen:
                        seen.add(real)
                        found.append(other)
                        waiting.append(other)
    return found


def _names_in(source: Source) -> list[str]:
    if is_project(_head(source.path)):
        return [name for _, name, is_used in parse_project(source).files if is_used]
    lines = (line for _, line in source.lines() if line.lstrip().startswith("."))
    return [included_name(line) for line in lines if option_name(line.split()[0]) == "INCLUDE"]
