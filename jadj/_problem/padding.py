"""Pads a network's problem to larger sizes, in NumPy, without changing its solution.

Real entries come first on every axis. The last parameter is a spare one that is no unknown. Spare rows are
inactive and read nothing else, so whatever their model makes of it reaches no result and no gradient.
Spare unknowns stand for it too, and as no row reads them they are held, like any idle parameter.
"""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from jadj._geodesy.places import Anchors
from jadj._problem.problem import Problem, with_fields
from jadj._problem.sizes import Kind, Sizes, kinds_of, octave
from jadj._solver.datum import Datum
from jadj._solver.dense import Dense
from jadj._solver.sparse.multifrontal import Sparse
from jadj._solver.system import Group, Structure
from jadj._solver.terms import TypedTerm


def grown(array: Any, shape: tuple[int, ...], fill: Any = 0) -> Any:
    """A copy whose leading axes have the lengths `shape`."""
    if isinstance(array, jax.core.Tracer):
        widths = [(0, length - own) for length, own in zip(shape, array.shape, strict=False)]
        return jnp.pad(array, widths + [(0, 0)] * (array.ndim - len(shape)), constant_values=fill)
    array = np.asarray(array)
    result = np.full(shape + array.shape[len(shape) :], fill, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result


def pad_values(problem: Problem, sizes: Sizes, structure: Structure) -> Problem:
    """The problem on its padded `structure`."""
    rows, points = (sizes.rows,), (sizes.points,)
    return with_fields(
        problem,
        coordinates=grown(problem.coordinates, points),
        observed=grown(problem.observed, rows),
        sigma=grown(problem.sigma, rows, 1.0),
        active=grown(problem.active, rows),
        parameters=grown(problem.parameters, (sizes.parameters,)),
        _structure=structure,
        _lengths=None if problem._lengths is None else grown(problem._lengths, rows, np.nan),
        _held=None if problem._held is None else grown(problem._held, points, True),
        _real_rows=np.int32(len(problem.observed)) if problem._real_rows is None else problem._real_rows,
    )


def pad_structure(structure: Structure, sizes: Sizes) -> Structure:
    """`sizes` must leave a spare parameter for any spare row or unknown, and a spare row for any spare constraint."""
    old = jax.tree.map(np.asarray, structure)
    moved = _Renumbering(old, sizes)
    rows, unknowns, width = sizes.rows, sizes.unknowns, sizes.width
    terms, term_rows = _terms(old, sizes, moved)
    order = np.empty(rows, np.int32)
    order[term_rows] = np.arange(rows)
    column_of = np.full(moved.spare + 1, unknowns, np.int32)
    column_of[moved.entries(np.arange(len(old.column_of)))] = moved.columns(old.column_of)
    groups = {octave(group): group for group in old.groups}
    fields: dict[str, Any] = {
        "terms": terms,
        "term_rows": term_rows,
        "order": order,
        "angular": grown(old.angular, (rows,)),
        "columns": grown(moved.columns(old.columns), (rows, width), unknowns),
        "unknowns": grown(moved.entries(old.unknowns), (unknowns,), moved.spare),
        "column_of": column_of,
        "is_exact": grown(old.is_exact, (rows,)),
        "exact_rows": grown(old.exact_rows, (sizes.constraints,), rows - 1),
        "groups": tuple(_group(groups.get(place), shape, moved) for place, shape in sizes.groups.items()),
        "datum": sizes.datum and _datum(old.datum, unknowns, old.anchors is not None, *sizes.datum),
        "backend": moved.backend(),
        "slots": grown(moved.slots(old.slots), (rows, width, width)),
        "diagonal_slots": grown(moved.slots(old.diagonal_slots), (unknowns,)),
        "point_columns": grown(moved.columns(old.point_columns), (sizes.points,), unknowns),
        "point_slots": grown(moved.slots(old.point_slots), (sizes.points,)),
        "probe": np.resize(old.probe, unknowns),
        "anchors": old.anchors and _anchors(old.anchors, sizes.points),
    }
    return Structure(**fields)


class _Renumbering:
    """Where a structure's indices point after padding. `spare` is the last entry of the state."""

    def __init__(self, old: Structure, sizes: Sizes) -> None:
        self.old, self.sizes = old, sizes
        self.coordinates = sizes.points * old.point_columns.shape[1]
        self.spare = self.coordinates + sizes.parameters - 1

    def entries(self, indices: Any) -> Any:
        before = self.old.point_columns.size
        return np.where(indices < before, indices, indices + (self.coordinates - before))

    def columns(self, indices: Any) -> Any:
        return np.where(indices < self.old.size, indices, self.sizes.unknowns)

    def rows(self, indices: Any) -> Any:
        return np.where(indices < len(self.old.angular), indices, self.sizes.rows)

    def slots(self, slots: Any) -> Any:
        if not isinstance(self.old.backend, Dense):
            return slots
        return slots + slots // max(self.old.size, 1) * (self.sizes.unknowns - self.old.size)

    def backend(self) -> Dense | Sparse:
        """Spare unknowns lie in no front of a sparse factor."""
        old = self.old.backend
        if isinstance(old, Dense):
            return Dense(self.sizes.unknowns)
        stages = (s._replace(pivots=self.columns(s.pivots), boundary=self.columns(s.boundary)) for s in old.stages)
        return with_fields(old, stages=tuple(stages))


def _terms(old: Structure, sizes: Sizes, moved: _Renumbering) -> tuple[tuple[TypedTerm, ...], np.ndarray]:
    """The terms, and their rows one term after another."""
    own = kinds_of(old)
    own_rows = dict(zip(own, np.split(old.term_rows, np.cumsum([term.rows for term in old.terms])), strict=False))
    terms, term_rows, next_spare = [], [], len(old.angular)
    for kind, count in sizes.terms.items():
        term = own[kind] if kind in own else _without_rows(kind)
        indices = grown(moved.entries(term.indices), (count,), moved.spare)
        constants = {name: grown(values, (count,), 1.0) for name, values in term.constants.items()}
        terms.append(with_fields(term, indices=indices, constants=constants))
        spares = np.arange(next_spare, next_spare + count - term.rows)
        term_rows += [own_rows.get(kind, spares[:0]), spares]
        next_spare += len(spares)
    return tuple(terms), np.concatenate(term_rows).astype(np.int32)


def _without_rows(kind: Kind) -> TypedTerm:
    arrays: tuple[Any, Any] = np.zeros((0, kind.width), np.int32), dict.fromkeys(kind.constants, np.zeros(0))
    return TypedTerm(kind.type, kind.parameter_names, kind.mirrored, *arrays, kind.view)


def _group(old: Group | None, shape: tuple[int, ...], moved: _Renumbering) -> Group:
    count, size, width = shape
    rows, slots, correlation = np.zeros((0, 0), np.int32), np.zeros((0,) * 5, np.int32), np.zeros((0, 0, 0))
    if old is not None:
        rows, slots, correlation = moved.rows(old.rows), moved.slots(old.slots), np.asarray(old.correlation)
    matrices: Any = np.tile(np.eye(size), (count, 1, 1))
    matrices[tuple(map(slice, correlation.shape))] = correlation
    return Group(
        grown(rows, (count, size), moved.sizes.rows), matrices, grown(slots, (count, size, width, size, width))
    )


def _anchors(old: Anchors, points: int) -> Anchors:
    """Spare points stay where the first one is anchored."""
    rows = np.arange(points) * (np.arange(points) < len(old.reads))
    return with_fields(jax.tree.map(lambda values: values[rows], old), reads=grown(old.reads, (points,)))


def _datum(old: Datum | None, unknowns: int, is_framed: bool, pieces: int, motions: int, turns: int) -> Datum:
    none: Any = np.zeros((0, 0))
    old = old or Datum(none, none.ravel().astype(np.int32), none.ravel(), none, none)
    return Datum(
        grown(old.motions, (unknowns, motions)),
        grown(old.piece, (unknowns,)),
        grown(old.chosen, (unknowns,)),
        grown(old.pins, (unknowns, motions)),
        grown(old.unused, (pieces, motions), 1.0),
        grown(old.piece[:0] if old.turn is None else old.turn, (pieces,)) if turns else None,
        cast(Any, np.arange(turns, dtype=np.int32)) if turns else None,
        grown(none if old.fields is None else old.fields, (unknowns, motions)) if is_framed else None,
        grown(none if old.mix is None else old.mix, (motions, motions)) if is_framed else None,
    )
