import numpy as np
import pytest
from numpy.testing import assert_allclose

import jadj
from jadj import simulation
from tests import networks, oracle
from tests.matrix import cells


@pytest.mark.slow
def test_many_weightings_equal_a_loop_and_a_singular_one_is_marked():
    problem, rng = jadj.build(networks.constrained()), np.random.default_rng(0)
    sigma = rng.uniform(0.3, 3, (70, 21)) * np.asarray(problem.sigma)
    active = np.ones((70, 21), bool)
    active[5, 20] = False  # The only azimuth.
    found = simulation.variants(problem, sigma=sigma, active=active)
    assert found.table.status[5] == "singular" and np.isnan(found.coordinates[5]).all() and found.converged.sum() == 69
    for variant in (0, 6, 69):
        alone = jadj.solve(problem.replace(sigma=sigma[variant]))
        assert_allclose(found.coordinates[variant], alone.coordinates, rtol=0, atol=1e-8)
        assert_allclose(found.point_covariances[variant], alone.point_covariances(), rtol=1e-6, atol=1e-16)


def test_leave_one_out_residuals_are_the_residuals_over_their_redundancy():
    network = networks.plane()
    found, expected = simulation.leave_one_out(network), oracle.adjust_plane(network)
    assert_allclose(found.residuals.diagonal(), expected.residuals / expected.redundancy, rtol=1e-3)
    assert (found.table.degrees_of_freedom == expected.freedom - 1).all()


def test_the_choice_of_control():
    network = networks.plane()
    found = simulation.variants(network, fixed=[["A", "B"], ["A", "C", "D"], ["A"]])
    assert found.converged.tolist() == [True, True, False]
    for variant, ids in enumerate(["AB", "ACD"]):
        network.points = {id: point._replace(fixed="xy" * (id in ids)) for id, point in network.points.items()}
        expected = oracle.adjust_plane(network)
        assert_allclose(found.coordinates[variant], expected.coordinates, rtol=0, atol=1e-9)
        assert found.table.largest_sigma[variant] ** 2 == pytest.approx(
            expected.covariance.diagonal().reshape(5, 2).sum(1).max()
        )
        assert found.table.degrees_of_freedom[variant] == expected.freedom


def test_the_geometry_of_a_plan():
    network = jadj.Network()
    network.point("A", -100, 0, fixed=True)
    network.point("B", 100, 0, fixed=True)
    network.point("P", 0, 50)
    for id in "AB":
        network.distance(id, "P", sigma=0.01)
    depth = np.array([20.0, 100, 300])
    found = simulation.variants(network, coordinates=[[[-100, 0], [100, 0], [0, each]] for each in depth])
    assert_allclose(found.table.largest_sigma, 0.01 * 2**0.5 / np.sin(2 * np.arctan2(100, depth)))


def test_bad_stacks():
    problem = jadj.build(networks.levelling())
    for arrays, words in (
        ({}, "one or more"),
        ({"sigma": np.ones(6)}, "shape"),
        ({"sigma": -np.ones((2, 6))}, "positive"),
    ):
        with pytest.raises(jadj.InputError, match=words):
            simulation.variants(problem, **arrays)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 70])
def test_a_whole_direction_set_can_be_off(count):
    network = networks.plane()
    found = simulation.variants(network, active=np.tile(np.arange(19) >= 3, (count, 1)))
    network.observations = network.observations[3:]
    expected = cells.dense(network)
    assert (found.table.degrees_of_freedom == expected.freedom).all()
    assert_allclose(found.coordinates[-1], expected.coordinates, rtol=0, atol=1e-8)


@pytest.mark.slow
def test_a_set_of_one_direction_can_be_left_out():
    network = networks.plane()
    network.directions("D", {"E": 1.0}, 2e-5)
    found = simulation.leave_one_out(network)
    assert found.converged.all() and found.table.largest_shift[19] < 1e-8


@pytest.mark.slow
def test_new_control_in_plan_leaves_a_fixed_height():
    network = cells.network("free in height", 3)
    for id, axes in (("C", "xy"), ("E", "z")):
        network.points[id] = network.points[id]._replace(fixed=axes)
    found = simulation.variants(network, fixed=[["A", "C"]])
    network.points["B"] = network.points["B"]._replace(fixed="")
    assert_allclose(found.coordinates[0], cells.dense(network).coordinates, rtol=0, atol=1e-8)


@pytest.mark.slow
def test_a_moved_plan_is_simulated_where_it_now_lies():
    network = jadj.Network()
    network.point("A", -100, 0, fixed=True)
    network.point("B", 100, 0, fixed=True)
    network.point("P", 0, 50)
    for id in "AB":
        network.distance(id, "P", sigma=0.01)
    moved = jadj.build(network).replace(coordinates=np.array([[-100.0, 0], [100, 0], [0, 300]]))
    sigma = 0.01 * 2**0.5 / np.sin(2 * np.arctan2(100, 300))
    assert simulation.variants(moved, sigma=[[0.01, 0.01]]).table.largest_sigma[0] == pytest.approx(sigma)
    result = jadj.monte_carlo(moved, 0, 5000, noise=[simulation.Gaussian(), simulation.Systematic(100)])
    assert np.linalg.norm(result.std[2]) == pytest.approx(sigma, rel=0.04)
    assert result.bias[2, 1] == pytest.approx(1e-4 * (100**2 + 300**2) / 300, rel=0.03)


@pytest.mark.slow
def test_a_coordinate_that_a_point_lacks_gets_no_figures():
    network = networks.plane()
    network.point("H", z=5.0, fixed=True)
    network.height_difference("H", "E", 1.0, 0.001)
    result = jadj.monte_carlo(network, 0, 200, noise=simulation.ControlError(0.01))
    assert not result.std[-1, :2].any() and result.std[-1, 2] > 0.005
    assert result.points.loc["H", ["sigma_x", "ellipse_major"]].isna().all() and np.isnan(result.points.sigma_z["C"])
    assert "nan" not in str(result) and result.plot()
