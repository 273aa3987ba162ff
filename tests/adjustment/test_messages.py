"""A message leads to the fix, and blames only what is at fault."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jadj
from jadj import models
from tests import networks, oracle
from tests.networks import SITE, bearing


def said(network, **options):
    try:
        return "\n".join(jadj.adjust(network, **options).warnings)
    except jadj.JadjError as error:
        return str(error)


def with_angles(network, change):
    network.observations = [
        each._replace(value=change(each.value)) if each.type.angular else each for each in network.observations
    ]
    return network


def spoiled(network, errors):
    for row, error in errors.items():
        network.observations[row] = network.observations[row]._replace(value=network.observations[row].value + error)
    return network


@pytest.mark.parametrize("fault", ["no datum", "no start", "unknown point", "nothing to adjust"])
def test_an_error_carries_the_warnings_so_far(fault):
    network = jadj.Network() if fault == "nothing to adjust" else networks.plane("A" if fault == "no datum" else "AB")
    network.warnings.append("The column 'va' is not used.")
    if fault in ("no start", "unknown point"):
        network.distance("A", "P", 10, 0.002)
    if fault == "no start":
        network.point("P")
    with pytest.raises(jadj.JadjError) as caught:
        jadj.adjust(network)
    assert str(caught.value).count("\nWarning: The column 'va' is not used.") == 1


@pytest.mark.parametrize("starts", [True, False])
def test_the_other_axis_order_is_suggested_and_no_observation_blamed(starts):
    network = networks.plane("ABC", starts=starts, axes="en")
    message = said(network)
    assert "other axis order (axes ne" in message and "anticlockwise" in message and "Gross" not in message


def test_an_azimuth_tells_the_sense_of_angles_from_the_axis_order():
    network = networks.plane("ABC")
    network.azimuth("A", "E", bearing(SITE["A"], SITE["E"]), 2e-5)
    message = said(with_angles(network, lambda angle: -angle % (2 * np.pi)))
    assert "anticlockwise" in message and "axis order" not in message


def packed(degrees):
    minutes, seconds = divmod(degrees % 1 * 3600, 60)
    return degrees // 1 + minutes / 100 + seconds / 1e4


@pytest.mark.parametrize(
    ("stated", "written", "change"),
    [
        ("deg", "gon", lambda angle: angle * 400 / 360),
        ("gon", "deg", lambda angle: angle * 360 / 400),
        ("deg", "ddd.mmss", lambda angle: np.radians(packed(np.degrees(angle)))),
    ],
)
def test_the_other_angle_unit_is_suggested(stated, written, change):
    network = with_angles(networks.plane("ABC"), change)
    network.angle_unit = stated
    message = said(network)
    assert f"(angle unit {written})" in message and message.count("angle unit") == 1


def test_rough_starting_coordinates_do_not_make_good_observations_gross():
    network = spoiled(networks.plane(), {15: 0.05})
    network.points["D"] = network.points["D"]._replace(x=-14, y=77)
    assert "Gross" not in said(network) and "Dropped" not in said(network, drop_gross=True)


@pytest.mark.parametrize("starts", [True, False])
@pytest.mark.parametrize("errors", [{4: np.pi}, {7: 0.08}, {14: 40.0}, {1: 2.0, 16: 900.0}, {9: np.pi, 3: 1.0}])
@pytest.mark.slow
def test_gross_errors_are_named_alone_and_dropped_or_rejected(starts, errors):
    network = spoiled(networks.plane(starts=starts), errors)
    message = said(network)
    assert [row for row, each in enumerate(network.observations) if f"{each} by" in message] == sorted(errors)
    sound = networks.plane()._with_rows([row for row in range(19) if row not in errors])
    expected = oracle.adjust_plane(sound).coordinates
    assert_allclose(jadj.adjust(network, drop_gross=True).coordinates, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", jadj.weighting.ROBUST_METHODS)
def test_robust_methods_outlast_a_blunder_that_stops_the_plain_solve(method):
    network, station = jadj.Network(angle_unit="rad"), (260.0, -410.0)
    network.point("P")
    known = {id: (5 * x, 5 * y) for id, (x, y, _) in SITE.items()}
    for id, position in known.items():
        network.point(id, *position, fixed=True)
    network.directions("P", {id: bearing(station, known[id]) + np.pi * (id == "B") for id in known}, 1e-5)
    found = jadj.weighting.robust(network, method)
    assert list(found.table.to) == ["B"] and found.coordinates[0] == pytest.approx(station, abs=1e-6)


def test_a_gross_error_that_could_be_in_several_says_so():
    network = spoiled(networks.levelling(["AB", "BC", "CA", "AD", "DE", "EA"]), {1: 10.0})
    assert "may equally be in" in said(network, drop_gross=True)


@pytest.mark.parametrize("closures", [(0, 1), (0, 2), (0, 0, 1), (0, 0, 0, 0, 0, 0, 1), (1, 1, *[0] * 28)])
def test_loops_that_close_exactly_do_not_make_a_small_residual_suspect(closures):
    network = jadj.Network()
    network.point("A", z=50, fixed=True)
    for number, closure in enumerate(closures):
        network.point(str(number))
        network.height_difference("A", str(number), 1.237, 0.001)
        network.height_difference(str(number), "A", -1.237 + closure / 1000, 0.001)
    assert not jadj.adjust(network).observations.outlier.any()


def test_tau_still_finds_a_blunder_under_pessimistic_sigmas():
    result = jadj.adjust(spoiled(networks.plane(noise=0.01), {17: 0.001}))
    assert list(result.observations.query("outlier").index) == [17] and result.observations.w.abs().max() < 1


def test_a_missing_datum_names_only_the_loose_axis():
    network = networks.plane()
    network.zenith_angle("A", "E", 1.48, 2e-5)
    network.point("A", z=100)
    assert "not tied to control in z " in said(network)


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize(
    ("kind", "value", "keywords"),
    [
        (models.height_difference, 2.0, {}),
        (models.distance, 50.0, {}),
        (models.zenith_angle, 1.5, {}),
        (models.azimuth, 1.0, {}),
        (models.slope_distance, 50.0, {"instrument_height": 1.6}),
    ],
)
def test_what_needs_the_vertical_is_refused_on_geocentric_coordinates(kind, value, keywords, observed):
    network, position = jadj.Network(angle_unit="rad"), (-3_120_000.0, 4_085_000.0, 3_763_000.0)
    if observed:
        network.coordinates("A", *position, sigma=0.01)
    else:
        network.point("A", *position, fixed=True)
    network.point("B")
    network.vector("A", "B", (30, 40, 0), 0.005)
    network.observe(kind, ["A", "B"], value, 0.002, **keywords)
    with pytest.raises(jadj.InputError, match="geocentric"):
        jadj.adjust(network)


def test_a_mine_grid_is_not_geocentric():
    network = jadj.Network()
    network.point("A", 6_360_000, 350_000, 10_250, fixed=True)
    network.point("B")
    network.height_difference("A", "B", -3, 0.001)
    assert jadj.adjust(network).position("B") == pytest.approx([10_247])


@pytest.mark.parametrize("resist", [lambda each: jadj.adjust(each, drop_gross=True), jadj.weighting.robust])
def test_nothing_is_rejected_to_make_a_wrong_convention_fit(resist):
    with pytest.raises(jadj.SolveError, match=r"(?s)no observation is rejected.*other axis order"):
        resist(networks.plane("ABC", axes="en"))


def test_given_coordinates_that_fit_the_other_axis_order_are_not_blamed_alone():
    assert "given coordinates, which fit the observations with the other axis order" in said(networks.plane(axes="en"))


def test_a_back_bearing_that_turns_a_free_network_is_noticed():
    network = networks.plane("", "ABCDE")
    network.azimuth("A", "C", bearing(SITE["C"], SITE["A"]), 2e-5)
    assert "The datum rests on given coordinates that miss the result" in said(network)


@pytest.mark.parametrize("error", [np.pi / 2, np.pi])
@pytest.mark.slow
def test_a_traverse_with_a_gross_angle_is_no_mirror(error):
    route = np.array([(-80, 10), (0, 0), (70, 130), (190, 150), (260, 290), (400, 280), (470, 400)], float)
    network = jadj.Network(angle_unit="rad")
    for id, position in enumerate(route):
        network.point(id, *position[: 2 * (id in (0, 1, 5, 6))], fixed=id in (0, 1, 5, 6))
    for id in range(1, 6):
        angle = bearing(route[id], route[id + 1]) - bearing(route[id], route[id - 1]) + error * (id == 3)
        network.angle(id, id - 1, id + 1, angle % (2 * np.pi), 2e-5)
    for id in range(1, 5):
        network.distance(id, id + 1, np.linalg.norm(route[id + 1] - route[id]), 0.002)
    assert_allclose(jadj.adjust(network, drop_gross=True).coordinates, route, atol=1e-6)
