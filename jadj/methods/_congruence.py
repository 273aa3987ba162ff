"""The congruence test between two epochs of one network (Pelzer, 1971)."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jadj import InputError, Network, SolveError
from jadj._toolkit import (
    Summary,
    data_frame,
    earth_of,
    ellipses,
    known_ids,
    like_axes,
    listing,
    maps,
    root,
    summarised,
    testing,
    units,
)
from jadj.methods._covariances import warnings_of_namesakes
from jadj.methods._epochs import FlatEpochs
from jadj.methods._framed_epochs import FramedEpochs
from jadj.methods._frames import in_frame_of, warnings_of_geoids

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@summarised
class Congruence:
    """Two epochs compared, in metres.

    Attributes:
        congruent: whether the reference points kept their shape.
        rounds: each test's statistic and critical value, and the point that it then took out.
        stable: the reference points that remain, and define the datum of the displacements.
        points: each common point's displacement with its sigmas and confidence ellipse, and its own test.
            A frame adds `d_east`, `d_north` and `d_up` with their sigmas, and the ellipse lies in the true horizon.
        variance_factor: pooled from both epochs.
    """

    def __init__(
        self,
        network: Network,
        positions: np.ndarray,
        points: "DataFrame",
        rounds: "DataFrame",
        stable: list[str],
        variance_factor: float,
        warnings: list[str],
        drawn: "DataFrame | None" = None,
    ) -> None:
        self._network, self._positions, self._drawn = network, positions, points if drawn is None else drawn
        self.points, self.rounds, self.stable = points, rounds, stable
        self.variance_factor, self.warnings = variance_factor, warnings
        self.congruent = bool(rounds.passed.iloc[0])

    def _summary(self) -> Summary:
        moved, table = self.points[self.points.moved].sort_values("statistic", ascending=False), {}
        if len(moved):
            axes = ("_east", "_north", "_up") if self._network.frame is not None else "xyz"
            names = [name for axis in axes for name in (f"d{axis}", f"sigma_{axis.lstrip('_')}") if name in moved]
            table = {"Moved": list(moved.index), **{f"{name} (mm)": 1e3 * moved[name].to_numpy() for name in names}}
        facts = {
            "Test statistic": f"{self.rounds.statistic.iloc[0]:.2f}, against {self.rounds.critical.iloc[0]:.2f}",
            "Stable reference points": listing(self.stable),
            "Significant displacements": f"{len(moved)} of {len(self.points)}",
        }
        return Summary(self._verdict(), facts, table, self.warnings)

    def _verdict(self) -> str:
        return "The epochs are congruent." if self.congruent else "The epochs are not congruent."

    def __str__(self) -> str:
        moved = f"Significant displacements: {listing(self.points.index[self.points.moved], 50) or 'none'}."
        head = "\n".join([self._verdict(), moved, *(f"- {warning}" for warning in self.warnings)])
        return f"{head}\n\n{self.rounds}\n\n{self.points.to_string()}"

    def plot(self) -> "Figure":
        """Displacements, with their confidence ellipses."""
        return maps.displacements(self._network.axes, self._network.clockwise, self._positions, self._drawn)


def congruence(
    first: Network, second: Network, *, reference: Iterable[str] | None = None, significance: float = 0.05
) -> Congruence:
    """Adjust both epochs freely, and test whether the `reference` points (or all common ones) kept their shape.

    While they did not, the point that explains most of the change is taken out. Displacements are
    second minus first, in the datum of the points that remain. Exact observations and weighted
    coordinates are left out, like the fixing of points.
    """
    confidence = 1 - units.probability(significance, "the significance")
    second = in_frame_of(second, first, "both epochs")
    if first.axes != second.axes:
        raise InputError("both epochs must have the same axes and dimension")
    pair = FlatEpochs(first, second) if earth_of(first) is None else FramedEpochs(first, second)
    epochs = pair.results
    axes, dim = epochs[0].axes, len(epochs[0].axes)
    if axes != epochs[1].axes:
        raise InputError("both epochs must have the same axes and dimension")
    complete = [{id for id in each.point_ids if np.isfinite(each.position(id)).all()} for each in epochs]
    ids = [id for id in epochs[0].point_ids if id in complete[0] & complete[1]]
    chosen = ids if reference is None else list(known_ids(first, reference))
    if lone := set(chosen) - set(ids):
        raise InputError(f"these reference points are not in both epochs: {listing(sorted(lone))}", lone)
    motions, stable = pair.count_motions(ids), np.isin(ids, chosen)
    if dim * stable.sum() <= motions:
        raise SolveError(f"{stable.sum()} common points are too few to show a change of shape", chosen)

    freedom = sum(each.degrees_of_freedom for each in epochs)
    pooled = sum(each.weighted_sum_of_squares for each in epochs) / freedom if freedom else np.nan
    is_known = (first.apriori and second.apriori) or not pooled > 1e-12
    scale, estimate = (1.0, None) if is_known else (pooled, freedom)
    pair.lay_over(ids, stable)

    rounds = []
    while True:
        change, cofactors, conditions = pair.change(stable)
        kept, rank, covariance = stable.repeat(dim), dim * stable.sum() - motions, scale * cofactors
        weight = _weight(covariance[np.ix_(kept, kept)], conditions[kept])
        pull = weight @ change.ravel()[kept]
        statistic = pull @ change.ravel()[kept] / rank
        critical = testing.confidence_factor(confidence, rank, estimate) ** 2 / rank
        rounds.append([int(stable.sum()), statistic, critical, statistic <= critical, None])
        if statistic <= critical or rank <= dim:
            break
        explained = _squares(np.linalg.pinv(_blocks(weight, dim), 1e-9, True), pull.reshape(-1, dim))
        worst = np.flatnonzero(stable)[explained.argmax()]
        stable[worst], rounds[-1][-1] = False, ids[worst]

    blocks = _blocks(covariance, dim)
    statistic = _squares(np.linalg.pinv(blocks, 1e-9, True), change) / dim
    is_moved = statistic > testing.confidence_factor(confidence, dim, estimate) ** 2 / dim
    factor = testing.confidence_factor(confidence, 2, estimate)

    def shown(turn: np.ndarray) -> dict[str, Any]:
        return _displacements(first, axes, (turn @ change[:, :, None])[:, :, 0], turn @ blocks @ turn.mT, factor)

    columns, to_map = shown(np.eye(dim)), np.eye(dim)
    if isinstance(pair, FramedEpochs):
        to_map, columns = pair.to_map(), columns | _in_horizons(first, axes, pair.to_horizons, change, blocks, factor)
    points, drawn = (
        data_frame({"id": ids, **each, "statistic": statistic, "moved": is_moved}).set_index("id")
        for each in (columns, shown(to_map))
    )
    names = ("points", "statistic", "critical", "passed", "taken_out")
    table = data_frame(dict(zip(names, zip(*rounds, strict=True), strict=True)))
    warnings = (
        [] if rounds[-1][3] else ["No group of points kept its shape, so the displacements have no stable datum."]
    )
    if left_out := sorted({*epochs[0].point_ids, *epochs[1].point_ids} - set(ids)):
        warnings.append(f"These points are not whole in both epochs, and are not compared: {listing(left_out)}.")
    warnings += warnings_of_namesakes(first, second) + warnings_of_geoids(epochs[0], second)
    for name, each in zip(("First", "Second"), epochs, strict=True):
        warnings += [f"{name} epoch: {warning}" for warning in each.warnings]
    remaining = [id for id, is_stable in zip(ids, stable, strict=True) if is_stable]
    return Congruence(first, pair.positions @ to_map.T, points, table, remaining, pooled, warnings, drawn)


def _displacements(
    network: Network, axes: str, change: np.ndarray, blocks: np.ndarray, factor: float
) -> dict[str, Any]:
    sigma, columns = root(blocks.diagonal(0, 1, 2)), dict[str, Any]()
    for place, axis in enumerate(axes):
        columns |= {f"d{axis}": change[:, place], f"sigma_{axis}": sigma[:, place]}
    return columns | (_ellipse_columns(network, blocks, factor) if "xy" in axes else {})


def _in_horizons(
    network: Network, axes: str, turns: np.ndarray, change: np.ndarray, blocks: np.ndarray, factor: float
) -> dict[str, Any]:
    """`turns` lead to north, east and up."""
    shifts, blocks, columns = (turns @ change[:, :, None])[:, :, 0], turns @ blocks @ turns.mT, dict[str, Any]()
    for name, place, axis in (("east", 1, "x"), ("north", 0, "x"), ("up", 2, "z")):
        if axis in axes:
            columns |= {f"d_{name}": shifts[:, place], f"sigma_{name}": root(blocks[:, place, place])}
    order = like_axes(network.axes)
    return columns | (_ellipse_columns(network, order @ blocks @ order.T, factor) if "xy" in axes else {})


def _ellipse_columns(network: Network, blocks: np.ndarray, factor: float) -> dict[str, Any]:
    ellipse = ellipses(blocks, network.axes, network.clockwise, factor)
    return {f"ellipse_{name}": values for name, values in ellipse._asdict().items()}


def _weight(covariance: np.ndarray, null_space: np.ndarray) -> np.ndarray:
    """The pseudo-inverse of a covariance whose null space is known."""
    basis, size = np.linalg.qr(null_space)[0], covariance.diagonal().mean()
    return np.linalg.inv(covariance + size * basis @ basis.T) - basis @ basis.T / size


def _blocks(matrix: np.ndarray, dim: int) -> np.ndarray:
    return matrix.reshape(-1, dim, len(matrix) // dim, dim).diagonal(0, 0, 2).transpose(2, 0, 1)


def _squares(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("pi,pij,pj->p", vectors, weights, vectors)
