"""Books in two faces, simulated from known points. Error-free, so the starting coordinates must be the truth."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jadj
from jadj import models
from jadj._network.layout import lay_out
from jadj._starting.faces.marking import mark_faces
from jadj._starting.initial import initial_values

TRUTH = {
    "S": (300, 200, 12),
    "B": (371, 148, 15),
    "P": (335, 291, 21),
    "Q": (420, 337, 9),
    "R": (402, 455, 14),
    "T": (517, 498, 19),
    "U": (561, 390, 23),
    "E": (668, 431, 17),
    "F": (702, 560, 11),
    "N": (455, 389, 13),
}
ROUTE = "BSPQRTUEF"


def sight(station, target, face=1):
    """The azimuth and the zenith angle in gon as read in that face, and the slope distance."""
    north, east, up = np.subtract(TRUTH[target], TRUTH[station]).tolist()
    azimuth, zenith = math.atan2(east, north) * 200 / math.pi, math.atan2(math.hypot(north, east), up) * 200 / math.pi
    return (azimuth + 200 * (face - 1)) % 400, zenith if face == 1 else 400 - zenith, math.hypot(north, east, up)


def site(fixed="SB", new="P"):
    network = jadj.Network(angle_unit="gon")
    for id in fixed:
        network.point(id, *TRUTH[id], fixed=True)
    network.new_points(*new)
    return network


def set_up(network, station, order, zeniths=True, reduced=False, lengths=True, **options):
    """`order` is such as "B1 P2": targets with their faces."""
    pointings = [(word[0], int(word[1])) for word in order.split()]
    readings = [(id, (sight(station, id, 1 if reduced else face)[0] - 37) % 400) for id, face in pointings]
    network.directions(station, readings, 8, **options)
    for id, face in pointings:
        _, zenith, slope = sight(station, id, face)
        if zeniths:
            network.zenith_angle(station, id, zenith, 8)
            network.slope_distance(station, id, slope, 0.002)
        elif lengths:
            network.distance(station, id, math.dist(TRUTH[station][:2], TRUTH[id][:2]), 0.002)
    return network


def traverse(orders, fixed="BSEF", **options):
    """An order has b for the backsight and f for the foresight."""
    network = site(fixed, [id for id in ROUTE if id not in fixed])
    for k, order in enumerate(orders):
        set_up(network, ROUTE[k + 1], order.replace("b", ROUTE[k]).replace("f", ROUTE[k + 2]), **options)
    return network


def checked(network):
    """Assert that the start is the truth and that every reading agrees with it. Returns the warnings."""
    layout = lay_out(network)
    mark_faces(layout)
    coordinates, orientations, _ = initial_values(layout, layout.given)
    if np.isnan(layout.given[layout.adjusted]).all():
        truth = np.array([TRUTH[id] for id in layout.point_ids])
        assert_allclose(coordinates[layout.adjusted], truth[layout.adjusted], atol=1e-4)
    for batch in layout.of_type(models.direction, models.azimuth):
        azimuths = np.array([sight(*layout.ids(ends))[0] for ends in batch.points]) * np.pi / 200
        reduced = layout.value[batch.rows] - np.pi * (batch.constants.get("face", 1) - 1)
        orientation = orientations[batch.parameters["orientation"]] if batch.parameters else 0
        assert (np.cos(azimuths - reduced - orientation) > 0.9).all()
    return " ".join(layout.warnings)


@pytest.mark.parametrize("order", ["B1 P2", "B2 P1", "P2 B1", "B1 P2 B1 P2"])
def test_a_zenith_angles_face_holds_for_its_direction_and_the_assumption_is_named(order):
    assert "Nothing checks that for point P," in checked(set_up(site(), "S", order))


@pytest.mark.parametrize("order", ["B2 P2", "B1 B2 P2", "B1 B2 P2 P1", "B2 P1 P2 B1 B1 P2 P1 B2", "B1 P1"])
@pytest.mark.parametrize("reduced", [False, True])
def test_a_set_that_shows_how_it_is_booked_needs_no_assumption(order, reduced):
    assert "Nothing checks" not in checked(set_up(site(), "S", order, reduced=reduced))


def test_rounds_as_sets_of_their_own():
    network = site()
    for order in ("B1 P1", "P2 B2", "B1 P2"):
        set_up(network, "S", order)
    checked(network)


@pytest.mark.parametrize("stated_on", ["direction", "zenith"])
def test_a_face_stated_on_only_one_of_the_two(stated_on):
    network = set_up(site(), "S", "B1 P2")
    row = {"direction": 1, "zenith": 4}[stated_on]
    observation = network.observations[row]
    network.observations[row] = observation._replace(keywords=(("face", 2.0), *observation.keywords))
    checked(network)


def test_directions_stated_in_face_one_stay_so():
    assert not checked(set_up(site(), "S", "B1 P2", reduced=True, face=1))


def test_a_zenith_angles_value_overrules_its_stated_face():
    network = set_up(site(), "S", "B1 P1")
    network.observations[4] = network.observations[4]._replace(keywords=(("face", 2.0),))
    assert "does not fit the value of zenith angle S -> P" in checked(network)


@pytest.mark.parametrize("form", ["one row", "separate rows", "xml"])
def test_files(tmp_path, form):
    rows = [(id, *sight("S", id, face)) for id, face in (("B", 2), ("P", 1))]
    if form == "xml":
        points = "".join(
            f'<point id="{id}" x="{TRUTH[id][0]}" y="{TRUTH[id][1]}" z="{TRUTH[id][2]}" fix="xyz"/>' for id in "SB"
        )
        body = "".join(
            f'<{tag} to="{row[0]}" val="{row[k + 1]}" stdev="3"/>'
            for k, tag in enumerate(("direction", "z-angle", "s-distance"))
            for row in rows
        )
        text = f"""<gama-local><network><points-observations>{points}<point id="P" adj="xyz"/>
            <obs from="S">{body}</obs></points-observations></network></gama-local>"""
    else:
        pattern = "S,{0},{1},{2},{3}" if form == "one row" else "S,{0},,{2},\nS,{0},{1},,\nS,{0},,,{3}"
        text = "angle unit: gon\nsigma direction: 8 cc\nsigma zenith: 8 cc\nsigma slope distance: 2 mm\n"
        text += "axes: ne\nid,x,y,z,fixed\nS,300,200,12,yes\nB,371,148,15,yes\nP,,,,no\n\n"
        text += "station,target,direction,zenith,slope distance\n" + "\n".join(pattern.format(*row) for row in rows)
    (path := tmp_path / ("book.gkf" if form == "xml" else "book.csv")).write_text(text)
    result = jadj.adjust(jadj.read(path))
    assert_allclose(result.position("P"), TRUTH["P"], atol=1e-6)
    assert result.weighted_sum_of_squares < 1e-6 and any("point P," in each for each in result.warnings)


def test_known_points_show_a_reduced_book_and_the_side_shot_follows():
    warnings = checked(set_up(site("SBQ"), "S", "B1 Q2 P2", reduced=True))
    assert "taken as reduced to face one. Nothing checks that for point P," in warnings


def test_a_traverse_shows_a_reduced_book():
    assert "Nothing checks" not in checked(traverse(["b1 f2"] * 7, reduced=True))


@pytest.mark.parametrize("starts", [None, (330, 298), (0, 0)])
def test_without_zenith_angles_a_side_shot_is_named_unless_approximate_coordinates_tell(starts):
    network = set_up(site(), "S", "B1 B2 P2 P1" if starts == (330, 298) else "B1 P1 P2 B2", zeniths=False)
    network.point("P", *starts or ())
    layout = lay_out(network)
    mark_faces(layout)
    faces = next(layout.of_type(models.direction)).constants["face"].tolist()
    assert faces == ([1, 2, 2, 1] if starts == (330, 298) else [1, 1, 2, 2])
    assert any("guessed" in each and "point P," in each for each in layout.warnings) == (starts != (330, 298))


@pytest.mark.parametrize("seed", [None, 0, 1, 2])
def test_a_traverse_between_known_points_decides_its_faces(seed):
    habits = ["b1 b2 f2 f1", "b1 f1 f2 b2", "b2 b1 f1 f2", "b1 b2 f1 f2"]
    orders = habits[:1] * 7 if seed is None else np.random.default_rng(seed).choice(habits, 7).tolist()
    assert "Nothing checks" not in checked(traverse(orders, zeniths=False))


def test_a_side_shot_from_a_traverse_follows_its_habit_and_is_the_only_point_named():
    network = traverse(["b1 b2 f2 f1"] * 3 + ["b1 b2 N2 N1 f1 f2"] + ["b1 b2 f2 f1"] * 3, zeniths=False)
    network.point("N")
    assert "Nothing checks that for point N," in checked(network)


def test_an_open_traverse_names_every_new_point():
    warnings = checked(traverse(["b1 f1 f2 b2"] * 7, fixed="BS", zeniths=False))
    assert "Nothing checks that for points P, Q, R, T, U, E, F," in warnings


def test_an_intersection_and_a_resection_decide_their_faces():
    network = set_up(site(), "S", "B1 B2 P2 P1", zeniths=False, lengths=False)
    assert "Nothing checks" not in checked(set_up(network, "B", "S1 S2 P1 P2", zeniths=False, lengths=False))
    network = set_up(site("SBQR"), "P", "S1 S2 B1 B2 Q2 Q1 R1 R2", zeniths=False, lengths=False)
    assert "Nothing checks" not in checked(network)


@pytest.mark.parametrize("order", ["B1 B2 P1 P2", "B1 B2 P2 P1"])
def test_a_traverse_oriented_on_an_azimuth_mark(order):
    network = set_up(site("SQR", "BP"), "S", order, zeniths=False, lengths=False)
    network.azimuth("S", "B", sight("S", "B")[0], 8)
    set_up(network, "P", "S1 Q1 Q2 S2", zeniths=False)
    layout = lay_out(network)
    mark_faces(layout)
    faces = {
        row: face
        for b in layout.of_type(models.direction)
        for row, face in zip(b.rows, b.constants["face"], strict=True)
    }
    assert [faces[row] for row in range(4)] == [int(word[1]) for word in order.split()]


def test_a_blunder_in_a_traverse_changes_no_face():
    network = traverse(["b1 f1 f2 b2"] * 7, zeniths=False)
    network.observations = [
        each._replace(value=each.value + 8) if each.type is models.distance and {*each.points} == {*"QR"} else each
        for each in network.observations
    ]
    layout = lay_out(network)
    mark_faces(layout)
    assert next(layout.of_type(models.direction)).constants["face"].tolist() == [1, 1, 2, 2] * 7


@pytest.mark.parametrize("kind", ["azimuth", "angle"])
@pytest.mark.parametrize("raw", [False, True])
def test_an_angle_or_azimuth_stands_as_given_unless_the_geometry_objects(kind, raw):
    network = site()
    for station, backsight, face in [("S", "B", 2), ("B", "S", 1)][: 1 + raw]:
        azimuth = sight(station, "P", face if raw else 1)[0]
        if kind == "angle":
            network.angle(station, backsight, "P", (azimuth - sight(station, backsight)[0]) % 400, 8)
        else:
            network.azimuth(station, "P", azimuth, 8)
        network.zenith_angle(station, "P", sight(station, "P", face)[1], 8)
        network.slope_distance(station, "P", sight(station, "P")[2], 0.002)
    assert ("suggests: S -> P" if raw else "Nothing checks that for point P,") in checked(network)
