import copy
import functools
import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jadj
from jadj import simulation
from jadj._toolkit import with_rows
from tests.matrix.cells import AXES, DIAGONAL, cells, dense, network

COVERED = {"sample", "control_power", "critical_w", "leave_one_out", "monte_carlo", "snooping_power", "variants"}
NOISES = {"Blunder", "Contaminated", "ControlError", "Gaussian", "StudentT", "Systematic"}
TAKE_NO_NETWORK = NOISES | {"Sample", "Simulation", "Trial", "Variants"}


@functools.cache
def cell(datum, dim):
    made = network(datum, dim)
    return made, dense(made)


def twin(result):
    return pickle.loads(pickle.dumps(copy.deepcopy(result)))


def blocks(found, dim):
    return np.einsum("papb->pab", found.covariance.reshape(5, dim, 5, dim))


def changed(made, rows, **fields):
    other = made.copy()
    for place, row in enumerate(rows):
        other.observations[row] = made.observations[row]._replace(**{k: v[place] for k, v in fields.items()})
    return other


def test_every_name_is_accounted_for():
    assert set(simulation.__all__) == COVERED | TAKE_NO_NETWORK


@cells()
def test_each_sampled_trial_is_the_adjustment_of_its_errors(datum, dim):
    made, expected = cell(datum, dim)
    problem = jadj.build(made)
    found, solution = simulation.sample(problem, jax.random.key(0), 4), jadj.solve(problem)
    errors = np.asarray(found.observed - problem.observed - solution.residuals)[:, expected.weighed]
    errors = np.angle(np.exp(1j * errors))
    assert_allclose(
        (found.coordinates - expected.coordinates).reshape(4, -1), errors @ expected.gain.T, rtol=0, atol=1e-5
    )
    assert errors.all()


@cells(("partly free", 1))
def test_each_trial_is_the_adjustment_of_its_errors(datum, dim):
    made, expected = cell(datum, dim)
    found = twin(simulation.monte_carlo(made, 0, 1000, keep_samples=True))
    errors = (found.samples.observed - np.asarray(found.truth.observed))[:, expected.weighed]
    shifts = (found.samples.coordinates - expected.coordinates).reshape(1000, -1)
    assert not found.failed
    assert_allclose(shifts, errors @ expected.gain.T, rtol=0, atol=1e-5)
    w = -errors @ expected.weight @ expected.residual_cofactor @ expected.weight / expected.spread
    assert_allclose(found.samples.w[:, expected.weighed], w, atol=0.01)
    assert_allclose(found.analytic_point_covariances, blocks(expected, dim), rtol=1e-3, atol=1e-10)
    assert_allclose(found.std.ravel(), np.sqrt(np.abs(expected.covariance.diagonal())), rtol=0.1, atol=1e-6)
    assert np.nanmax(np.abs(found.coverage - 0.95)) < 0.03 and abs(found.variance_factor - 1) < 0.1


@cells(among=DIAGONAL)
def test_the_w_test_has_its_power_and_its_critical_value(datum, dim):
    made, expected = cell(datum, dim)
    table = twin(simulation.snooping_power(made, 0, 400)).table
    assert list(table.index) == list(np.flatnonzero(expected.weighed))
    assert_allclose(table["size"], (stats.norm.isf(0.0005) + stats.norm.ppf(0.8)) / expected.spread, rtol=1e-3)
    assert_allclose(table.detected, 0.8, atol=0.09)

    tests = expected.weight @ expected.residual_cofactor @ expected.weight / expected.spread
    root = np.linalg.cholesky(np.linalg.inv(expected.weight))
    w = np.random.default_rng(0).normal(size=(50_000, len(root))) @ root.T @ tests
    value, error = simulation.critical_w(made, 0, 4000)
    assert abs(value - np.quantile(np.abs(w).max(1), 0.95)) < 5 * error < 0.25


@cells(among=DIAGONAL)
def test_moved_control_shows_as_the_residuals_of_its_move_predict(datum, dim):
    made, expected = cell(datum, dim)
    if datum == "free" or (datum, dim) == ("partly free", 1):
        with pytest.raises(jadj.InputError, match="no fixed or observed"):
            simulation.control_power(made, 0, 1000, shift=0.008)
        return
    table = simulation.control_power(made, 0, 1000, shift=0.008).table
    if datum in ("azimuth", "partly free"):
        assert list(table.index) == ["A"] and not table.checked.any() and not table.detected.any()
        return
    rng, axes = np.random.default_rng(0), "xy" if datum == "free in height" else AXES[dim]
    for id in "AB":
        responses = np.array([dense(moved(made, id, axis)).residuals - expected.residuals for axis in axes]) / 1e-3
        gram = responses @ expected.weight @ responses.T
        directions = rng.normal(size=(20_000, len(axes)))
        shifts = 0.008 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        w = (shifts @ gram + rng.multivariate_normal(0 * gram[0], gram, 20_000)) / np.sqrt(gram.diagonal())
        assert table.detected[id] == pytest.approx((np.abs(w).max(1) > 3.2905).mean(), abs=0.06)


def moved(made, id, axis):
    """With a control coordinate 1 mm off, whether it is fixed or observed."""
    rows = [row for row, each in enumerate(made.observations) if each.points == (id,) and each.type.axes == axis]
    other = changed(made, rows, value=[made.observations[row].value + 1e-3 for row in rows])
    if not rows:
        other.points[id] = made.points[id]._replace(**{axis: getattr(made.points[id], axis) + 1e-3})
    return other


@cells()
def test_leaving_one_out_is_the_adjustment_without_it(datum, dim):
    made, whole = cell(datum, dim)
    found = twin(simulation.leave_one_out(made))
    for row in np.flatnonzero(whole.weighed):
        expected = dense(with_rows(made, np.delete(np.arange(len(made.observations)), row).tolist()))
        assert found.table.degrees_of_freedom[row] == expected.freedom
        assert found.table.weighted_sum_of_squares[row] == pytest.approx(expected.squares, abs=1e-4)
        assert_allclose(found.coordinates[row], expected.coordinates, rtol=0, atol=1e-6)
        assert_allclose(found.point_covariances[row], blocks(expected, dim), rtol=1e-3, atol=1e-9)


@cells()
def test_new_control_keeps_the_rest_of_the_datum(datum, dim):
    made = cell(datum, dim)[0]
    sigma = np.array([each.sigma for each in made.observations]) * np.linspace(0.7, 1.5, len(made.observations))
    found = simulation.variants(made, fixed=[["B", "D"]], sigma=[sigma])
    other = changed(made, range(len(sigma)), sigma=sigma)
    axes = made.points["A"].fixed or AXES[dim]
    other.points = {id: point._replace(fixed=axes * (id in "BD")) for id, point in made.points.items()}
    expected = dense(other)
    assert found.table.degrees_of_freedom[0] == expected.freedom
    assert_allclose(found.coordinates[0], expected.coordinates, rtol=0, atol=1e-7)
    assert_allclose(found.point_covariances[0], blocks(expected, dim), rtol=1e-4, atol=1e-11)
