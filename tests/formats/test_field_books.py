"""Books as people keep them."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jadj
from jadj._cli import run
from tests.formats.books import BENCHMARK, CONTROL, read_text, read_workbook, readings, said

SIGMAS = "".join(f"sigma {kind}: 3 arcsec\n" for kind in ("direction", "angle", "azimuth", "zenith"))
START = "angle unit: deg\nsigma hd: 2 mm\nsigma sd: 2 mm\n" + SIGMAS + CONTROL
READERS = pytest.mark.parametrize("read", [read_text, read_workbook])


@pytest.mark.parametrize(
    "rows",
    [
        "A,1.5,B,1.2,0,89\n,,C,1.3,40,91\nB,1.6,A,1.2,7,90.5\n,,C,1.3,300,92\n",
        "A,1.5,B,1.2,0,89\nA,,C,1.3,40,91\nB,1.6,A,1.2,7,90.5\nB,,C,1.3,300,92\n",
        "A,1.5\n,,B,1.2,0,89\n,,C,1.3,40,91\n\nB\n,1.6,A,1.2,7,90.5\n,,C,1.3,300,92\n",
        'A,1.5,B,1.2,0,89\n",",C,1.3,40,91\nB,1.6,A,1.2,7,90.5\n〃,〃,C,1.3,300,92\n',
    ],
)
def test_a_set_up_written_once(tmp_path, rows):
    start = START + "station,hi,target,ht,hz,zenith\n"
    full = "A,1.5,B,1.2,0,89\nA,1.5,C,1.3,40,91\nB,1.6,A,1.2,7,90.5\nB,1.6,C,1.3,300,92\n"
    found, expected = (read_text(tmp_path, start + each) for each in (rows, full))
    assert [each[:5] for each in found.observations] == [each[:5] for each in expected.observations]
    assert "above" in said(found)


def test_nothing_is_carried_to_another_station_or_past_a_title(tmp_path):
    network = read_text(tmp_path, START + "station,hi,target,sd\nA,1.5,B,120\nB,,A,120\n")
    assert network.observations[1].keywords == () and "an empty 'hi' counts as 0" in said(network)
    with pytest.raises(jadj.InputError, match="no point in the column 'station'"):
        read_text(tmp_path, START + "station,target,sd\nA,B,120\nDay: 2\n,C,80\n")


@READERS
@pytest.mark.parametrize(
    "header",
    [
        "station,target,direction,,,hd",
        "station,target,direction,min,sec,hd",
        "station,target,Hz deg,Hz min,Hz sec,hd",
        "station,target,Hz (°),Hz ('),Hz (″),hd",
        "station,target,direction,,,hd\n,,d,m,s,m",
        "Station,Target,Horizontal direction,,,Horizontal\n,,deg,min,sec,distance (m)",
    ],
)
def test_degrees_minutes_and_seconds_in_three_cells(tmp_path, read, header):
    network = read(tmp_path, f"{START}{header}\nA,B,123,7,4.8,120\n")
    assert readings(network) == [("direction", "A B", 123.118), ("distance", "A B", 120)]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("from,to,hz,,,hd\nA,B,12,7,48,120\nA,C,12,,48,80\n", "whole minutes"),
        ("from,to,hz,,,hd\nA,B,12.5,7,48,120\n", "whole degrees"),
        ("from,to,hz,,,hd\nA,B,12,77,48,120\n", "past 59"),
        ("from,to,hz,,hd\nA,B,12,7,120\n", "may be a part of the angle"),
        ("from,to,hz (gon),,,hd\nA,B,12,7,48,120\n", "in three cells, but in gon"),
        ("from,to,deg,min,sec\nA,B,12,7,48\n", "directions, azimuths or zenith"),
        ("from,to,bearing\nA,B,N 95-00-00 E\n", "more than a right angle"),
        ("from,to,va\nA,B,88\nA,C,2\n", "from the zenith or from the horizon"),
    ],
)
def test_angles_in_doubt_are_refused(tmp_path, table, words):
    with pytest.raises(jadj.InputError, match=words):
        read_text(tmp_path, START + table)


@READERS
@pytest.mark.parametrize(
    "header",
    [
        "from,to,dh,length,sigma\n,,mm,km,mm",
        "from,to,dh,length,sigma\n-,-,[mm],(km),mm",
        "Line,,Height,Length,Standard\nFrom,To,difference (mm),km,deviation (mm)",
        "From,To,Height,Line,Sigma\npoint,point,difference,length,\n,,mm,km,mm",
    ],
)
def test_a_row_of_units_and_a_header_in_two_rows(tmp_path, read, header):
    network = read(tmp_path, f"{BENCHMARK}Levels\n{header}\nA,B,1250,0.3,2\n")
    (found,) = network.observations
    assert (found.value, found.sigma, found.features["length"]) == pytest.approx((1.25, 0.002, 300))
    assert len(network.warnings) == 1


def test_titles_over_groups_of_columns(tmp_path):
    points = "Point,Coordinates (ft),,Sigma (mm),\n,E,N,E,N\nA,100,200,3,4\n\n"
    sights = "Station,Target,Direction,,Slope\n,,Face I,Face II,distance (m)\nA,B,10,190,75\n"
    network = read_text(tmp_path, "angle unit: deg\nsigma sd: 2 mm\n" + SIGMAS + points + sights)
    assert [each[::2] for each in readings(network)] == [
        *(("direction", 10), ("direction", 190), ("slope_distance", 75)),
        *(("coordinate_x", 30.48), ("coordinate_y", 60.96)),
    ]
    assert [dict(each.keywords)["face"] for each in network.observations[:2]] == [1, 2]
    assert [each.sigma for each in network.observations[3:]] == [0.003, 0.004]


@pytest.mark.parametrize(
    "table",
    [
        "at,from,to,angle,hd\nA,B,C,63-30-00,80\n",
        "From,Station,To,deg,min,sec,hd\nB,A,C,63,30,0,80\n",
        "station,backsight,foresight,HA,HD\nA,B,C,63.5,80\n",
        "kind,at,from,to,value\nangle,A,B,C,63.5\nhd,,A,C,80\n",
    ],
)
def test_angles_at_from_to(tmp_path, table):
    assert readings(read_text(tmp_path, START + table)) == [("angle", "A B C", 63.5), ("distance", "A C", 80)]


def test_a_station_that_books_its_backsight_has_directions(tmp_path):
    network = read_text(tmp_path, START + "station,backsight,target,HA\nA,B,B,12\nA,B,C,75.5\n")
    assert readings(network) == [("direction", "A B", 12), ("direction", "A C", 75.5)]


@pytest.mark.parametrize(
    ("titles", "cells", "azimuth"),
    [
        ("bearing", "N 20-15-00 E", 20.25),
        ("bearing", "S20°15'E", 159.75),
        ("bearing", "s 20 15 00 w", 200.25),
        ("bearing", "N20.25W", 339.75),
        ("bearing (ddd.mmss)", "N20.15W", 339.75),
        ("bearing", "due west", 270),
        ("bearing,quadrant", "20.25,SE", 159.75),
        ("N/S,deg,min,sec,E/W", "S,20,15,0,W", 200.25),
    ],
)
def test_quadrant_bearings(tmp_path, titles, cells, azimuth):
    text = f"{START}from,to,{titles}\nA,C,{cells}\n"
    assert readings(read_text(tmp_path, text)) == [("azimuth", "A C", azimuth)]
    assert readings(read_text(tmp_path, "clockwise: no\n" + text)) == [("azimuth", "A C", 360 - azimuth)]


@pytest.mark.parametrize(("axes", "plan"), [("en", "xy"), ("ne", "yx")])
@pytest.mark.parametrize(
    "table",
    ["from,to,dE,dN,dH\nA,C,2000,3000,6000\n", "kind,from,to,value\ndE,A,C,2000\ndN,A,C,3000\ndU,A,C,6000\n"],
)
def test_vectors_by_the_compass_with_a_sigma_in_ppm(tmp_path, table, axes, plan):
    network = read_text(tmp_path, "sigma vector: 4 mm + 2 ppm\n" + CONTROL + table, axes=axes)
    assert readings(network) == [(f"vector_{a}", "A C", v) for a, v in zip(plan + "z", (2000, 3000, 6000), strict=True)]
    assert_allclose([each.sigma for each in network.observations], 0.018)


@pytest.mark.parametrize(
    ("table", "last", "words"),
    [
        ("from,to,zenith,distance\nA,B,85,70\n", ("distance", "A B", 70), "horizontal.*slope.*point B"),
        ("kind,from,to,value\nzenith,A,B,85\ndist,A,B,70\n", ("distance", "A B", 70), "horizontal.*slope.*point B"),
        ("from,to,va\nA,B,85\n", ("zenith_angle", "A B", 85), "'va' is read as the angle from the zenith"),
        ("from,to,vertical angle\nA,B,-2-30-00\n", ("zenith_angle", "A B", 92.5), "from the horizon"),
        ("from,to,dh,sd\nA,B,1.5,0.003\n", ("height_difference", "A B", 1.5), "'sd' is read as the standard"),
        ("from,to,hi,ht,dh\nA,B,1.5,1.75,3\n", ("height_difference", "A B", 2.75), "instrument height is added"),
        ("from,to,hi,ht,sd,dh\nA,B,1.5,1.75,70,3\n", ("height_difference", "A B", 3), "from mark to mark"),
    ],
)
def test_a_name_with_two_meanings_is_read_with_a_warning(tmp_path, table, last, words):
    network = read_text(tmp_path, START + table)
    assert readings(network)[-1] == last and re.search(words, said(network))


LEVEL_BOOK = """point,BS,IS,FS,rise,fall,HI,RL,distance
A,1.625,,,,,54.125,52.500,
P,,1.375,,0.250,,,52.750,
T,1.125,,1.875,,0.500,53.375,52.250,250
Q,,,0.625,0.500,,,52.750,40
"""


@READERS
def test_a_level_book_with_its_checks(tmp_path, read):
    network = read(tmp_path, "sigma per root km: 2 mm\n" + BENCHMARK + LEVEL_BOOK)
    assert [each[1:] for each in readings(network)] == [("A P", 0.25), ("A T", -0.25), ("T Q", 0.5)]
    assert_allclose([each.sigma for each in network.observations], [0.001, 0.001, 0.0004])
    ((rows, matrix),) = network.correlations
    assert rows == (0, 1) and matrix[0, 1] == pytest.approx(0.5) and len(network.warnings) == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.250", "0.252", "line 6: 'rise' does not follow"),
        (",0.500,53", ",0.600,53", "line 7: 'fall' does not follow"),
        ("53.375", "53.385", "line 7: 'HI' does not follow"),
        ("52.750,40", "52.751,40", "line 8: 'RL' does not follow"),
        ("A,52.5", "A,52.6", "line 5: 'RL' does not follow"),
        (BENCHMARK, "", "first level is held fixed.*point A"),
        ("T,1.125", ",1.125", "line 7: a point with no name"),
        ("Q,,", "Q,1.5,", "line 8: no sight follows the backsight"),
    ],
)
def test_what_a_level_book_leaves_open_is_said(tmp_path, old, new, words):
    assert re.search(words, said(read_text(tmp_path, (BENCHMARK + LEVEL_BOOK).replace(old, new))))


@pytest.mark.parametrize(
    "table",
    [
        "sta,BS (+),FS (-),dist\nA,1.5,,30\nT,,1.25,30\nT,0.75,,45\nB,,1.5,45\n",
        "point,BS (mm),FS (mm),distance\nA,1500,,0\nT,750,1250,60\nB,,1500,150\n",
        "BS,FS,BS dist,FS dist,remarks\n1.5,,28,,A\n0.75,1.25,44,32,T\n,1.5,,46,B\n",
        "point,BS,IS,FS,dist\n-,-,-,-,-\nA,1.5,-,-,-\nT,0.75,-,1.25,60\nB,-,-,1.5,90\n",
        "from,to,backsight,foresight,length\nA,T,1.5,1.25,60\nT,B,0.75,1.5,90\n",
    ],
)
def test_other_forms_of_level_book(tmp_path, table):
    network = read_text(tmp_path, BENCHMARK + table)
    assert [each[1:] for each in readings(network)] == [("A T", 0.25), ("T B", -0.75)]
    assert [each.features["length"] for each in network.observations] == [60, 90]


@pytest.mark.parametrize(
    ("rows", "words"),
    [("A,,,1.5\n", "no backsight before it"), ("A,1500,,\n", "in mm"), ("A,1,,\nB,1,1.2,\n", "needs a foresight")],
)
def test_a_faulty_level_book_is_refused(tmp_path, rows, words):
    with pytest.raises(jadj.InputError, match=words):
        read_text(tmp_path, BENCHMARK + "point,BS,IS,FS\n" + rows)


@pytest.mark.parametrize("face", [1, 2])
@pytest.mark.parametrize("distance", ["sd,A,B,{slope},1.5,1.25", "hd,A,B,900,,", "sd,B,A,{back},1.75,2.5"])
def test_trigonometric_levelling(tmp_path, distance, face):
    """B is 900 m from A and 70 m above it."""
    zenith = math.degrees(math.atan2(900, 69.75) + 900 * 0.85 / (2 * 6_371_000))
    rows = f"zenith,A,B,{zenith if face == 1 else 360 - zenith},1.5,1.25\n"
    rows += distance.format(slope=math.hypot(900, 69.75), back=math.hypot(900, 69.25))
    start = START.replace(CONTROL, BENCHMARK) + "refraction: 0.15\nkind,from,to,value,hi,ht\n"
    network = read_text(tmp_path, start + rows)
    assert readings(network) == [("height_difference", "A B", 70)] and "trigonometric" in said(network)
    assert network.observations[0].sigma == pytest.approx(900 * math.radians(3 / 3600), rel=0.01)


def test_zenith_angles_that_share_a_distance_are_correlated_by_it(tmp_path):
    start = "angle unit: deg\nsigma zenith: 2 arcsec\nsigma sd: 10 mm\n" + BENCHMARK + "from,to,zenith,sd\n"
    network = read_text(tmp_path, start + "A,B,60,100\nA,B,300,\n")
    of_distance, of_angle = (0.01 * 0.5) ** 2, (100 * math.sqrt(0.75) * math.radians(2 / 3600)) ** 2
    assert_allclose([each[2:4] for each in network.observations], [(50, math.sqrt(of_distance + of_angle))] * 2)
    assert network.correlations[0].matrix[0, 1] == pytest.approx(of_distance / (of_distance + of_angle))
    with pytest.raises(jadj.InputError, match=r"A -> C \(line 9\) gives no height"):
        read_text(tmp_path, start + "A,B,60,100\nA,C,80,\n")


def test_sights_that_are_placed_in_plan_are_not_reduced(tmp_path):
    network = read_text(tmp_path, START + "from,to,hz,zenith,sd\nA,B,0,89,120\nA,C,50,88,70\nC,D,,60,30\n")
    assert [each[:2] for each in readings(network)][3:] == [
        *((kind, "A C") for kind in ("direction", "zenith_angle", "slope_distance")),
        ("height_difference", "C D"),
    ]


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("7,300.5,200.25,40,iron pin\n8,310,210,41,\n", "PNEZD"),
        ("Control\n7 200.25 300.5 40 iron pin\n8 210 310 41\n", "penzd"),
        ("40;200,25;300,5;7\n41;210;310;8\n", "ZXYP"),
    ],
)
def test_a_list_of_points_with_no_header(tmp_path, text, order):
    network = read_text(tmp_path, text, columns=order, axes="en")
    assert [point[:5] for point in network.points.values()] == [
        ("7", 200.25, 300.5, 40, "xyz"),
        ("8", 210, 310, 41, "xyz"),
    ]
    assert re.search("held fixed.*points 7, 8", said(network))
    with pytest.raises(jadj.InputError, match="--columns PNEZD"):
        read_text(tmp_path, text)


def test_a_table_with_a_header_decides_which_listed_points_are_held(tmp_path):
    (tmp_path / "held.csv").write_text("id,fixed\nB,no\n")
    listed = pd.DataFrame([["A", 1.0, 2.0], ["B", 3.0, 4.0]])
    network = jadj.read(listed, tmp_path / "held.csv", columns="PEN")
    assert [point[:5] for point in network.points.values()] == [("B", 3, 4, None, ""), ("A", 1, 2, None, "xy")]


@pytest.mark.parametrize("above", ["", BENCHMARK.replace(",", ";")])
def test_other_titles_are_named_and_can_be_mapped(tmp_path, above):
    text = above + "Von;to;Steigung [mm]\nA;B;1250\n"
    with pytest.raises(
        jadj.InputError, match=r"Known names: 'to'. Unknown: 'Von', 'Steigung .mm.'.*--column THEIRS=OURS"
    ):
        read_text(tmp_path, text)
    for keyword in ("column", "columns"):
        network = read_text(tmp_path, text, **{keyword: {"von": "from", "Steigung": "dh", "Wetter": "note"}})
        assert readings(network) == [("height_difference", "A B", 1.25)] and "'Wetter'" in said(network)


@pytest.mark.parametrize(
    "options", [{"columns": "PNZ"}, {"columns": "NEZ"}, {"column": {"a": "hieght"}}, {"column": "a"}]
)
def test_a_faulty_order_or_mapping_is_refused(tmp_path, options):
    with pytest.raises(jadj.InputError, match="column"):
        read_text(tmp_path, BENCHMARK, **options)


def test_the_flags(tmp_path, capsys):
    (tmp_path / "marks.txt").write_text("A 52.5\n")
    (tmp_path / "runs.csv").write_text("Von,Nach,dh\nA,B,1.25\nB,A,-1.252\n")
    command = ["adjust", str(tmp_path / "marks.txt"), str(tmp_path / "runs.csv"), "--columns", "PZ", "--column"]
    assert run([*command, "Von=from", "--column", "Nach=to", "--json", str(tmp_path / "out.json")]) == 0
    assert np.isclose(jadj.read_result(tmp_path / "out.json")["points"][1]["z"], 53.751)
    assert run([*command, "Von"]) == 2 and "THEIRS=OURS" in capsys.readouterr().err
