"""Datums beside those of the matrix."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jadj
from jadj import methods
from tests import networks
from tests.matrix import cells
from tests.networks import SITE, bearing

pytestmark = pytest.mark.slow
MOVED = SITE | {"B": (90.03, 10.04, 103.05)}


def trilaterated(site, seed, *, dim=2, flip=(1, 1, 1), starts=True):
    rng, network = np.random.default_rng(seed), jadj.Network(angle_unit="rad", apriori=True)
    for id, position in SITE.items():
        network.point(id, *np.multiply(position, flip)[: dim * starts])
    measure = network.distance if dim == 2 else network.slope_distance
    for a, b in itertools.combinations(site, 2):
        measure(a, b, rng.normal(np.linalg.norm(np.subtract(site[a], site[b])[:dim]), 2e-4), 2e-4)
    return network


def assert_only_b_moved(found):
    assert found.stable == list("ACDE") and list(found.points.index[found.points.moved]) == ["B"]
    assert_allclose(found.points.loc["B", ["dx", "dy"]].to_numpy(float), [0.03, 0.04], atol=0.005)


@pytest.mark.parametrize("options", [{"flip": (1, -1, 1)}, {"flip": (-1, 1, 1)}, {"starts": False}])
def test_an_epoch_of_distances_is_not_compared_with_its_mirror_image(options):
    second = trilaterated(MOVED, 1, **options)
    assert_only_b_moved(methods.congruence(trilaterated(SITE, 0), second, significance=0.001))


def test_the_epoch_that_is_reflected_is_the_one_without_angles():
    first, second = trilaterated(SITE, 0, flip=(1, -1, 1)), networks.plane("", site=MOVED, noise=0.1, apriori=True)
    assert_only_b_moved(methods.congruence(first, second))


def test_one_measured_azimuth_leaves_a_mirror_image():
    epochs = trilaterated(SITE, 0), trilaterated(MOVED, 1)
    along = np.array(SITE["C"][:2]) / np.hypot(*SITE["C"][:2])
    for id, position in SITE.items():
        x, y = 2 * along * (along @ position[:2]) - position[:2]
        epochs[1].points[id] = epochs[1].points[id]._replace(x=x, y=y)
    for epoch in epochs:
        epoch.azimuth("A", "C", bearing(SITE["A"], SITE["C"]), 1e-5)
    assert_only_b_moved(methods.congruence(*epochs, significance=0.001))


def test_a_spatial_trilateration_upside_down():
    first, second = trilaterated(SITE, 0, dim=3), trilaterated(SITE, 1, dim=3, flip=(1, 1, -1))
    found = methods.congruence(first, second, significance=0.001)
    assert found.congruent and np.abs(found.points[["dx", "dy", "dz"]]).max(axis=None) < 0.01


def triangulated(site=SITE, seed=0, starts=True):
    """Directions alone, on a point, an exact azimuth and an exact distance."""
    network = networks.plane("A", lines=[], site=site, seed=seed, starts=starts, noise=0.3, apriori=True)
    network.azimuth("A", "B", bearing(SITE["A"], SITE["B"]), exact=True)
    network.distance("A", "B", np.hypot(90, 10), exact=True)
    return network


@pytest.mark.parametrize("starts", [True, False])
def test_an_exact_base_line_to_the_point_that_moved(starts):
    found = methods.congruence(triangulated(starts=starts), triangulated(MOVED, 1, starts))
    assert found.stable == list("ACDE") and list(found.points.index[found.points.moved]) == ["B"]
    assert_allclose(found.points.loc["B", ["dx", "dy"]].to_numpy(float), [0.03, 0.04], atol=0.005)


def test_an_exact_observation_that_the_shape_needs_is_named():
    network = networks.plane()
    network.point("F", 0, -20)
    network.angle("A", "F", "B", np.pi / 2 + bearing(SITE["A"], SITE["B"]), 2e-5)
    network.distance("A", "F", 20, exact=True)
    with pytest.raises(jadj.JadjError, match=r"(?s)distance A -> F.*without exact observations"):
        methods.congruence(network, network)


def test_between_inner_constraints_and_a_base_line():
    based = triangulated()
    inner = based.as_free()
    del inner.observations[-2:]
    for start, datum, target in ((based, inner, inner), (inner, based, based)):
        moved, expected = methods.s_transform(jadj.adjust(start), datum), cells.dense(target)
        assert_allclose(moved.coordinates, expected.coordinates, rtol=0, atol=1e-7)
        assert_allclose(moved.covariance, expected.covariance, rtol=1e-4, atol=1e-11)


def test_one_datum_point_keeps_the_exact_azimuth():
    network = cells.network("azimuth", 2, apriori=True)
    moved, expected = methods.s_transform(jadj.adjust(network), ["E"]), cells.dense(network.as_free(["E"]))
    assert_allclose(moved.coordinates, expected.coordinates, rtol=0, atol=1e-8)
    assert_allclose(moved.covariance, expected.covariance, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("axes", ["ne", "en", "ws"])
def test_a_local_frame_far_from_the_old_one(axes):
    free, local = trilaterated(SITE, 0).as_free(), jadj.Network(axes=axes, angle_unit="deg")
    free.axes = axes
    local.point("A", 5e6, 4e5, fixed=True)
    local.azimuth("A", "B", 180, exact=True)
    result = jadj.adjust(free)
    moved, length = methods.s_transform(result, local), np.linalg.norm(result.position("B") - result.position("A"))
    south = {"ne": (-1, 0), "en": (0, -1), "ws": (0, 1)}[axes]
    assert_allclose(moved.coordinates[:2] - (5e6, 4e5), [(0, 0), np.multiply(south, length)], atol=1e-7)


def test_to_and_from_one_weighted_benchmark():
    free = cells.network("free", 1, apriori=True)
    weighted = free.as_free([])
    weighted.coordinates("B", z=50.0, sigma=0.01)
    for start, target in ((free, weighted), (weighted, free)):
        moved, expected = methods.s_transform(jadj.adjust(start), target), cells.dense(target)
        assert_allclose(moved.coordinates, expected.coordinates, rtol=0, atol=1e-9)
        assert_allclose(moved.covariance, expected.covariance, rtol=1e-6)


def test_an_exact_azimuth_to_a_mark_is_a_datum_too():
    network = networks.plane("A", apriori=True)
    network.new_points("Mark")
    network.angle("A", "B", "Mark", 1.0, 2e-5)
    network.azimuth("A", "Mark", 1.2, exact=True)
    inner = networks.plane("A").as_free()
    moved, expected = methods.s_transform(jadj.adjust(network), inner), cells.dense(inner)
    assert_allclose(moved.coordinates, [*expected.coordinates, [np.nan] * 2], rtol=0, atol=1e-7)
    assert methods.congruence(network, network).congruent


def test_two_pieces_are_refused():
    network = networks.levelling()
    network.point("X", z=0, fixed=True)
    network.new_points("Y")
    network.height_difference("X", "Y", 1.0, 0.001)
    with pytest.raises(jadj.InputError, match="one piece"):
        methods.congruence(network, network)
    with pytest.raises(jadj.InputError, match="one piece"):
        methods.s_transform(jadj.adjust(network))


@pytest.mark.parametrize("turn", [0, -bearing(SITE["A"], SITE["C"])])
def test_a_new_network_on_the_same_exact_azimuth(turn):
    """Along an axis, the azimuth leaves one coordinate with no variance at all."""
    turned = {id: (x + 1j * y) * np.exp(1j * turn) for id, (x, y, _) in SITE.items()}
    site = {id: (place.real, place.imag, 0) for id, place in turned.items()}
    first, second = (cells.network("azimuth", 2, site=site, seed=seed, apriori=True) for seed in (0, 1))
    both = first.copy()
    both.observations += [
        each._replace(keywords=tuple((name, f"{value} again") for name, value in each.keywords))
        for each in second.observations[:-1]
    ]
    old, expected = jadj.adjust(first), cells.dense(both)
    joined = {method: methods.join(second, method, old=old) for method in methods.JOIN_METHODS}
    for junction in joined.values():
        assert abs(bearing(*junction.coordinates[[0, 2]]) - bearing(site["A"], site["C"])) < 1e-4
        assert junction.sigma0 < 2
    for method in ("sequential", "weighted"):
        assert_allclose(joined[method].coordinates, expected.coordinates, rtol=0, atol=1e-6)
    assert joined["sequential"].degrees_of_freedom == expected.freedom
    assert joined["point-direction"].degrees_of_freedom == old.degrees_of_freedom


def test_control_in_plan_leaves_the_heights_their_datum():
    network = cells.network("free in height", 3)
    assert_allclose(methods.join(network, "fixed").coordinates, cells.dense(network).coordinates, rtol=0, atol=1e-8)
    fitted = methods.join(network, "helmert")
    assert list(fitted.transformations) == ["xy"] and fitted.rms_shift < 1e-9


def test_traverses_and_fixes_pickle():
    ring = methods.closed_traverse(
        ["90-00-04", "89-59-51", "90-00-08", "90-00-03"],
        [100.004, 49.998, 99.996, 50.003],
        azimuth="30-00-00",
        angle_type="interior",
        travel="clockwise",
        sigma_angle=5,
        sigma_distance="3 mm",
    )
    fix = methods.trilateration({"A": (0, 0), "B": (60, 0), "C": (0, 80)}, {"A": 50, "B": 50.01, "C": 50}, sigma=0.01)
    for result in (ring, fix):
        assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "strains"), [("point-direction", False), ("two-points", True)])
def test_a_junction_that_is_more_than_a_minimum_datum_says_so(method, strains):
    warnings = methods.join(networks.plane(), method).adjustment.warnings
    assert any("1 more condition than" in warning for warning in warnings) == strains
