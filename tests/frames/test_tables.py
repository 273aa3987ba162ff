"""Frames in tables, read and written."""

import shutil

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jadj
from jadj._geodesy.kinds import GEODETIC
from tests.frames.globe import ARCSECOND, Globe
from tests.frames.grids import write_gtx

UTM = "frame: EPSG:25832\n"
POINTS = "id,easting,northing,height,fixed\nA,680000,5215000,900,yes\nB,681000,5216000,950,no\n"
SIGHTS = "\nfrom,to,distance,sigma\nA,B,1414.2,3 mm\n"
USFT = 1200 / 3937


@pytest.fixture
def read(tmp_path):
    def read(text, name="job.csv", **options):
        (tmp_path / name).write_text(text, "utf-8")
        return jadj.read(tmp_path / name, **options)

    return read


def projected(latitude, longitude, crs=25832):
    return pyproj.Transformer.from_crs(pyproj.CRS(crs).geodetic_crs, crs).transform(latitude, longitude)


def flat_grid(path, height=48.0):
    return write_gtx(path, (-60, 0), (10, 10), np.full((13, 36), height))


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "text",
    [
        "EPSG:25832",
        "ETRS89 / UTM zone 32N",
        "+proj=utm +zone=32 +ellps=GRS80 +towgs84=0,0,0",
        pyproj.CRS(25832).to_wkt(),
        pyproj.CRS(25832).to_wkt("WKT1_GDAL"),
        pyproj.CRS(25832).to_json(),
    ],
    ids=lambda text: text[:6],
)
def test_every_spelling_of_a_frame(read, text, delimiter):
    network = read(f"frame: {text}{delimiter * 3}\n" + (POINTS + SIGHTS).replace(",", delimiter))
    assert network.frame == text and not network.warnings


def test_settings_hold_wherever_they_stand_and_agree_by_meaning(read, tmp_path):
    (tmp_path / "models").mkdir()
    grid = flat_grid(tmp_path / "models/a b.gtx")
    text = f"{POINTS}\nframe,EPSG:25832\ngeoid: models/a b.gtx\nmean height: 1000 ft\n{SIGHTS}"
    for options in ({}, {"frame": pyproj.CRS(25832).to_wkt(), "geoid": grid, "mean_height": 304.8}):
        network = read(text, **options)
        assert network._geoid.path == str(grid) and network.mean_height == pytest.approx(304.8) and not network.warnings
    for name, other in {"frame": 25833, "geoid": 48, "mean_height": 300}.items():
        with pytest.raises(jadj.InputError, match=f"line .: the {name.replace('_', ' ')} is given as both"):
            read(text, **{name: other})
    assert read("axes: ne, frame: EPSG:25832, geoid: -3.5\n" + POINTS + SIGHTS).geoid == -3.5


@pytest.mark.parametrize(
    "line", ["# EPSG:25832; ETRS89 / UTM zone 32N", "# frame: EPSG:25832", "crs: EPSG:25832", "geoid: EGM96"]
)
def test_notes_and_titles_make_no_frame(read, line):
    network = read(f"{line}\n{POINTS}{SIGHTS}")
    assert network.frame is network.geoid is None and len(network.warnings) == (";" not in line)


def test_without_a_frame_latitudes_stay_unused(read):
    text = "id,lat,lon,height,fixed\nA,47,11,900,yes\n\nfrom,to,dh,sigma\nA,B,1.5,1 mm\n"
    network = read(text)
    assert network.points["A"][1:4] == (None, None, 900) and "'lat' (B) is not used" in " ".join(network.warnings)
    for points in ("id,lat,lon,fixed\nA,47,11,yes\n", "id,lat,lon\nA,47,11\n", "id,lat,lon,H,fixed\nA,47,11,9,yes\n"):
        with pytest.raises(jadj.InputError, match="latitudes need a frame: give --frame"):
            read(points + SIGHTS)


@pytest.mark.parametrize(
    ("setting", "titles", "cells"),
    [
        ("angle unit: gon", "lat,long", "-33.875,-70.5125"),
        ("", "Latitude (dms),Longitude (dms)", "33°52′30″S,W 70 30 45"),
        ("angle unit: ddd.mmss", "φ,λ", "33-52-30 S,-70-30-45"),
        ("angle unit: ddd.mmss", "lat (deg),lon (deg)", "33.875 S,289.4875"),
        ("", "lat (ddd.mmss),lon (ddd.mmss)", "-33.5230,70.3045 W"),
    ],
)
def test_latitudes_and_ellipsoidal_heights(read, setting, titles, cells):
    network = read(f"{setting}\nid,{titles},ellipsoidal height,fixed\nA,{cells},600,yes\n", frame=32719, geoid=25)
    assert network.points["A"][1:5] == pytest.approx((*projected(-33.875, -70.5125, 32719), 575, "xyz"), abs=1e-6)


def test_westings_and_southings(read):
    west, south = projected(-26.1, 28.4, 2053)
    text = f"frame: EPSG:2053\nid,southing,westing,sigma westing,fixed\nA,{south},{west},0.01,no\n"
    assert read(text).axes == "ws" and read(text).points["A"][1:3] == (west, south)
    turned = read(text, axes="ne")
    assert turned.points["A"][1:3] == (-south, -west)
    assert [(each.type.name, each.value) for each in turned.observations] == [("coordinate_y", -west)]
    assert read("frame: EPSG:2053\nid,lat,lon,fixed\nA,-26.1,28.4,yes", axes="ws").points["A"][1:3] == pytest.approx(
        (west, south), abs=1e-6
    )


@pytest.mark.parametrize("frame", [25832, 4258, 4936])
def test_weighted_control_lies_along_north_east_and_up(read, frame):
    text = "id,lat,lon,ell height,sigma up,sigma east (mm),sigma north\nA,47,11.5,950,0.03,20,0.01\n"
    expected = jadj.Network(frame=frame, geoid=48, axes="en")
    expected.coordinates("A", latitude=47, longitude=11.5, ellipsoidal_height=950, sigma=[0.01, 0.02, 0.03])
    network = read(text, frame=frame, geoid=48)
    assert [each[:4] for each in network.observations] == [each[:4] for each in expected.observations]
    assert network.correlations[0].matrix == pytest.approx(expected.correlations[0].matrix)
    assert {each.line for each in network.observations} == {2} and not network.warnings


def test_control_does_not_shift_the_numbers_of_correlations(read, tmp_path):
    points = "id,lat,lon,ell height,fixed,sigma\nA,47,11,900,z,\nB,47.01,11,950,no,0.01\n"
    network = read(
        f"{UTM}{points}{SIGHTS}B,A,1414.2,3 mm\n\nfirst,second,correlation\n1,2,0.5",
        geoid=flat_grid(tmp_path / "a.gtx"),
    )
    assert [each.type.name for each in network.observations[:3]] == ["distance", "distance", "ellipsoidal_height"]
    assert network.correlations[0].rows == (0, 1) and network.observations[2][2:4] == (900, 0)


def test_both_positions_and_both_heights(read):
    east, north = projected(47, 11)
    rows = f"A,{east:.3f},{north:.3f},47,11,900,948,yes\nB,{east},{north + 50},47,11,,949,no\nC,,,47,11,,,no\n"
    network = read(f"{UTM}geoid: 48\nid,E,N,lat,lon,H,HAE,fixed\n{rows}{SIGHTS}")
    assert np.array([point[1:3] for point in network.points.values()]) == pytest.approx(
        np.array([[east, north], [east, north + 50], [east, north]]), abs=1e-3
    )
    assert [point.z for point in network.points.values()] == [900, 901, None]
    first, height, apart = network.warnings
    assert "grid coordinates are used" in first and "'H' is used" in height and apart.endswith("concerns point B.")


def test_geoid_in_columns_or_in_a_table_of_its_own(read):
    own = read(f"{UTM}{POINTS}\nid,geoid height,xi,eta\nA,48.1,3,-4\nB,48.2,5,-6\nZ,49,0,0\n{SIGHTS}")
    assert own._geoid.values["B"] == (48.2, 5, -6) and list(own.points) == ["A", "B"] and not own.warnings
    beside = read(f"{UTM}id,lat,lon,ellipsoid height,undulation,fixed\nA,47,11,948,48.25,yes\n")
    assert beside.points["A"].z == 899.75


def test_geocentric_points_and_vectors_need_no_axes(read):
    points = "frame: EPSG:4936\nid,X,Y,Z,fixed\nA,4277000,831000,4642000,yes\nB,,,,no\n\n"
    network = read(points + "from,to,dx,dy,dz,sigma,Frame,epoch\nA,B,1,2,3,5 mm,ITRF2014,2015.5\n")
    assert [(each.type.name, each.value) for each in network.observations] == list(
        zip(("vector_x", "vector_y", "vector_z"), (1, 2, 3), strict=True)
    )
    assert network.observations[0].features == {"frame": "ITRF2014", "epoch": 2015.5}
    assert not [each for each in network.warnings if "column" in each]


def test_a_vector_takes_no_height_from_a_total_station(read):
    rows = "kind,from,to,value,sigma,hi,ht\nsd,A,B,1415,3 mm,1.5,1.6\ndz,A,B,700,5 mm,,\n"
    network = read(f"{UTM}{POINTS}\n{rows}")
    assert network.observations[1].keywords == () and not network.warnings


def test_geodetic_types_by_name(read):
    rows = "latitude,A,,47-30-00 S,0.1\nAstronomic Longitude,A,,12.5,3\nellipsoidal height,B,,998,0.02\n"
    text = f"{UTM}angle unit: gon\nsigma chord distance: 2 ppm\n{POINTS}\nkind,from,to,value,sigma\n{rows}"
    found = read(text + "\nfrom,to,chord distance\nA,B,1500\n").observations
    assert [each.type.name for each in found] == [
        "latitude",
        "astronomic_longitude",
        "ellipsoidal_height",
        "chord_distance",
    ]
    expected = [[np.radians(-47.5), 0.1 * ARCSECOND], [np.pi / 16, 3e-4 * np.pi / 200], [998, 0.02], [1500, 0.003]]
    assert np.array([each[2:4] for each in found]) == pytest.approx(np.array(expected))


def test_curvature_is_neither_applied_nor_advised(read):
    network = read(
        f"{UTM}id,H,fixed\nA,900,yes\nB,,no\n\nfrom,to,sd,zenith,sigma sd,sigma zenith\nA,B,2000,89-00-00,3 mm,2\n"
    )
    assert [each.type.name for each in network.observations] == ["slope_distance", "zenith_angle"]
    (warning,) = network.warnings
    assert "curvature" not in warning and f"up to {0.13 * 2000**2 / (2 * 6_371_000):.3f} m" in warning


def test_feet_are_stated(read):
    text = "frame: EPSG:6428\nid,E,N,fixed\nA,3222224.31,1428774.348,yes\n"
    assert read(text, length_unit="usft").points["A"].x == pytest.approx(3222224.31 * USFT, abs=1e-9)
    assert read(text, length_unit="m").points["A"].x == 3222224.31
    assert "read in ft, but" in " ".join(read(text, length_unit="ft").warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frame: EPSG:99999999\n" + POINTS, "line 1: cannot use the frame"),
        ("frame: +proj=utm +zone=32 +no_defs, geoid: 48\n" + POINTS, "takes its whole line"),
        ("frame: EPSG:6428\n" + POINTS, "line 3: 'easting' has no unit, .* US survey foot"),
        (UTM + "length unit: ft\nmean height: 900\n" + POINTS, "line 3: .* with its unit"),
        (UTM + "mean height: high\n" + POINTS, "line 2: the mean height must be"),
        (UTM + "geoid: absent.gtx\n" + POINTS, "line 2: .* no such file"),
        (UTM + "geoid: 48\nid,geoid height\nA,48\n\n" + POINTS, "line 4: the geoid is given as both"),
        (UTM + "id,geoid height\nA,48\nA,49\n\n" + POINTS, "line 4: point A is in the geoid twice"),
        ("frame: EPSG:4258\n" + POINTS, "line 3: .* is geographic, and has no 'easting'"),
        ("frame: EPSG:4258\nkind,from,value,sigma\ncoordinate x,A,5,1 mm", "line 3: .* is geographic"),
        ("frame: EPSG:4936\n" + POINTS, "is geocentric, and has no"),
        ("frame: EPSG:4936\nid,lat,lon,height,fixed\nA,47,11,900,yes", "is geocentric, and has no 'height'"),
        (UTM + "id,x,y,fixed\nA,680000,5215000,yes", "x may be north or east"),
        (UTM + "angle unit: ddd.mmss\nid,lat,lon,fixed\nA,47.3,11.1,yes", r"line 4: .* 'latitude \(deg\)'"),
        (UTM + "id,lat,lon,fixed\nA,47,,yes", "line 3: .* go together"),
        (UTM + "id,lat,lon,fixed\nA,33 52 30 s,11,yes", "south or seconds"),
        (UTM + "id,lat,lon,fixed\nA,47 E,11 N,yes", "takes N or S"),
        (UTM + "id,lat,lon,fixed\nA,47,11,x only", "do not lie along the axes"),
        (UTM + "id,lat,lon,sigma lat (arcsec),sigma lon (arcsec)\nA,47,11,0.001,0.001", "must be a length"),
        (UTM + "id,lat,lon,sigma north\nA,47,11,0.01", "both the north and the east"),
        (UTM + POINTS + "\nfrom,to,dE,dN,dH,sigma\nA,B,1,2,3,5 mm", "line 7: in a frame vectors are geocentric"),
        (UTM + POINTS + "\nkind,from,to,value,sigma\ndU,A,B,3,5 mm", "vectors are geocentric"),
        (POINTS + "\nkind,from,to,value,sigma\nchord distance,A,B,3,5 mm", "line 6: .* needs a frame"),
    ],
)
def test_errors(read, text, message):
    with pytest.raises(jadj.InputError, match=message):
        read(text)


def everything(crs, **settings):
    globe = Globe(crs, 51.9, -179.98) if crs == "EPSG:4326" else Globe(crs, 47.0, 11.0)
    network = globe.network(("sights", "levels", "vectors"), {"A": "xyz", "B": "z" * (crs != "EPSG:4936")}, **settings)
    for name, kind in GEODETIC.items():
        globe.add(network, name, "CD"[: kind.points], 1e-6 if kind.angular else 0.01)
    latitude, longitude = np.degrees(globe.truth["F"][:2])
    height = globe.truth["F"][2] + globe.geoid["F"][0]
    network.coordinates(
        "F", latitude=latitude, longitude=longitude, ellipsoidal_height=height, sigma=[0.01, 0.02, 0.03]
    )
    network.vector("A", "C", sigma=0.01, features={"frame": "ITRF2014", "epoch": 2015.5})
    return network


def assert_same(again, network):
    assert again.points == network.points and again.parameters == network.parameters and again.axes == network.axes
    assert again._frame.crs == network._frame.crs and again._frame.centre == network._frame.centre
    assert again.mean_height == network.mean_height
    for ours, theirs in zip(again.observations, network.observations, strict=True):
        assert (*ours[:2], *ours[4:6]) == (*theirs[:2], *theirs[4:6])
        assert ours[2:4] == pytest.approx(theirs[2:4], rel=1e-14, nan_ok=True)
    for ours, theirs in zip(again.correlations, network.correlations, strict=True):
        assert ours.rows == theirs.rows and ours.matrix == pytest.approx(theirs.matrix, abs=1e-14)
    places = list(network.points), np.full(6, 0.8), np.full(6, 0.2)
    assert again._geoid.at(*places) == pytest.approx(network._geoid.at(*places), rel=1e-14)
    assert not [each for each in again.warnings if "ITRF2014" not in each]


@pytest.mark.parametrize("geoid", ["by point", "constant", "grid"])
@pytest.mark.parametrize(
    ("crs", "suffix"), [("EPSG:4326", "csv"), ("EPSG:4936", "tsv"), (pyproj.CRS(25832).to_wkt(), "csv")], ids=range(3)
)
def test_a_framed_network_reads_back_the_same(tmp_path, crs, suffix, geoid):
    (tmp_path / "old").mkdir()
    geoids = {"by point": {}, "constant": {"geoid": -31.25}, "grid": {"geoid": flat_grid(tmp_path / "old/a, b.gtx")}}
    network = everything(crs, **geoids[geoid], mean_height=None if crs == "EPSG:4936" else 612.5)
    jadj.write(network, tmp_path / f"old/job.{suffix}")
    shutil.copytree(tmp_path / "old", tmp_path / "new")
    again = jadj.read(tmp_path / f"new/job.{suffix}")
    assert_same(again, network)
    assert again._geoid.path == (str(tmp_path / "new/a, b.gtx") if geoid == "grid" else None)
    assert len(again.as_free().observations) == len(network.observations) - (geoid == "grid" and crs != "EPSG:4936")
    assert (tmp_path / f"new/job.{suffix}").read_text("utf-8-sig").startswith("format: 2\n")


def test_a_workbook_holds_a_frame_and_xml_does_not(tmp_path):
    network = everything("EPSG:4326")
    jadj.write(network, tmp_path / "job.xlsx")
    again = jadj.read(tmp_path / "job.xlsx")
    assert again._frame.centre == network._frame.centre and again._geoid.values.keys() == network._geoid.values.keys()
    assert again.points["E"][1:4] == pytest.approx(network.points["E"][1:4], abs=1e-9)
    with pytest.raises(jadj.InputError, match="cannot hold a frame"):
        jadj.write(network, tmp_path / "job.gkf")


def test_levelling_in_a_geographic_frame_and_the_geoids_own_file(read, tmp_path):
    (tmp_path / "geoid.csv").write_text("id,N\nA,48\nB,48.1\n")
    network = read("frame: EPSG:4258\ngeoid: geoid.csv\nid,H,fixed\nA,900,yes\n\nfrom,to,dh,sigma\nA,B,1.5,1 mm\n")
    jadj.write(network, tmp_path / "again.csv")
    assert jadj.read(tmp_path / "again.csv").points == network.points
    with pytest.raises(jadj.InputError, match="is an input"):
        jadj.write(network, tmp_path / "geoid.csv")


@given(st.permutations(range(6)), st.booleans())
def test_the_order_of_columns_and_rows_moves_no_point(tmp_path_factory, order, is_reversed):
    rows = [
        ["id", "lat", "lon", "HAE", "geoid", "fixed"],
        ["A", 47.4, 11.4, 950, 48, "yes"],
        ["B", 47.6, 11.6, 990, 49, "no"],
    ]
    rows[1:] = rows[1:][:: -1 if is_reversed else 1]
    path = tmp_path_factory.mktemp("order") / "job.csv"
    path.write_text(UTM + "\n".join(",".join(str(row[place]) for place in order) for row in rows))
    assert jadj.read(path).points["B"][1:4] == pytest.approx((*projected(47.6, 11.6), 941), abs=1e-6)


def test_the_shared_cases_read_without_warnings(shared):
    for path in sorted((shared / "geodetic/grid").glob("*-noisy.csv")):
        geoid = path.with_name(f"{path.name.partition('-')[0]}.geoid.csv")
        network = jadj.read(path, frame=path.read_text()[2:].partition(";")[0], geoid=geoid)
        assert not network.warnings and not network._geoid.warnings
