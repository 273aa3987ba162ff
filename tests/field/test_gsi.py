"""Leica GSI, from blocks that are written here."""

import math

import pytest
from hypothesis import given, settings
from pytest import approx

import jadj
from jadj._formats.field import gsi
from tests.field.parsed import check_damaged, damages, joined, parsed, unreported_cuts

GON = math.pi / 200


def block(id, first=11, width=8, **words):
    """A word such as w21 is its data, in gon or metres, or a pair of a unit digit and its digits."""
    texts = [f"{first}0001+{id:0>{width}}"]
    for name, value in words.items():
        if not isinstance(value, tuple | str):
            value = ("2", round(value * 1e5)) if name in ("w21", "w22", "w25") else ("6", round(value * 1e4))
        unit, data = (".", f"+{value:0>{width}}") if isinstance(value, str) else (value[0], f"{value[1]:+0{width + 1}}")
        texts.append(f"{name[1:]:.<5}{unit}{data}")
    return "*" * (width == 16) + " ".join(texts) + " "


def shot(id, direction, origin=(0, 0, 0), turn=1, **more):
    """A level sight of 50 m, with the coordinates that an instrument at `origin` computes."""
    east, north = 50 * math.sin(turn * direction * GON), 50 * math.cos(direction * GON)
    return block(id, w21=direction, w22=100, w31=50, w81=origin[0] + east, w82=origin[1] + north, w83=origin[2], **more)


def method(number):
    return f"410001+?{number:.>7} "


STATION = block("S1", w84=0, w85=0, w86=0, w88=1.5)
SURVEY = [STATION, shot("A", 10, w87=1.5), shot("B", 120, w87=1.5), block("21", 41, w42="A", w43="1450")]
SURVEY += [block("S1", w21=3, w22=99, w31=50.01, w71="A B"), block("B", w21=40, w22=301, w31=76, w71="C")]
LINE = [method(1), block("BM", w83=10), block("BM", w32=20, w331=1.5), block("1", w32=22, w332=1.2)]
LINE += [block("1", w574=42, w83=10.3), block("1", w32=20, w331=1.1), block("END", w32=20, w332=1.6)]


def pointings(lines, **options):
    return [each for setup in parsed(gsi, lines, **options)[0].setups for each in setup.pointings]


def stations(book):
    return [(setup.station, [each.target for each in setup.pointings]) for setup in book.setups]


def sights(line):
    return [[(each.role[0], each.point) for each in setup] for setup in line.setups]


@pytest.mark.parametrize("width", [8, 16])
@pytest.mark.parametrize("angle", [("2", 6_250_000), ("3", 5_625_000), ("4", 5_615_000), ("5", 10_000_000)])
@pytest.mark.parametrize("length", [("0", 30_480), ("6", 304_800), ("8", 3_048_000), ("1", 100_000), ("7", 1_000_000)])
def test_every_unit(width, angle, length):
    (each,) = pointings([block("A 1", width=width, w21=angle, w22=angle, w31=length, w19="12210930", w72="x y")])
    assert each.target == "A 1"
    assert each[2:6] == (approx(math.radians(56.25)), approx(math.radians(56.25)), approx(30.48), None)


def test_feet_are_international_with_a_warning_unless_the_user_says():
    lines = [block("A", w21=0, w31=("1", 3_937_000))]
    assert "line 1: feet are taken as international" in parsed(gsi, lines)[1]
    assert pointings(lines, length_unit="usft")[0].slope == approx(1200, abs=1e-9)


def test_stations_and_heights():
    book, _ = parsed(gsi, SURVEY)
    assert stations(book) == [("S1", ["A", "B"]), ("A", ["S1", "B"])]
    assert [each[6:8] for each in pointings(SURVEY)] == [approx((1.5, 1.5))] * 2 + [approx((1.45, 1.5))] * 2
    assert [each.point for each in book.coordinates] == ["S1"]
    assert book.angle_unit == "gon"


def test_codes_2_and_3_and_others():
    lines = [block("2", 41, w42="S", w43="1.45", w44="1600"), block("A", w21=1, w88=0)]
    lines += [block("3", 41, w42="2000"), block("TREE", 41, w42="7"), block("B", w21=2)]
    assert [each[6:8] for each in pointings(lines)] == [approx((1.45, 1.6)), approx((1.45, 2))]
    warnings = parsed(gsi, lines)[1]
    assert "line 4: code blocks are not used" in warnings and "line 2: word 88 differs" in warnings


def test_a_list_of_coordinates_with_a_blank_height():
    book, _ = parsed(gsi, [block("P", width=16, w81=7000.5, w82=-20, w83="-----")])
    assert book.coordinates[0][1:] == ("P", approx(7000.5), approx(-20), None)


def test_zero_distances_and_level_ones():
    lines = [block("A", w21=1, w22=99, w31=0, w32=0), block("B", w21=2, w32=12), block("C", w21=0, w22=0, w31=0)]
    assert [(each.slope, each.level) for each in pointings(lines)] == [(None, None), (None, approx(12))]


def test_station_words_on_pointings_name_no_station_but_show_a_move():
    lines = [block(id, w21=1, w31=5, w84=east, w85=0, w88=1.5) for id, east in (("A", 0), ("B", 0), ("C", 9))]
    assert stations(parsed(gsi, [STATION, *lines])[0]) == [("S1", ["A", "B"]), (None, ["C"])]


def test_a_changed_instrument_height_begins_a_setup():
    lines = [STATION, *(block(id, w21=1, w88=height) for id, height in (("A", 1.5), ("B", 1.5), ("C", 1.6)))]
    book, warnings = parsed(gsi, lines)
    assert stations(book) == [("S1", ["A", "B"]), ("S1", ["C"])]
    assert "line 4: the instrument height changes" in warnings


def test_computed_coordinates_show_a_move_an_offset_and_a_step():
    lines = [STATION, shot("A", 10), shot("B", 90), shot("C", 150, (1, 0, 0)), shot("D", 200), shot("E", 20, (0, 0, 1))]
    book, warnings = parsed(gsi, [*lines, shot("F", 30, (0.3, 0, 0)), shot("G", 250, (0.3, 0, 0))])
    assert stations(book) == [("S1", list("ABCDE")), (None, ["F", "G"])]
    assert "line 4: the computed coordinates do not fit" in warnings
    assert "line 6: the computed heights step" in warnings
    assert "line 7: the computed coordinates show that the station moved" in warnings


def test_a_circle_that_is_not_oriented_is_no_move():
    lines = [
        block(str(n), w21=n + 50, w22=100, w31=50, w81=50 * math.sin(n * GON), w82=50 * math.cos(n * GON))
        for n in range(10, 300, 40)
    ]
    assert len(parsed(gsi, lines)[0].setups) == 1


def test_angles_that_look_like_elevations_are_named():
    assert "line 1: most sights are steeper" in parsed(gsi, [block("A", w21=1, w22=2), block("B", w21=2, w22=399)])[1]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([shot(str(n), n, turn=-1) for n in (10, 90, 220)], "line 1: .* anticlockwise"),
        ([block("A", w22=-2)], "line 1: word 22 is no zenith"),
        ([block("A", w22=5, w31=100, w32=99.69)], "word 22 is no zenith"),
        ([STATION, block("A", w21=1, w26=0.2)], "line 2: word 26 is unknown"),
        ([block("A", w21=("4", 1_061_000))], "59 minutes"),
        ([block("A", w21=401)], "full circle"),
        ([block("A", w21=("0", 5))], "no unit of angle"),
        ([block("A", w31="5")], "no unit of length"),
        ([block("A", w31=-5)], "negative"),
        ([block("A", w31=5).replace("5", "O")], "holds no number"),
        ([block("A", w21=1) + block("B", w21=2)], "unknown|twice"),
        ([block("21", 41, w42="A", w43="5000"), block("B", w31=("1", 9))], "line 1: a length has no unit"),
        ([block("A", w21=1)[16:]], "no point id"),
        ([method(7)], "method 7"),
    ],
)
def test_refusals(lines, message):
    with pytest.raises(jadj.InputError, match=message):
        parsed(gsi, lines)


@pytest.mark.parametrize("has_results", [True, False])
@pytest.mark.parametrize(("number", "orders"), [(1, "12 12"), (2, "1265 1265"), (3, "12 21"), (4, "1265 2156")])
def test_every_method_of_levelling(tmp_path, number, orders, has_results):
    lines = [method(number), block("BM", w83=10)]
    for order, ends, height in zip(orders.split(), (("BM", "1"), ("1", "END")), (10.3, 10.6), strict=True):
        for word in order:
            lines.append(block(ends[word in "26"], **{"w32": 20, f"w33{word}": 1.2 if word in "26" else 1.5}))
        lines += [block(ends[1], w574=40, w83=height)] * has_results
    (path := tmp_path / "line").write_bytes(joined(lines))
    network = jadj.read(path)
    assert [(each.points, each.value) for each in network.observations] == [(("BM", "END"), approx(0.6))]
    assert not any("own height" in each for each in network.warnings)


def test_side_sights_hang_on_the_last_backsight_and_checks_are_not_used():
    side = [block("ROOF", w32=5, w333=-1), block("ROOF", w83=12.5)]
    check = [method(10), block("A1", w331=1), block("B1", w332=1)]
    book, warnings = parsed(gsi, [*LINE[:5], *side, *LINE[5:], block("X", w330=1), *check])
    assert sights(book.level_lines[0]) == [[("b", "BM"), ("f", "1"), ("s", "ROOF")], [("b", "1"), ("f", "END")]]
    assert "line 6: the reading is negative" in warnings and "lines 10, 12, 13: single readings" in warnings
    assert "own height" not in warnings


def test_a_running_height_that_disagrees_is_named():
    assert "line 8: the level's own height is 2.0 mm off" in parsed(gsi, [*LINE, block("END", w574=82, w83=9.802)])[1]


@pytest.mark.parametrize("lines", [SURVEY, LINE])
def test_every_cut_in_the_last_block_is_reported(lines):
    assert unreported_cuts(gsi, lines) == []


def test_recognition():
    assert all(gsi.recognises(text) for text in ("0012 87..10+00001500\r" + SURVEY[1], "\x02" + method(1) + "\n"))
    assert not any(gsi.recognises(text) for text in ("id,x,y\n110001,1,2\n", "110001 -12345.67 10\n", f"# {STATION}"))


@pytest.mark.parametrize("lines", [SURVEY, LINE])
@settings(max_examples=150, derandomize=True)
@given(damage=damages)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path_factory, lines, damage):
    check_damaged(tmp_path_factory.getbasetemp() / "damaged.gsi", lines, damage)
