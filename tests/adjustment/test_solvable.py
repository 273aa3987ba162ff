"""Jobs with a harmless oddity: an azimuth mark, a plumb sight, a loop on one benchmark, a stray point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jadj
from jadj._cli import run
from tests import networks, oracle
from tests.networks import SITE, bearing

MARK = (-4000.0, 2500.0)


def with_mark(**options):
    """Two more sets at A share a mark, which joins them."""
    network = networks.plane(**options)
    network.point("mark")
    for zero, target, error in ((1.0, "C", 3e-5), (4.0, "E", -2e-5)):
        readings = {"mark": bearing(SITE["A"], MARK) - zero, target: bearing(SITE["A"], SITE[target]) - zero + error}
        network.directions("A", readings, 2e-5)
    return network


@pytest.mark.parametrize(("fixed", "datum"), [("AB", ""), ("", "ABCDE")])
@pytest.mark.parametrize("azimuth", [False, True])
def test_an_azimuth_mark_adjusts_as_a_point_with_an_unchecked_distance(fixed, datum, azimuth):
    network = with_mark(fixed=fixed, datum=datum)
    if azimuth:
        network.azimuth("mark", "A", bearing(MARK, SITE["A"]) + 1e-5, 3e-5)
    result = jadj.adjust(network)
    network.point("mark", *MARK)
    network.distance("A", "mark", np.hypot(*MARK), 1.0)
    expected = oracle.adjust_plane(network)
    assert_allclose(result.coordinates[:5], expected.coordinates[:5], rtol=0, atol=1e-8)
    assert_allclose(result.covariance(*"ABCDE") / result.variance_factor, expected.covariance[:10, :10], atol=1e-11)
    assert (result.degrees_of_freedom, result.datum_defect) == (expected.freedom, expected.defect)
    assert np.isnan(result.position("mark")).all() and "azimuth mark" in result.warnings[0]
    assert "azimuth A -> mark" in result.parameters.index


@pytest.mark.parametrize(("axes", "clockwise"), [("ne", True), ("en", True), ("ws", False)])
def test_a_mark_orients_a_side_shot_and_its_zenith_angle_is_named(axes, clockwise, tmp_path):
    network = jadj.Network(axes=axes, clockwise=clockwise, angle_unit="deg")
    network.point("S", 0, 0, 5, fixed=True)
    network.new_points("spire", "P")
    network.azimuth("S", "spire", 200, 2)
    network.angle("S", "spire", "P", 250, 2)
    network.zenith_angle("S", "spire", 88, 2)
    network.distance("S", "P", 40, 0.002)
    result = jadj.adjust(network)
    assert_allclose(result.position("P"), {"ne": (0, 40), "en": (40, 0), "ws": (40, 0)}[axes], atol=1e-8)
    assert "zenith angle S -> spire" in " ".join(result.warnings)
    for suffix in ("html", "geojson", "xlsx"):
        result.write(tmp_path / f"result.{suffix}")


def test_a_target_of_one_direction_is_no_mark():
    network = networks.plane()
    network.point("P")
    network.directions("A", {"B": 0, "P": 1}, 2e-5)
    with pytest.raises(jadj.SolveError, match=r"(?s)point P.*--drop-unplaced"):
        jadj.adjust(network)


@pytest.mark.parametrize(("zenith", "rise"), [(0, 12), (0.0006, 12), (400, 12), (200, -12), (200.0004, -12)])
@pytest.mark.parametrize("start", [(), (40, 35, 100)])
def test_a_plumb_sight_carries_the_position_along_the_vertical(zenith, rise, start):
    network = jadj.Network(angle_unit="gon", apriori=True)
    network.point("S", 40, 35, 105, fixed=True)
    network.point("T", *start)
    network.directions("S", {"T": 123.4}, 5)
    network.zenith_angle("S", "T", zenith, 5)
    network.slope_distance("S", "T", 12, 0.001, instrument_height=1.5, target_height=0.1)
    result = jadj.adjust(network)
    assert_allclose(result.position("T"), [40, 35, 106.4 + rise], atol=1e-9)
    tilt = min(zenith % 200, 200 - zenith % 200)
    assert result.points.sigma_x["T"] == pytest.approx(12 * np.hypot(5e-4, tilt / 2**0.5) * np.pi / 200)
    assert "plumb" in result.warnings[0] and "direction S -> T" in result.warnings[0]
    assert len(network.observations) == 3


def test_a_plumb_sight_does_not_stop_a_free_network_from_turning():
    network = networks.plane("", "ABCDE")
    network.point("roof", 40.003, 35.001, 120)
    for id in "ABC":
        network.distance(id, "roof", np.hypot(*np.subtract(SITE[id], SITE["E"])[:2]), 0.002)
    network.point("E", z=105, fixed="z")
    network.zenith_angle("E", "roof", 0, 2e-5)
    network.slope_distance("E", "roof", 15, 0.002)
    result = jadj.adjust(network)
    assert result.datum_defect == 3 and result.position("roof")[2] == pytest.approx(120)


def test_a_loop_on_one_benchmark_is_reported_and_changes_nothing():
    network = networks.levelling()
    expected = jadj.adjust(network).coordinates
    network.height_difference("C", "C", -0.0084, 0.002)
    result = jadj.adjust(network)
    assert_allclose(result.coordinates, expected, rtol=0, atol=1e-12)
    assert "-8.4 mm, which is 4.2 sigma: check" in result.warnings[0]


@pytest.mark.parametrize(("fixed", "datum"), [("AB", ""), ("", "ABCDE")])
@pytest.mark.parametrize("start", [(), (400, 900)])
def test_drop_unplaced_leaves_out_just_the_stray_points(fixed, datum, start):
    network = networks.plane(fixed, datum)
    network.point("stray", *start)
    network.distance("C", "stray", 873, 0.002)
    result = jadj.adjust(network, drop_unplaced=True)
    expected = oracle.adjust_plane(networks.plane(fixed, datum))
    assert_allclose(result.coordinates, expected.coordinates, rtol=0, atol=1e-8)
    assert any("do not determine stray: distance C -> stray" in warning for warning in result.warnings)


def test_drop_unplaced_keeps_the_positions_of_points_whose_heights_float():
    network = networks.plane()
    network.height_difference("C", "D", 17, 0.001)
    result = jadj.adjust(network, drop_unplaced=True)
    assert result.axes == "xy" and result.point_ids == tuple("ABCDE")


def test_drop_unplaced_does_not_hide_a_missing_datum():
    with pytest.raises(jadj.SolveError, match="free rotation"):
        jadj.adjust(networks.plane("A"), drop_unplaced=True)


def test_the_command_drops_before_it_reweights_or_rejects(tmp_path, capsys):
    network = networks.levelling([*networks.LINES, "BD", "BE", "DE"])
    network.observations[2] = network.observations[2]._replace(value=27.0)
    network.new_points("far", "off")
    network.height_difference("far", "off", 1, 0.001)
    jadj.write(network, tmp_path / "job.csv")
    assert run(["adjust", str(tmp_path / "job.csv"), "--drop-unplaced", "--drop-gross", "--robust"]) == 0
    text = capsys.readouterr().out
    assert "Dropped height difference C -> D" in text and "do not determine far, off" in text


def test_the_zenith_angle_to_a_mark_still_shows_the_face_of_its_direction():
    network = jadj.Network(angle_unit="deg")
    network.point("S", 0, 0, 5, fixed=True)
    network.new_points("spire", "P")
    network.azimuth("S", "spire", 200, 2)
    network.directions("S", {"spire": 190, "P": 260}, 2)
    network.zenith_angle("S", "spire", 272, 2)
    network.zenith_angle("S", "P", 90, 2)
    network.slope_distance("S", "P", 40, 0.002)
    assert_allclose(jadj.adjust(network).position("P"), (0, 40, 5), atol=1e-8)


def test_two_shafts_orient_a_gallery_of_a_free_network():
    network = networks.plane("", "ABCDE")
    network.new_points("U", "V")
    network.zenith_angle("C", "U", np.pi, 2e-5)
    network.zenith_angle("E", "V", np.pi, 2e-5)
    network.distance("U", "V", 75.0, 0.002)
    result = jadj.adjust(network)
    assert result.datum_defect == 3 and "same x and y exactly" in result.warnings[0]
    assert_allclose([result.position(id) for id in "UV"], [result.position(id) for id in "CE"], atol=1e-9)


def test_a_zenith_angle_of_zero_that_cannot_be_plumb_is_left_out():
    network = networks.plane()
    network.zenith_angle("A", "E", 0, 2e-5)
    result = jadj.adjust(network)
    assert_allclose(result.coordinates, oracle.adjust_plane(networks.plane()).coordinates, rtol=0, atol=1e-8)
    assert "reads as plumb" in result.warnings[0]
