"""Old control, and the networks that hold, weight or free it."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jadj import Adjustment, InputError, Network
from jadj._toolkit import (
    COORDINATE,
    Observation,
    append_observation,
    findings_of,
    known_ids,
    lay_out,
    named_points,
    naming_source,
    needed_axes,
    require_network,
    units,
)
from jadj.methods._datum_rows import without_rows
from jadj.methods._holds import Hold, hold_rows, holds_of
from jadj.methods._singular import ties


class Control(NamedTuple):
    """`values` is NaN on the axes where a point is no control, or no observation needs it.

    `holds` has, by id and axis, the control that an exact row states. `network` lacks those rows.
    """

    network: Network
    ids: list[str]
    axes: str
    values: Float[np.ndarray, "control dim"]
    holds: Mapping[tuple[str, str], Hold]

    def only(self, kept: Any) -> "Control":
        """The other control points become new ones, which start from their old coordinates."""
        ids = list(np.array(self.ids, object)[kept])
        holds = {key: hold for key, hold in self.holds.items() if key[0] in ids}
        return Control(self.released(), ids, self.axes, self.values[kept], holds)

    def released(self, as_datum: bool = False) -> Network:
        """The network with the control adjusted from its old coordinates."""
        return self._marked("datum" if as_datum else "")

    def fixed(self) -> Network:
        network = self._marked("fixed")
        overruled = [
            row
            for row, each in enumerate(network.observations)
            if each.sigma == 0 and all(_is_fixed(network, id, needed_axes(network, each.type)) for id in each.points)
        ]
        network.observations += [hold.row for hold in self.holds.values()]
        return without_rows(network, overruled, "the control holds its points")

    def weighted(self, covariance: Any, is_independent: Any = True) -> Network:
        """The old coordinates as the last observations. `covariance` is over all of `values`, or only its diagonal.

        If it is singular, `is_independent` marks those of the finite `values` that the others follow exactly.
        """
        network, present = self.released(), np.isfinite(self.values).ravel()
        covariance = np.asarray(covariance, float)
        if covariance.shape not in ((len(present),), (len(present),) * 2):
            raise InputError(
                f"the control's covariance must be {len(present)} by {len(present)}, not {covariance.shape}"
            )
        covariance = covariance[present] if covariance.ndim == 1 else covariance[np.ix_(present, present)]
        is_observed = np.broadcast_to(is_independent, len(covariance))
        variances = (covariance if covariance.ndim == 1 else covariance.diagonal())[is_observed]
        if not (variances > 0).all() or not np.isfinite(variances).all():
            raise InputError("every sigma of the control must be positive")
        coordinates = [
            (self.ids[point], self.axes[column], float(self.values[point, column]))
            for point, column in np.argwhere(np.isfinite(self.values))
        ]
        network.observations += ties(coordinates, covariance, is_observed)
        rows, scales = [], []
        for (id, axis, value), variance in zip(compress(coordinates, is_observed), variances.tolist(), strict=True):
            row, scale = Observation(COORDINATE["xyz".index(axis)], (id,), value, 0.0), 1.0
            if hold := self.holds.get((id, axis)):
                row, scale = hold.row._replace(features=None), self._sign(id, axis) * hold.per_metre
            rows.append(append_observation(network, row._replace(sigma=abs(scale) * variance**0.5)))
            scales.append(scale)
        if covariance.ndim == 2 and rows:
            network.correlate(rows, covariance[np.ix_(is_observed, is_observed)] * np.outer(scales, scales))
        return network

    def variances(self, sigma: Any) -> Float[np.ndarray, " values"]:
        """From one sigma, one for each point, or one for each coordinate."""
        sigma = units.lengths(sigma, "the sigma of the control")
        if sigma.shape not in ((), self.values.shape[:1], self.values.shape) or (sigma < 0).any():
            raise InputError(f"give one positive sigma for the control, or one for each of its {len(self.ids)} points")
        return np.broadcast_to(sigma[:, None] if sigma.ndim == 1 else sigma, self.values.shape).ravel() ** 2

    def shifts(self, result: Adjustment) -> Float[np.ndarray, "control dim"]:
        return self.shifts_to(np.array([result.position(id) for id in self.ids]))

    def shifts_to(self, positions: Float[np.ndarray, "control dim"]) -> Float[np.ndarray, "control dim"]:
        shifts = positions - self.values
        for (id, axis), hold in self.holds.items():
            row = self.ids.index(id)
            shifts[row, self.axes.index(axis)] = self._sign(id, axis) * hold.shift(self.axes, positions[row])
        return shifts

    @property
    def directions(self) -> Float[np.ndarray, "control dim dim"]:
        """How the shifts follow the coordinates."""
        directions = np.tile(np.eye(len(self.axes)), (len(self.ids), 1, 1))
        for (id, axis), hold in self.holds.items():
            along = self._sign(id, axis) * hold.slope[["xyz".index(each) for each in self.axes]] / hold.per_metre
            directions[self.ids.index(id), self.axes.index(axis)] = along
        return directions

    def _sign(self, id: str, axis: str) -> float:
        return float(np.sign(self.holds[id, axis].slope["xyz".index(axis)]))

    def _marked(self, role: str) -> Network:
        network = self.network.copy()
        if role == "datum":
            # The control replaces the network's own datum points, on the axes that it has.
            covered = set(compress(self.axes, np.isfinite(self.values).any(0)))
            for id, point in network.points.items():
                network.points[id] = point._replace(datum="".join(sorted({*point.datum} - covered)))
        for id, values in zip(self.ids, self.values.tolist(), strict=True):
            given: dict[str, Any] = {axis: v for axis, v in zip(self.axes, values, strict=True) if np.isfinite(v)}
            point, own = network.points[id], "".join(given)
            adjusted = None if point.adjusted is None else "".join(sorted({*point.adjusted, *own}))
            along = [axis for axis in own if (id, axis) not in self.holds]
            fixed = "".join(sorted({*point.fixed, *along} if role == "fixed" else {*point.fixed} - {*own}))
            datum = "".join(sorted({*point.datum, *own} if role == "datum" else {*point.datum} - {*own}))
            network.points[id] = point._replace(**given, fixed=fixed, adjusted=adjusted, datum=datum)
        return network


def control_of(network: Network, ids: Iterable[str] | None, old: Adjustment | None = None) -> Control:
    """The named points; else those that `old` adjusted or fixed too; else the network's fixed ones."""
    require_network(network)
    with naming_source(network):
        layout = lay_out(network)
        holds, fixed, given = holds_of(layout), layout.fixed.copy(), layout.given.copy()
        for (id, axis), hold in holds.items():
            place = layout.point_ids.index(id), "xyz".index(axis)
            fixed[place], given[place] = True, hold.origin[place[1]]
        values = np.where(fixed | ~fixed.any(1, keepdims=True) & (ids is not None), given, np.nan)
        if old is not None:
            values[:] = np.nan
            for row, id in enumerate(layout.point_ids):
                if id in findings_of(old).row_of:
                    values[row, findings_of(old).layout.columns] = old.position(id)
        values = np.where(layout.is_observed, values, np.nan)[:, layout.columns]
        usable = {id: row for row, id in enumerate(layout.point_ids) if np.isfinite(values[row]).any()}
        chosen = list(usable if ids is None else known_ids(network, ids))
        if blank := [id for id in chosen if id not in usable]:
            raise InputError(
                f"there are no old coordinates or no observations for the control {named_points(blank)}", blank
            )
        if not chosen:
            raise InputError("there is no old control: fix its points in the network, or name them")
    holds = {
        (id, axis): hold
        for (id, axis), hold in holds.items()
        if id in chosen and np.isfinite(values[usable[id], layout.axes.index(axis)])
    }
    if holds:
        taken = {hold.row[:2] for hold in holds.values()}
        network = without_rows(network, [row for row in hold_rows(network) if network.observations[row][:2] in taken])
    return Control(network, chosen, layout.axes, values[[usable[id] for id in chosen]], holds if old is None else {})


def _is_fixed(network: Network, id: str, axes: str) -> bool:
    return set(axes) <= set(network.points[id].fixed)


def rms(shifts: np.ndarray) -> float:
    """Over the coordinates that there are."""
    return float(np.sqrt(np.nanmean(shifts**2)))
