import csv
import json
import warnings
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import jadj
from jadj._cli import run
from tests import networks

pytestmark = pytest.mark.filterwarnings("ignore:.*Gama")
AWKWARD = ["=1+1", "<b>&\"'", "-5", "'=x", "007"]


def every_kind(for_xml):
    network = jadj.Network(
        axes="sw", angle_unit="deg", clockwise=False, apriori=True, confidence=0.9, description="a <b>, c\nd: e"
    )
    a, b, c, d, e = AWKWARD
    network.point(a, 5_000_000.123, 2, 3, fixed=True)
    network.point(b, 4, 5, 6, fixed="z", datum="xy")
    network.point(c, 7, 8, fixed="x")
    network.new_points(d, e)
    rows = network.directions(a, {b: "0-00-00", c: 123.456789}, 2)
    network.correlate(
        [*rows, network.distance(a, b, 10.5, 0.003)], np.outer(*[[1e-5, 2e-5, 0.003]] * 2) * (0.3 + 0.7 * np.eye(3))
    )
    network.directions(a, {b: "-0-01-00", d: 359.5}, 3)
    network.angle(b, a, c, 45, 4)
    network.azimuth(a, e, sigma=5)
    network.slope_distance(a, d, 20, "2 mm", instrument_height=1.5, target_height=0.1)
    network.zenith_angle(a, d, 271, 6, instrument_height=1.5, target_height=0.1)
    network.height_difference(a, e, -1.25, 0.001, features={"length": 800})
    network.vector(a, e, (1, 2, 3), covariance=1e-6 * (np.eye(3) + 0.2))
    network.vector(a, e, (1, 2, 3.1), 0.01)
    network.coordinates(d, 1, 2, sigma=0.6)
    if not for_xml:
        network.parameter("meter", 1e-6)
        network.distance(a, c, 30, 0.002, scale="meter", constant=0.03, features={"crew": "north", "wind": 3.5})
        network.distance(b, c, 40, exact=True)
    return network


@pytest.mark.parametrize("suffix", ["gkf", "csv", "tsv", "xlsx"])
def test_a_network_reads_back_the_same(tmp_path, suffix):
    network = every_kind(suffix == "gkf")
    jadj.write(network, tmp_path / f"job.{suffix}")
    again = jadj.read(tmp_path / f"job.{suffix}")
    for name in (
        "axes",
        "angle_unit",
        "clockwise",
        "apriori",
        "confidence",
        "gross_limit",
        "description",
        "parameters",
    ):
        assert getattr(again, name) == getattr(network, name)
    assert [(*point[:5], point.datum) for point in again.points.values()] == [
        (*point[:5], point.datum) for point in network.points.values()
    ]
    for found, written in zip(again.observations, network.observations, strict=True):
        assert (*found[:2], found.features) == (*written[:2], written.features)
        assert {name: value for name, value in found.keywords if value} == dict(written.keywords)
        assert_allclose(found[2:4], written[2:4], rtol=1e-13)
    for found, written in zip(again.correlations, network.correlations, strict=True):
        assert found.rows == written.rows
        assert_allclose(found.matrix, written.matrix, rtol=1e-13)


def test_every_reference_network_reads_back_the_same(shared, tmp_path):
    for path in sorted(shared.glob("networks/[ft]*/*.gkf")):
        network = jadj.read(path)
        for suffix in ("gkf", "csv"):
            jadj.write(network, tmp_path / f"again.{suffix}")
            again = jadj.read(tmp_path / f"again.{suffix}")
            assert [each[:2] for each in again.observations] == [each[:2] for each in network.observations], path
            assert_allclose(
                [each[2:4] for each in again.observations], [each[2:4] for each in network.observations], rtol=1e-9
            )
            assert (again.parameters, len(again.correlations)) == (network.parameters, len(network.correlations))


def test_a_failure_leaves_the_old_file_whole_and_an_input_is_never_overwritten(tmp_path):
    jadj.write(every_kind(True), path := tmp_path / "job.gkf")
    before = path.read_bytes()
    with pytest.raises(jadj.InputError, match="cannot hold distance"):
        jadj.write(every_kind(False), path)
    (link := tmp_path / "link.xml").symlink_to(path)
    with pytest.raises(jadj.InputError, match="never overwritten"):
        jadj.write(jadj.read(path), link)
    assert path.read_bytes() == before and set(tmp_path.iterdir()) == {path, link}


def as_gama_sees(network, path):
    """The <network> element, without jadj's notes, and the warnings of writing it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jadj.write(network, path)
    return ElementTree.parse(path).getroot()[0], [str(each.message) for each in caught]


def two_marks(**settings):
    network = jadj.Network(angle_unit="gon", **settings)
    network.point("A", 10, 20, 3, fixed=True)
    network.point("B", 90, 20, 4, fixed=True)
    network.point("C", 10, 70, 6)
    return network


@pytest.mark.parametrize("zenith_first", [False, True])
def test_each_set_up_is_one_obs_with_its_station(tmp_path, zenith_first):
    network = two_marks()
    for station, targets in (("A", "BC"), ("B", "AC")):
        if not zenith_first:
            network.directions(station, dict(zip(targets, (5, 105), strict=True)), 5)
        for target in targets:
            network.zenith_angle(station, target, 98, 5)
            network.slope_distance(station, target, 60, 0.002)
        if zenith_first:
            network.directions(station, dict(zip(targets, (5, 105), strict=True)), 5)
    network.zenith_angle("C", "A", 102, 5)
    seen, said = as_gama_sees(network, tmp_path / "job.gkf")
    assert [(each.get("from"), len(each)) for each in seen.findall(".//{*}obs")] == [("A", 6), ("B", 6), ("C", 1)]
    assert not said


@pytest.mark.parametrize("stated", [False, True])
def test_gama_sees_face_one_and_jadj_the_readings(tmp_path, stated):
    network = two_marks()
    network.directions("A", {"B": 5, "C": 305}, 5)
    if stated:
        last = network.observations[1]
        network.observations[1] = last._replace(keywords=(("face", 2.0), *last.keywords))
    rows = [network.zenith_angle("A", "C", 303.8, 5), network.slope_distance("A", "C", 50.09, 0.002)]
    network.correlate(rows, np.outer(*[[np.pi / 2e6, 0.001]] * 2) * [[25, 4], [4, 4]])
    seen, said = as_gama_sees(network, tmp_path / "job.gkf")
    *readings, covariance = seen.findall(".//{*}obs/*")
    assert [float(each.get("val")) for each in readings] == pytest.approx([5, 105, 96.2, 50.09]) and not said
    assert [float(word) for word in covariance.text.split()[-3:]] == pytest.approx([25, -4, 4])
    again = jadj.read(tmp_path / "job.gkf")
    assert_allclose([each.value for each in again.observations], [each.value for each in network.observations])
    assert again.observations[1].keywords == network.observations[1].keywords
    assert_allclose(again.correlations[0].matrix, [[1, 0.4], [0.4, 1]])


@pytest.mark.parametrize(
    ("axes", "has_angle", "sense", "warns"),
    [("en", False, "right", False), ("en", True, "left", True), ("ne", True, "left", False)],
)
def test_correlated_vectors_are_written_in_the_sense_of_their_axes(tmp_path, axes, has_angle, sense, warns):
    network = two_marks(axes=axes)
    network.vector("A", "C", (0, 50, 3), covariance=1e-5 * (np.eye(3) + 0.4))
    if has_angle:
        network.angle("A", "B", "C", 100, 5)
    seen, said = as_gama_sees(network, tmp_path / "job.gkf")
    assert seen.get("angles") == f"{sense}-handed" and ["wrong sign" in each for each in said] == [True] * warns
    assert jadj.read(tmp_path / "job.gkf").clockwise


def with_antenna(network):
    network.vector("A", "C", (0, 50, 3), 0.01)
    network.observations[-1] = network.observations[-1]._replace(keywords=(("target_height", 1.8),))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (with_antenna, "antenna heights.*vector z A -> C"),
        (lambda n: n.point("C", fixed="y"), "without its y.*point C"),
        (lambda n: n.coordinates("C", x=10, sigma=0.01), "without its y.*point C"),
        (lambda n: n.coordinates("B", z=4.01, sigma=0.01), "moves a fixed point.*point B"),
        (lambda n: (n.point("D", datum=True), n.height_difference("C", "D", 1, 0.001)), "free network: point D"),
        (lambda n: (n.point("D", 5, 5), n.zenith_angle("C", "D", 99, 5)), "may find no starting.*point D"),
        (lambda n: n.directions("B", [("C", 1), ("C", 1.001)], 5), "one target.*B -> C"),
        (lambda n: (n.point("D", 10, 20, 9), n.zenith_angle("A", "D", 0, 5)), "plumb.*A -> D"),
        (lambda n: n.distance("B", "C", sigma=0.002), "without a value: distance B -> C"),
    ],
)
def test_what_gama_would_do_otherwise_draws_a_warning(tmp_path, change, words):
    network = two_marks()
    network.distance("A", "C", 50, 0.002)
    change(network)
    with pytest.warns(UserWarning, match=words) as caught:
        jadj.write(network, tmp_path / "job.gkf")
    assert len(caught) == 1 and caught[0].filename == __file__


def renamed(network, names):
    network.points = {names.get(id, id): point._replace(id=names.get(id, id)) for id, point in network.points.items()}
    network.observations = [
        each._replace(points=tuple(names.get(id, id) for id in each.points)) for each in network.observations
    ]
    return network


def test_results_keep_a_formula_as_text(tmp_path):
    result = jadj.adjust(renamed(networks.plane(), {"A": "=1+1"}))
    for name in ("out.csv", "out.xlsx", "out.json"):
        result.write(tmp_path / name)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0]["id"] == "'=1+1" and float(rows[3]["x"]) == result.position("D")[0]
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx")["points"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert jadj.read_result(tmp_path / "out.json") == result.to_dict()


@pytest.mark.parametrize(
    ("crs", "origin", "expected"),
    # Each projection's false origin, by its definition. The first has north first, the second east.
    [("EPSG:5186", (600_000, 200_000), (127, 38)), ("EPSG:32633", (0, 500_000), (15, 0)), (None, (10, 20), (20, 10))],
)
@pytest.mark.filterwarnings("ignore:The CRS .* only labels")
def test_geojson_has_longitude_first_and_closed_anticlockwise_rings(tmp_path, crs, origin, expected):
    site = {id: (x + origin[0], y + origin[1], z) for id, (x, y, z) in networks.SITE.items()}
    result = jadj.adjust(networks.plane(site=site))
    result.write(tmp_path / "out.geojson", crs=crs, magnification=1000)
    content = json.loads((tmp_path / "out.geojson").read_text())
    shapes = {
        (each["properties"]["layer"], each["properties"].get("id")): each["geometry"] for each in content["features"]
    }
    assert content["type"] == "FeatureCollection" and ("frame" in content) == (crs is None)
    assert shapes["point", "A"]["coordinates"] == pytest.approx(expected, abs=1e-8)
    ring = np.array(shapes["ellipse", "D"]["coordinates"][0]) - shapes["point", "D"]["coordinates"]
    assert (ring[0] == ring[-1]).all() and (ring[:-1, 0] * ring[1:, 1] > ring[:-1, 1] * ring[1:, 0]).all()
    if crs is None:
        major, _, azimuth = result.ellipse("D")
        assert_allclose(ring[0], 1000 * major * np.array([np.sin(azimuth), np.cos(azimuth)]))


@pytest.mark.parametrize(
    ("crs", "origin", "is_outside"),
    # In Korea, rightly and with the axes exchanged; in Fiji, whose area spans the antimeridian, either side of it.
    [
        ("EPSG:5186", (550_000, 190_000), False),
        ("EPSG:5186", (190_000, 550_000), True),
        ("EPSG:3460", (3_900_000, 1_950_000), False),
        ("EPSG:3460", (3_900_000, 2_200_000), False),
        ("EPSG:3460", (3_900_000, 3_200_000), True),
    ],
)
def test_geojson_warns_of_points_outside_the_area_of_use(tmp_path, capsys, recwarn, crs, origin, is_outside):
    site = {id: (x + origin[0], y + origin[1], z) for id, (x, y, z) in networks.SITE.items()}
    network, out = networks.plane(site=site), str(tmp_path / "out.geojson")
    jadj.adjust(network).write(out, crs=crs)
    assert any("area of use" in str(each.message) for each in recwarn) == is_outside
    jadj.write(network, job := str(tmp_path / "job.gkf"))
    assert run(["adjust", job, "--geojson", out, "--crs", crs]) == 0
    assert ("area of use" in " ".join(capsys.readouterr().out.split())) == is_outside
