"""Sigmas so unequal that rounding shows. It blurs a redundancy number by about 2e-16 times their ratio squared."""

import numpy as np
import pytest

import jadj
from jadj._problem.analysis import run_analysis
from jadj._problem.building import build_named
from jadj._problem.findings import tabulate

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


@pytest.mark.parametrize(("blur", "warns"), [(1e-5, False), (1e-3, True)])
def test_rounding_does_not_make_a_spur_look_checked(blur, warns):
    """The blur is put in, as the processor's own is a matter of chance."""
    problem, layout, _ = build_named(loop_between_two_spurs(1e3), runs_once=True)
    analysis = run_analysis(problem, 10)[0]
    exact, error = analysis.reliability, [0, 0, 0, 0, blur]
    blurred = exact._replace(
        redundancy=exact.redundancy + error, test_weight=exact.test_weight + analysis.weight * error
    )
    warnings = []
    findings = tabulate(layout, analysis._replace(reliability=blurred), 0.001, 0.8, warnings)
    assert list(np.isnan(findings.observations["detectable_bias"])) == SPURS
    assert any("rounding" in warning for warning in warnings) == warns
