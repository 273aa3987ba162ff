"""From a network to a problem."""

import contextlib
import functools
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import jax
import numpy as np

from jadj._devices import local_devices, working_on
from jadj._errors import InputError, JadjError, carrying, listing
from jadj._geodesy.kinds import STAND_INS
from jadj._geodesy.views import view_of
from jadj._network.compass import compass_matrix
from jadj._network.framing import frame_warnings, require_three_dimensions
from jadj._network.layout import Batch, Layout
from jadj._network.marks import TOWARDS_MARKS
from jadj._network.network import Network
from jadj._problem.anchoring import anchors_at, require_geoid
from jadj._problem.datum import choose_datum
from jadj._problem.findings import Findings
from jadj._problem.motions import free_motions
from jadj._problem.problem import Problem, implied_values, require_float64, with_fields
from jadj._problem.sharing import in_size_class
from jadj._progress import report
from jadj._solver.compiling import jit_once
from jadj._solver.structure import Pattern, make_structure
from jadj._solver.terms import TypedTerm
from jadj._starting.faces.marking import mark_faces
from jadj._starting.false_plumbs import checked_layout
from jadj._starting.initial import initial_values
from jadj.models import _SHARES


def build(network: Network, *, backend: str = "auto", device: Any = None, releasable: bool = False) -> Problem:
    """Check a network, compute missing starting coordinates, find its datum defect, and return its arrays.

    `backend` is "dense", "sparse", or "auto" to choose by size. `device` is "cpu", "gpu", "gpu:1" or a
    `jax.Device`. If `releasable`, `Problem.replace(held=...)` can release the fixed coordinates.
    Planned observations get the values that the coordinates imply. What `adjust` would list as
    warnings is issued through `warnings`.
    """
    problem, layout = pose(network, backend, device, releasable=releasable)
    for message in layout.warnings:
        warnings.warn(message, stacklevel=2)
    return problem


def pose(
    network: Network,
    backend: str = "auto",
    device: Any = None,
    *,
    runs_once: bool = False,
    dropped: Collection[int] = (),
    releasable: bool = False,
    needs_values: bool = False,
) -> tuple[Problem, Layout]:
    """`build`, with the layout that names the problem's rows and holds its warnings."""
    require_network(network)
    require_float64()
    place = functools.partial(jax.device_put, device=None if device is None else local_devices(device)[0])
    with naming_source(network):
        report("checking")
        layout = checked_layout(network, dropped)
    with naming_source(network), carrying(layout.warnings), working_on(device):
        planned = np.isnan(layout.value)
        if needs_values and planned.any():
            blank = [layout.observations[row] for row in np.flatnonzero(planned)]
            raise InputError(
                f"there is no observed value for {listing(blank, 3)}. For a plan, use jadj plan or design.preanalyse",
                blank[0].points,
            )
        require_three_dimensions(layout)
        mark_faces(layout)
        report("starting coordinates")
        coordinates, parameters, notes = initial_values(layout, layout.given)
        layout.warnings += notes
        layout.warnings += frame_warnings(layout, coordinates[:, layout.columns])
        report("ordering")
        structure = make_structure(_pattern(layout, coordinates, releasable), backend, runs_once)
        arrays = {
            "coordinates": coordinates[:, layout.columns],
            "observed": layout.value,
            "sigma": layout.sigma,
            "active": np.ones(len(planned), bool),
            "parameters": parameters,
            "_structure": structure._replace(anchors=anchors_at(layout, coordinates[:, layout.columns])),
            "_lengths": layout.line_lengths(coordinates),
        }
        names = tuple(parameter.name for parameter in layout.parameters)
        problem = Problem((), layout.axes, (), **place(arrays), _compass=(network.axes, network.clockwise))
        # Equinox would inspect every name.
        problem = with_fields(problem, point_ids=layout.point_ids, parameter_names=names)
        if planned.any():
            problem = as_plan(problem)
            problem = with_fields(problem, observed=place(np.where(planned, problem.observed, layout.value)))
        if layout.datum.any() and (datum := choose_datum(free_motions(problem, layout), layout, releasable)):
            problem = with_fields(problem, _structure=problem._structure._replace(datum=place(datum)))
        if releasable:
            problem = with_fields(problem, _held=place(layout.fixed[:, layout.columns]))
        if layout.earth is not None and layout.earth.has_geoid_grid and not needs_values:
            problem = _with_geoid_of_solution(problem, layout)
    return problem, layout


def _with_geoid_of_solution(problem: Problem, layout: Layout) -> Problem:
    """To `solve`, the geoid is a constant of each point, so it is read where the points will end up."""
    if not np.isnan(layout.value).any() and (found := Findings(problem, layout)).converged:
        return found.problem
    require_geoid(layout, problem.coordinates)
    return problem


def as_plan(problem: Problem) -> Problem:
    """The problem with the observed values that its coordinates imply, and go on to imply."""
    padded = in_size_class(problem)
    implied = padded.rows(_implied_once(padded.problem))
    implied = np.where(problem._structure.angular, implied % (2 * np.pi), implied)
    return with_fields(problem, observed=jax.device_put(implied), _is_plan=jax.device_put(np.True_))


def require_network(network: Any) -> None:
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not {type(network).__name__}: jadj.read opens a file")


@contextlib.contextmanager
def naming_source(network: Network) -> Iterator[None]:
    """Put the network's file at the head of errors."""
    try:
        yield
    except JadjError as error:
        if not network.source or str(error).startswith(network.source):
            raise
        raise type(error)(f"{network.source}: {error}", error.points) from None


_implied_once = jit_once(implied_values)


def _pattern(layout: Layout, coordinates: np.ndarray, releasable: bool) -> Pattern:
    points, dim = len(layout.point_ids), len(layout.axes)
    angular = np.zeros(len(layout.value), bool)
    # An orientation or a set-up's error is ordered with its station, unless so many would clog it.
    row_of = {id: row for row, id in enumerate(layout.point_ids)}
    station = np.array([row_of.get(parameter.station or "", -1) for parameter in layout.parameters], int)
    for batch in layout.batches:
        angular[batch.rows] = batch.type.angular
    first, last = _shared_stations(layout)
    joins = _is_one_of_few(station) | _is_one_of_few(np.where(first == last, first, -1))
    station = np.maximum(station, last)
    position = coordinates[:, : dim if dim > 1 else 0]
    return Pattern(
        terms=[_term(layout, batch) for batch in layout.batches],
        term_rows=[batch.rows for batch in layout.batches],
        angular=angular,
        is_exact=layout.sigma == 0,
        correlations=layout.correlations,
        is_unknown=np.append(
            (layout.adjusted | layout.fixed & layout.is_observed & releasable)[:, layout.columns],
            np.ones(len(station), bool),
        ),
        point_shape=(points, dim),
        vertex=np.append(np.arange(points).repeat(dim), np.where(joins, station, points + np.arange(len(station)))),
        position=np.concatenate([position, position[station]]),
    )


def _is_one_of_few(station: np.ndarray) -> np.ndarray:
    return (station >= 0) & (np.bincount(station + 1)[station + 1] <= 3)


def _shared_stations(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """For each parameter, the first and last station that share it as an error. The last is −1 if none does."""
    first, last = np.full(len(layout.parameters), len(layout.point_ids)), np.full(len(layout.parameters), -1)
    for batch in layout.batches:
        if layout.shares is not None and batch.type.points:
            places = layout.shares.parameters[batch.rows]
            errors, stations = places[places >= 0], batch.points[np.nonzero(places >= 0)[0], 0]
            np.minimum.at(first, errors, stations)
            np.maximum.at(last, errors, stations)
    return first, last


def _term(layout: Layout, batch: Batch) -> TypedTerm:
    columns = np.array([layout.axes.find(axis) for axis in batch.type.axes])
    mirrored: tuple[int, ...] = ()
    network, view = layout.network, None
    if layout.earth is not None:
        compass = compass_matrix("ne", network.clockwise) if batch.type.compass else layout.earth.compass
        view = view_of(batch.type, layout.axes, compass, layout.earth.frame.is_geocentric)
    if view is not None:
        columns = np.arange(len(layout.axes))
    elif batch.type.compass:
        matrix = compass_matrix(network.axes, network.clockwise)
        columns[:2] = np.abs(matrix).argmax(1)
        mirrored = tuple(np.flatnonzero(matrix.sum(1) < 0).tolist())
    dim = len(layout.axes)
    coordinates = (batch.points[:, :, None] * dim + columns).reshape(len(batch.rows), -1)
    first_parameter = len(layout.point_ids) * dim
    indices = np.column_stack([coordinates, *(first_parameter + places for places in batch.parameters.values())])
    shares = {}
    if layout.shares is not None:
        places, factors = (part[batch.rows] for part in layout.shares)
        shares = {f"{_SHARES}{k}": factors[:, k] for k in range((places >= 0).sum(1).max())}
        # A row with fewer errors than the others reads its own first entry again, with the factor 0.
        indices = np.hstack([indices, np.where(places < 0, indices[:, :1], first_parameter + places)[:, : len(shares)]])
    arrays: tuple[Any, Any] = indices.astype(np.int32), batch.constants | shares
    kind = TOWARDS_MARKS[batch.type] if batch.sights_marks else batch.type
    return TypedTerm(STAND_INS.get(kind, kind) if view else kind, (*batch.parameters, *shares), mirrored, *arrays, view)
