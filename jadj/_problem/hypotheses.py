"""What a bias in a vector, a control point, a set-up or any rows would add to the observations."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jadj import models
from jadj._errors import InputError
from jadj._geodesy.kinds import PLUMB
from jadj._network.layout import Layout
from jadj._network.network import VECTOR
from jadj._problem import ground
from jadj._problem.influence import Influence

KINDS = ("vector", "point", "setup", "station")


class Hypothesis(NamedTuple):
    """The biases add `matrix` · b to the observations at `rows`; without one, each row has its own bias.

    If they are a shift, `axes` names its parts. These are the biases, or else `basis` · b.
    """

    name: Any
    rows: Int[np.ndarray, " rows"]
    matrix: Float[np.ndarray, "rows biases"] | None = None
    axes: str = ""
    basis: Float[np.ndarray, "axes biases"] | None = None

    @property
    def size(self) -> int:
        return len(self.rows) if self.matrix is None else self.matrix.shape[1]


def hypotheses(influence: Influence, groups: str | Mapping[Any, Iterable[int]]) -> Iterable[Hypothesis]:
    if isinstance(groups, Mapping):
        return [Hypothesis(name, np.unique(influence.places(rows))) for name, rows in groups.items()]
    if not isinstance(groups, str) or groups not in KINDS:
        raise InputError(f"the groups are one of {', '.join(KINDS)}, or a mapping of names to rows, not {groups!r:.60}")
    layout = influence.findings.layout
    if groups == "vector":
        return _vectors(layout)
    if groups == "point":
        return _control(influence)
    if groups == "station":
        return (Hypothesis(layout.point_ids[point], rows) for point, rows in _by_station(layout, ()).items())
    dim, shifts = len(layout.axes), _Shifts(influence)
    return (
        shifts.of(point, rows, influence.design[rows][:, point * dim : (point + 1) * dim].toarray())
        for point, rows in _by_station(layout, (models.height_difference, *VECTOR, *PLUMB)).items()
    )


def _vectors(layout: Layout) -> Iterator[Hypothesis]:
    """A part that comes again between the same points begins another vector."""
    found: list[dict[str, int]] = []
    latest: dict[tuple[str, ...], dict[str, int]] = {}
    for row, each in enumerate(layout.observations):
        if each.type in VECTOR and each.sigma > 0:
            if each.points not in latest or each.type.axes in latest[each.points]:
                latest[each.points] = {}
                found.append(latest[each.points])
            latest[each.points][each.type.axes] = row
    for parts in found:
        rows = np.array([*parts.values()])
        yield Hypothesis(" -> ".join(layout.observations[rows[0]].points), rows, None, "".join(parts))


def _by_station(layout: Layout, without: tuple[Any, ...]) -> dict[int, np.ndarray]:
    rows = defaultdict[int, list[int]](list)
    for batch in layout.batches:
        if batch.type.points > 1 and batch.type not in without:
            for point, row in zip(batch.points[:, 0].tolist(), batch.rows.tolist(), strict=True):
                rows[point] += [row] * bool(layout.sigma[row] > 0)
    return {point: np.sort(rows[point]) for point in sorted(rows) if rows[point]}


class _Shifts:
    """In a frame a row in plan has a slight slope with its points' heights too, but that is no test of them."""

    def __init__(self, influence: Influence) -> None:
        self._layout = layout = influence.findings.layout
        self._reads, self._horizons = np.ones((len(layout.value), 3), bool), None
        if layout.earth is not None:
            is_geocentric = layout.earth.frame.is_geocentric
            for batch in layout.batches:
                self._reads[batch.rows] = np.repeat(ground.directions_read(batch.type, is_geocentric), (2, 1))
            self._horizons = ground.horizons(influence.findings.adjusted_problem) if is_geocentric else None

    def of(self, point: int, rows: np.ndarray, slopes: Float[np.ndarray, "rows dim"]) -> Hypothesis:
        """A shift of the point in those directions that the rows read."""
        name, axes, is_read = self._layout.point_ids[point], self._layout.axes, slopes.any(0)
        is_found = self._reads[rows].any(0)[self._layout.columns]
        if self._horizons is None:
            is_read &= is_found
        elif is_read.all() and not is_found.all():
            basis = self._horizons[point, is_found].T
            return Hypothesis(name, rows, slopes @ basis, axes, basis)
        return Hypothesis(name, rows, slopes[:, is_read], "".join(np.array([*axes])[is_read]))


def _control(influence: Influence) -> Iterator[Hypothesis]:
    """The given coordinates are wrong, whether they are fixed, observed or exact."""
    layout, by_entry = influence.findings.layout, influence.design.tocsc()
    is_given = np.zeros(len(layout.value), bool)
    is_control = (layout.fixed & layout.is_observed).any(1)
    for batch in layout.of_type(*ground.POSITIONS):
        is_given[batch.rows] = is_control[batch.points[:, 0]] = True
    dim, shifts = len(layout.axes), _Shifts(influence)
    for point in np.flatnonzero(is_control).tolist():
        own = by_entry[:, point * dim : (point + 1) * dim]
        rows = np.unique(own.indices)
        slopes = own[rows].toarray()
        # A fixed value stands in the model, and an observed one on the other side of the equation.
        matrix = slopes * np.where(layout.fixed[point, layout.columns], -1.0, is_given[rows, None])
        shift = shifts.of(point, rows[matrix.any(1)], matrix[matrix.any(1)])
        assert shift.matrix is not None
        rows, matrix = _within_constraints(influence, shift.rows, shift.matrix)
        yield shift._replace(rows=rows, matrix=matrix)


def _within_constraints(influence: Influence, rows: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A bias that reaches an exact observation moves the unknowns with it, and so reaches the others."""
    layout = influence.findings.layout
    is_exact = layout.sigma == 0
    if not matrix[is_exact[rows]].any():
        return rows, matrix
    whole = np.zeros((len(is_exact), matrix.shape[1]))
    whole[rows] = matrix
    constraints = influence.design[is_exact]
    is_unknown = np.append(layout.adjusted[:, layout.columns], np.ones(len(layout.parameters), bool))
    read = np.unique(constraints.indices[is_unknown[constraints.indices]])
    whole -= influence.design[:, read] @ np.linalg.lstsq(constraints[:, read].toarray(), whole[is_exact])[0]
    rows = np.flatnonzero(whole.any(1) & ~is_exact)
    return rows, whole[rows]
