"""The decimal mark of a file."""

import re

from jadj._errors import InputError

_SIMPLE = re.compile(r"[-+]?\d*\.\d+|[-+]?\d+", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([ ,.'’])\d{3})(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}) | {
    code + 0xFEE0: chr(code)
    for code in b"+,-.0123456789"  # Their full-width forms.
}


class DecimalMark:
    """A file has one decimal mark. That tells 1,234 from 1.234, or shows that nothing can."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter, self.mark, self.example = delimiter, "", ""
        self.grouping = ""
        self.doubtful: str | None = None

    def with_point(self, text: str) -> str:
        if _SIMPLE.fullmatch(text) and (self.mark == "." or "." not in text):
            return text
        text = original = text.translate(_SPELLINGS)
        grouped = _GROUPED.fullmatch(text)
        if grouped and (
            grouped[2] or grouped[1] not in ".," or grouped[1] == self.grouping or text.count(grouped[1]) > 1
        ):
            self.grouping = grouped[1] if grouped[2] else self.grouping
            text, grouped = text.replace(grouped[1], ""), None
        for mark in {mark for mark in ".," if re.search(rf"\{mark}\d", text)}:
            if self.mark not in ("", mark):
                raise InputError(
                    f"{original!r:.40} and {self.example!r:.40} have different decimal marks: use one, "
                    "and no thousands separator"
                )
            if not self.mark:
                self.mark, self.example, self.doubtful = mark, original, original
            if not grouped or mark == "." or self.delimiter == ";":
                self.doubtful = None
        return text.replace(",", ".")

    def check(self) -> None:
        if self.doubtful:
            raise InputError(
                f"the comma in {self.doubtful!r} may mark decimals or thousands: write a point, or no comma"
            )
