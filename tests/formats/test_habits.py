"""Habits of booking that change what a cell means: set-up lines, groups of titles, signs and number formats."""

import math

import pandas as pd
import pytest
from openpyxl.styles import Font

import jadj
from tests.formats.books import BENCHMARK, CONTROL, read_text, read_workbook, readings, said

START = "sigma hd: 2 mm\nsigma sd: 2 mm\nsigma direction: 3 arcsec\nsigma zenith: 3 arcsec\nsigma azimuth: 3 arcsec\n"
START += CONTROL
READERS = pytest.mark.parametrize("read", [read_text, read_workbook])


def heights(network):
    return [
        (" ".join(each.points), *(dict(each.keywords).get(f"{end}_height") for end in ("instrument", "target")))
        for each in network.observations
        if each.type.name == "slope_distance"
    ]


@READERS
@pytest.mark.parametrize(
    "line", ["Station: {}\nhi: {}", "Station: {}, hi: {}", "Station,{},HI,{}", "Stn {}  H.I. = {} m", "At:,{}\nhi:,{}"]
)
@pytest.mark.parametrize(
    "book",
    [
        "{0}\ntarget,ht,sd\nB,1.2,120\nC,1.3,80\n\n{1}\ntarget,ht,sd\nC,1.4,70\n",
        "target,ht,sd\n{0}\nB,1.2,120\nC,1.3,80\n{1}\nC,1.4,70\n",
        "station,hi,target,ht,sd\n{0}\n,,B,1.2,120\n,,C,1.3,80\n{1}\n,,C,1.4,70\n",
    ],
)
def test_a_station_on_a_line_above_its_sights(tmp_path, read, line, book):
    network = read(tmp_path, START + book.format(line.format("A", 1.5), line.format("B", 1.6)))
    assert heights(network) == [("A B", 1.5, 1.2), ("A C", 1.5, 1.3), ("B C", 1.6, 1.4)]
    assert "not used" not in said(network) and "empty" not in said(network)


@pytest.mark.parametrize(
    ("book", "warning"),
    [
        ("Station: A\nhi: 1.5\nto,sd\nB,120\nStation: B\nA,120\n", "takes the last one above. This concerns point B"),
        ("Station: A\nto,sd\nB,120\nStation: B\nhi: 1.5\nA,120\n", "counts as 0. This concerns point A"),
        ("Station: A\nto,sd\nB,120\n\nto,hd\nC,80\n", "takes that of the table above"),
        ("Station: A\nto,sd\nB,120\n\nMoved to pillar B\nC,80\n", "stays the same. This concerns point A"),
        ("Station: C\nfrom,to,sd\nA,B,120\n", "no row needs the setting 'station: C'"),
        ("from,to,sd\nA,B,120\nAfter lunch\n,C,80\n", "'After lunch' is read as a station"),
    ],
)
def test_a_doubtful_set_up_is_named(tmp_path, book, warning):
    assert warning in said(read_text(tmp_path, START + book))


def test_a_station_line_opens_a_new_set_and_leaves_points_alone(tmp_path):
    sights = "Station: A\nto,hz\nB,0-00-00\nC,40-00-00\nStation: A\nB,90-00-00\nC,130-00-00\n"
    network = read_text(tmp_path, START + sights + "\npoint,E,N,sd\nC,277,392,5 mm\n")
    sets = [each.keywords for each in network.observations[:4]]
    assert sets[0] == sets[1] != sets[2] == sets[3] and network.points["C"].x == 277


def test_a_target_written_once_for_both_faces(tmp_path):
    rows = "A,B,1.2,L,0-00-00,120\n,,,R,180-00-00,120\nA,C,1.3,L,40-00-00,80\n,C,,R,220-00-00,80\n"
    network = read_text(tmp_path, START + "station,target,ht,face,hz,sd\n" + rows)
    assert heights(network) == [("A B", None, 1.2)] * 2 + [("A C", None, 1.3)] * 2
    assert len(network.parameters) == 1 and "on the same target" in said(network)


def test_ditto_marks_at_the_start_of_rows_swallow_none(tmp_path):
    network = read_text(tmp_path, START + 'from,to,hd\nA,B,120\n",C,80\n",D,60\n",E,50\n')
    assert [ends for _, ends, _ in readings(network)] == ["A B", "A C", "A D", "A E"]


@READERS
@pytest.mark.parametrize(
    ("book", "distance"),
    [
        (",,hz,,,zenith,,,\nfrom,to,D,M,S,D,M,S,sd\nA,B,10,30,0,89,15,0,120", "slope_distance"),
        (",,Horizontal,,,Vertical,,,\nfrom,to,d,m,s,d,m,s,distance\nA,B,10,30,0,89,15,0,120", "distance"),
        (",,deg,deg,\nfrom,to,hz,zenith,sd\nA,B,10.5,89.25,120", "slope_distance"),
        (",,deg,deg,km\nfrom,to,hz,zenith,sd\nA,B,10.5,89.25,0.12", "slope_distance"),
    ],
)
def test_an_upper_title_does_not_reach_the_distance_beside_it(tmp_path, read, book, distance):
    expected = [("direction", "A B", 10.5), ("zenith_angle", "A B", 89.25), (distance, "A B", 120)]
    assert readings(read(tmp_path, START + book)) == expected


@pytest.mark.parametrize("cells", ["20-30-00,SW", "SW,20-30-00", "S,20-30-00,W", "S,20,30,0,W", "20,30,0,SW"])
def test_a_bearing_whose_letters_have_no_heading(tmp_path, cells):
    network = read_text(tmp_path, START + f"from,to,bearing{',' * cells.count(',')},hd\nA,C,{cells},80\n")
    assert readings(network) == [("azimuth", "A C", 200.5), ("distance", "A C", 80)]


@pytest.mark.parametrize(
    ("title", "value", "number_format", "expected"),
    [
        ("hd", 100, '0.000" ft"', 30.48),
        ("hd (usft)", 3937, r"0.0\ \f\t", 1200),
        ("hd", 100, '#,##0.000 "m"', 100),
        ("azimuth", 50, '0.0000" gon"', 45),
        ("azimuth", 1043036, '0"°"00"\'"00', 104.51),
        ("azimuth", 104.3036, "0°.00\\'00\\\"", 104.51),
    ],
)
def test_a_number_format_gives_the_unit(tmp_path, title, value, number_format, expected):
    def style(sheet, last):
        sheet.cell(last, 3).number_format = number_format

    network = read_workbook(
        tmp_path, f"length unit: m\nangle unit: deg\n{START}from,to,{title}\nA,B,{value}", style=style
    )
    assert readings(network)[0][2] == pytest.approx(expected)


def test_hidden_and_struck_rows_are_named(tmp_path):
    def style(sheet, last):
        sheet.row_dimensions[last - 1].hidden = True
        sheet.cell(last, 3).font = Font(strike=True)

    network = read_workbook(tmp_path, BENCHMARK + "from,to,dh\nA,B,1.5\nB,A,-1.4", style=style)
    assert "line 5: a hidden row" in said(network) and "line 6: a cell that is struck through" in said(network)


@pytest.mark.parametrize(
    ("rows", "rises", "warning"),
    [
        ("A,+1.5,,\nP,,-1.1,\nQ,+1.75,,-2\nB,,,-0.5", [0.4, -0.5, 1.25], "a minus is read as 'subtract'"),
        ("A,1.5,,\nP,,1.1,\nQ,-1.75,,-2\nB,,,0.5", [0.4, 3.5, -2.25], "taken as on an inverted staff"),
        ("A,1.5,,\nB,,,-2", [3.5], "taken as on an inverted staff"),
        ("A,1.5,,\nB,,,2,staff inverted", [-0.5], "speaks of an inverted staff"),
        ("A,1.5,,\nP,,1.1,\nQ,1.75,,\nB,,,0.5", [0.4, 1.25], "has no foresight"),
        ("A,,,\n,1.5,,\nQ,,,2\n,1.75,,\nB,,,0.5", [-0.5, 1.25], ""),
        ("A,1.5,,\nQ,1.75,,2\n\nPage 2\npoint,BS,IS,FS,note\nB,,,0.5", [-0.5, 1.25], ""),
    ],
)
def test_signs_and_breaks_in_a_level_book(tmp_path, rows, rises, warning):
    network = read_text(tmp_path, BENCHMARK + "point,BS,IS,FS,note\n" + rows)
    assert [rise for _, _, rise in readings(network)] == rises and warning in said(network)


@pytest.mark.parametrize("title", ["hd", "dist"])
@pytest.mark.parametrize("other", ["from,to,hd\nA,B,120.004\n", "from,to,dh,hd\nA,B,1.001,120.004\n"])
def test_a_sigma_for_another_table_leaves_the_lengths_of_lines(tmp_path, title, other):
    network = read_text(tmp_path, f"{START}{other}\nfrom,to,dh,{title}\nA,B,1.002,250\n")
    assert [value for kind, _, value in readings(network) if kind == "distance"] == [120.004]
    assert network.observations[-1].sigma == pytest.approx(0.001 * math.sqrt(0.25))


def test_settings_in_a_file_parted_by_spaces(tmp_path):
    text = "angle unit: gon\nsigma slope distance: 2 mm\nsigma azimuth: 5 cc\nfrom to azimuth sd\nA B 50 120\n"
    network = read_text(tmp_path, text, axes="en")
    assert readings(network) == [("azimuth", "A B", 45), ("slope_distance", "A B", 120)]
    assert network.observations[1].sigma == 0.002


def test_unknown_titles_are_listed_whole_beneath_settings(tmp_path):
    with pytest.raises(jadj.InputError, match="Unknown: 'Von', 'Nach', 'Strecke m'"):
        read_text(tmp_path, "sigma distance: 2 mm\nsigma direction: 5 cc\nVon;Nach;Strecke m\n1;2;120,5\n")


def test_a_frame_indexed_by_both_ends():
    frame = pd.DataFrame({"from": ["A"], "to": ["B"], "dh": [1.5]}).set_index(["from", "to"])
    assert readings(jadj.read(frame)) == [("height_difference", "A B", 1.5)]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_written_height_difference_takes_no_heights_from_its_neighbours(tmp_path, suffix):
    network = read_text(tmp_path, START + "from,to,hi,ht,sd\nA,B,1.5,1.2,120\n\nfrom,to,dh\nA,B,1.002\n")
    jadj.write(network, tmp_path / f"copy.{suffix}")
    assert readings(jadj.read(tmp_path / f"copy.{suffix}"))[1] == ("height_difference", "A B", 1.002)
