"""What a user sees of a result in a frame."""

import csv
import json

import numpy as np
import openpyxl
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jadj
from jadj._cli import run
from jadj._report import antimeridian
from tests import networks
from tests.frames.globe import ARCSECOND, Globe

WGS84 = pyproj.Geod(ellps="WGS84")


def printed(result, title):
    """The cells of a table of the text report, by point."""
    lines = result.report().split(f"\n\n{title}\n")[1].split("\n\n")[0].splitlines()
    return {line.split()[0]: line.split()[1:] for line in lines[2:]}


def degrees(text):
    whole, minutes, seconds = map(float, text.lstrip("-").split("-"))
    return (whole + minutes / 60 + seconds / 3600) * (-1 if text.startswith("-") else 1)


def features(result, folder, **options):
    result.write(folder / "out.geojson", **options)
    content = json.loads((folder / "out.geojson").read_text())
    assert set(content) == {"type", "features"}
    return {(each["properties"]["layer"], each["properties"].get("id")): each for each in content["features"]}


def line(frame, latitude, longitude, azimuth=70, length=200e3, **settings):
    """One vector from S to P. P's error is ten times as large along the line as across it."""
    geod, network = pyproj.CRS(frame).get_geod(), jadj.Network(frame=frame, **settings)
    ends = np.array([(latitude, longitude), geod.fwd(longitude, latitude, azimuth, length)[1::-1]])
    for id, (north, east) in zip("SP", ends, strict=True):
        network.point(id, latitude=north, longitude=east, ellipsoidal_height=0, fixed=id == "S")
    step = np.diff([Globe(frame, 0, 0).space(*np.radians(end), 0) for end in ends], axis=0)[0]
    network.vector("S", "P", step, covariance=1e-6 * np.eye(3) + 99e-6 * np.outer(step, step) / (step @ step))
    return jadj.adjust(network)


def test_a_grid_s_report_has_true_positions_to_a_tenth_of_a_millimetre(tmp_path):
    globe = Globe("EPSG:32756", -34, 151)
    result = jadj.adjust(globe.network(["vectors"], noise=0))
    assert "EPSG:32756 (WGS 84 / UTM zone 56S), projected" in result.report()
    assert "z is the orthometric height" in result.report() and "a table by point" in result._repr_html_()
    for id, place in globe.truth.items():
        latitude, longitude, *numbers, convergence = printed(result, "On the ellipsoid")[id]
        factors = pyproj.Proj(globe.crs).get_factors(*np.degrees(place[1::-1]))
        assert_allclose(np.radians([degrees(latitude), degrees(longitude)]), place[:2], rtol=0, atol=5e-5 / 6.4e6)
        assert_allclose(np.float64(numbers[:2]), [place[2], place[2] + globe.geoid[id][0]], rtol=0, atol=6e-5)
        assert float(numbers[2]) == pytest.approx(factors.meridional_scale, abs=1e-8)
        assert degrees(convergence) == pytest.approx(factors.meridian_convergence, abs=0.01 / 3600)
    result.write(tmp_path / "out.json")
    stored = jadj.read_result(tmp_path / "out.json")
    assert stored == result.to_dict() and stored["geoid"] == "a table by point"
    assert (stored["frame"]["crs"], stored["frame"]["working_grid"]) == ("EPSG:32756", None)


def test_a_working_grid_is_named_or_left_out(tmp_path):
    globe = Globe("EPSG:4283", -35, 149)
    network = globe.network(["plane"], noise=0)
    network.observe("latitude", "C", globe.truth["C"][0], 0.0005 * ARCSECOND)
    result = jadj.adjust(network)
    assert "x (m)" not in result.report() and "not adjusted" in result.report()
    observed, _, _, sigma, *_ = result.report().split("\nlatitude C")[-1].split()
    assert sigma == "0.000500" and degrees(observed) == pytest.approx(np.degrees(globe.truth["C"][0]), abs=2e-10)

    content = result.to_dict()
    point, grid = content["points"][2], pyproj.Proj(content["frame"]["working_grid"])
    assert_allclose(grid(*np.degrees(globe.truth["C"][1::-1])), [point["y"], point["x"]], rtol=0, atol=1e-5)
    for name in ("out.csv", "out.xlsx"):
        result.write(tmp_path / name)
    book, titles = openpyxl.load_workbook(tmp_path / "out.xlsx"), features(result, tmp_path)["point", "C"]["properties"]
    header = next(csv.reader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert header == [cell.value for cell in book["points"][1]] == list(titles)[1:]
    assert header[:3] == ["id", "latitude", "longitude"] and not {"x", "y", "sigma_x", "sigma_y"} & set(header)
    assert "EPSG:4283" in book["frame"]["B1"].value


def test_without_a_geoid_no_height_is_called_orthometric():
    result = line("EPSG:4978", 70, 20)
    assert "Geoid  " in result.report() and "rthometric" not in result.report()
    assert result.to_dict()["geoid"] is None and result.points.orthometric_height.isna().all()


def test_without_a_frame_the_json_has_no_such_keys():
    assert not {"frame", "geoid", "mean_height"} & set(jadj.adjust(networks.levelling()).to_dict())


@pytest.mark.parametrize("frame", ["EPSG:4283", "EPSG:28355"])
def test_levelling_in_a_frame_needs_no_positions(frame, tmp_path):
    network = jadj.Network(frame=frame, geoid=20)
    network.point("A", z=3, fixed=True)
    network.point("B")
    for value in (1.000, 1.002):
        network.height_difference("A", "B", value, 0.001)
    result = jadj.adjust(network)
    assert "24.0010" in result.report() and "Latitude" not in result.report()
    result.write(tmp_path / "out.html")
    with pytest.raises(jadj.InputError, match="only heights"):
        result.write(tmp_path / "out.geojson")


@pytest.mark.parametrize(
    ("frame", "settings"),
    [("EPSG:4978", {}), ("EPSG:32633", {"axes": "ws", "clockwise": False}), ("EPSG:3857", {}), ("EPSG:4326", {})],
)
def test_an_ellipse_lies_along_its_line_on_the_plot_and_in_the_geojson(frame, settings, tmp_path):
    result = line(frame, 70, 12, **settings)
    drawn = {type(each).__name__: each for each in result.plot().axes[0].collections}
    east, north = np.diff(drawn["LineCollection"].get_segments()[0], axis=0)[0]
    # True north turns by five degrees along this line, and is up halfway.
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(WGS84.fwd(12, 70, 70, 100e3)[2] + 180, abs=0.01)
    assert np.hypot(east, north) == pytest.approx(200e3, rel=1e-4)
    assert drawn["EllipseCollection"].get_angles()[0] % 180 == pytest.approx(
        np.degrees(np.arctan2(north, east)), abs=0.01
    )

    found = features(result, tmp_path, magnification=100)
    (ring,), centre = found["ellipse", "P"]["geometry"]["coordinates"], found["point", "P"]["geometry"]["coordinates"]
    *expected, back = WGS84.fwd(12, 70, 70, 200e3)
    azimuth, _, major = WGS84.inv(*centre, *ring[0])
    assert_allclose(centre, expected, rtol=0, atol=1e-9)
    assert azimuth % 180 == pytest.approx(back % 180, abs=0.01) and major == pytest.approx(1, abs=1e-3)
    assert area(np.array(ring)) > 0


@pytest.mark.parametrize(
    ("frame", "geographic", "latitude", "longitude", "as_given"),
    [
        ("EPSG:27700", "EPSG:4277", 52, -1, (52, -1)),
        ("EPSG:4807", "EPSG:4275", 47, 3, (47, 3)),
        ("EPSG:2263+6360", "EPSG:4269", 40.7, -74, (40.7, -74)),
        (*[f"+proj={kind} +ellps=intl +towgs84=-87,-98,-121" for kind in ("utm +zone=31", "longlat")], 45, 3, (3, 45)),
    ],
)
def test_geojson_is_in_wgs_84_whatever_the_datum(frame, geographic, latitude, longitude, as_given, tmp_path):
    found = features(line(frame, latitude, longitude, length=900), tmp_path)["point", "S"]
    expected = pyproj.Transformer.from_crs(geographic, "OGC:CRS84").transform(*as_given)
    assert_allclose(found["geometry"]["coordinates"], expected, rtol=0, atol=1e-7)
    assert found["properties"]["longitude"] == pytest.approx(longitude)


def test_an_unknown_datum_draws_a_warning_and_another_crs_an_error(tmp_path):
    with pytest.warns(UserWarning, match="no way from the datum"):
        found = features(line("+proj=tmerc +lon_0=9 +ellps=bessel", 50, 9, length=900), tmp_path)
    assert_allclose(found["point", "S"]["geometry"]["coordinates"], [9, 50])
    result = line("EPSG:32633", 50, 15, length=900)
    assert features(result, tmp_path, crs=32633) == features(result, tmp_path)
    for crs in ("EPSG:25833", "nonsense"):
        with pytest.raises(jadj.InputError, match="not the network's frame"):
            result.write(tmp_path / "other.geojson", crs=crs)
    assert not (tmp_path / "other.geojson").exists()


def test_features_are_cut_at_the_antimeridian(tmp_path):
    found = features(line("EPSG:32760", -17, 179.995, 90, 540), tmp_path, magnification=5000)
    sight, ellipse = found["sight", None]["geometry"], found["ellipse", "P"]["geometry"]
    assert (sight["type"], ellipse["type"]) == ("MultiLineString", "MultiPolygon")
    (start, west), (east, _) = sight["coordinates"]
    assert (west[0], east[0], west[1]) == (180, -180, east[1]) and start[0] == pytest.approx(179.995, abs=1e-9)
    # A regular polygon of 36 corners, stretched to semi-axes of 50 and 5 m.
    areas = [WGS84.polygon_area_perimeter(*np.transpose(ring))[0] for (ring,) in ellipse["coordinates"]]
    assert min(areas) > 0 and sum(areas) == pytest.approx(18 * np.sin(np.pi / 18) * 250, rel=1e-3)


def area(ring):
    x, y = (ring - ring[0]).T
    return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


@given(st.floats(-0.99, 0.99), st.integers(0, 3))
def test_cutting_keeps_the_area_of_a_ring(shift, first):
    diamond = np.roll([[1, 0], [0, 1], [-1, 0], [0, -1]], first, 0)[[0, 1, 2, 3, 0]] + [180 + shift, 10]
    diamond[:, 0] = (diamond[:, 0] + 180) % 360 - 180
    parts = antimeridian.cut(diamond, True)
    assert sum(map(area, parts)) == pytest.approx(2) and all(np.ptp(part[:, 0]) < 2 for part in parts)
    assert all((part[0] == part[-1]).all() and abs(part[:, 0]).max() <= 180 for part in parts)


def test_a_ring_round_the_pole_is_closed_along_it():
    ring = np.array([[longitude, -89] for longitude in (10, -80, -170, 100, 10)], float)
    assert sum(map(area, antimeridian.cut(ring, True))) == pytest.approx(360)


def test_the_example_finds_the_points_it_was_simulated_from(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["examples", "job"]) == 0
    assert run(["adjust", "job/valley.csv", "--crs", "EPSG:32759", "--json", "out.json"]) == 2
    assert "not the network's frame" in capsys.readouterr().err and not (tmp_path / "out.json").exists()
    assert run(["adjust", "job/valley.csv", "--json", "out.json"]) == 0
    stored = jadj.read_result("out.json")
    assert stored["global_test"]["passed"] and not stored["warnings"] and "valley-geoid.csv" in stored["geoid"]
    truth = [
        (1296181.406, 5044219.829, 321.804),
        (1295788.065, 5041947.030, 410.086),
        (1294967.365, 5043410.972, 512.944),
        (1295490.836, 5042934.819, 302.785),
    ]
    for point, place in zip(stored["points"][2:], truth, strict=True):
        assert all(
            abs(point[axis] - true) < 3 * point[f"sigma_{axis}"] for axis, true in zip("xyz", place, strict=True)
        )
