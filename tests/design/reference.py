"""Plans judged and searched in plain NumPy."""

import itertools

import numpy as np
from scipy.linalg import null_space

from tests.matrix.cells import dense


class Model:
    """A network's covariance and redundancy for any repetitions. `units` marks the rows that are repeated as one."""

    def __init__(self, network):
        self.full = full = dense(network)
        self.dim, self.rows = full.coordinates.shape[1], np.flatnonzero(full.weighed)
        observations = [network.observations[row] for row in self.rows]
        self.sigma = np.array([each.sigma for each in observations])
        # The adjusted observations span a space on which the datum has no bearing.
        adjusted = (np.linalg.inv(full.weight) - full.residual_cofactor) / np.outer(self.sigma, self.sigma)
        self.basis = self.sigma[:, None] * np.linalg.eigh(adjusted)[1][:, full.freedom :]
        self.to_coordinates = full.gain @ self.basis
        self.adjusted = full.is_unknown[: full.coordinates.size].reshape(-1, self.dim).any(1)
        self.rank = np.linalg.matrix_rank(full.covariance, 1e-9 * full.covariance.max())
        names = [
            each.keywords or (each.points if each.type.name.startswith("vector") else row)
            for row, each in enumerate(observations)
        ]
        repeated = [name for name, each in zip(names, observations, strict=True) if len(each.points) > 1]
        self.units = np.array([[name == unit for name in names] for unit in dict.fromkeys(repeated)], float)

    def counts(self, plan):
        return self.units @ plan.repetitions[self.rows] / self.units.sum(1)

    def figures(self, counts):
        """The covariance and the redundancy of what is observed, or None if some point is undetermined."""
        each = counts @ self.units + 1 - self.units.sum(0)
        weight = self.full.weight * np.sqrt(np.outer(each, each))
        sizes, axes = np.linalg.eigh(self.basis.T @ weight @ self.basis)
        is_free = sizes < 1e-11
        if np.abs(self.to_coordinates @ axes[:, is_free]).max(initial=0) > 1e-4 * np.abs(self.to_coordinates).max():
            return None
        inverse = (axes[:, ~is_free] / sizes[~is_free]) @ axes[:, ~is_free].T
        redundancy = 1 - np.diag(self.basis @ inverse @ self.basis.T @ weight)
        return self.to_coordinates @ inverse @ self.to_coordinates.T, redundancy[each > 0]

    def value(self, name, counts):
        if (found := self.figures(counts)) is None:
            return np.inf
        if name == "a_optimal":
            return found[0].trace() / self.adjusted.sum()
        if name == "worst_ellipse":
            blocks = np.einsum("iaib->iab", found[0].reshape(-1, self.dim, len(self.adjusted), self.dim))
            return max(np.linalg.eigvalsh(blocks[:, :2, :2]).max(), blocks[:, -1, -1].max()) ** 0.5
        sizes = np.linalg.eigvalsh(found[0])[-self.rank :]
        return {"e_optimal": sizes[-1], "d_optimal": np.exp(np.log(sizes).mean())}[name]

    def least_cost(self, cost):
        """Of any plan that determines every point, by trying all in the order of their cost."""
        plans = np.array(list(itertools.product((0.0, 1.0), repeat=len(cost))))
        plans = plans[plans @ self.units.sum(1) + (self.units.sum(0) == 0).sum() >= self.rank]
        return next(cost @ each for each in plans[np.argsort(plans @ cost)] if self.figures(each))

    def greedy(self, name, cost, budget, start):
        """What elimination from `start` of everything reaches; infinite if it cannot keep the budget."""
        counts, steps = np.full(len(cost), float(start)), np.eye(len(cost))
        while cost @ counts > budget * (1 + 1e-12):
            value, left = self.value(name, counts), np.flatnonzero(counts)
            losses = [(self.value(name, counts - steps[unit]) - value) / cost[unit] for unit in left]
            if min(losses) == np.inf:
                return np.inf
            counts -= steps[left[np.argmin(losses)]]
        return self.value(name, counts)


def rigid_motions(network):
    """What a site of `tests.matrix.cells` can do without changing an observation that has a sigma."""
    loose = network.as_free()
    loose.observations = [each for each in network.observations if each.sigma > 0]
    found = dense(loose)
    return null_space(found.design, 1e-10)[: found.coordinates.size]
