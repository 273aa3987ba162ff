"""Keeps a prism that stood beside its point apart from that point."""

from pathlib import Path

from jadj._formats.field.records import Setup
from jadj._formats.field.source import Remarks


def name_prisms(setups: list[Setup], remarks: Remarks, raw: bool) -> None:
    for setup in setups:
        for row, each in enumerate(setup.pointings):
            if each.is_offset:
                fate = "but has the point's id" if raw else "and becomes a point of its own, 'ID (prism FILE:LINE)'"
                remarks.add(each.place, f"the offset is not applied: the reading is to the prism, {fate}")
                name = f"{each.target} (prism {Path(each.place.file).name}:{int(each.place)})"
                setup.pointings[row] = each if raw else each._replace(target=name)
