"""Zeiss and Trimble M5, from records that are written here."""

import math

import pytest
from hypothesis import given, settings
from pytest import approx

import jadj
from jadj._formats.field import m5
from tests.field.parsed import check_damaged, damages, joined, parsed, unreported_cuts


def record(kind, text, *values):
    cells = ["{:<2} {:>14} {:<4}".format(*[*value.split(), ""]) for value in values]
    return (
        f"For M5|Adr     1|{kind:<3} {text:<27}|" + "".join(f"{cell:<22}|" for cell in [*cells, "", "", ""][:3]) + " "
    )


def point(id, *values, code=""):
    return record("PI1", f"{'':10}{code:<5}{id:>12}", *values)


def note(text, *values):
    return record("TI", text, *values)


def sight(id, direction=10, **code):
    return point(id, "SD 20.000 m", f"Hz {direction} gon", "V1 100.0000 gon", **code)


def staff(id, *values, code="", line=1):
    return record("KD1", f"{id:>8}{code:>5} 10:15:001{line:>4}", *values)


def station(id, program="KN STAT", before=None):
    before = before or [point("0", "Hz 77.0000 gon", "V1 99.0000 gon", code="A")]
    position = point(id, "Y 1.000 m", "X 2.000 m", "Z 3.000 m", code="S")
    return [note(program), *before, position, note("", "Om 5.0000 gon"), note("POLAR")]


HEIGHTS = note("INPUT", "th 1.300 m", "ih 1.500 m")
SURVEY = [*station("S1"), HEIGHTS, sight("A"), point("B", "Tv 0.200 m"), sight("B", 50), sight("C", 90)]
LINE = [
    record("TO", f"Start-Line{'BF':>11}{1:>6}"),
    staff("BM", "Z 10.0000 m"),
    staff("BM", "Rb 1.5000 m", "HD 20.0 m"),
]
LINE += [staff("1", "Rf 1.2000 m", "HD 20.0 m"), staff("1", "Z 10.3000 m"), staff("1", "Rb 1.1000 m", "HD 20.0 m")]
LINE += [staff("END", "Rf 1.6000 m", "HD 20.0 m"), staff("END", "Z 9.8000 m")]


def stations(lines):
    return [(setup.station, [each.target for each in setup.pointings]) for setup in parsed(m5, lines)[0].setups]


def read(tmp_path, lines, **options):
    (path := tmp_path / "job.dat").write_bytes(joined(lines))
    return jadj.read(path, **options)


def test_a_station_with_its_heights_and_without_its_orientation_pointing():
    book, warnings = parsed(m5, [*SURVEY, "END"])
    assert stations(SURVEY) == [("S1", ["A", "B", "C"])]
    assert book.setups[0].pointings[0][2:8] == (approx(math.pi / 20), approx(math.pi / 2), 20, None, 1.5, 1.3)
    assert book.coordinates[0][1:] == ("S1", 1, 2, 3)
    assert "line 2: pointings before their station record" in warnings


@pytest.mark.parametrize("angle", ["62.5 gon", "56.25 deg", "56.15 DMS", "56.1500 DMS", "1000 mil"])
@pytest.mark.parametrize("length", ["SD 30.48 m", "D 100 ft"])
def test_every_unit(angle, length):
    (each,) = parsed(m5, [point("A", length, f"Hz {angle}", f"V3 {angle}")])[0].setups[0].pointings
    assert each[2:5] == approx((math.radians(56.25), math.radians(33.75), 30.48))


def test_an_offset_prism_is_not_the_point_unless_raw(tmp_path):
    network = read(tmp_path, SURVEY)
    assert set(network.points) == {"S1", "A", "B (prism job.dat:9)", "C"}
    assert any("line 9: the offset is not applied" in each for each in network.warnings)
    assert set(read(tmp_path, SURVEY, raw=True).points) == {"S1", "A", "B", "C"}


def test_a_resection_is_a_setup_of_the_station_that_follows():
    resection = station("S2", "UN STAT", [sight("A", code="A"), sight("C", 70, code="B")])
    lines = [*SURVEY, *resection, note("INPUT", "ih 1.620 m"), sight("D")]
    assert stations(lines)[1:] == [("S2", ["A", "C"]), ("S2", ["D"])]
    assert parsed(m5, lines)[0].setups[1].pointings[0].instrument_height == 1.62


def test_a_station_with_no_height_of_its_own_is_named():
    assert "line 13: the station has no instrument height" in parsed(m5, [*SURVEY, *station("S2"), sight("A")])[1]


@pytest.mark.parametrize("change", [note("INPUT", "ih 1.400 m"), note("", "Om 3.0 gon"), note("Hz=0")])
def test_a_new_height_or_circle_begins_a_setup(change):
    assert stations([*SURVEY, change, sight("D")]) == [("S1", ["A", "B", "C"]), ("S1", ["D"])]


def test_a_detail_point_with_code_s_is_no_station():
    lines = [*SURVEY, sight("D", code="S"), point("D", "Y 4.129 m", "X 21.754 m", code="S"), sight("E")]
    assert stations(lines) == [("S1", list("ABCDE"))]


def test_the_header_gives_the_columns_and_the_axes():
    lines = [note("", "20 20", "21 15", "22 1"), note("", "05 2"), record("PI1", "P 7           S", "Y 1 m", "X 2 m")]
    book, _ = parsed(m5, lines)
    assert (book.setups[0].station, book.coordinates[0][1:]) == ("P 7", ("P 7", 2, 1, None))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (point("A", "Hz 1 gon", "V4 3 %"), "V4 is no zenith"),
        (point("A", "Hz 1 gon", "Qq 3 m"), "'Qq' is unknown"),
        (point("A", "Hz 1.6100 DMS"), "59 minutes"),
        (point("A", "Hz 1 gon", "SD 3 yd"), "unit 'yd'"),
        (point("A", "Hz 1 gon", "SD nan m"), "no number"),
        (point("A", "Hz 1 gon", "Hz 2 gon"), "twice"),
        (sight("A").rstrip() + "?", "faulty"),
        (record("XY1", "A"), "type of record"),
    ],
)
def test_refusals(line, message):
    with pytest.raises(jadj.InputError, match=f"line 2: .*{message}"):
        parsed(m5, [HEIGHTS, line])


@pytest.mark.parametrize("words", [{}, {"Rb": "Lr", "Rf": "Lv", "HD": "E ", "Start-Line": "Zugbeginn "}])
def test_a_level_line_with_a_rejected_reading_a_side_sight_and_a_pause(tmp_path, words):
    rejected = [staff("9", "Rf 1.7000 m", "HD 20.0 m", code="#####"), staff("9", "Z 9.8000 m", code="#####")]
    pause = [staff("1", "Sh 0.3000 m"), record("TO", f"End-Line{1:>19}"), record("TO", f"Cont-Line{1:>18}")]
    side = staff("KERB", "Rz 1.9000 m", "HD 9.0 m", "Z 9.6000 m")
    lines = [*LINE[:3], side, *rejected, *LINE[3:5], *pause, *LINE[5:]]
    for old, new in words.items():
        lines = [line.replace(old, new) for line in lines]
    network = read(tmp_path, lines)
    rises = {each.points: each.value for each in network.observations}
    assert rises == {("BM", "KERB"): approx(-0.4), ("BM", "END"): approx(-0.2)}
    assert any("lines 5, 6: rejected" in each for each in network.warnings)
    assert not any("own height" in each for each in network.warnings)


def test_a_level_s_settings_are_counted_and_a_typed_file_is_read():
    lines = [record("To", "Input value", "Lx 0.1 m"), *(line.replace("For M5", "FOR\xa0M5") + "|" for line in LINE)]
    book, warnings = parsed(m5, lines)
    assert [len(setup) for setup in book.level_lines[0].setups] == [2, 2]
    assert "line 1: the values in a note are not used" in warnings


def test_a_line_goes_on_by_its_number():
    other = [staff("X", "Rb 1.0 m", line=2), staff("Y", "Rf 1.0 m", line=2)]
    assert [len(line.setups) for line in parsed(m5, [*LINE[:5], *other, *LINE[5:]])[0].level_lines] == [2, 1]


def test_a_repeat_that_is_not_marked_and_a_wrong_height_are_named():
    lines = [*LINE[:3], record("TO", f"Measurement repeated{1:>7}"), staff("BM", "Rb 1.5100 m"), *LINE[3:]]
    warnings = parsed(m5, lines)[1]
    assert "line 4: a reading was repeated" in warnings and "line 3: the set-up has unlike numbers" in warnings
    assert "line 7: the level's own height is 5.0 mm off" in warnings


@pytest.mark.parametrize("lines", [SURVEY, LINE])
def test_every_cut_in_the_last_record_is_reported(lines):
    assert unreported_cuts(m5, lines) == []


def test_recognition():
    assert m5.recognises("  m   | \n" + HEIGHTS.replace("For ", "For_"))
    assert not m5.recognises(f"# {HEIGHTS}\nid,x,y\n")


@pytest.mark.parametrize("lines", [SURVEY, LINE])
@settings(max_examples=150, derandomize=True)
@given(damage=damages)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path_factory, lines, damage):
    check_damaged(tmp_path_factory.getbasetemp() / "damaged.m5", lines, damage)
