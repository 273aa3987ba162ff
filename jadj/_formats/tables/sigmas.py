"""Finds the sigma of a reading: in its row, else in a setting, else from the length of a levelled line."""

import math
from collections.abc import Sequence

from jadj._errors import InputError
from jadj._formats.tables.cells import Row
from jadj._network import units


def stated_sigma(
    row: Row, subjects: Sequence[str], bare_unit: float | None, angular: bool, length: float = math.nan
) -> float | None:
    """`subjects` are what "sigma ..." may be followed by, the most particular first."""
    names = [f"sigma_{subject}" for subject in subjects]
    for name in (*names, "sigma"):
        if name in row:
            return row.sigma(name, bare_unit, angular, length)
    for name in names:
        if default := row.setting(name):
            return units.parse_sigma(default, None, angular, length)
    return None


def levelling_sigma(row: Row, length: float | None) -> float:
    """In metres: the sigma of a kilometre, times the root of the `length` in kilometres."""
    per_root_km = row.setting("sigma_per_root_km")
    if length == 0:
        raise InputError("the length must be positive, not 0, unless the line has a sigma of its own")
    if not per_root_km:
        row.remark("there is no sigma for the height difference, so it gets 1 mm per root km, or 1 mm with no length.")
    if length is None and (per_root_km or "length" in row.header.named):
        row.remark("the levelled line has no length, and is weighted as 1 km.")
    return units.parse_sigma(per_root_km or "1 mm", None, False) * math.sqrt((length or 1000) / 1000)
