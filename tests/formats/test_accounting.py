"""Each filled cell and each line of a table is used, or is named in a warning or an error."""

import math
import re
import zipfile

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jadj
from tests.formats.books import BENCHMARK, CONTROL, LINES, read_text, read_workbook, readings, said

VALID = {
    "total station": """angle unit: deg
sigma direction: 2 arcsec
sigma zenith: 4 arcsec
sigma sd: 3 mm
refraction: 0.12
clockwise: yes

point,easting,northing,height,fixed,sH,code
A,200.5,300.5,40.5,yes,0.004,pin
B,210.5,420.5,41.5,plan,0.003,nail

length unit: m
station,hi,target,ht,hz,,,zenith,sd,,backsight,crew
A,1.45,B,1.35,10,20,30,89.5,120.4,7.5,B,west
,,C,1.25,70,21,31,91.5,80.2,,,east
""",
    "kinds": CONTROL
    + """sigma azimuth: 9 arcsec
sigma distance: 4 mm
kind,at,from,to,value,sigma,unit,hi,face,set
angle,A,B,C,40-10-20,3,,1.5,,r1
direction,B,,C,55.5,6,gon,,2,r2
hd,A,,C,80.5,2 mm,ft,1.4,1,
azimuth,A,,C,N 40-10-20 E,,,,,
""",
    "level book": BENCHMARK
    + """sigma per root km: 2 mm
point,BS,IS,FS,rise,fall,HI,RL,distance,remarks
,m,m,m,,,,,m,
A,1.625,,,,,54.125,52.500,,wall
P,,1.375,,0.250,,,52.750,12,kerb
T,1.125,,1.875,,0.500,53.375,52.250,70,peg
Q,,,0.625,0.500,,,52.750,50,step
Sum,2.750,,2.500,,,,,,
""",
    "heights and vectors": """angle unit: gon
id,E,N,H,fixed
A,200,300,40,yes

from,to,hi,ht,zenith,sd,sigma zenith,sigma sd
A,T,1.5,1.25,97.5,150.5,8,2 mm

from,to,dE,dN,dH,sigma,length
A,G,30.5,40.5,2.5,3 mm + 1 ppm,55

from,to,dh,dist (km),setups,sd
G,T,3.25,0.4,5,0.002
""",
}


def outcome(folder, rows):
    try:
        network = read_text(folder, "\n".join(map(",".join, rows)))
    except jadj.InputError as error:
        return str(error)
    return repr(vars(network))


def changed(cell, step, word):
    """Another number, or another word. A heading in other words may mean the same, so words are new ones."""
    number = re.search(r"\d+(?=\.)|\d+", cell)
    if number and step:
        return f"{cell[: number.start()]}{int(number[0]) + step}{cell[number.end() :]}"
    name, colon, _ = cell.partition(":")
    return f"{name}: {word}" if colon else word


@pytest.mark.parametrize("name", VALID)
@settings(max_examples=3, phases=[Phase.generate])
@given(step=st.integers(0, 9), word=st.text("jkqw", min_size=3, max_size=6))
def test_changing_any_one_filled_cell_changes_the_network_a_warning_or_an_error(tmp_path_factory, name, step, word):
    folder, rows = tmp_path_factory.mktemp("cells"), [line.split(",") for line in VALID[name].splitlines()]
    before = outcome(folder, rows)
    assert before.startswith("{")
    for row in rows:
        for place, cell in enumerate(row):
            # The label of a set only says which directions belong together.
            if cell and cell != "r2":
                row[place] = changed(cell, step, word)
                assert outcome(folder, rows) != before, (cell, row)
                row[place] = cell


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BENCHMARK + "from,to,dh,,sigma\nA,B,2.25,0.5,1 mm\n", "line 5: column D has no heading.*'0.5'"),
        ("id,height,fixed,accuracy\nA,52.5,no,0.002\n", "line 2: the column 'accuracy' .D. is not used"),
        ("id,height,fixed,sigma\nA,52.5,yes,0.002\n", "line 2: the column 'sigma' .D. is not used in these rows"),
        (CONTROL + "from,to,hd,sigma,ht\nA,B,120,2 mm,1.3\n", "line 6: the column 'ht'"),
        (CONTROL + "from,bs,to,direction,sigma\nA,B,C,1-00-00,2\n", "line 6: the column 'bs'"),
        ("scale factor: 0.9997\n" + BENCHMARK + LINES, "line 1: .*'scale factor: 0.9997'"),
        ("# refraction: 0.14\n" + BENCHMARK + LINES, "line 1: .*'# refraction: 0.14'"),
        (BENCHMARK + "temperature,21.5\n" + LINES, "line 4: .*'temperature, 21.5'"),
        (BENCHMARK + "Heights in feet\n" + LINES, "line 4: .*'Heights in feet'"),
        (BENCHMARK + LINES + "C\nB,C,1,1 mm\nTotal,,0.998\n", "lines 7, 9: .*'C', 'Total, 0.998'"),
        ("id,height,fixed\nA,52.5,yes\nB,53,yes\nTotal,105.5,\n", "line 4: .*'Total, 105.5'"),
        (BENCHMARK + "P9\n" + LINES, "line 4: .*'P9'"),
        ("sigma dh: 3 mm\n" + BENCHMARK + LINES, "line 1: no row needs the setting"),
        (BENCHMARK + "sigma per root km: 3 mm\nfrom,to,dh,length\nA,B,1,90\nB,A,-1,\n", "line 7: .*no length"),
        ("id,height,fixed\nA,52.5,yes\nB,53,\n", "line 3: an empty 'fixed' counts as no.*point B"),
        (CONTROL + "from,to,sd,sigma,ht\nA,B,120,2 mm,\n", "line 6: an empty 'ht' counts as 0"),
        (BENCHMARK + "length unit: ft\n" + LINES, "line 4: the length unit is taken to hold above"),
        (BENCHMARK + "from,to,dh,note\nA,B,1,#N/A\n", "line 5: the column 'note' holds #N/A"),
    ],
)
def test_what_is_not_used_or_is_assumed_is_named(tmp_path, text, words):
    assert re.search(words, said(read_text(tmp_path, text)))


@pytest.mark.parametrize("title", ["Second run", "Day 2, north loop", "Date: 2031-04-05", "Job: 77", "# wind: light"])
@pytest.mark.parametrize("form", ["{0}\n{1}\n{2}", "{1}\n{0}\n{2}", "{1}\n{0}\n\n{2}", "{2}\n{0}\n{1}"])
def test_a_title_may_stand_above_any_table_and_draws_no_warning(tmp_path, title, form):
    network = read_text(tmp_path, form.format(title, "id,height,fixed\nA,52.5,yes\nB\n", LINES))
    assert (list(network.points), len(network.observations), network.warnings) == (["A", "B"], 2, [])


def test_a_large_table_draws_few_warnings(tmp_path):
    rows = "".join(f"A,B,{count},,1 mm,1.{count}\n".replace(",,", f",{count},") for count in range(300))
    assert len(read_text(tmp_path, BENCHMARK + "from,to,dh,,sigma,refraction\n" + rows).warnings) == 3


def test_a_setting_holds_until_it_is_restated(tmp_path):
    table = "from,to,sd\nA,B,100\n\n"
    first, second = "sigma sd: 2 mm\nhi: 1.5\n", "sigma sd: 5 mm\nlength unit: ft\ninstrument height: 5\n"
    found = read_text(tmp_path, "length unit: m\n" + CONTROL + first + table + second + table).observations
    assert [(*each[2:4], each.keywords[0][1]) for each in found] == [
        pytest.approx((100, 0.002, 1.5)),
        pytest.approx((30.48, 0.005, 1.524)),
    ]
    with pytest.raises(jadj.InputError, match="given as both"):
        read_text(tmp_path, CONTROL + "sigma sd: 2 mm\nsigma sd: 3 mm\n" + table)


def test_a_setting_for_a_traverse_leaves_the_lengths_of_levelled_lines_alone(tmp_path):
    start, levelling = "sigma distance: 4 mm\n" + CONTROL, "from,to,dh,dist\nA,B,1.002,250\n"
    network = read_text(tmp_path, start + "from,to,distance\nA,B,120\n\n" + levelling)
    assert readings(network) == [("distance", "A B", 120), ("height_difference", "A B", 1.002)]
    assert network.observations[1].sigma == pytest.approx(0.0005)
    assert ("distance", "A B", 250) in readings(read_text(tmp_path, start + levelling))


def test_refraction_as_a_setting_and_long_sights_without_it(tmp_path):
    sights = CONTROL + "from,to,zenith,hd,sigma zenith,sigma hd\nA,B,89-30-00,{},3,5 mm\n"
    network = read_text(tmp_path, "refraction: 0.2\n" + sights.format(1500))
    assert network.observations[0].keywords == (("refraction", 0.2),) and not network.warnings
    drop = 0.87 * 1500**2 / (2 * 6_371_000)
    assert re.search(f"curvature in zenith angle A -> B.*{drop:.3f} m", said(read_text(tmp_path, sights.format(1500))))
    assert not read_text(tmp_path, sights.format(120)).warnings


@pytest.mark.parametrize(
    ("notes", "words"),
    [(('"', '"', "dry"), "ditto mark"), (('"wet', "", ""), "not closed"), (('"wet', "", 'dry"'), "not closed")],
)
def test_stray_quotation_marks_swallow_no_row(tmp_path, notes, words):
    rows = "".join(f"A,B,{place},1 mm,{note}\n" for place, note in enumerate(("calm", *notes)))
    network = read_text(tmp_path, BENCHMARK + "from,to,dh,sigma,note\n" + rows)
    assert [each.value for each in network.observations] == [0, 1, 2, 3] and words in said(network)


def test_a_quoted_cell_may_hold_lines_and_delimiters(tmp_path):
    network = read_text(tmp_path, BENCHMARK + 'from,to,dh,note\nA,B,1,"wet,\nthen ""dry"""\nB,A,-1,\n')
    assert [(each.line, each.features) for each in network.observations] == [
        (5, {"note": 'wet,\nthen "dry"'}),
        (7, None),
    ]


def test_merged_cells_hold_for_each_row_but_a_reading_counts_once(tmp_path):
    text = (
        "id,E,N,fixed\nA,0,0,yes\nB,0,90,\n\nangle unit: gon\nsigma hz: 5 cc\nsigma hd: 2 mm\n"
        "station,set,target,hz,hd\nA,1,B,0,90\n,,B,0.001,\n,2,B,50,\n,,C,70,\n"
    )
    network = read_workbook(tmp_path, text, ["D2:D3", "A9:A12", "B9:B10", "B11:B12", "E9:E10"])
    assert network.points["B"].fixed == "xy" and "merged" in said(network)
    sets = [each.keywords[0][1] for each in network.observations if each.keywords]
    assert sets[0] == sets[1] != sets[2] == sets[3] and len(network.observations) == 5


@pytest.mark.parametrize("read", [read_text, read_workbook])
def test_the_error_of_a_formula_is_no_point(tmp_path, read):
    with pytest.raises(jadj.InputError, match="cell B6, under 'to', holds #REF!, the error of a formula"):
        read(tmp_path, BENCHMARK + "from,to,dh\nA,B,1\nB,#REF!,2\n")


def test_a_strict_workbook_is_refused_with_the_cure(tmp_path):
    with zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", '<workbook xmlns="http://purl.oclc.org/ooxml/spreadsheetml/main"/>')
    with pytest.raises(jadj.InputError, match=r"strict\.xlsx: .*Strict Open XML.*save it as"):
        jadj.read(tmp_path / "strict.xlsx")


def test_an_error_carries_the_warnings_so_far(tmp_path):
    with pytest.raises(jadj.InputError, match=r"(?s)has no sigma.*Warning: .*columns spread.*Warning: .*precision: 3"):
        read_text(tmp_path, "precision: 3\n" + CONTROL + "from,to,hd,spread\nA,B,120,0.003\n")


def test_a_line_of_no_length_needs_a_sigma_of_its_own(tmp_path):
    text = BENCHMARK + "from,to,dh,length,sigma\nA,B,0.2,0,{}\n"
    assert math.isclose(read_text(tmp_path, text.format("0.3 mm")).observations[0].sigma, 0.0003)
    with pytest.raises(jadj.InputError, match="line 5: the length must be positive"):
        read_text(tmp_path, text.format(""))
