"""A textbook adjustment in dense NumPy, with explicit derivatives: the independent calculation."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import null_space


def adjust_plane(network):
    """Directions, distances and azimuths with x north. The unknowns are all x, y, then the orientations."""
    ids, sets = list(network.points), list(network.parameters)
    points, observations = network.points.values(), network.observations
    start = np.append([point[1:3] for point in points], np.zeros(len(sets)))
    free = np.append([[axis not in point.fixed for axis in "xy"] for point in points], np.ones(len(sets))) > 0
    chosen = np.append([[axis in point.datum for axis in "xy"] for point in points], np.zeros(len(sets)))[free]
    sigma = np.array([observation.sigma for observation in observations])
    exact, correlation = sigma == 0, np.eye(len(sigma))
    for rows, matrix in network.correlations:
        correlation[np.ix_(rows, rows)] = matrix
    covariance = (correlation * np.outer(sigma, sigma))[~exact][:, ~exact]
    weight = np.linalg.inv(covariance)

    def linearise(values):
        design, misfit = np.zeros((len(sigma), len(values))), np.zeros(len(sigma))
        for row, observation in enumerate(observations):
            a, b = (slice(2 * ids.index(id), 2 * ids.index(id) + 2) for id in observation.points)
            north, east = values[b] - values[a]
            length = np.hypot(north, east)
            if observation.type.name == "distance":
                misfit[row], slope = length - observation.value, np.array([north, east]) / length
            else:
                angle, slope = (
                    np.arctan2(east, north) - observation.value,
                    np.array([-east, north]) / length**2,
                )
                for _, name in observation.keywords:
                    place = 2 * len(ids) + sets.index(name)
                    values[place] = values[place] or angle
                    angle, design[row, place] = angle - values[place], -1
                misfit[row] = np.angle(np.exp(1j * angle))
            design[row, a], design[row, b] = -slope, slope
        return design[:, free], misfit

    values = start.copy()
    for _ in range(12):
        design, misfit = linearise(values)
        motions = null_space(design, 1e-10) * chosen[:, None]
        conditions = np.vstack([design[exact], motions.T])
        targets = np.append(-misfit[exact], motions.T @ (start - values)[free])
        a, size = design[~exact], free.sum()
        bordered = np.block([[a.T @ weight @ a, 1e6 * conditions.T], [1e6 * conditions, np.zeros((len(targets),) * 2)]])
        inverse = np.linalg.inv(bordered)
        values[free] += (inverse @ np.append(-a.T @ weight @ misfit[~exact], 1e6 * targets))[:size]

    cofactor, residuals = inverse[:size, :size], misfit[~exact]
    residual_cofactor = covariance - a @ cofactor @ a.T
    whole, gain = np.zeros((len(values),) * 2), np.zeros((len(values), len(residuals)))
    whole[np.ix_(free, free)], gain[free] = cofactor, cofactor @ a.T @ weight
    spread = np.sqrt(np.maximum(np.diag(weight @ residual_cofactor @ weight), 1e-300))
    count = 2 * len(ids)
    return SimpleNamespace(
        coordinates=values[:count].reshape(-1, 2),
        covariance=whole[:count, :count],
        residuals=residuals,
        squares=residuals @ weight @ residuals,
        freedom=len(residuals) - size + len(targets),
        defect=motions.shape[1],
        redundancy=np.diag(residual_cofactor @ weight),
        adjusted_variance=np.diag(a @ cofactor @ a.T),
        w=weight @ residuals / spread,
        spread=spread,
        gain=gain[:count],
    )
