"""Which observations of a network take part. Each one that does not is named."""

import itertools
import math
from operator import attrgetter

from jadj import models
from jadj._errors import InputError, listing, named_points
from jadj._network.marks import find_marks
from jadj._network.network import Network
from jadj._network.records import Observation, Parameter, Point


def usable_rows(network: Network, warnings: list[str]) -> list[int]:
    """The rows whose points are fixed or adjusted on every axis that they need, but for loops on one benchmark."""
    kinds = {observation.type for observation in network.observations}
    needs = {kind: network._needs(kind) for kind in kinds}
    usable = {
        axes: {
            id
            for id, point in network.points.items()
            if point.adjusted is None or not axes.strip(point.fixed + point.adjusted)
        }
        for axes in set(needs.values())
    }
    # One sweep settles the usual case.
    named = itertools.chain.from_iterable(map(attrgetter("points"), network.observations))
    if kinds and models.height_difference not in kinds and set.intersection(*usable.values()).issuperset(named):
        return list(range(len(network.observations)))
    rows = []
    for row, observation in enumerate(network.observations):
        axes = needs[observation.type]
        if usable[axes].issuperset(observation.points):
            if observation.type is models.height_difference and len(set(observation.points)) == 1:
                warnings.append(_closure(observation))
            else:
                rows.append(row)
            continue
        if unknown := [id for id in observation.points if id not in network.points]:
            raise InputError(f"{observation}: unknown {named_points(unknown)}; declare it first", unknown)
        idle = [id for id in observation.points if id not in usable[axes]]
        lacking = "".join(sorted({axis for id in idle for axis in _lacking(network.points[id], axes)}))
        verb = "is" if len(idle) == 1 else "are"
        warnings.append(f"Left out {observation}: {named_points(idle)} {verb} neither fixed nor adjusted in {lacking}.")
    return rows


def without_mark_zeniths(
    network: Network, rows: list[int], warnings: list[str]
) -> tuple[list[int], dict[str, Parameter], list[int]]:
    """The rows that remain once the azimuth marks have no height either; those marks; and the rows left out."""
    observations = network.observations
    marks = find_marks(network, [observations[row] for row in rows])
    if not marks:
        return rows, marks, []
    warnings.append(f"Seen along one ray only, so an azimuth mark with no position: {named_points(marks)}.")
    zeniths = {
        row: observations[row]
        for row in rows
        if observations[row].type is models.zenith_angle and marks.keys() & observations[row].points
    }
    if zeniths:
        warnings.append(f"Left out, as an azimuth mark has no distance: {listing(zeniths.values())}.")
    return [row for row in rows if row not in zeniths], marks, list(zeniths)


def _lacking(point: Point, axes: str) -> set[str]:
    return set(axes) - set(point.fixed + (point.adjusted or ""))


def _closure(loop: Observation) -> str:
    warning = f"Left out {loop}: a loop on one benchmark gives no height."
    if math.isnan(loop.value) or not loop.sigma:
        return warning
    sigmas = abs(loop.value) / loop.sigma
    advice = ": check its readings and the names of its ends" * (sigmas > 3)
    return f"{warning} It miscloses by {loop.value * 1e3:.1f} mm, which is {sigmas:.1f} sigma{advice}."
