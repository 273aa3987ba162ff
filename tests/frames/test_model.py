"""The adjustment in a frame, against one on latitudes and longitudes that knows no grid."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jadj
from tests.frames.globe import LINES, Globe, axes

slow = pytest.mark.slow
MIXED = ("sights", "levels", "vectors")
SIGMAS = ["sigma_north", "sigma_east", "sigma_up"]
SITES = {
    "Korea, north first": ("EPSG:5186", 36.9, 127.9),
    "west and south axes": ("EPSG:2053", -26.1, 28.4),
    "Krovak on Bessel": ("EPSG:2065", 49.6, 15.8),
    "the antimeridian": ("EPSG:3460", -16.8, 179.99),
    "the antimeridian, geographic": ("EPSG:4326", 51.9, -179.98),
    "feet": ("EPSG:6428", 39.1, -104.8),
    "equal areas": ("EPSG:3035", 62.0, 27.0),
    "grads from Paris": ("EPSG:27572", 46.2, 4.1),
    "polar": ("EPSG:3031", -89.5, 140.0),
    "New Zealand's series": ("EPSG:27200", -45.0, 169.0),
    "compound": ("EPSG:7405", 54.5, -3.1),
    "lines of 250 km": ("EPSG:28355", -36.0, 146.0, 250e3),
}


def assert_agrees(globe, network, motions=(), result=None):
    result, dense = result or jadj.adjust(network), globe.dense(network, motions)
    assert globe.misses(result, dense.places).max() < 1e-5
    assert result.degrees_of_freedom == dense.freedom
    assert result.weighted_sum_of_squares == pytest.approx(dense.squares, rel=1e-4)
    sigmas = np.sqrt(np.maximum(dense.covariance.diagonal(), 0) * dense.squares / dense.freedom).reshape(-1, 3)
    assert result.points[SIGMAS].to_numpy() == pytest.approx(sigmas, rel=1e-4, abs=1e-7)
    assert result.observations.query("sigma > 0")["redundancy"].to_numpy() == pytest.approx(dense.redundancy, abs=1e-5)
    return result, dense


@pytest.mark.parametrize("site", SITES)
def test_any_frame_gives_the_rigorous_answer(site):
    globe = Globe(*SITES[site])
    assert_agrees(globe, globe.network(MIXED, off=None))


@slow
def test_geocentric_frame_keeps_geocentric_coordinates():
    globe = Globe("EPSG:4978", -12.0, -77.0)
    result, dense = assert_agrees(globe, globe.network(MIXED, off=None))
    assert result.position("E") == pytest.approx(globe.position("E", dense.places["E"]), abs=1e-5)
    assert result.points.loc["E", "orthometric_height"] == pytest.approx(dense.places["E"][2], abs=1e-5)


@slow
@pytest.mark.parametrize(("order", "clockwise"), [("ne", True), ("en", False), ("ws", True), ("sw", False)])
def test_plane_network_holds_its_heights(order, clockwise):
    globe = Globe("EPSG:2053", -26.1, 28.4, 20e3)
    dense = globe.dense(globe.network(["plane"], off=None))
    result = jadj.adjust(globe.network(["plane"], off=None, axes=order, clockwise=clockwise))
    assert result.axes == "xy"
    assert globe.misses(result, dense.places).max() < 1e-5
    westing, southing = pyproj.Transformer.from_crs(4148, 2053).transform(*np.degrees(dense.places["E"][:2]))
    compass = {"w": westing, "s": southing, "e": -westing, "n": -southing}
    assert result.position("E") == pytest.approx([compass[letter] for letter in order], abs=1e-5)


@slow
@pytest.mark.parametrize("crs", ["EPSG:32719", "EPSG:4978"])
def test_every_geodetic_type(crs):
    globe = Globe(crs, -33.4, -70.6, 30e3)
    network = globe.network(["vectors"], "A")
    for kind in ("chord_distance", "ellipsoid_distance", "sea_level_distance", "distance"):
        globe.add(network, kind, "BD", 0.004)
    for kind, ids in (("azimuth", "CE"), ("astronomic_azimuth", "EC"), ("angle", "FAB")):
        globe.add(network, kind, ids, 2e-7)
    for kind in ("latitude", "longitude", "astronomic_latitude", "astronomic_longitude"):
        globe.add(network, kind, "D", 1e-9)
    for kind in ("ellipsoidal_height", "geocentric_x", "geocentric_y", "geocentric_z"):
        globe.add(network, kind, "C", 0.005)
    assert_agrees(globe, pickle.loads(pickle.dumps(network)))


@slow
def test_two_projections_and_a_far_start_change_nothing():
    results = []
    for crs, off in (("EPSG:5186", 0.3), ("EPSG:5179", 1000.0), ("EPSG:4737", 1000.0)):
        globe = Globe(crs, 36.9, 127.9, 20e3)
        network = globe.network(MIXED, off=off)
        results.append(jadj.adjust(network))
        assert jadj.solve(jadj.build(network)).coordinates == pytest.approx(results[-1].coordinates, abs=1e-6)
    for result in results[1:]:
        for name, metres in (("latitude", 111e3), ("longitude", 89e3), ("ellipsoidal_height", 1)):
            assert abs(result.points[name] - results[0].points[name]).max() * metres < 1e-6


@slow
def test_pure_solve_says_when_it_leaves_its_anchors_and_adjust_follows():
    globe = Globe("EPSG:28355", -36.0, 146.0, 250e3)
    network = globe.network(MIXED, off=20e3)
    assert jadj.solve(jadj.build(network)).status == jadj.Status.OUT_OF_REACH
    assert globe.misses(jadj.adjust(network), globe.dense(globe.network(MIXED)).places).max() < 1e-5


def rigid(globe, names, follows_the_earth=False):
    """Shifts to the north, east and up, and the turn about the vertical, at the centre of the points."""
    centre = np.mean([globe.position(id, place) for id, place in globe.start.items()], 0)
    x, y, z = np.sum([axes(*place[:2])[2] for place in globe.start.values()], 0)
    north, east, up = axes(np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x))

    def shift(way):
        return lambda at: way + follows_the_earth * np.cross(np.cross(up, way), at - centre) / 6_371_000

    motions = {"n": shift(north), "e": shift(east), "u": shift(up), "t": lambda at: np.cross(up, at - centre)}
    return [motions[name] for name in names]


@pytest.mark.parametrize(
    ("crs", "work", "span", "free"),
    [
        ("EPSG:25832", MIXED, 10e3, "neu"),
        ("EPSG:4258", MIXED, 300e3, "neu"),
        pytest.param("EPSG:25832", ["vectors"], 300e3, "neu", marks=slow),
        pytest.param("EPSG:4936", MIXED, 10e3, "neu", marks=slow),
        pytest.param("EPSG:25832", ["sights"], 5e3, "neut", marks=slow),
        pytest.param("EPSG:25832", ["plane"], 40e3, "net", marks=slow),
        pytest.param("EPSG:25832", ["plane", "levels"], 2e3, "neut", marks=slow),
    ],
)
def test_free_datum_rests_on_motions_in_space(crs, work, span, free):
    globe = Globe(crs, 47.1, 11.3, span)
    network = globe.network(work, "", datum="ABCDF", off=0.05)
    result, _ = assert_agrees(globe, network, rigid(globe, free, "vectors" not in work))
    assert result.datum_defect == len(free)


@slow
@pytest.mark.parametrize("backend", ["dense", "sparse"])
def test_free_datum_beside_a_constraint(backend):
    globe = Globe("EPSG:25832", 47.1, 11.3)
    network = globe.network(MIXED, "", datum="ABCDEF", off=0.05)
    globe.add(network, "slope_distance", "BD", 0)
    assert_agrees(globe, network, rigid(globe, "neu"), jadj.adjust(network, backend=backend))


@slow
def test_curvature_is_no_datum():
    globe = Globe("EPSG:25832", 47.1, 11.3)
    with pytest.raises(jadj.SolveError, match="not tied to control in xyz"):
        jadj.adjust(globe.network(MIXED, ""))
    with pytest.raises(jadj.SolveError, match="not tied to control in z"):
        jadj.adjust(globe.network(MIXED, {"A": "xy", "B": "xy"}))


@slow
@pytest.mark.parametrize("fixed", ["AB", ""])
def test_gradients_equal_finite_differences(fixed):
    globe = Globe("EPSG:25832", 47.1, 11.3)
    problem = jadj.build(globe.network(["plane"] if fixed else MIXED, fixed, datum="" if fixed else "ABCDF"))
    rng = np.random.default_rng(0)
    lever = rng.normal(size=problem.coordinates.shape)
    ways = rng.normal(size=(2, len(problem.sigma))) * problem.sigma

    @jax.jit
    def figures(steps):
        varied = problem.replace(
            observed=problem.observed + steps[0] * ways[0],
            sigma=problem.sigma + steps[1] * ways[1] / 300,
            coordinates=problem.coordinates + steps[2] * lever[::-1] / 100,
        )
        solution = jadj.solve(varied)
        moved = ((solution.coordinates - problem.coordinates) * lever).sum()
        # The covariances' gradient is slow to compile, and the free datum's has all that the other has.
        spread = [] if fixed else [solution.point_covariances()[:, 0].sum()]
        return jnp.stack([moved, solution.weighted_sum_of_squares, *spread])

    # Richardson's rule, as steps must be long beside the rounding of grid coordinates.
    def slope(step):
        return (8 * (figures(step) - figures(-step)) - figures(2 * step) + figures(-2 * step)) / 12

    found, expected = jax.jacrev(figures)(jnp.zeros(3)), np.transpose([slope(step) for step in np.eye(3)])
    assert (abs(found - expected) < 1e-6 * abs(expected).max(1, keepdims=True)).all()


@jadj.observation_type(points=2, axes="xy")
def tape(station, target):
    return jnp.hypot(*(target - station))


@jadj.observation_type(points=2, axes="xyz", angular=True)
def elevation(station, target, instrument_height, target_height):
    sight = target - station
    return jnp.arctan2(sight[2] + target_height - instrument_height, jnp.hypot(sight[0], sight[1]))


@jadj.observation_type(points=2, axes="x")
def departure(station, target):
    return target[0] - station[0]


@slow
def test_own_types_see_sights_in_the_horizon():
    globe = Globe("EPSG:25832", 47.1, 11.3)
    network = globe.network(["levels"], off=0.0, noise=0.0, axes="en")
    heights = {"instrument_height": 1.4, "target_height": 6.0}
    for line in LINES:
        network.observe(tape, list(line), globe.read("distance", line, 0), 0.01)
        network.observe(
            elevation, list(line), np.pi / 2 - globe.read("zenith_angle", line, 0, **heights), 1e-6, **heights
        )
    east = globe.read("distance", "AB", 0) * np.sin(globe.read("direction", "AB", 0))
    network.observe(departure, ["A", "B"], east, 0.01)
    result = jadj.adjust(network)
    assert result.weighted_sum_of_squares < 1e-8
    assert globe.misses(result, globe.truth).max() < 1e-6


@slow
def test_azimuth_mark_gets_laplaces_correction():
    globe = Globe("EPSG:25832", 47.1, 11.3, relief=0.0)
    network = globe.network(["plane"], "A", off=None, noise=0.0)
    globe.truth["M"], globe.geoid["M"] = globe.moved("A", globe.truth["A"], [-30, 50, 0]), globe.geoid["A"]
    network.point("M")
    globe.add(network, "azimuth", "AM", 1e-6)
    globe.add(network, "angle", "AMB", 1e-6)
    result = jadj.adjust(network)
    assert globe.misses(result, globe.truth)[:-1].max() < 1e-4


@slow
def test_shaft_follows_the_plumb_line_and_not_the_normal():
    globe = Globe("EPSG:25832", 47.1, 11.3)
    top, down = globe.truth["A"], -200 * axes(*globe.astronomic("A", globe.truth["A"]))[2]
    foot = globe.moved("A", top, axes(*top[:2]) @ down)
    globe.geoid["S"] = globe.geoid["A"]
    network = globe.network(MIXED, noise=0.0)
    network.point("S")
    network.zenith_angle("A", "S", np.pi, 1e-6)
    network.slope_distance("A", "S", 200.0, 0.001)
    assert globe.misses(jadj.adjust(network), globe.truth | {"S": foot}).max() < 1e-5


def test_ellipses_scale_and_convergence():
    globe = Globe("EPSG:3395", 61.0, 24.0)
    for crs in ("EPSG:3395", "EPSG:32634"):
        globe.crs = crs
        result, dense = assert_agrees(globe, globe.network(MIXED, axes="en"))
        row, covariance = result.points.loc["E"], dense.covariance * dense.squares / dense.freedom
        factors = pyproj.Proj(crs).get_factors(row.longitude, row.latitude)
        assert row.scale_factor == pytest.approx(factors.meridional_scale, rel=1e-8)
        assert row.convergence == pytest.approx(factors.meridian_convergence, abs=1e-6)
        sizes, ways = np.linalg.eigh(covariance[12:14, 12:14])
        ellipse = [*np.sqrt(sizes[::-1]), np.arctan2(ways[1, 1], ways[0, 1]) % np.pi]
        assert result.ellipse("E") == pytest.approx(ellipse, rel=1e-4)
        assert row[["ellipse_major", "ellipse_minor", "ellipse_azimuth"]].tolist() == pytest.approx(ellipse, rel=1e-4)
        at_e, at_f = (axes(*dense.places[id][:2]) for id in "EF")
        line = np.hstack([-np.eye(3), at_e @ at_f.T])[:2]
        sizes = np.linalg.eigvalsh(line @ covariance[12:, 12:] @ line.T)
        assert result.relative_ellipse("E", "F")[:2] == pytest.approx(np.sqrt(sizes[::-1]), rel=1e-4)


@settings(max_examples=6)
@given(st.floats(-180, 180), st.floats(-80, 80), st.randoms(use_true_random=False))
def test_turning_the_earth_and_reordering_change_nothing(longitude, latitude, random):
    def adjusted(longitude, shuffled):
        network = Globe("EPSG:4326", latitude, longitude).network(MIXED[:2], off=None)
        if shuffled:
            random.shuffle(network.observations)
            network.points = dict(random.sample(list(network.points.items()), 6))
        return jadj.adjust(network).points.sort_index()

    first, second = adjusted(0.0, False), adjusted(longitude, True)
    assert abs((second.longitude - first.longitude - longitude + 180) % 360 - 180).max() < 1e-10
    for name in ("latitude", "z", *SIGMAS):
        assert second[name].to_numpy() == pytest.approx(
            first[name].to_numpy(), abs=1e-10 if name == "latitude" else 1e-6
        )
