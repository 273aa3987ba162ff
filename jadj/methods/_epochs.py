"""One epoch as a shape: adjusted without any of its datum, and laid over another."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from jadj import Adjustment, InputError, JadjError, Network, adjust, models
from jadj._toolkit import SHARED_ERROR, findings_of, naming_source, pose
from jadj.methods._datum_rows import datum_rows, started_at, without_rows
from jadj.methods._motions import TILTS, TURN, Motions, Points, datum_motions, either, motion_fields, to_datum
from jadj.methods._transformations import helmert

_Motions = TypeVar("_Motions")
# These read the same on a network's mirror image in plan.
_HANDLESS = (
    models.distance,
    models.slope_distance,
    models.zenith_angle,
    models.height_difference,
    models.vector_z,
    *SHARED_ERROR,
)


class Change(NamedTuple):
    """Second minus first in some points' datum, and its cofactors. It is orthogonal to `conditions` on those points."""

    shifts: Points
    cofactors: Float[np.ndarray, "values values"]
    conditions: Float[np.ndarray, "values motions"]


class FlatEpochs:
    """Two epochs without a frame. `lay_over` comes before `positions` and `change`."""

    def __init__(self, first: Network, second: Network) -> None:
        self._shapes = [Epoch(*free_epoch(network, _rigid_motions)) for network in (first, second)]
        self.results = [each.result for each in self._shapes]
        self._motions = either(self._shapes[0].motions, self._shapes[1].motions)

    def count_motions(self, ids: list[str]) -> int:
        return int(self._motions.sum())

    def lay_over(self, ids: list[str], stable: Bool[np.ndarray, " points"]) -> None:
        before, after = (np.array([each.position(id) for id in ids]) for each in self.results)
        turns = _alignments(self._shapes, before, after, stable, self._motions)
        self.positions, self._after = before @ turns[0].T, after @ turns[1].T
        wholes = [np.kron(np.eye(len(ids)), turn) for turn in turns]
        self._cofactors = [
            whole @ findings_of(each).apriori_covariance(ids) @ whole.T
            for each, whole in zip(self.results, wholes, strict=True)
        ]

    def change(self, stable: Bool[np.ndarray, " points"]) -> Change:
        before, motions, axes = self.positions, self._motions, self.results[0].axes
        datum = np.where(stable[:, None], before, np.nan)
        moved_to, later = to_datum(self._after, self._cofactors[1], datum, motions, axes)
        earlier = to_datum(before, self._cofactors[0], datum, motions, axes)[1]
        return Change(moved_to - before, earlier + later, motion_fields(before, axes)[:, motions])


class Epoch(NamedTuple):
    result: Adjustment
    motions: Motions

    def mirror(self) -> Float[np.ndarray, "dim dim"] | None:
        """A reflection that the observations cannot see, if there is one."""
        handed = [each for each in findings_of(self.result).layout.observations if each.type not in _HANDLESS]
        if "xy" not in self.result.axes or any(each.type is not models.azimuth for each in handed):
            return None
        lines = {frozenset(each.points) for each in handed}
        if len(lines) > 1:
            return None
        along = np.subtract(*map(self.result.position, lines.pop()))[:2] if lines else np.array([1.0, 0.0])
        if np.isnan(along).any():
            return None
        mirror = np.eye(len(self.result.axes))
        mirror[:2, :2] = 2 * np.outer(along, along) / (along @ along) - np.eye(2)
        return mirror


def free_epoch(network: Network, motions_of: Callable[[Adjustment], _Motions | None]) -> tuple[Adjustment, _Motions]:
    """Fixed points, exact observations and weighted coordinates would hide or spread a movement, so all go.

    `motions_of` gives None for a network in several pieces.
    """
    free = network.as_free()
    rows = datum_rows(free)
    if rows:
        # What is left out may be all that gives the starting coordinates their frame.
        problem, layout = pose(network.as_free([]), runs_once=True)
        starts = np.where(layout.is_observed[:, layout.columns], problem.coordinates, np.nan)
        # Without its azimuth, a mark is of no use.
        marks = {id for row in rows for id in free.observations[row].points} & {*layout.ids(~layout.is_observed.any(1))}
        rows = sorted({*rows, *(row for row, each in enumerate(free.observations) if marks.intersection(each.points))})
        free = started_at(without_rows(free, rows, "epochs are compared freely"), layout.point_ids, layout.axes, starts)
    try:
        result = adjust(free)
        with naming_source(network):
            if (motions := motions_of(result)) is None:
                raise InputError("the comparison of epochs needs a network in one piece")
    except JadjError as error:
        if not rows:
            raise
        advice = "Epochs are compared without exact observations and weighted coordinates, so the rest must suffice."
        raise type(error)(f"{error}\n{advice}", error.points) from None
    return result, motions


def _rigid_motions(result: Adjustment) -> Motions | None:
    found = findings_of(result)
    motions = datum_motions(found.adjusted_problem, found.layout.is_observed[:, found.layout.columns])
    return motions if result.datum_defect == motions.sum() else None


def _alignments(
    epochs: list[Epoch], before: Points, after: Points, stable: Bool[np.ndarray, " points"], motions: Motions
) -> list[Float[np.ndarray, "dim dim"]]:
    """What reflects and turns each epoch to lie roughly on the other, as small steps would not find the way."""
    dim = before.shape[1]
    maps, turned = [np.eye(dim), np.eye(dim)], 3 if motions[TILTS].all() else 2
    if dim == 1:
        return maps

    def misfit(first: np.ndarray, second: np.ndarray) -> float:
        source, target = (after @ second.T)[:, :turned], (before @ first.T)[:, :turned]
        residuals = helmert(source, target).residuals if motions[TURN] else source - target
        return float(residuals.var(0).sum())

    mirrors = [each.mirror() for each in epochs]
    if mirrors[1] is not None and misfit(maps[0], mirrors[1]) < misfit(*maps) / 2:
        maps[1] = mirrors[1]
    elif mirrors[0] is not None and misfit(mirrors[0], maps[1]) < misfit(*maps) / 2:
        maps[0] = mirrors[0]
    if motions[TURN]:
        turn = np.eye(dim)
        source, target = (after @ maps[1].T)[stable, :turned], (before @ maps[0].T)[stable, :turned]
        turn[:turned, :turned] = helmert(source, target).rotation
        maps[1] = turn @ maps[1]
    return maps
