"""Levelled lines as arrays; forward and backward runs; the normal orthometric correction."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jadj import InputError, Network, models
from jadj._toolkit import Layout, Observation, data_frame, lay_out, listing, naming_source, units, with_rows

if TYPE_CHECKING:
    from pandas import DataFrame

# (γ at the pole − γ at the equator) / γ at the equator, of GRS 80.
_GRAVITY_FLATTENING = 0.00530244


class Levelling(NamedTuple):
    """The height differences of a network. `rows` are their places in it; `length` is NaN where not given."""

    layout: Layout
    lines: list[Observation]
    rows: Int[np.ndarray, " lines"]
    ends: Int[np.ndarray, "lines 2"]
    value: Float[np.ndarray, " lines"]
    sigma: Float[np.ndarray, " lines"]
    length: Float[np.ndarray, " lines"]

    def require(self, good: Bool[np.ndarray, " lines"], fault: str) -> None:
        if not good.all():
            bad = [self.lines[row] for row in np.flatnonzero(~good)]
            with naming_source(self.layout.network):
                raise InputError(f"{fault}: {listing(bad, 3)}", bad[0].points)

    def kilometres(self) -> Float[np.ndarray, " lines"]:
        self.require(np.isfinite(self.length), "these lines have no length")
        return self.length / 1000

    def replaced_by(self, lines: list[Observation], dropped: Any = ()) -> Network:
        """A copy of the network with other height differences, and without the `dropped` points."""
        source, gone = self.layout.network, set(self.rows.tolist())
        network = with_rows(source, [row for row in range(len(source.observations)) if row not in gone])
        network.observations += lines
        for id in dropped:
            del network.points[id]
        return network


class Lines(NamedTuple):
    """`error_per_root_km` is the sigma in metres of the mean of 1 km run both ways: √(Σ(d²/L) / 4n)."""

    network: Network
    table: "DataFrame"
    error_per_root_km: float


def levelling_of(network: Network) -> Levelling:
    with naming_source(network):
        layout = lay_out(network)
        batch = next(layout.of_type(models.height_difference), None)
        if batch is None:
            raise InputError("the network has no height differences")
    lines = [layout.observations[row] for row in batch.rows]
    length = np.array([(line.features or {}).get("length", np.nan) for line in lines], float)
    found = Levelling(
        layout,
        lines,
        layout.source_rows[batch.rows],
        batch.points,
        layout.value[batch.rows],
        layout.sigma[batch.rows],
        length,
    )
    correlated = [row for group in layout.correlations for row in group.rows]
    found.require(
        ~np.isin(batch.rows, correlated) & (found.sigma > 0), "these lines are correlated or exact, so use jadj.adjust"
    )
    return found


def joined_features(parts: list[Observation], combine: Any) -> dict[str, float] | None:
    """The length and set-ups of a line made of others, as far as all of them have these."""
    names = [name for name in ("length", "setups") if all(name in (part.features or {}) for part in parts)]
    return {name: float(combine([(part.features or {})[name] for part in parts])) for name in names} or None


def reduce_runs(network: Network) -> Lines:
    """Replace the runs between each two benchmarks by their weighted mean, which adjusts to the same heights.

    The table's `discrepancy` d is the forward mean plus the backward mean; NaN for a line run one way.
    """
    runs = levelling_of(network)
    sections = defaultdict(list)
    for row, ends in enumerate(runs.ends.tolist()):
        sections[frozenset(ends)].append(row)
    lines, records = [], []
    for rows in sections.values():
        first, forward = runs.lines[rows[0]], runs.ends[rows, 0] == runs.ends[rows[0], 0]
        values, weight = runs.value[rows], runs.sigma[rows] ** -2
        mean = float(np.average(np.where(forward, values, -values), weights=weight))
        features = joined_features([runs.lines[row] for row in rows], np.mean)
        lines.append(first._replace(value=mean, sigma=float(weight.sum() ** -0.5), features=features))
        there, back = (values[way].mean() if way.any() else np.nan for way in (forward, ~forward))
        # Means of several runs scatter less; `repeats` brings their discrepancy to that of one run each way.
        repeats = 2 / (1 / forward.sum() + 1 / max((~forward).sum(), 1))
        records.append((*first.points, len(rows), runs.length[rows].mean(), there, back, mean, there + back, repeats))
    names = ("from", "to", "runs", "length", "forward", "backward", "value", "discrepancy", "repeats")
    table = data_frame(dict(zip(names, zip(*records, strict=True), strict=True)))
    table["per_root_km"] = table.discrepancy / np.sqrt(table.length / 1000)
    error = float(np.sqrt((table.per_root_km**2 * table.pop("repeats")).mean() / 4))
    return Lines(runs.replaced_by(lines), table, error)


def normal_orthometric_correction(
    height: float, latitude_from: float | str, latitude_to: float | str, *, angle_unit: str | None = None
) -> float:
    """Metres to add to a height difference levelled at a mean `height`: −f* · H · sin 2φ · Δφ.

    Level surfaces close up towards the poles; f* is the gravity flattening of GRS 80.
    """
    units.check_angle_unit(angle_unit)
    start, end = (units.parse_angle(each, angle_unit)[0] for each in (latitude_from, latitude_to))
    if max(abs(start), abs(end)) > np.pi / 2:
        raise InputError(f"{latitude_from!r} and {latitude_to!r} must be latitudes")
    return float(-_GRAVITY_FLATTENING * units.number(height, "the height") * np.sin(start + end) * (end - start))
