import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import jadj
from experiments import synthetic
from jadj import weighting
from tests import networks


def spoiled(network, errors):
    for row, error in errors.items():
        network.observations[row] = network.observations[row]._replace(value=network.observations[row].value + error)
    return network


@pytest.mark.parametrize("method", weighting.ROBUST_METHODS)
def test_blunders_lose_their_pull_and_are_reported(method):
    survey = synthetic.mesh(25)
    sound = jadj.adjust(synthetic.mesh_network(survey))
    clean, by_chance = sound.coordinates, set(sound.observations.query("outlier").index)
    network = spoiled(synthetic.mesh_network(survey), {20: 5e-4, 140: 0.4})
    found = weighting.robust(network, method)
    assert set(found.table.query("weight < 0.1").index) - by_chance == {20, 140}
    assert (
        np.abs(found.coordinates - clean).max() < 0.01 < 0.05 < np.abs(jadj.adjust(network).coordinates - clean).max()
    )
    assert str(network.observations[140]) in " ".join(found.adjustment.warnings)


def test_l1_reaches_the_optimum_of_a_linear_program():
    lines = [*networks.LINES, "BD", "BE", "DE"]
    network = spoiled(networks.levelling(lines), {1: 0.05})
    design = np.array([[(id == b) - (id == a) for id in "ABCDE"] for a, b in lines], float)
    value, sigma = np.array([(each.value, each.sigma) for each in network.observations]).T
    program = linprog(
        [0] * 5 + [*1 / sigma] * 2,
        A_eq=np.hstack([design, np.eye(9), -np.eye(9)]),
        b_eq=value,
        bounds=[(None, None)] * 5 + [(0, None)] * 18,
    )
    found = weighting.robust(network, "l1").coordinates[:, 0]
    assert np.abs((design @ found - value) / sigma).sum() == pytest.approx(program.fun, rel=1e-3)


@pytest.mark.parametrize("method", weighting.ROBUST_METHODS)
def test_the_last_observation_of_a_point_stays_and_the_doubt_is_told(method):
    network = spoiled(networks.levelling(["AB", "BC", "CD", "DA", "AE", "EA"]), {4: 0.5})
    found = weighting.robust(network, method)
    assert (found.table.weight == 0).sum() <= 1 and np.isfinite(found.coordinates).all()
    assert "may equally be in" in " ".join(found.adjustment.warnings)


@pytest.mark.parametrize("method", ["huber", "danish", "l1"])
def test_a_blunder_does_not_leak_into_correlated_components(method):
    network = jadj.Network(apriori=True)
    network.point("A", 0, 0, 0, fixed=True)
    network.point("P", 100, 100, 10)
    for blunder in (0.1, 0, 0, 0):
        network.vector("A", "P", [100, 100, 10 + blunder], covariance=1e-6 * (0.3 * np.eye(3) + 0.7))
    found = weighting.robust(network, method)
    assert list(found.table.index) == [2]
    assert found.coordinates[1] == pytest.approx([100, 100, 10], abs=5e-4)


def repeated_lines(seed, errors=()):
    """Thirty benchmarks, each levelled four times from one fixed point. Returns the errors too."""
    noise, network = np.random.default_rng(seed).normal(0, 0.001, (30, 4)), jadj.Network()
    network.point("F", z=0, fixed=True)
    for (point, _), error in np.ndenumerate(noise):
        network.new_points(str(point))
        network.height_difference("F", str(point), error, 0.001)
    return spoiled(network, dict(errors)), noise


@pytest.mark.slow
@pytest.mark.parametrize("method", ["huber", "danish"])
def test_on_normal_errors_the_variance_factor_is_chi_square_and_the_sigmas_are_a_little_larger(method):
    for seed in range(5):
        network, noise = repeated_lines(seed)
        result, factor = weighting.robust(network, method).adjustment, noise.var(1, ddof=1).mean() / 1e-6
        assert (result.variance_factor, result.degrees_of_freedom) == (pytest.approx(factor), 90)
        assert result.global_test.passed == (stats.chi2.ppf(0.025, 90) < 90 * factor < stats.chi2.ppf(0.975, 90))
        assert 0.999 < result.points.sigma_z[1:].mean() / (0.0005 * factor**0.5) < 1.05


@pytest.mark.slow
@pytest.mark.parametrize("method", ["huber", "danish"])
def test_the_variance_factor_leaves_out_a_blunder_and_says_so(method):
    network, noise = repeated_lines(0, {0: 0.3})
    result = weighting.robust(network, method).adjustment
    assert result.variance_factor == pytest.approx((4 * noise[1:].var(1).sum() + 3 * noise[0, 1:].var()) / 89e-6)
    assert "global test leave out height difference F -> 0" in " ".join(result.warnings)


def test_a_blunder_that_still_moves_a_point_fails_the_global_test():
    network = spoiled(networks.levelling(["AB", "BC", "CD", "DA", "AE", "EA"]), {4: 0.5})
    assert not weighting.robust(network, "huber").adjustment.global_test.passed


def test_the_danish_method_keeps_the_two_sound_lines_of_four_to_the_benchmark():
    network = spoiled(networks.levelling(["AB", "AC", "AD", "AE", "BC", "CD", "DE", "EB", "BD"]), {0: 2.0, 1: 7.0})
    found = weighting.robust(network, "danish")
    assert list(found.table.query("weight < 0.1").index) == [0, 1]
    assert found.coordinates[:, 0] == pytest.approx([z for _, _, z in networks.SITE.values()], abs=0.01)
