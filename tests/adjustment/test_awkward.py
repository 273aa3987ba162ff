"""Jobs that other adjustment programs have got wrong."""

import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jadj
from tests import networks, oracle
from tests.networks import SITE


def started_at(network, **starts):
    for id, (x, y) in starts.items():
        network.points[id] = network.points[id]._replace(x=x, y=y)
    return network


@pytest.mark.parametrize(
    "starts",
    [
        {"C": (40, 35), "E": (40, 35)},
        {"D": (0, 0)},
        {"D": (-80, 140)},
        {"C": (115, -56), "D": (6, -70), "E": (47, -25)},
    ],
    ids=["two new points together", "on a fixed point", "100 m off", "mirror side"],
)
def test_poor_starting_coordinates_still_give_the_right_answer(starts):
    result = jadj.adjust(started_at(networks.plane(), **starts))
    assert_allclose(result.coordinates, oracle.adjust_plane(networks.plane()).coordinates, rtol=0, atol=1e-8)


def test_a_false_minimum_on_the_mirror_side_is_left_with_a_warning():
    network = jadj.Network()
    network.point("P", -30, 40)
    for id, position in {"A": (0, 0), "B": (0, 100), "C": (3, 50)}.items():
        network.point(id, *position, fixed=True)
        network.distance(id, "P", np.hypot(*np.subtract(position, (30, 40))), 0.002)
    result = jadj.adjust(network)
    assert result.position("P") == pytest.approx([30, 40]) and "false minimum" in result.warnings[0]


def test_a_line_of_one_millimetre_far_from_the_origin_and_a_set_of_one_direction():
    network = jadj.Network(angle_unit="deg")
    network.point("A", 5e6, 5e5, fixed=True)
    network.point("P")
    network.distance("A", "P", 0.001, 0.001)
    network.azimuth("A", "P", 60, 60)
    network.directions("P", {"A": 17}, 2)
    result = jadj.adjust(network)
    assert_allclose(result.position("P") - (5e6, 5e5), [0.0005, 0.000866], atol=1e-7)
    assert result.degrees_of_freedom == 0 and result.observations.redundancy[2] == pytest.approx(0, abs=1e-9)


def test_control_in_plan_at_some_points_and_in_height_at_another():
    network = networks.plane()
    network.point("bolt", z=50, fixed=True)
    network.height_difference("bolt", "E", 55, 0.001)
    for id in "ABCD":
        north, east, up = np.subtract(SITE[id], SITE["E"])
        network.zenith_angle("E", id, np.arctan2(np.hypot(north, east), up), 2e-5)
    result = jadj.adjust(network)
    assert_allclose(result.coordinates[:5], list(SITE.values()), atol=0.005)
    assert result.points.loc["bolt", ["x", "sigma_x", "ellipse_major"]].isna().all()


@pytest.mark.parametrize(("unit", "turn"), [("deg", 360), ("gon", 400)])
@pytest.mark.parametrize("backsight", [(100, 0), (-100, 1e-9), (-100, -1e-9)])
def test_directions_round_zero_and_an_orientation_near_half_a_turn(unit, turn, backsight):
    network = jadj.Network(angle_unit=unit)
    network.point("S", 0, 0, fixed=True)
    network.point("B", *backsight, fixed=True)
    network.point("P")
    network.directions("S", [("B", turn), ("B", 0.0002), ("B", turn - 0.0002), ("P", turn / 4)], 2)
    network.distance("S", "P", 50, 0.002)
    result = jadj.adjust(network)
    assert_allclose(result.position("P"), [0, backsight[0] / 2], atol=1e-8)
    assert_allclose(result.residuals[:3] / (2 * np.pi) * turn, [0, -0.0002, 0.0002], atol=1e-10)


@pytest.mark.parametrize("faces", ["2211", "2112", "1122"])
def test_a_set_that_starts_in_face_two(faces):
    network = jadj.Network(angle_unit="gon")
    network.point("S", 0, 0, 0, fixed=True)
    network.point("B", 100, 0, 0, fixed=True)
    network.point("P")
    sights = [(id, face == "2") for id, face in zip("BPBP", faces, strict=True)]
    network.directions("S", [(id, 100 * (id == "P") + 200 * second + 7) for id, second in sights], 5)
    for id, second in sights:
        zenith = 100 if id == "B" else 50
        network.zenith_angle("S", id, 400 - zenith if second else zenith, 5)
    network.slope_distance("S", "P", 50 * 2**0.5, 0.002)
    result = jadj.adjust(network)
    assert_allclose(result.position("P"), [0, 50, 50], atol=1e-8)
    assert "two faces" in result.warnings[0] and result.weighted_sum_of_squares < 1e-12


@pytest.mark.parametrize("backend", ["dense", "sparse"])
def test_no_observations_one_unknown_and_none(backend):
    network = jadj.Network()
    network.point("A", z=1, fixed=True)
    network.point("B")
    with pytest.raises(jadj.InputError, match="no observations"):
        jadj.adjust(network)
    network.height_difference("A", "B", 1.003, 0.001)
    assert jadj.adjust(network, backend=backend).position("B") == pytest.approx([2.003])
    network.point("B", z=2, fixed=True)
    result = jadj.adjust(network, backend=backend)
    assert (result.degrees_of_freedom, result.weighted_sum_of_squares) == (1, pytest.approx(9))
    assert "height difference A -> B" in str(result)


def test_error_free_data_have_no_tau_and_no_nan():
    content = jadj.adjust(networks.plane(noise=0)).to_dict()
    assert all(each["tau"] is None and not each["outlier"] for each in content["observations"])
    assert "NaN" not in json.dumps(content)


@pytest.mark.parametrize("starts", [True, False])
@pytest.mark.parametrize(("row", "error"), [(17, 1500.0), (10, np.pi), (2, 2.0)])
def test_a_gross_blunder_is_named_whether_or_not_it_wrecks_the_iteration(starts, row, error):
    network = networks.plane(starts=starts)
    network.observations[row] = wrong = network.observations[row]._replace(
        value=network.observations[row].value + error
    )
    try:
        message = " ".join(jadj.adjust(network).warnings)
    except jadj.SolveError as failure:
        message = str(failure)
    assert f": {wrong} by" in message
    mended = jadj.adjust(network, drop_gross=True)
    assert f"Dropped {wrong}" in mended.warnings[0] and mended.variance_factor < 3


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("tst-tetrahedron-1", ["height difference 1 -> 2 (line 77)"]),
        ("zoltan-test_3d_gon", ["(line 262)", "(line 385)"]),
    ],
)
@pytest.mark.slow
def test_the_blunders_of_the_reference_networks(shared, name, named):
    warnings = " ".join(jadj.adjust(jadj.read(shared / f"networks/blunders/{name}.gkf")).warnings)
    assert all(words in warnings for words in named)


def test_a_sigma_below_rounding_does_not_stop_the_iteration_early():
    def adjusted(offset):
        network = jadj.Network()
        network.point("P", 63 + offset, 67 + offset)
        for id, x, y, length in (("A", 0, 0, 92.197), ("B", 100, 0, 80.621), ("C", 0, 100, 67.083)):
            network.coordinates(id, x + offset, y + offset, sigma=1e-12)
            network.distance(id, "P", length, 0.002)
        return jadj.adjust(network).position("P") - offset

    assert adjusted(5e6) == pytest.approx(adjusted(0), abs=1e-7)


def test_a_free_network_that_only_instrument_heights_keep_level_is_warned_of():
    places = np.random.default_rng(0).uniform(0, 200, (6, 3)) * [1, 1, 0.2]
    network = jadj.Network(apriori=True)
    for id, place in enumerate(places):
        network.point(str(id), *place, datum=True)
    for a, b in itertools.combinations(range(6), 2):
        length = np.linalg.norm(places[b] - places[a] + [0, 0, 0.1 * b - 0.3 * a])
        network.slope_distance(str(a), str(b), length, 0.001, instrument_height=0.3 * a, target_height=0.1 * b)
    assert any("may tilt" in warning for warning in jadj.adjust(network).warnings)
