"""A result in a frame, in another datum. No motion there keeps a shape exactly, so it is adjusted again."""

import contextlib

import numpy as np
from jaxtyping import Float

from jadj import Adjustment, InputError, Network, SolveError, adjust
from jadj._toolkit import append_observation, findings_of, listing, split_shares, with_rows
from jadj.methods._covariances import Covariances
from jadj.methods._datum_rows import datum_rows, is_position, started_at, without_rows
from jadj.methods._motions import Points, count_motions

NOT_MINIMAL = (
    "an S-transformation needs a free or minimally constrained result, "
    "and this one has more control, or is not in one piece"
)
_InDatum = tuple[Points, Float[np.ndarray, "values values"]]


def on_points(result: Adjustment, reference: Points) -> _InDatum:
    """With inner constraints on the finite coordinates of `reference`."""
    network = started_at(_shape_of(result), result.point_ids, result.axes, reference)
    for id, is_given in zip(result.point_ids, np.isfinite(reference), strict=True):
        network.points[id] = network.points[id]._replace(datum="".join(np.array([*result.axes])[is_given]))
    return _like(result, _with_same_freedom(result, network, NOT_MINIMAL))


def in_datum_of(result: Adjustment, datum: Network) -> _InDatum:
    network, is_observed = _without_exact_datum(result), findings_of(result).layout.is_observed
    for id, observed in zip(result.point_ids, is_observed, strict=True):
        if (point := datum.points.get(id)) is not None:
            own = [
                axis for axis, used in zip("xyz", observed, strict=True) if used and getattr(point, axis) is not None
            ]
            fixed, chosen = ("".join(axis for axis in own if axis in role) for role in (point.fixed, point.datum))
            given = {axis: getattr(point, axis) for axis in fixed + chosen}
            network.points[id] = network.points[id]._replace(**given, fixed=fixed, datum=chosen)
    met = {each[:3] for each in network.observations}
    rows = [row for row in datum_rows(datum) if datum.observations[row][:3] not in met]
    conditions, known = split_shares([datum.observations[row] for row in rows])[0], set(result.point_ids)
    if unusable := [
        each
        for each in conditions
        if not known.issuperset(each.points) or any(isinstance(term, str) for _, term in each.keywords)
    ]:
        raise InputError(f"no motion of the result can meet {listing(unusable, 3)}", unusable[0].points)
    if datum.clockwise != network.clockwise and any(each.type.compass for each in conditions):
        raise InputError("in a frame, the result and the new datum must count their angles in the same sense")
    added, covariance = np.array([append_observation(network, each) for each in conditions]), Covariances(datum)(rows)
    if (weighed := np.array([each.sigma > 0 for each in conditions], bool)).any():
        network.correlate(added[weighed].tolist(), covariance[np.ix_(weighed, weighed)])
    fault = "an S-transformation needs a minimum datum, and the new one has more control"
    return _like(result, _with_same_freedom(result, network, fault))


def _shape_of(result: Adjustment) -> Network:
    """The observations as the result used them, but for those of positions. It starts at the result, with no datum."""
    found = findings_of(result)
    layout, network = found.layout, found.layout.network.copy()
    values, sigmas = np.asarray(found.problem.observed).tolist(), np.asarray(found.problem.sigma).tolist()
    for row, value, sigma in zip(layout.source_rows.tolist(), values, sigmas, strict=True):
        each = network.observations[row]
        network.observations[row] = each._replace(value=value if np.isnan(each.value) else each.value, sigma=sigma)
    used = sorted([*layout.source_rows[found.active].tolist(), *layout.mark_zeniths])
    network = with_rows(network, [row for row in used if not is_position(network.observations[row])])
    return started_at(network.as_free([]), result.point_ids, result.axes, result.coordinates)


def _without_exact_datum(result: Adjustment) -> Network:
    """The shape, without the exact observations that only stop a motion."""
    shape = _shape_of(result)
    free, rows = _with_same_freedom(result, shape.as_free(), NOT_MINIMAL), list[int]()
    motions = count_motions(findings_of(free).adjusted_problem)
    for row in datum_rows(shape):
        if free.datum_defect + len(rows) < motions:
            with contextlib.suppress(SolveError):
                rows += [row] * (adjust(without_rows(shape, [row]).as_free()).datum_defect > free.datum_defect)
    return without_rows(shape, rows)


def _with_same_freedom(result: Adjustment, network: Network, fault: str) -> Adjustment:
    """Only control beyond a minimum adds degrees of freedom. A robust result reports those of another solve."""
    again = adjust(network)
    if again.degrees_of_freedom != int(findings_of(result).solution.degrees_of_freedom):
        raise InputError(fault)
    return again


def _like(result: Adjustment, again: Adjustment) -> _InDatum:
    """In the result's rows and columns, and with its variance factor. What only its datum reached is NaN."""
    found, size = findings_of(again), result.coordinates.size
    ids = [id for id in again.point_ids if id in findings_of(result).row_of]
    if not set(again.axes) <= set(result.axes):
        raise InputError(f"the new datum observes coordinates that the result lacks: it has only {result.axes}")
    columns = [result.axes.index(axis) for axis in again.axes]
    entries = findings_of(result).entries(ids).reshape(len(ids), -1)[:, columns].ravel()
    coordinates, covariance = np.full(size, np.nan), np.full((size, size), np.nan)
    coordinates[entries] = again.coordinates.ravel()[found.entries(ids)]
    covariance[np.ix_(entries, entries)] = findings_of(result).variance_scale * found.apriori_covariance(ids)
    return coordinates.reshape(result.coordinates.shape), covariance
