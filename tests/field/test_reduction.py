"""Faces, rounds, sigmas and centring."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jadj
from tests.field.books import SECOND, SITE, Writer, rows, said


def values(network):
    return {(each.type.name, *each.points): each.value for each in network.observations}


def test_faces_cancel_their_errors_and_show_them():
    network = Writer().rounds("A", "BCD", collimation=12, index=-20).network()
    assert values(network) == pytest.approx(values(Writer().rounds("A", "BCD").network()), abs=1e-12)
    assert values(network)["direction", "A", "B"] == pytest.approx(np.arctan2(310, 40) - np.radians(37))
    (figures,) = network._fieldwork.setups
    assert figures[:4] == ("A", 1, 3, 12)
    assert np.divide(figures[4:6], SECOND) == pytest.approx([12, -20], abs=1e-3)
    assert "disagrees" not in said(network)


def test_faces_count_alike_however_often_they_were_read_and_means_wrap():
    book = Writer().setup("A")
    for direction, zenith in ((359.999, 90.001), (359.999, 90.001), (359.999, 90.001), (180.003, 270.001)):
        book.point("B", direction, zenith, 100.0)
    direction, zenith, _ = book.network(centring=0).observations
    assert np.degrees([direction.value, zenith.value]) == pytest.approx([0.001, 90.0], abs=1e-10)
    assert direction.sigma == pytest.approx(3 * SECOND * np.sqrt(1 / 3 + 1) / 2)


def test_spreads_are_those_of_one_reading():
    book = Writer().rounds("A", "BCD", 4, collimation=9, rng=np.random.default_rng(1))
    pointings = book.book.setups[0].pointings
    table = np.array(
        [
            [[p[2:5] for p in pointings if p.target == id and (p.zenith > np.pi) == face] for face in (0, 1)]
            for id in "BCD"
        ]
    )
    angles, lengths = table[..., :2].var(2, ddof=1).mean((0, 1)), table[..., 2].reshape(3, -1).var(1, ddof=1).mean()
    assert book.network()._fieldwork.setups[0][6:] == pytest.approx(np.sqrt([*angles, lengths]))


@pytest.mark.parametrize("setups", [1, 3])
def test_repeats_do_not_average_centring_away(setups):
    book = Writer()
    for _ in range(setups):
        book.rounds("A", "D", 5)
    sigma = {"direction": "2 arcsec", "zenith": "10 cc", "distance": "1 mm + 3 ppm"}
    network = book.network(sigma=sigma, centring="2 mm, 3 mm, 4 mm")
    level, up = np.hypot(60, 290), 24.8
    slope, across, along = np.hypot(level, up), 13e-6, 32e-6
    expected = {
        "direction": (2 * SECOND) ** 2 / (10 * setups) + across / level**2,
        "zenith_angle": (3.24 * SECOND) ** 2 / (10 * setups) + (up**2 * across + level**2 * along) / slope**4,
        "slope_distance": (1e-3 + 3e-6 * slope) ** 2 / (10 * setups) + (level**2 * across + up**2 * along) / slope**2,
    }
    for kind, variance in expected.items():
        assert 1 / sum(each.sigma**-2 for each in rows(network, kind)) == pytest.approx(variance, rel=1e-4)
    assert ("Sigma of one distance", "1 mm + 3 ppm, as given") in network._fieldwork.facts


def test_the_files_own_sigmas_come_first_and_the_users_refraction():
    book = Writer().setup("A").point("B", 10, 90, 50, sigmas=(SECOND, None, 0.004), centring=(0, 0), refraction=0.2)
    network = book.network(sigma={"distance": "1 mm"}, centring="0 mm")
    assert [each.sigma for each in network.observations] == pytest.approx([SECOND, 5 * SECOND, 0.004])
    assert dict(network.observations[1].keywords)["refraction"] == 0.2
    assert "Not used, as the files have their own or no such readings: the sigma of a distance" in said(network)
    facts = dict(book.network(refraction=0.1)._fieldwork.facts)
    assert facts["Curvature and refraction"] == "applied, with k = 0.1, as given"
    assert facts["Sigma of one zenith"] == "5 arcsec, the default"


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"sigma": {"direction": 2}}, "needs its unit, as in '2 arcsec'"),
        ({"sigma": {"distance": "2"}}, "needs its unit, as in '2 mm'"),
        ({"sigma": {"height": "2 mm"}}, "kind is one of direction"),
        ({"sigma": {"zenith": "2 mm"}}, "zenith: the sigma '2 mm' must be in one of"),
        ({"centring": 1}, "needs its unit"),
        ({"centring": "-1 mm"}, "must be positive"),
        ({"centring": "1 mm, 2 mm"}, "one length, or three"),
        ({"raw": True, "reduce": True}, "give one of the two"),
    ],
)
def test_bad_requests(asked, message):
    with pytest.raises(jadj.InputError, match=message):
        Writer().rounds("A", "B").network(**asked)


@pytest.mark.parametrize(
    ("seconds", "count", "fate"), [(20, 3, "in their mean"), (900, 4, "an observation of its own")]
)
def test_a_pointing_that_disagrees_is_named(seconds, count, fate):
    book = Writer().rounds("A", "BCD", 3, collimation=15)
    pointings = book.book.setups[0].pointings
    pointings[7] = pointings[7]._replace(direction=pointings[7].direction + seconds * SECOND)
    network = book.network()
    assert [each for each in network.warnings if "disagrees" in each] == [
        f'job.gsi, line 9: the direction A -> C disagrees with the others by {seconds}.0". '
        f"It is {fate}, unless you give --leave-out."
    ]
    assert len(rows(network, "direction")) == count
    assert "disagrees" not in said(book.network(leave_out=["job.gsi:9"]))


def test_a_blunder_in_a_lone_pair_is_no_collimation_error():
    network = Writer().setup("A").point("B", 10, 90, 50).point("B", 191, 270, 50).network()
    assert said(network).count("direction A -> B disagrees") == 2


def test_a_turned_circle_gets_its_own_orientation():
    network = Writer().rounds("A", "BCD", 3, turn=60.1).network()
    assert len(network.parameters) == 3
    assert "lines 8, 14: the circle was turned" in said(network)
    assert "disagrees" not in said(network)


@pytest.mark.parametrize(
    ("readings", "circles", "doubted"),
    [
        ("B0 C30 B180 C210", "BC BC", ""),
        ("B0 C30 M50 N76 B6 C36", "BCMN BC", "lines 4, 5"),
        ("B0 C30 M50 N76 B6 C36 N76", "BCM NBC", "line 4"),
        ("B0 M50 B90 N160", "BM BN", "line 3"),
        ("B0 M50 B90", "BMB", ""),
        ("B0 M50 B90 N160 B0", "BMBN", ""),
    ],
)
def test_where_the_circle_was_turned(readings, circles, doubted):
    book = Writer().setup("A")
    for reading in readings.split():
        book.point(reading[0], float(reading[1:]), 90, ord(reading[0]))
    network, found = book.network(), {}
    for each in rows(network, "direction"):
        found.setdefault(dict(each.keywords)["orientation"], []).append(each.points[1])
    assert " ".join(map("".join, found.values())) == circles
    assert [each.split(": ")[0] for each in network.warnings if "before the circle" in each] == [
        f"job.gsi, {doubted}"
    ] * bool(doubted)


def test_target_heights_keep_zenith_angles_apart_but_not_directions():
    network = Writer().setup("A").point("B", 10, 90, 50).point("B", 10, 89, 50.01, target_height=2.17).network()
    assert [len(rows(network, kind)) for kind in ("direction", "zenith_angle", "slope_distance")] == [1, 2, 2]


def test_directions_whose_face_nothing_shows_are_left_to_the_adjustment():
    book = Writer().setup("A").point("B", 10, level=50.0).point("B", 190.001).point("B", 10.002)
    found = rows(book.network(), "direction")
    assert np.degrees([each.value for each in found]) == pytest.approx([10.001, 190.001])
    assert not any("face" in dict(each.keywords) for each in found)


def test_one_face_beside_a_large_face_error_is_named():
    network = Writer().rounds("A", "BCD", index=40).point("E", 3, 91, 70).network()
    assert "line 14: read in one face only, though the set-up's index error" in said(network)


def test_raw_keeps_every_reading():
    book = Writer().rounds("A", "BC", index=5).point("F", 7, 90).point("A", 8, 91, 3)
    network, pointings = book.network(raw=True), book.book.setups[0].pointings
    assert [each.value for each in rows(network, "zenith_angle")] == [each.zenith for each in pointings]
    assert [each.value for each in rows(network, "direction")] == [each.direction for each in pointings]
    with pytest.raises(jadj.InputError, match=r"job\.gsi, line 11: the station A sights itself"):
        book.network()


@given(st.randoms(use_true_random=False), st.floats(0, 360))
def test_the_order_of_pointings_and_the_circles_zero_change_nothing(random, zero):
    books = [Writer().rounds("A", "BCD", 3, collimation=6, rng=np.random.default_rng(2)) for _ in range(2)]
    setup = books[1].book.setups[0]
    turned = [each._replace(direction=(each.direction + np.radians(zero)) % (2 * np.pi)) for each in setup.pointings]
    setup.pointings = random.sample(turned, len(turned))
    first, second = (values(book.network()) for book in books)
    for key, value in first.items():
        assert abs(np.exp(1j * (second[key] - value - np.radians(zero) * (key[0] == "direction"))) - 1) < 1e-10


@pytest.mark.parametrize("raw", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_job_gives_the_site(raw):
    book = Writer().rounds("A", "BDE", turn=45 * (not raw)).rounds("C", "BDE").point("mast", 30, 80)
    book.book.setups[1].pointings = book.book.setups[1].pointings[: -1 if raw else None]
    result = jadj.adjust(book.network(raw=raw))
    for a, b in ("AC", "BD", "EB"):
        found, true = result.position(b) - result.position(a), np.subtract(SITE[b], SITE[a])
        assert [np.hypot(*found[:2]), found[2]] == pytest.approx([np.hypot(*true[:2]), true[2]], abs=1e-7)
    assert result.datum_defect == 4
    assert raw or "cannot place them: mast (job.gsi, line 27)" in " ".join(result.warnings)
