import numpy as np
import pytest
from scipy import stats

import jadj
from jadj import simulation
from tests import networks


def test_the_minimal_detectable_bias_is_detected_four_times_in_five():
    power = simulation.snooping_power(networks.levelling([*networks.LINES, "BD", "BE", "DE"]), 0, 10_000)
    table = power.table
    assert (np.abs(table.detected - 0.8) < 4 * table.detected_error).all() and len(table) == 9
    assert (table.identified + table.misidentified + table.missed).to_numpy() == pytest.approx(1)
    # Nine tests at 0.1 % each: between one test's rate and Bonferroni's bound.
    assert 0.001 < power.false_alarm < 0.009 + 4 * power.false_alarm_error


def test_in_a_single_loop_the_largest_w_is_one_normal_variable_and_no_line_can_be_identified():
    problem = jadj.build(networks.levelling(["AB", "BC", "CD", "DE", "EA"]))
    value, error = simulation.critical_w(problem, 0, 50_000, significance=0.05)
    assert abs(value - 1.95996) < 4 * error < 0.06
    assert simulation.snooping_power(problem, 0, 100, size=100).table.identified.to_numpy() == pytest.approx(0.2)


@pytest.mark.parametrize("control_sigma", [0, 0.002])
def test_moved_control_on_a_line_between_two_benchmarks(control_sigma):
    network = jadj.Network()
    network.point("M", z=1)
    for id in "AB":
        network.point(id, z=0, fixed=not control_sigma)
        network.height_difference(id, "M", sigma=0.003)
        if control_sigma:
            network.coordinates(id, z=0, sigma=control_sigma)
    table = simulation.control_power(network, 0, 10_000, shift=0.015).table
    expected = stats.norm.cdf(0.015 / np.sqrt(2 * 0.003**2 + 2 * control_sigma**2) - 3.2905)
    assert list(table.index) == ["A", "B"] and (np.abs(table.detected - expected) < 4 * table.detected_error).all()


@pytest.mark.slow
def test_moved_control_behind_an_exact_observation():
    network = jadj.Network()
    network.new_points("M", "N")
    for id in "ABC":
        network.point(id, z=0, fixed=True)
    network.height_difference("A", "M", 1.0, exact=True)
    network.height_difference("B", "M", 1.0, 0.003)
    network.height_difference("C", "N", 1.0, exact=True)
    table = simulation.control_power(network, 0, 10_000, shift=0.012).table
    assert table.checked.tolist() == [True, True, False]
    assert table.detected.to_numpy() == pytest.approx([stats.norm.cdf(4 - 3.2905)] * 2 + [0], abs=0.02)


def test_a_tail_beyond_the_trials_is_refused_and_a_thin_one_is_told():
    problem = jadj.build(networks.levelling(["AB", "BC", "CD", "DE", "EA"]))
    for significance in (1e-4, [0.05, 0.9999]):
        with pytest.raises(jadj.InputError, match="give 100,000 or more"):
            simulation.critical_w(problem, 0, 1000, significance=significance)
    with pytest.warns(UserWarning, match="trials are too few"):
        value, error = simulation.critical_w(problem, 0, 50_000, significance=1e-4)
    assert abs(value - stats.norm.isf(5e-5)) < 5 * error


@pytest.mark.slow
def test_few_trials_claim_no_quantile_and_no_certainty():
    problem = jadj.build(networks.levelling())
    result = jadj.monte_carlo(problem, 0, 20)
    with pytest.warns(UserWarning, match="trials are too few"):
        assert np.isnan(result.variance_factor_quantile([0.5, 0.999])).tolist() == [[False, True]] * 2
    assert "nan" not in str(result) and np.nanmin(result.standard_error.coverage) >= 0.0499
    assert (simulation.snooping_power(problem, 0, 20, size=100).table.detected_error > 0.0499).all()
