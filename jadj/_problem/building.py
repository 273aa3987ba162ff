"""From a network to a problem."""

import contextlib
import functools
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from jadj._devices import local_devices
from jadj._errors import InputError, JadjError, carrying, named_points
from jadj._network.frame import compass_matrix
from jadj._network.layout import Batch, Layout, lay_out
from jadj._network.marks import TOWARDS_MARKS
from jadj._network.network import Network
from jadj._problem.datum import choose_datum
from jadj._problem.motions import free_motions
from jadj._problem.problem import Problem, nameless, require_float64, with_fields
from jadj._progress import report
from jadj._solver.compiling import jit_once
from jadj._solver.structure import Pattern, make_structure
from jadj._solver.terms import TypedTerm
from jadj._starting.faces.marking import mark_faces
from jadj._starting.initial import initial_values


class Built(NamedTuple):
    problem: Problem
    layout: Layout
    warnings: list[str]


def build(network: Network, *, backend: str = "auto", device: Any = None) -> Problem:
    """Check a network, compute missing starting coordinates, find its datum defect, and return its arrays.

    `backend` is "dense", "sparse", or "auto" to choose by size. `device` is "cpu", "gpu", "gpu:1" or a
    `jax.Device`. Planned observations get the values that the coordinates imply. What `adjust` would
    list as warnings is issued through `warnings`.
    """
    return build_warning(network, backend, device).problem


def build_warning(network: Network, backend: str = "auto", device: Any = None, release_control: bool = False) -> Built:
    built = build_named(network, backend, device, release_control=release_control)
    for message in built.warnings:
        warnings.warn(message, stacklevel=3)
    return built


def build_named(
    network: Network,
    backend: str = "auto",
    device: Any = None,
    *,
    runs_once: bool = False,
    dropped: Collection[int] = (),
    release_control: bool = False,
) -> Built:
    """`release_control` makes unknowns of the fixed coordinates too, for a caller that chooses which to hold."""
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not {type(network).__name__}: jadj.read opens a file")
    require_float64()
    place = functools.partial(jax.device_put, device=None if device is None else local_devices(device)[0])
    with naming_source(network):
        report("checking")
        layout = lay_out(network, dropped)
    with naming_source(network), carrying(layout.warnings):
        mark_faces(layout)
        report("starting coordinates")
        coordinates, parameters, notes = initial_values(layout, layout.given)
        report("ordering")
        structure = make_structure(_pattern(layout, coordinates, release_control), backend, runs_once)
        planned = np.isnan(layout.value)
        arrays = {
            "coordinates": coordinates[:, layout.columns],
            "observed": layout.value,
            "sigma": layout.sigma,
            "active": np.ones(len(planned), bool),
            "parameters": parameters,
            "_structure": structure,
            "_lengths": layout.line_lengths(coordinates),
        }
        names = tuple(parameter.name for parameter in layout.parameters)
        compass = (network.axes, network.clockwise)
        problem = Problem(
            layout.point_ids, layout.axes, names, **place(arrays), _compass=compass, _is_plan=bool(planned.any())
        )
        if problem._is_plan:
            implied = error_free(problem).observed
            problem = with_fields(problem, observed=place(np.where(planned, implied, layout.value)))
        is_free = layout.datum.any() and not release_control
        if is_free and (datum := choose_datum(free_motions(problem, layout), layout, notes)):
            problem = with_fields(problem, _structure=problem._structure._replace(datum=place(datum)))
    return Built(problem, layout, layout.warnings + notes)


def held_mask(built: Built, ids: Iterable[str]) -> Bool[np.ndarray, " unknowns"]:
    """For a problem whose control was released: hold these points where they were fixed, or else where given."""
    problem, layout, _ = built
    holdable = np.where(layout.fixed.any(1, keepdims=True), layout.fixed, layout.adjusted & np.isfinite(layout.given))
    chosen = problem._named(ids)
    if blank := layout.ids(chosen & ~holdable.any(1)):
        raise InputError(f"there are no given coordinates to hold for {named_points(blank)}", blank)
    state = np.append((holdable & chosen[:, None])[:, layout.columns], np.zeros(len(layout.parameters), bool))
    structure = problem._structure
    is_read = np.isin(np.arange(structure.size), np.asarray(structure.columns))
    return state[np.asarray(structure.unknowns)] | ~is_read


def error_free(problem: Problem) -> Problem:
    """The problem with the observed values that its coordinates imply."""
    implied = np.asarray(_predict(nameless(problem)))
    implied = np.where(problem._structure.angular, implied % (2 * np.pi), implied)
    return with_fields(problem, observed=jax.device_put(implied), _is_plan=True)


@contextlib.contextmanager
def naming_source(network: Network) -> Iterator[None]:
    """Put the network's file at the head of errors."""
    try:
        yield
    except JadjError as error:
        if not network.source or str(error).startswith(network.source):
            raise
        raise type(error)(f"{network.source}: {error}", error.points) from None


@jit_once
def _predict(problem: Problem) -> jax.Array:
    return problem._structure.predict(problem._system().start)


def _pattern(layout: Layout, coordinates: np.ndarray, release_control: bool) -> Pattern:
    points, dim = len(layout.point_ids), len(layout.axes)
    angular = np.zeros(len(layout.value), bool)
    # An orientation is ordered with its station, unless the station has so many that they would clog it.
    row_of = {id: row for row, id in enumerate(layout.point_ids)}
    station = np.array([row_of.get(parameter.station or "", -1) for parameter in layout.parameters], int)
    for batch in layout.batches:
        angular[batch.rows] = batch.type.angular
    joins = (station >= 0) & (np.bincount(station + 1)[station + 1] <= 3)
    position = coordinates[:, : dim if dim > 1 else 0]
    return Pattern(
        terms=[_term(layout, batch) for batch in layout.batches],
        term_rows=[batch.rows for batch in layout.batches],
        angular=angular,
        is_exact=layout.sigma == 0,
        correlations=layout.correlations,
        is_unknown=np.append(
            (layout.adjusted | layout.fixed & release_control)[:, layout.columns], np.ones(len(station), bool)
        ),
        point_shape=(points, dim),
        vertex=np.append(np.arange(points).repeat(dim), np.where(joins, station, points + np.arange(len(station)))),
        position=np.concatenate([position, position[station]]),
    )


def _term(layout: Layout, batch: Batch) -> TypedTerm:
    columns = np.array([layout.axes.index(axis) for axis in batch.type.axes])
    mirrored: tuple[int, ...] = ()
    if batch.type.compass:
        matrix = compass_matrix(layout.network.axes, layout.network.clockwise)
        columns[:2] = np.abs(matrix).argmax(1)
        mirrored = tuple(np.flatnonzero(matrix.sum(1) < 0).tolist())
    dim = len(layout.axes)
    coordinates = (batch.points[:, :, None] * dim + columns).reshape(len(batch.rows), -1)
    parameters = [len(layout.point_ids) * dim + indices for indices in batch.parameters.values()]
    arrays: tuple[Any, Any] = np.column_stack([coordinates, *parameters]).astype(np.int32), batch.constants
    kind = TOWARDS_MARKS[batch.type] if batch.sights_marks else batch.type
    return TypedTerm(kind, tuple(batch.parameters), mirrored, *arrays)
