"""Old control, and the networks that hold, weight or free it."""

from collections.abc import Iterable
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
    units,
)


class Control(NamedTuple):
    """`values` is NaN on the axes where a point is no control, or no observation needs it."""

    network: Network
    ids: list[str]
    axes: str
    values: Float[np.ndarray, "control dim"]

    def only(self, kept: Any) -> "Control":
        """The other control points become new ones, which start from their old coordinates."""
        return Control(self.released(), list(np.array(self.ids, object)[kept]), self.axes, self.values[kept])

    def released(self, as_datum: bool = False) -> Network:
        """The network with the control adjusted from its old coordinates."""
        return self._marked("datum" if as_datum else "")

    def fixed(self) -> Network:
        return self._marked("fixed")

    def weighted(self, covariance: Any) -> Network:
        """The old coordinates as the last observations. `covariance` is over all of `values`, or only its diagonal."""
        network, present = self.released(), np.isfinite(self.values).ravel()
        covariance = np.asarray(covariance, float)
        if covariance.shape not in ((len(present),), (len(present),) * 2):
            raise InputError(
                f"the control's covariance must be {len(present)} by {len(present)}, not {covariance.shape}"
            )
        variances = covariance if covariance.ndim == 1 else covariance.diagonal()
        if not (variances[present] > 0).all() or not np.isfinite(variances[present]).all():
            raise InputError("every sigma of the control must be positive")
        rows = []
        for entry in np.flatnonzero(present):
            point, column = divmod(entry, len(self.axes))
            kind, value = COORDINATE["xyz".index(self.axes[column])], float(self.values[point, column])
            rows.append(
                append_observation(
                    network, Observation(kind, (self.ids[point],), value, float(variances[entry] ** 0.5))
                )
            )
        if covariance.ndim == 2:
            network.correlate(rows, covariance[np.ix_(present, present)])
        return network

    def variances(self, sigma: Any) -> Float[np.ndarray, " values"]:
        """From one sigma, one for each point, or one for each coordinate."""
        sigma = units.lengths(sigma, "the sigma of the control")
        if sigma.shape not in ((), self.values.shape[:1], self.values.shape) or (sigma < 0).any():
            raise InputError(f"give one positive sigma for the control, or one for each of its {len(self.ids)} points")
        return np.broadcast_to(sigma[:, None] if sigma.ndim == 1 else sigma, self.values.shape).ravel() ** 2

    def shifts(self, result: Adjustment) -> Float[np.ndarray, "control dim"]:
        return np.array([result.position(id) for id in self.ids]) - self.values

    def _marked(self, role: str) -> Network:
        network = self.network.copy()
        for id, values in zip(self.ids, self.values.tolist(), strict=True):
            given: dict[str, Any] = {axis: v for axis, v in zip(self.axes, values, strict=True) if np.isfinite(v)}
            point, own = network.points[id], "".join(given)
            adjusted = None if point.adjusted is None else "".join(sorted({*point.adjusted, *own}))
            fixed = "".join(sorted({*point.fixed, *own} if role == "fixed" else {*point.fixed} - {*own}))
            network.points[id] = point._replace(**given, fixed=fixed, adjusted=adjusted, datum=own * (role == "datum"))
        return network


def control_of(network: Network, ids: Iterable[str] | None, old: Adjustment | None = None) -> Control:
    """The named points; else those that `old` adjusted or fixed too; else the network's fixed ones."""
    with naming_source(network):
        layout = lay_out(network)
        values = np.where(layout.fixed | ~layout.fixed.any(1, keepdims=True) & (ids is not None), layout.given, np.nan)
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
    return Control(network, chosen, layout.axes, values[[usable[id] for id in chosen]])


def rms(shifts: np.ndarray) -> float:
    """Over the coordinates that there are."""
    return float(np.sqrt(np.nanmean(shifts**2)))
