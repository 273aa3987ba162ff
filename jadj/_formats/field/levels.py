"""Makes height differences of level lines, from one benchmark to the next."""

import collections
import math
import re
import statistics
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from jadj import models
from jadj._errors import InputError, listing, named_points
from jadj._formats.field.records import LevelLine, Staff
from jadj._formats.field.sigmas import Sigmas
from jadj._formats.field.source import Remarks
from jadj._formats.tables.ledger import at
from jadj._network.network import Network
from jadj._network.records import Observation, Place

_TURNING_POINT = re.compile(r"(?:tp|cp|wp)?[ ._-]?\d*", re.IGNORECASE)
# Metres: the length of a set-up that has none, and the most by which its two height differences should differ.
_USUAL_SETUP, _DISAGREES = 50.0, 1e-3


class _Step(NamedTuple):
    """From a backsight to a foresight or a side sight."""

    back: Staff
    ahead: Staff
    rise: float
    length: float


class _Run(NamedTuple):
    """Set-ups that follow on from each other, each with its side sights. A break leaves no true end."""

    setups: list[tuple[_Step, list[_Step]]]
    has_start: bool
    has_end: bool


def add_levelling(
    network: Network, lines: list[LevelLine], sighted: Collection[str], sigmas: Sigmas, remarks: Remarks, raw: bool
) -> list[str]:
    """The network's points are benchmarks, whatever their ids. `sighted` are a total station's. Returns warnings."""
    runs, hidden = [run for line in lines for run in _runs(line, remarks)], dict[str, None]()
    side_lines = collections.Counter(
        id for line in lines for id in {each.point for own in line.setups for each in own if each.role == "side"}
    )

    def name(staff: Staff, is_kept: bool) -> str:
        if is_kept or staff.point in network.points or not _TURNING_POINT.fullmatch(staff.point):
            return staff.point
        hidden[staff.point] = None
        return f"{staff.point} ({Path(staff.place.file).name}:{int(staff.place)})"

    for run in runs:
        start, section = name(run.setups[0][0].back, run.has_start), list[_Step]()
        for place, (step, sides) in enumerate(run.setups, 1):
            for side in sides:
                _observe(network, sigmas, [side], start, name(side.ahead, side_lines[side.ahead.point] < 2))
            if step.ahead is step.back:
                continue
            section.append(step)
            is_last = place == len(run.setups)
            end = name(step.ahead, is_last and run.has_end)
            if raw or is_last or end == step.ahead.point or run.setups[place][1]:
                _observe(network, sigmas, section, start, end)
                start, section = end, []
    ends = {id for each in network.observations for id in each.points}
    if not hidden:
        return []
    warning = f"Taken as turning points or numbered side sights, each of its own line only: {listing(hidden)}."
    warning += " To keep one as a benchmark, list it in a table of points, or rename it."
    if doubtful := [id for id in hidden if id in ends or id in sighted]:
        warning += f" They are kept apart from {named_points(doubtful)} elsewhere in the job."
    return [warning]


def _runs(line: LevelLine, remarks: Remarks) -> Iterator[_Run]:
    setups, has_start = list[tuple[_Step, list[_Step]]](), True
    is_after_loss = False
    for readings in line.setups:
        back, fore, sides = ([each for each in readings if each.role == role] for role in ("back", "fore", "side"))
        if not back or not (fore or sides):
            for each in readings[:1]:
                remarks.add(each.place, f"not used, as the set-up has no {'foresight' if back else 'backsight'}")
            is_after_loss = True
            continue
        if setups and setups[-1][0].ahead.point != back[0].point:
            remarks.add(back[0].place, "the backsight is not the last foresight, so the line is split here")
            yield _Run(setups, has_start, False)
            setups, is_after_loss = [], True
        has_start, is_after_loss = has_start if setups else not is_after_loss, False
        step = _step(back, fore, remarks) if fore else _Step(back[0], back[0], 0.0, 0.0)
        setups.append((step, [_step(back, [side], remarks) for side in sides]))
    if setups:
        yield _Run(setups, has_start, not is_after_loss)


def _step(back: list[Staff], ahead: list[Staff], remarks: Remarks) -> _Step:
    for readings in (back, ahead):
        if other := next((each for each in readings if each.point != readings[0].point), None):
            raise InputError(
                f"{other.place.where}: the set-up has {other.role}sights to both {readings[0].point} and {other.point}",
                [readings[0].point, other.point],
            )
    rises = [first.reading - second.reading for first, second in zip(back, ahead, strict=False)]
    if max(rises) - min(rises) > _DISAGREES:
        remarks.add(back[0].place, f"the set-up's height differences disagree by over {1e3 * _DISAGREES:g} mm")
    lengths = [[each.length for each in readings if each.length] for readings in (back, ahead)]
    if not all(lengths):
        remarks.add(back[0].place, f"a sight has no length, and counts as {_USUAL_SETUP / 2:g} m")
    rise = statistics.fmean(each.reading for each in back) - statistics.fmean(each.reading for each in ahead)
    return _Step(back[0], ahead[0], rise, sum(statistics.fmean(own or [_USUAL_SETUP / 2]) for own in lengths))


def _observe(network: Network, sigmas: Sigmas, steps: list[_Step], start: str, end: str) -> None:
    length, is_side = math.fsum(step.length for step in steps), steps[0].ahead.role == "side"
    sigma, features = sigmas.of("levelling") * math.sqrt(length / 1000), {"length": length, "setups": len(steps)}
    place: Place = steps[0].ahead.place if is_side else steps[0].back.place
    rise = math.fsum(step.rise for step in steps)
    with at(place):
        network._append(Observation(models.height_difference, (start, end), rise, sigma, (), features, place))
