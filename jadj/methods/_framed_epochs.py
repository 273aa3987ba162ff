"""Two epochs in a frame. No motion there keeps a shape exactly, so each datum is an adjustment of its own."""

import contextlib

import numpy as np
from jaxtyping import Bool, Float

from jadj import Adjustment, Network, SolveError, adjust
from jadj._toolkit import findings_of, lay_out, like_axes, naming_source
from jadj.methods._datum_rows import is_position, started_at
from jadj.methods._epochs import Change, free_epoch
from jadj.methods._frames import horizon_at, to_horizons
from jadj.methods._motions import free_span

# A motion of one epoch is none of the other's if this much of it is left. Curvature leaves far less.
_OTHER_MOTION = 0.3


class FramedEpochs:
    """As `FlatEpochs`, for two networks on one grid.

    Attributes:
        to_horizons: takes a change of each point's coordinates to metres to the true north, the east and up.
    """

    def __init__(self, first: Network, second: Network) -> None:
        before = free_epoch(_placed(first), _span)
        after = free_epoch(_started_from(_placed(second), before[0]), _span)
        self.results, self._spans = [before[0], after[0]], [before[1], after[1]]

    def count_motions(self, ids: list[str]) -> int:
        return self._fields(ids).shape[1]

    def lay_over(self, ids: list[str], stable: Bool[np.ndarray, " points"]) -> None:
        found = findings_of(self.results[0])
        assert found.located is not None and found.layout.earth is not None
        rows, earth = [found.row(id) for id in ids], found.layout.earth
        self._ids, self._motions, self.positions = ids, self._fields(ids), found.coordinates[rows]
        self.to_horizons = to_horizons(earth, ids, found.located.whole[rows])[:, :, found.layout.columns]
        self._shapes = [
            started_at(findings_of(each).layout.network, each.point_ids, each.axes, each.coordinates)
            for each in self.results
        ]
        self._shapes[1] = started_at(self._shapes[1], ids, found.layout.axes, self.positions)

    def change(self, stable: Bool[np.ndarray, " points"]) -> Change:
        ids, fields = self._ids, self._motions
        epochs = [adjust(shape.as_free(np.array(ids, object)[stable])) for shape in self._shapes]
        before, after = (np.array([each.position(id) for id in ids]) for each in epochs)
        cofactors = sum(findings_of(each).apriori_covariance(ids) for each in epochs)
        # This takes out the motions that only one epoch leaves free.
        metric = stable[:, None, None] * self.to_horizons.mT @ self.to_horizons
        conditions = (metric @ fields.reshape(*before.shape, -1)).reshape(fields.shape)
        amounts = np.linalg.solve(conditions.T @ fields, conditions.T)

        def in_datum(values: np.ndarray) -> np.ndarray:
            return values - fields @ (amounts @ values)

        shifts = in_datum((after - before).ravel()).reshape(before.shape)
        return Change(shifts, in_datum(in_datum(np.asarray(cofactors)).T), conditions)

    def to_map(self) -> Float[np.ndarray, "dim dim"]:
        """From the coordinates to a map's: geocentric ones are shown in the horizon of their centre."""
        layout = findings_of(self.results[0]).layout
        if layout.earth is None or not layout.earth.frame.is_geocentric:
            return np.eye(len(layout.axes))
        return like_axes(layout.network.axes) @ horizon_at(layout.earth, self._ids[0], self.positions.mean(0))

    def _fields(self, ids: list[str]) -> Float[np.ndarray, "values motions"]:
        """An orthonormal basis of the motions of these points that either epoch leaves free."""
        spans = [span[findings_of(each).entries(ids)] for each, span in zip(self.results, self._spans, strict=True)]
        fewer, more = sorted((np.linalg.qr(span)[0] for span in spans), key=lambda span: span.shape[1])
        others, sizes, _ = np.linalg.svd(fewer - more @ (more.T @ fewer), full_matrices=False)
        return np.hstack([more, others[:, sizes > _OTHER_MOTION]])


def _span(result: Adjustment) -> Float[np.ndarray, "values motions"] | None:
    span = free_span(findings_of(result).adjusted_problem)
    span = span[:, span.any(0)]
    return span if span.shape[1] == result.datum_defect and np.isfinite(span).all() else None


def _placed(network: Network) -> Network:
    """Starting where its control puts it. A free network stays at its start, and its reductions depend on the place."""
    if any(point.fixed for point in network.points.values()) or any(map(is_position, network.observations)):
        # Control that does not suffice, or no longer fits, is no obstacle to a free adjustment.
        with contextlib.suppress(SolveError):
            return _started_from(network, adjust(network))
    return network


def _started_from(network: Network, result: Adjustment) -> Network:
    """A height that the network holds stays its own."""
    with naming_source(network):
        layout, found = lay_out(network), findings_of(result)
    rows = [row for row, id in enumerate(layout.point_ids) if id in found.row_of]
    ids = layout.ids(rows)
    positions = result.coordinates[[found.row(id) for id in ids]]
    is_observed = layout.is_observed[rows][:, found.layout.columns]
    return started_at(network, ids, result.axes, np.where(is_observed, positions, np.nan))
