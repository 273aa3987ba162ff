"""Observations whose feature "frame" names another reference frame than the network's: moved, or named."""

import collections
import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float

from jadj._display import counted
from jadj._errors import InputError, listing
from jadj._geodesy import datums, kinds
from jadj._geodesy.ellipsoid import mean_position
from jadj._geodesy.frame import Frame
from jadj._network.network import Network
from jadj._network.records import Observation

_GEODETIC = (kinds.latitude, kinds.longitude, kinds.ellipsoidal_height)
_DEPENDENT = {*kinds.VECTOR, *kinds.GEOCENTRIC, *_GEODETIC, *kinds.COORDINATE[:2]}
# Years. The fastest plates move about a centimetre in this time.
_SAME_EPOCH = 0.1


def reconcile_frames(network: Network, transform: bool, epochs: Iterable[str] = ()) -> None:
    """`epochs` are those of the given coordinates, where they are known."""
    frame, observations = network._frame, network.observations
    if frame is None:
        if transform:
            raise InputError("there is no frame to transform to: give --frame")
        return
    dependent = _DEPENDENT | {*kinds.COORDINATE} if frame.is_geocentric else _DEPENDENT
    framed = [row for row, each in enumerate(observations) if each.features and each.type in dependent]
    by_name = collections.defaultdict(list)
    for row in framed:
        by_name[_frame_of(observations[row])].append(row)
    foreign = {name: rows for name, rows in by_name.items() if name and not _is_own(name, frame)}
    if transform:
        places = _places(network) if foreign else {}
        for name, rows in foreign.items():
            _move(network, name, rows, places)
        if not foreign:
            network.warnings.append(f"No observation names another frame than {datums.name(frame)}, so none is moved.")
    elif foreign:
        counts = listing(f"{name:.40} ({counted(len(rows), 'value')})" for name, rows in foreign.items())
        network.warnings.append(
            f"Observations in {counts} are taken to be in {datums.name(frame)} as they stand. "
            "--transform moves them, each at its epoch."
        )
    if datums.is_dynamic(frame):
        _warn_of_drift(network, {*epochs, *(str(_feature(observations[row], "epoch")) for row in framed)})


def _feature(observation: Observation, name: str) -> Any:
    return (observation.features or {}).get(name)


def _frame_of(observation: Observation) -> str:
    """A table's reader makes a number of a bare code."""
    name = _feature(observation, "frame")
    return f"{name:g}".replace("nan", "") if isinstance(name, float) else str(name or "").strip()


def _is_own(name: str, frame: Frame) -> bool:
    if datums.plain(name) in (datums.plain(datums.name(frame)), datums.plain(frame.text)):
        return True
    named = datums.named_frame(name)
    return named is not None and datums.is_same(named, frame)


def _places(network: Network) -> dict[str, Float[np.ndarray, "3"]]:
    """The latitude, longitude and height of each point that has them, given or observed. They need only be near."""
    earth, ids = network._earth(), list(network.points)
    assert earth is not None
    given = np.array([point[1:4] for point in network.points.values()], float)
    row_of = {id: row for row, id in enumerate(ids)}
    for each in network.observations:
        if each.type in kinds.COORDINATE and each.points[0] in row_of:
            given[row_of[each.points[0]], kinds.COORDINATE.index(each.type)] = each.value
    found = earth._replace(geoid=None).geodetic(ids, given.reshape(-1, 3))
    places = np.column_stack([found.latitude, found.longitude, np.nan_to_num(found.height)])
    return {id: place for id, place in zip(ids, places, strict=True) if np.isfinite(place).all()}


def _wholes(network: Network, rows: list[int]) -> tuple[dict[tuple[Any, ...], list[range]], list[int]]:
    """The runs of rows that make a whole vector or position, by their types; and the other rows."""
    shapes = [kinds.VECTOR, kinds.GEOCENTRIC, _GEODETIC, _GEODETIC[:2]]
    shapes += [kinds.COORDINATE] * bool(network._frame and network._frame.is_geocentric)
    wholes, rest, taken = collections.defaultdict(list), [], 0
    for row in rows:
        if row < taken:
            continue
        run = network.observations[row : row + 3]
        types = tuple(each.type for each in run if (each.points, _frame_of(each)) == (run[0].points, _frame_of(run[0])))
        if shape := next((own for own in shapes if own == types[: len(own)] and run[1].type is own[1]), None):
            wholes[shape].append(range(row, taken := row + len(shape)))
        else:
            rest.append(row)
    return wholes, rest


def _move(network: Network, name: str, rows: list[int], places: dict[str, Float[np.ndarray, "3"]]) -> None:
    frame, observations = network._frame, network.observations
    assert frame is not None
    wholes, rest = _wholes(network, [row for row in rows if not np.isnan(observations[row].value)])
    if rest:
        network.warnings.append(
            f"Not moved from {name:.40}, as no whole vector or position: {listing(observations[row] for row in rest)}."
        )
    if not wholes:
        return
    at = observations[rows[0]]
    try:
        if not places:
            raise InputError(f"the move from {name:.40} needs the rough position of at least one point")
        centre = np.array([*mean_position(*np.array(list(places.values())).T[:2]), 0.0])
        move = datums.Move(name, frame, (centre[0], centre[1]))
        for shape, runs in wholes.items():
            years, starts = [], []
            for run in runs:
                at = observations[run[0]]
                years.append(move.year(_feature(at, "epoch")))
                starts.append(places.get(at.points[0], centre))
            values = np.array([[observations[row].value for row in run] for run in runs])
            moved = _moved(move, shape, values, np.array(starts), np.array(years))
            for run, own in zip(runs, moved.tolist(), strict=True):
                for row, value in zip(run, own, strict=False):
                    # With its new frame, a network that is written and read again is not moved twice.
                    features = {**(observations[row].features or {}), "frame": datums.name(frame)}
                    observations[row] = observations[row]._replace(value=value, features=features)
    except InputError as error:
        raise InputError(f"{network.source}: {at}: {error}".removeprefix(": "), at.points) from None
    vectors = len(wholes.get(kinds.VECTOR, ()))
    counts = {"vector": vectors, "position": sum(map(len, wholes.values())) - vectors}
    network.warnings.append(move.account(" and ".join(counted(n, what) for what, n in counts.items() if n)))


def _moved(move: datums.Move, shape: Any, values: np.ndarray, starts: np.ndarray, years: np.ndarray) -> np.ndarray:
    if shape == kinds.VECTOR:
        return move.vectors(move.source.ellipsoid.geocentric(*starts.T), values, years)
    if shape[0] is kinds.latitude:
        return move.geodetic(np.column_stack([values, starts[:, len(shape) :]]), years)
    return move.positions(values, years)


def _warn_of_drift(network: Network, epochs: set[str]) -> None:
    assert network._frame is not None
    years = []
    for epoch in epochs:
        with contextlib.suppress(InputError):
            years.append(datums.decimal_year(epoch))
    if years and max(years) - min(years) > _SAME_EPOCH:
        network.warnings.append(
            f"Points move with their plate in {datums.name(network._frame)}, and the epochs span {min(years):.2f} to "
            f"{max(years):.2f}. No plate motion is applied: a frame that is fixed to the plate needs none."
        )
