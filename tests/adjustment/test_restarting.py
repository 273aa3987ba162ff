"""False minima that given starting coordinates lead to."""

import itertools
import math

import numpy as np
import pytest

import jadj
from jadj._adjustment import restarting
from jadj._problem.building import pose
from jadj._problem.findings import Findings

P, Q = (210.0, 95.0), (120.0, -160.0)


def measured(truth, starts, lines, free=False):
    network = jadj.Network()
    for id, position in truth.items():
        network.point(id, *starts.get(id, position), fixed=not free and id not in starts, datum=free)
    for one, other in lines:
        network.distance(one, other, math.dist(truth[one], truth[other]), 0.002)
    return network


def nearly_in_line(offset, q=Q):
    """Only C's `offset` from the line A-B tells P from its mirror, and nothing but its start tells Q."""
    truth = {"A": (0.0, 0.0), "B": (350.0, 0.0), "C": (600.0, offset), "P": P, "Q": Q}
    return measured(truth, {"P": (P[0], -P[1]), "Q": q}, ["AP", "BP", "CP", "AQ", "BQ"])


@pytest.mark.parametrize("offset", [0.04, 0.3])
@pytest.mark.parametrize("side", [1, -1])
def test_mild_false_minimum_is_left_and_another_mirror_keeps_its_side(offset, side):
    q = (Q[0], side * Q[1])
    result = jadj.adjust(nearly_in_line(offset, (q[0] + 3, q[1] - 2)))
    assert result.position("P") == pytest.approx(P, abs=1e-4) and result.position("Q") == pytest.approx(q, abs=1e-4)
    assert any("false minimum" in warning for warning in result.warnings)


def test_mirror_that_fits_a_little_better_is_named_and_not_taken():
    result = jadj.adjust(nearly_in_line(0.019))
    assert 5.03 < result.weighted_sum_of_squares < 12 and result.position("P")[1] < 0
    assert len(result.warnings) == 1 and "mirror solution for point P." in result.warnings[0]


def test_start_is_computed_once_for_a_layout(monkeypatch):
    calls, compute = [], restarting.computed_afresh
    monkeypatch.setattr(restarting, "computed_afresh", lambda *args: calls.append(1) or compute(*args))
    first = Findings(*pose(nearly_in_line(0.3), runs_once=True))
    assert all(restarting.restarted(first) is not first for _ in range(3)) and len(calls) == 1


def test_free_network_keeps_the_datum_of_its_sound_points():
    truth = {"A": (0.0, 0.0), "B": (350.0, 0.0), "C": (600.0, 0.3), "D": (300.0, 400.0), "E": (500.0, -300.0), "P": P}
    lines = [*itertools.combinations("ABCDE", 2), "AP", "BP", "CP"]
    result = jadj.adjust(measured(truth, {"P": (P[0], -P[1])}, lines, free=True))
    assert result.coordinates == pytest.approx(np.array(list(truth.values())), abs=1e-4)


def test_large_network_is_computed_afresh_only_round_the_strain(monkeypatch):
    truth = {"A": (0.0, 0.0), "B": (350.0, 0.0), "C": (600.0, 0.3), "D": (200.0, 900.0), "P": P}
    truth |= {"E": (-50.0, 20.0), "F": (400.0, 30.0)}
    others = {f"N{k}": (20.0 * (k % 10), 300.0 + 20 * (k // 10)) for k in range(60)}
    lines = ["AP", "BP", "CP", *itertools.product("DEF", others)]
    sizes, compute = [], restarting.computed_afresh
    monkeypatch.setattr(restarting, "computed_afresh", lambda *args: sizes.append(args[2].sum()) or compute(*args))
    result = jadj.adjust(measured(truth | others, others | {"P": (P[0], -P[1])}, lines))
    assert result.position("P") == pytest.approx(P, abs=1e-4) and sizes == [2]
