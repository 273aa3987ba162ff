"""One site on every datum and in every dimension, and its adjustment in dense NumPy.

Each `test_*` beside this file crosses the public functions of one task package with `CELLS`. `cells(...)` marks
all but a sample as slow.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import null_space

import jadj
from tests.networks import LINES, SIGHTS, SITE, bearing

DATUMS = ("fixed", "azimuth", "free", "partly free", "weighted", "free in height")
CELLS = [(datum, dim) for dim in (1, 2, 3) for datum in DATUMS if dim == 3 or datum != "free in height"]
# Every datum once, and every dimension twice: for tests that take many seconds a cell.
DIAGONAL = list(zip(DATUMS, (1, 2, 3, 2, 1, 3), strict=True))
AXES = {1: "z", 2: "xy", 3: "xyz"}
MORE_LINES = [*LINES, "BE", "DE", "BD"]
VECTOR_COVARIANCE = 4e-6 * np.array([[1, 0.4, -0.3], [0.4, 1.5, 0.5], [-0.3, 0.5, 3]])


def cells(*sample, among=CELLS):
    """Parametrises `datum` and `dim`. Only the cells in `sample` run in the quick tests."""
    values = [pytest.param(*cell, marks=() if cell in sample else pytest.mark.slow) for cell in among]
    return pytest.mark.parametrize(("datum", "dim"), values)


def network(datum, dim, *, seed=0, noise=1.0, site=SITE, **options):
    """Levelled lines in 1D; direction sets and distances in 2D; correlated vectors and more in 3D.

    "fixed" holds A and B, and "weighted" observes them. "azimuth" holds A and an exact azimuth, or in 1D an exact
    height difference. "partly free" holds A and leaves the rotation to datum points; in 1D the datum is three of the
    points, and in 3D, where vectors stop the rotation, A is held in height only. "free in height" holds A and B in
    plan.
    """
    rng, axes = np.random.default_rng(seed), AXES[dim]
    made = jadj.Network(angle_unit="rad", **options)
    for id, position in site.items():
        given = {axis: value for axis, value in zip("xyz", position, strict=True) if axis in axes}
        fixed = {
            "fixed": axes * (id in "AB"),
            "azimuth": axes * (id == "A"),
            "partly free": {1: "", 2: "xy", 3: "z"}[dim] * (id == "A"),
            "free in height": "xy" * (id in "AB"),
        }.get(datum, "")
        chosen = {"free": axes, "partly free": axes * (id in "BCD"), "free in height": "z"}.get(datum, "")
        made.point(id, **given, fixed=fixed, datum=chosen)

    def step(a, b):
        return np.subtract(site[b], site[a])

    if dim == 1:
        for place, (a, b) in enumerate(MORE_LINES):
            length = 400.0 + 250 * place
            sigma = 1e-3 * (length / 1000) ** 0.5
            made.height_difference(a, b, rng.normal(step(a, b)[2], noise * sigma), sigma, features={"length": length})
    else:
        for station, targets in SIGHTS.items() if dim == 2 else [("E", "ABCD")]:
            values = [rng.normal(bearing(site[station], site[id]) - 1, noise * 2e-5) % (2 * np.pi) for id in targets]
            made.directions(station, dict(zip(targets, values, strict=True)), 2e-5)
        for a, b in MORE_LINES if dim == 2 else ["BE", "DE"]:
            made.distance(a, b, rng.normal(np.hypot(*step(a, b)[:2]), noise * 0.002), 0.002)
        for a, b in LINES * (dim == 3):
            error = noise * np.linalg.cholesky(VECTOR_COVARIANCE) @ rng.normal(size=3)
            made.vector(a, b, step(a, b) + error, covariance=VECTOR_COVARIANCE)
    if datum == "azimuth" and dim == 1:
        made.height_difference("A", "C", step("A", "C")[2], exact=True)
    elif datum == "azimuth":
        made.azimuth("A", "C", bearing(site["A"], site["C"]), exact=True)
    for id in "AB" * (datum == "weighted"):
        position = {axis: rng.normal(site[id]["xyz".index(axis)], noise * 0.003) for axis in axes}
        made.coordinates(id, **position, sigma=0.003)
    return made


def dense(network):
    """The textbook adjustment of any such network, planned ones too, with explicit derivatives.

    `covariance` and `gain` are over all coordinates, point by point. Arrays by observation leave out the exact ones,
    which `weighed` marks; `design` is over the unknowns, which `is_unknown` marks among coordinates and orientations.
    """
    observations, points = network.observations, network.points.values()
    axes = "".join(sorted({axis for each in observations for axis in each.type.axes}))
    ids, sets = list(network.points), list(dict.fromkeys(name for each in observations for _, name in each.keywords))
    count, turns = len(ids) * len(axes), np.zeros(len(sets))
    start = np.append([[getattr(point, axis) for axis in axes] for point in points], turns)
    free = np.append([[axis not in point.fixed for axis in axes] for point in points], 1 + turns) > 0
    chosen = np.append([[axis in point.datum for axis in axes] for point in points], turns)[free]
    sigma = np.array([each.sigma for each in observations])
    weighed, correlation = sigma > 0, np.eye(len(sigma))
    for rows, matrix in network.correlations:
        correlation[np.ix_(rows, rows)] = matrix
    stochastic = (correlation * np.outer(sigma, sigma))[weighed][:, weighed]
    weight = np.linalg.inv(stochastic)

    def linearise(values):
        design, misfit = np.zeros((len(sigma), len(values))), np.zeros(len(sigma))
        for row, each in enumerate(observations):
            places = [[len(axes) * ids.index(id) + axes.index(axis) for axis in each.type.axes] for id in each.points]
            line = values[places[-1]] - (values[places[0]] if len(places) > 1 else 0)
            length = np.linalg.norm(line)
            if each.type.angular:
                value, slope = np.arctan2(line[1], line[0]), np.array([-line[1], line[0]]) / length**2
            else:
                value, slope = (line[0], np.ones(1)) if len(line) == 1 else (length, line / length)
            design[row, places[0]] = -slope
            design[row, places[-1]] = slope
            value = 0.0 if np.isnan(each.value) else value - each.value
            for _, name in each.keywords:
                place = count + sets.index(name)
                values[place] = values[place] or value
                value, design[row, place] = value - values[place], -1
            misfit[row] = np.angle(np.exp(1j * value)) if each.type.angular else value
        return design[:, free], misfit

    values = start.copy()
    for _ in range(8):
        design, misfit = linearise(values)
        motions = null_space(design, 1e-10) * chosen[:, None]
        conditions = 1e6 * np.vstack([design[~weighed], motions.T])
        targets = 1e6 * np.append(-misfit[~weighed], motions.T @ (start - values)[free])
        a, size = design[weighed], free.sum()
        inverse = np.linalg.inv(
            np.block([[a.T @ weight @ a, conditions.T], [conditions, 0 * np.outer(targets, targets)]])
        )
        values[free] += (inverse @ np.append(-a.T @ weight @ misfit[weighed], targets))[:size]

    cofactor, residuals = inverse[:size, :size], misfit[weighed]
    residual_cofactor = stochastic - a @ cofactor @ a.T
    whole, gain = np.zeros((len(values),) * 2), np.zeros((len(values), len(residuals)))
    whole[np.ix_(free, free)], gain[free] = cofactor, cofactor @ a.T @ weight
    spread = np.sqrt(np.maximum(np.diag(weight @ residual_cofactor @ weight), 1e-300))
    return SimpleNamespace(
        coordinates=values[:count].reshape(len(ids), -1),
        covariance=whole[:count, :count],
        residuals=residuals,
        squares=residuals @ weight @ residuals,
        freedom=len(residuals) - size + len(targets),
        defect=motions.shape[1],
        redundancy=np.diag(residual_cofactor @ weight),
        w=weight @ residuals / spread,
        spread=spread,
        gain=gain[:count],
        design=a,
        weight=weight,
        residual_cofactor=residual_cofactor,
        weighed=weighed,
        is_unknown=free,
    )
