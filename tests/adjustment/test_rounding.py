"""Sigmas so unequal that rounding shows. It blurs a redundancy number by about 2e-16 times their ratio squared."""

import pytest

import jadj
from jadj._adjustment.doubts import doubts

SPURS = [True, False, False, False, True]


def loop_between_two_spurs(ratio, tight=1e-4):
    network = jadj.Network(apriori=True)
    network.coordinates("A", z=100.0, sigma=ratio * tight)
    network.new_points("B", "C", "D")
    for line, rise, factor in (("AB", 1, 1), ("BC", 1, 1.3), ("AC", 2 + tight, 0.7), ("CD", 1, 1.1)):
        network.height_difference(*line, rise, factor * tight)
    return network


def test_unequal_sigmas_well_within_double_precision_solve_without_a_warning():
    result = jadj.adjust(loop_between_two_spurs(1e3))
    assert list(result.observations["detectable_bias"].isna()) == SPURS and not result.warnings


def test_unequal_sigmas_well_beyond_double_precision_are_named_as_a_cause():
    with pytest.raises(jadj.SolveError, match="weights differ too widely"):
        jadj.adjust(loop_between_two_spurs(1e11))


@pytest.mark.parametrize("ratio", [1e5, 5e5])
def test_rounding_does_not_make_a_spur_look_checked(ratio):
    for digits in range(20):
        result = jadj.adjust(loop_between_two_spurs(ratio, 1e-4 * (1 + digits * 1e-13)))
        assert list(result.observations["detectable_bias"].isna()) == SPURS


def test_blurred_redundancy_numbers_are_warned_of():
    """The blur is put in, as the processor's own is a matter of chance."""
    found = jadj.adjust(loop_between_two_spurs(1e3))._findings
    found.statistics = found.statistics._replace(reliability=found.statistics.reliability._replace(blur=1e-3))
    assert "rounding blurs" in doubts(found)[0]
