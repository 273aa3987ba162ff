"""The pure functions that the tasks are built on, against the dense NumPy adjustment."""

import copy
import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import jadj
from tests import networks, oracle


@functools.cache
def solved(case):
    network = networks.CASES[case]()
    return (
        jadj.solve(jadj.build(network)),
        oracle.adjust_plane(network),
        np.array([o.sigma > 0 for o in network.observations]),
    )


@pytest.mark.parametrize("case", ["correlated", "free and constrained"])
def test_tests_and_covariances_of_a_solution(case):
    solution, expected, weighed = solved(case)
    vectors = np.random.default_rng(0).normal(size=(10, 2))

    @jax.jit
    def figures(solution):
        precision = solution.precision()
        block = precision.covariance_block(jnp.array([4, 2]), jnp.array([3]))
        return (
            solution.w(),
            precision.detectable_bias(),
            block,
            precision.covariance_times(vectors),
            precision.determined,
        )

    w, bias, block, product, determined = map(np.asarray, figures(solution))
    assert determined and not w[~weighed].any() and np.isinf(bias[~weighed]).all()
    assert_allclose(w[weighed], expected.w, rtol=1e-5)
    assert_allclose(bias[weighed], 4.13215 / expected.spread, rtol=1e-5)
    assert_allclose(block, expected.covariance[[8, 9, 4, 5]][:, 6:8], rtol=1e-6, atol=1e-14)
    assert_allclose(product, expected.covariance @ vectors, rtol=1e-6, atol=1e-14)


def test_the_gradient_of_w_is_its_finite_difference():
    problem = jadj.build(networks.levelling())
    function = jax.jit(lambda sigma: (jadj.solve(problem.replace(sigma=sigma)).w() ** 3).sum())
    step = 1e-8 * np.eye(6)
    differences = [(function(problem.sigma + each) - function(problem.sigma - each)) / 2e-8 for each in step]
    assert_allclose(jax.grad(function)(problem.sigma), differences, rtol=1e-4)


def with_point_and_azimuth():
    network = networks.plane("A")
    network.azimuth("A", "C", networks.bearing(networks.SITE["A"], networks.SITE["C"]), exact=True)
    return network


@pytest.mark.parametrize(
    ("network", "defect"),
    [
        (with_point_and_azimuth(), 3),
        (networks.plane("A", "CD"), 3),
        (networks.plane("AB", lines=[]), 4),
        (networks.plane("", "ACD", lines=[]), 4),
    ],
    ids=["point and azimuth", "partly free", "two points, no scale", "free scale"],
)
def test_the_s_transformation_goes_between_any_minimum_datums(network, defect):
    @jax.jit
    def transformed(problem):
        precision = jadj.solve(problem).precision()
        chosen = np.array([False, True, True, False, True])
        inner = precision.to_datum(precision.to_datum(precision.covariance, chosen).T, chosen)
        too_few = precision.to_datum(jnp.ones(10), np.arange(5) == 0)
        return precision.free_motions, inner, precision.to_datum(precision.to_datum(inner).T), too_few

    motions, inner, back, too_few = transformed(jadj.build(network))
    own = oracle.adjust_plane(network)
    x, y = own.coordinates.T
    similarity = (
        np.array([[1 + 0 * x, 0 * x], [0 * x, 1 + 0 * x], [-y, x], [x, y]])[:defect].transpose(2, 1, 0).reshape(10, -1)
    )
    assert_allclose(motions.T @ motions, np.diag(np.arange(9) < defect), atol=1e-9)
    assert_allclose(null_space(similarity.T).T @ motions, 0, atol=1e-9)
    marked = similarity.T * np.repeat([0, 1, 1, 0, 1], 2)
    s = np.eye(10) - similarity @ np.linalg.solve(marked @ similarity, marked)
    assert_allclose(inner, s @ own.covariance @ s.T, rtol=1e-6, atol=1e-14)
    assert_allclose(back, own.covariance, rtol=1e-6, atol=1e-14)
    assert np.isnan(too_few).all()


def test_held_coordinates_replace_as_much_of_a_free_datum_as_they_can():
    network = networks.plane("AB", "CDE")
    problem, sets = jadj.build(network, releasable=True), ["AB", "", "A", "BD", "ACD"]
    masks = np.array([[[id in ids] * 2 for id in "ABCDE"] for ids in sets])
    batch = jax.vmap(lambda held: jadj.solve(problem.replace(held=held)))(masks)
    covariances = batch.point_covariances()
    for member, ids in enumerate(sets):
        other = network.copy()
        other.points = {id: point._replace(fixed="xy" * (id in ids)) for id, point in network.points.items()}
        expected = oracle.adjust_plane(other)
        assert batch.degrees_of_freedom[member] == expected.freedom
        assert_allclose(batch.coordinates[member], expected.coordinates, rtol=0, atol=1e-9)
        assert_allclose(covariances[member].diagonal(0, 1, 2).ravel(), expected.covariance.diagonal(), atol=1e-13)


def test_datum_points_that_cannot_hold_what_is_released_are_singular():
    problem = jadj.build(networks.plane("AB", "C"), releasable=True)
    assert jadj.solve(problem).converged
    assert jadj.solve(problem.replace(held=np.zeros((5, 2), bool))).status == jadj.Status.SINGULAR


def test_control_is_released_only_if_it_was_built_so():
    problem = jadj.build(networks.levelling())
    with pytest.raises(jadj.InputError, match=r"point A.*releasable"):
        problem.replace(held=~problem.held)
    traced = jax.jit(lambda held: jadj.solve(problem.replace(held=held)).status)
    assert traced(~problem.held) == jadj.Status.INVALID_INPUT and traced(problem.held) == jadj.Status.CONVERGED


def test_an_orientation_with_no_active_direction_is_idle():
    network, kept = networks.plane(), np.arange(19) >= 3
    solution = jadj.solve(jadj.build(network).replace(active=kept))
    without = network._with_rows(range(3, 19))
    del without.parameters["orientation A"]
    expected = oracle.adjust_plane(without)
    assert solution.converged and solution.degrees_of_freedom == expected.freedom
    assert_allclose(solution.coordinates, expected.coordinates, rtol=0, atol=1e-9)


def test_a_plan_follows_its_coordinates_until_it_is_given_values():
    known, network = np.array([(0, 0), (0, 300), (500, 0)]), jadj.Network()
    network.point("P", 100, 120)
    for id, position in zip("ABC", known, strict=True):
        network.point(id, *position, fixed=True)
        network.distance(id, "P", sigma=0.003)
    plan, place = jadj.build(network), np.array([900.0, 700.0])

    def variance(place, plan=plan):
        return jadj.solve(plan.replace(coordinates=plan.coordinates.at[0].set(place))).point_covariances()[0].trace()

    def expected(place):
        design = (place - known) / np.linalg.norm(place - known, axis=1)[:, None]
        return 0.003**2 * np.linalg.inv(design.T @ design).trace()

    value, gradient = jax.jit(jax.value_and_grad(variance))(place)
    assert value == pytest.approx(expected(place))
    assert_allclose(gradient, [(expected(place + d) - expected(place - d)) / 2e-3 for d in 1e-3 * np.eye(2)], rtol=1e-6)
    assert variance(place, plan.replace(observed=plan.observed)) == pytest.approx(expected(np.array([100, 120])))


def test_the_gradient_by_a_correlation():
    def mean(rho):
        covariance = jnp.array([[4.0, 6 * rho], [6 * rho, 9.0]])
        problem = jadj.general_problem(lambda x: x * jnp.ones(2), [0.0], [0.0, 1.0], covariance=covariance)
        return jadj.solve(problem).parameters[0]

    # The mean is (4 − 6ρ) / (13 − 12ρ).
    assert jax.grad(mean)(0.25) == pytest.approx(-30 / 10**2)


def test_a_model_whose_own_rounding_stalls_the_steps_converges():
    @jadj.observation_type(points=2, axes="xy")
    def on_grid(a, b):
        return jnp.linalg.norm(b - a) + 3e-9 * jnp.sign(jnp.sin(1e11 * jnp.linalg.norm(b - a)))

    network = networks.plane()
    expected = oracle.adjust_plane(network).coordinates
    network.observations[13:] = [each._replace(type=on_grid) for each in network.observations[13:]]
    assert_allclose(jadj.adjust(network).coordinates, expected, rtol=0, atol=1e-7)


@jadj.observation_type(points=2, axes="xy")
def northing_difference(station, target):
    return target[0] - station[0]


@pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))], ids=["deepcopy", "pickle"]
)
def test_networks_problems_and_results_can_be_copied(copied):
    network = networks.correlated(starts=False)
    network.observe(northing_difference, ["C", "D"], -110.0, 0.003)
    network.point("mark")
    network.azimuth("A", "mark", 2.0, 2e-5)
    network.angle("A", "B", "mark", 2.0 - networks.bearing((0, 0), (90, 10)), 2e-5)
    result = jadj.adjust(network)
    problem = result._findings.problem
    assert jadj.adjust(copied(network)).to_dict() == result.to_dict() == copied(result).to_dict()
    assert_allclose(copied(result).covariance("C", "E"), result.covariance("C", "E"))
    assert jax.tree.structure(copied(problem)) == jax.tree.structure(problem)
    assert_allclose(copied(jadj.solve(copied(problem))).coordinates[:5], result.coordinates[:5])


def test_control_points_close_together_leave_a_nearly_free_turn():
    site = networks.SITE | {"B": (0.3, 0.4, 0.0)}
    network = networks.plane(site=site, lines=["BC", "CD", "DA", "AE", "CE", "BE"])
    network = network._with_rows(
        [row for row, each in enumerate(network.observations) if set(each.points) != set("AB")]
    )
    assert any("may turn" in warning for warning in jadj.adjust(network).warnings)
    assert not jadj.adjust(with_point_and_azimuth()).warnings


def test_separate_pieces_have_no_one_s_transformation_and_absent_rows_no_covariance():
    @jax.jit
    def figures(problem, rows):
        precision = jadj.Precision(problem)
        return precision.free_motions, precision.to_datum(jnp.arange(5.0)), precision.covariance_block(rows)

    lines = ["AB", "BE", "CD", "DC", "EA", "AB"]
    held = jadj.build(networks.levelling(lines, "AC"))
    assert all(np.isnan(each).all() for each in figures(held, np.array([5])))
    _, centred, block = figures(jadj.build(networks.levelling(lines, "", "ABCDE")), np.array([1]))
    assert centred == pytest.approx([-5 / 3, -2 / 3, -0.5, 0.5, 7 / 3]) and block > 0
    with pytest.raises(jadj.InputError, match="5 points"):
        jadj.Precision(held).covariance_block([5])


@pytest.mark.slow
def test_control_replaces_a_constraint_whose_points_it_holds():
    network, held = with_point_and_azimuth(), networks.plane("A")
    held.points["C"] = held.points["C"]._replace(fixed="xy")
    expected = oracle.adjust_plane(held)
    found = jadj.simulation.variants(network, fixed=[["A", "C"]])
    assert_allclose(found.coordinates[0], expected.coordinates, rtol=0, atol=1e-9)
    plan = jadj.design.choose_control(network, 2, candidates=["A", "C"])
    assert plan.after.degrees_of_freedom == found.table.degrees_of_freedom[0] == expected.freedom
