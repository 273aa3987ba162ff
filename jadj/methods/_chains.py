"""Reduces chains of levelled lines to one line between junctions, and restores the heights between."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jadj import Adjustment, InputError, Network, models
from jadj._toolkit import Observation, Summary, counted, data_frame, findings_of, root, summarised
from jadj.methods._benchmarks import heights_of
from jadj.methods._level_lines import joined_features, levelling_of

if TYPE_CHECKING:
    from pandas import DataFrame


class _Chain(NamedTuple):
    """`rise` and `variance` are summed from the first benchmark to each later one."""

    ids: list[str]
    rise: np.ndarray
    variance: np.ndarray


@summarised
class Chains:
    """`network` has only the junctions. Adjust it, then `restore` the rest."""

    def __init__(self, network: Network, chains: list[_Chain]) -> None:
        self.network, self._chains = network, chains

    def _summary(self) -> Summary:
        facts = {
            "Benchmarks kept in network": len(self.network.points),
            "Benchmarks to restore": sum(len(chain.ids) - 2 for chain in self._chains),
        }
        lines = counted(sum(len(chain.rise) for chain in self._chains), "levelled line")
        return Summary(f"{counted(len(self._chains), 'chain')} from {lines}", facts)

    def restore(self, result: Adjustment) -> "DataFrame":
        """The height `z` and `sigma_z` of every benchmark, as if the whole network had been adjusted.

        In a geocentric frame they are `orthometric_height` and `sigma_up`.
        """
        # The chains are the network's last rows, but an adjustment adds rows of its own for plumb sights.
        count = len(self.network.observations)
        rows = slice(count - len(self._chains), count)
        if findings_of(result).layout.network.observations[rows] != self.network.observations[rows]:
            raise InputError("restore needs the adjustment of this reduction's own network")
        (height_name, height), (sigma_name, sigma) = heights_of(result).items()
        ids, heights, variances, scale = (
            list(result.point_ids),
            [height],
            [sigma**2],
            findings_of(result).variance_scale,
        )
        line_sigmas = result.observations.sigma_adjusted.loc[np.arange(count)[rows]]
        for chain, line_sigma in zip(self._chains, line_sigmas, strict=True):
            first, last = (findings_of(result).row(id) for id in (chain.ids[0], chain.ids[-1]))
            share = chain.variance[:-1] / chain.variance[-1]
            misclosure = heights[0][last] - heights[0][first] - chain.rise[-1]
            ids += chain.ids[1:-1]
            heights.append(heights[0][first] + chain.rise[:-1] + share * misclosure)
            bridge = share * (1 - share) * (scale * chain.variance[-1] - line_sigma**2)
            variances.append((1 - share) * variances[0][first] + share * variances[0][last] + bridge)
        return data_frame(
            {"id": ids, height_name: np.concatenate(heights), sigma_name: root(np.concatenate(variances))}
        ).set_index("id")


def reduce_chains(network: Network) -> Chains:
    """Leave out each benchmark that only two lines meet at, unless it is fixed, in the datum or otherwise observed."""
    levelling = levelling_of(network).reducible()
    point_ids, ends, rows = list(network.points), levelling.ends.tolist(), set(levelling.rows.tolist())
    needed = {id for row, each in enumerate(network.observations) if row not in rows for id in each.points}
    is_junction = np.array([bool(each.fixed or each.datum) or id in needed for id, each in network.points.items()])
    is_junction |= np.bincount(levelling.ends.ravel(), minlength=len(point_ids)) != 2
    meeting: list[list[int]] = [[] for _ in point_ids]
    for line, pair in enumerate(ends):
        for point in pair:
            meeting[point].append(line)

    used, chains, lines = np.zeros(len(ends), bool), [], []
    for start in np.argsort(~is_junction, kind="stable").tolist():
        for line in meeting[start]:
            if used[line]:
                continue
            is_junction[start], route, path = True, [start], [line]
            while not is_junction[point := sum(ends[path[-1]]) - route[-1]]:
                route.append(point)
                path.append(sum(meeting[point]) - path[-1])
            if point == start:
                # A ring keeps one more benchmark, as an adjustment leaves out a line that ends where it starts.
                is_junction[route[-1]] = True
                path.pop()
            else:
                route.append(point)
            used[path] = True
            signs = np.where(levelling.ends[path, 0] == route[:-1], 1, -1)
            ids = [point_ids[point] for point in route]
            chains.append(_Chain(ids, np.cumsum(signs * levelling.value[path]), np.cumsum(levelling.sigma[path] ** 2)))
            value, sigma = float(chains[-1].rise[-1]), float(chains[-1].variance[-1] ** 0.5)
            features = joined_features([levelling.lines[each] for each in path], sum)
            lines.append(Observation(models.height_difference, (ids[0], ids[-1]), value, sigma, (), features))
    return Chains(levelling.replaced_by(lines, [point_ids[point] for point in np.flatnonzero(~is_junction)]), chains)
