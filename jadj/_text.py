"""Turns a user's file into text: the one place that opens and decodes input."""

import codecs
import re
from pathlib import Path

from jadj._errors import InputError

LARGEST_FILE = 4 << 30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["']""")
# Windows writes these supersets under the names of the standards.
_SUPERSETS = {"euc-kr": "cp949", "ks_c_5601-1987": "cp949", "cp-1250": "cp1250", "cp-1251": "cp1251"}


def read_bytes(path: Path) -> bytes:
    try:
        size, parts = path.stat().st_size, list[bytes]()
        with path.open("rb") as file:
            # A pipe has no size, so it is counted as it comes.
            while max(size, len(parts) << 24) <= LARGEST_FILE and (part := file.read(1 << 24)):
                parts.append(part)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read the file: {getattr(error, 'strerror', error)}") from None
    if max(size, len(parts) << 24) > LARGEST_FILE:
        raise InputError(f"{path}: the file is larger than the limit of {LARGEST_FILE >> 30} GiB")
    return b"".join(parts)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the bytes themselves show."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    if match := _DECLARED.match(head):
        name = match[1].decode().lower()
        # A declaration that is legible in single bytes is not in UTF-16, whatever it says.
        return "utf-8" if name.startswith(("utf-16", "utf-32")) else _SUPERSETS.get(name, name)
    return None


def decode(data: bytes, source: str, encoding: str | None, warnings: list[str]) -> str:
    """Text that names no encoding and is not UTF-8 is read in its likeliest code page, with a warning."""
    encoding = (
        marked_encoding(data) if data.startswith(tuple(mark for mark, _ in _MARKS)) else encoding
    ) or marked_encoding(data)
    for candidate in [encoding] if encoding else ["utf-8", "cp949", "cp1252", "cp1250"]:
        try:
            text = data.decode(candidate).lstrip("\ufeff")
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            lenient = data.decode("utf-8", "replace")
            # Mostly sound UTF-8 with a stray byte is damaged, not in a code page.
            if candidate == "utf-8" and sum(letter > "\x7f" for letter in lenient) > 4 * lenient.count("\ufffd"):
                break
            continue
        except (LookupError, ValueError):
            raise InputError(f"{source}: unknown text encoding {encoding!r}") from None
        if not encoding and candidate == "cp949" and not _is_korean(text):
            continue
        if not encoding and candidate != "utf-8":
            warnings.append(
                f"{source} is not UTF-8, and was read as {candidate}. If names look wrong, give its encoding."
            )
        return text
    raise InputError(
        f"{source}, line {line}: the text is not {encoding or 'UTF-8'}. Save the file as UTF-8, or name its "
        "encoding, such as cp949 or cp1250, with --encoding or encoding="
    )


def _is_korean(text: str) -> bool:
    """A Western letter and the plain one after it also make a CP949 character, but only a rare one."""
    letters = set(text) - set(map(chr, range(128)))
    return 2 * sum(min(letter.encode("cp949")) > 0xA0 for letter in letters) > len(letters)
