"""Says so where a file has an instrument's ending but none of the formats that jadj reads."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NoReturn

from jadj._errors import InputError

_ENDINGS = ".sdr .rw5 .raw .gsi .m5 .jxl .job .dc .are .gt6 .gt7 .gts .fbk .idx .dbx .tsj .mjf"
_NIKON = re.compile(r"\s*CO,[^\r\n,]{0,30}raw data", re.IGNORECASE)


def recognises(path: str, head: str) -> bool:
    """What cannot be a table either."""
    return bool(_NIKON.match(head)) or (_has_ending(path) and "\0" in head.rstrip("\0"))


def refuse(path: str, head: str) -> NoReturn:
    kind = "raw data in the style of Nikon and Ruide" if _NIKON.match(head) else "binary"
    raise InputError(_message(path, f"the file is {kind}, and"))


@contextlib.contextmanager
def explaining(tables: Iterable[str]) -> Iterator[None]:
    """A table may have any ending, so such a file is refused only once it has shown no header."""
    try:
        yield
    except InputError as error:
        path = next((path for path in tables if _has_ending(path) and str(error).startswith(path)), None)
        if path is None or "no known header" not in str(error):
            raise
        raise InputError(
            f"{_message(path, 'whatever its ending, the file is')}. As a table: {error}", error.points
        ) from None


def _has_ending(path: str) -> bool:
    return Path(path).suffix.lower() in _ENDINGS.split()


def _message(path: str, subject: str) -> str:
    return (
        f"{path}: {subject} in none of the formats that jadj reads. "
        "Export the job as Leica GSI, M5, Sokkia SDR33, Trimble JobXML or Carlson RW5, or as a table"
    )
