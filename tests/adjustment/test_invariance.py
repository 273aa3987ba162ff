"""Shifting, rotating, renaming or reordering a network does not change its adjustment."""

import functools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jadj
from jadj._network.compass import AXES
from tests import networks

datums = st.sampled_from([("AB", ""), ("", "ABCDE")])


@functools.cache
def original(datum):
    return jadj.adjust(networks.plane(*datum))


def assert_same(result, expected, coordinates, ids="ABCDE"):
    assert_allclose([result.position(id) for id in ids], coordinates, rtol=0, atol=1e-8)
    assert_allclose(result.weighted_sum_of_squares, expected.weighted_sum_of_squares, rtol=1e-5)
    assert_allclose(result.points.ellipse_major[list(ids)], expected.points.ellipse_major, rtol=1e-5)


def moved(network, transform):
    for id, point in network.points.items():
        x, y = transform(np.array(point[1:3]))
        network.points[id] = point._replace(x=x, y=y)
    return network


@given(datums, st.floats(-6e6, 6e6), st.floats(-6e6, 6e6), st.floats(0, 7))
def test_shift_and_rotation(datum, north, east, angle):
    def transform(points):
        return points @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) + [
            north,
            east,
        ]

    result = jadj.adjust(moved(networks.plane(*datum), transform))
    assert_same(result, original(datum), transform(original(datum).coordinates))


@given(
    datums,
    st.lists(st.text("a7 0.<é", min_size=1).map("({})".format), min_size=5, max_size=5, unique=True),
    st.randoms(),
)
def test_names_and_order(datum, names, random):
    network, name = networks.plane(*datum), dict(zip("ABCDE", names, strict=True))
    network.points = {name[id]: network.points[id]._replace(id=name[id]) for id in random.sample("ABCDE", 5)}
    renamed = [each._replace(points=tuple(name[id] for id in each.points)) for each in network.observations]
    network.observations = random.sample(renamed, len(renamed))
    assert_same(jadj.adjust(network), original(datum), original(datum).coordinates, names)


@given(st.sampled_from(AXES), st.booleans())
def test_axes_and_sense_of_angles(axes, clockwise):
    def transform(points):
        north, east = points.T
        return np.array([{"n": north, "s": -north, "e": east, "w": -east}[letter] for letter in axes]).T

    network = moved(networks.plane(axes=axes, clockwise=clockwise, starts=True), transform)
    if not clockwise:
        network.observations[:13] = [each._replace(value=2 * np.pi - each.value) for each in network.observations[:13]]
    result, expected = jadj.adjust(network), original(("AB", ""))
    assert_same(result, expected, transform(expected.coordinates))
    azimuth = expected.ellipse("D").azimuth
    assert_allclose(result.ellipse("D").azimuth, azimuth if clockwise else np.pi - azimuth, rtol=1e-6)


def test_starting_coordinates_do_not_matter():
    expected = original(("AB", ""))
    assert_same(jadj.adjust(networks.plane(starts=False)), expected, expected.coordinates)
