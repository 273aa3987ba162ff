"""The errors that jadj raises, and the wording they share."""

import contextlib
from collections.abc import Iterable, Iterator

_MOST_WARNINGS = 20


class JadjError(Exception):
    """Base of jadj's own errors. `points` holds the ids of the points concerned."""

    def __init__(self, message: str, points: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.points = tuple(points)


class InputError(JadjError, ValueError):
    """The input is malformed or contradicts itself. The command exits with 2."""


class SolveError(JadjError):
    """The input is well formed, but has no unique solution that jadj can reach. The command exits with 3."""


@contextlib.contextmanager
def carrying(*warnings: list[str]) -> Iterator[None]:
    """End an error's message with what the lists hold by then, a line each, as a warning often has the cause."""
    try:
        yield
    except JadjError as error:
        message = str(error)
        new = [each for each in dict.fromkeys(each for part in warnings for each in part) if each not in message]
        lines = [f"Warning: {each}" for each in new[:_MOST_WARNINGS]]
        if len(new) > _MOST_WARNINGS and "more warnings." not in message:
            lines.append(f"There are {len(new) - _MOST_WARNINGS} more warnings.")
        error.args = ("\n".join([message, *lines]),)
        raise


def listing(names: Iterable[object], most: int = 10) -> str:
    """Join names for a message, and count those that do not fit."""
    words = [str(name) for name in names]
    shown = ", ".join(words[:most])
    return shown if len(words) <= most else f"{shown} and {len(words) - most} more"


def named_points(ids: Iterable[str]) -> str:
    ids = list(ids)
    return f"point{'s' * (len(ids) != 1)} {listing(ids)}"
