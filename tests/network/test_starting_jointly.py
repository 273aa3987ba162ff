"""Points that no construction reaches, and mirrors that a construction would miss."""

import numpy as np
import pytest

from experiments.random_networks import MIXES, random_survey
from experiments.starting_coordinates import outcome
from jadj._errors import SolveError
from tests.network.test_starting import SITE, Field, pairs


@pytest.mark.parametrize("mix", MIXES)
def test_random_networks_are_placed_or_have_a_true_mirror(mix):
    assert {outcome(random_survey(mix, seed)) for seed in (1, 3)} <= {"right", "mirror"}


def test_rival_that_few_trials_reach_is_not_passed_over_in_silence():
    """Ten points on twenty angles, where the false solution has by far the wider basin."""
    assert outcome(random_survey("angle", 1058)) in ("mirror", "warned")


def test_well_braced_distances_on_two_control_points_are_mirrored_whole():
    assert outcome(random_survey("distance", 2080)) == "mirror"


def test_repeated_sets():
    field = Field("ABCD", noise=1)
    for _ in range(3):
        field.directions("P", "ADQ").directions("Q", "BCP")
    assert field.error() < 0.2


def test_sets_that_share_one_target_act_as_one():
    assert Field("ABC").directions("P", "AQB").directions("P", "QCR").distances("PQ", "PR").error() < 1e-3


def test_station_held_by_directions_and_zenith_angles():
    field = Field("AD").directions("P", "AD").zeniths("PA", "PD", lift=0.3).levels("AP")
    assert field.error() < 1e-3


def test_stations_held_jointly_by_directions_and_zenith_angles():
    field = Field("ACD").directions("P", "ADQ").directions("Q", "CP").zeniths("PA", "PD", "PQ", "QC")
    assert field.error() < 1e-3


def test_side_shots_do_not_make_a_joint_group_too_large():
    shots = {f"T{k}": (320 + k, 300 + 3 * (k % 7), 0) for k in range(150)}
    field = Field("ABCD", SITE | shots).directions("P", [*"ADQ", *shots]).directions("Q", "BCP")
    assert field.distances(*(("P", shot) for shot in shots)).error() < 1e-3


@pytest.mark.parametrize("off_plane", [0.4, 1.5, 4.0])
def test_mirror_through_three_control_points_with_one_point_near_their_plane(off_plane):
    truth = {
        "A": (0, 0, 10),
        "B": (400, 0, 30),
        "C": (100, 300, 15),
        "P": (200, 120, 20 + off_plane),
        "Q": (90, 80, 50),
    }
    with pytest.raises(SolveError, match="mirror") as caught:
        Field("ABC", truth).slopes("AP", "BP", "CP", "AQ", "BQ", "CQ", "PQ").start()
    assert "Q" in caught.value.points


def test_mirror_of_a_group_too_large_for_trials():
    rng = np.random.default_rng(0)
    truth = {"A": (0, 0, 10), "B": (400, 0, 30), "C": (100, 300, 15), "P": (200, 120, 21.5)}
    truth |= {f"N{k}": rng.uniform((0, 0, 60), (400, 300, 120)) for k in range(110)}
    field = Field("ABC", truth).slopes("AP", "BP", "CP")
    with pytest.raises(SolveError, match="mirror"):
        field.slopes(*((hub, id) for id in list(truth)[4:] for hub in "ABCP")).start()


def test_mirror_error_holds_just_the_points_that_differ():
    field = Field("ABC").distances("AP", "BP", "CP", "PQ", "BQ").directions("Q", "BR").distances("QR")
    with pytest.raises(SolveError, match="mirror") as caught:
        field.start()
    assert caught.value.points == ("Q", "R")


def test_undetermined_point_does_not_take_its_group_with_it():
    field = Field("ABCD").directions("P", "ADQR").directions("Q", "BCP").distances("QS")
    with pytest.raises(SolveError, match="no starting coordinates") as caught:
        field.start()
    assert caught.value.points == ("R", "S") and "mirror" not in str(caught.value)


def test_blunder_among_jointly_determined_points_leaves_a_start():
    field = Field("ABCDS", noise=1).directions("P", "ADQ").directions("Q", "BCP", {"C": 0.01}).distances("SP")
    assert field.error() < 30


def test_free_figure_warns_of_the_mirror_that_it_assumes():
    field = Field("").directions("A", "BP").distances("AB", "AP", "BQ", "PQ")
    field.start()
    assert any("point Q" in warning and "mirror" in warning for warning in field.warnings)


def test_free_figure_of_angles_is_not_taken_for_control():
    field = Field("").distances(*pairs("APQ")).angles("APQ").directions("R", "APQ")
    assert field.shape_error() < 1e-3 and not field.warnings
