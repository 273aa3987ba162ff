import datetime
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jadj

EXAMPLES = Path(jadj.__file__).parent / "examples"
POINTS = "id,easting,northing,fixed\nA,1000.5,2000.25,yes\nB,1100,2000,yes\n점1,,,no\n"
SIGHTS = "kind,from,to,value,sigma\ndirection,A,B,0-00-00,2\ndirection,A,점1,104-08-18,2\ndistance,A,점1,75.371,0.003\n"


@pytest.fixture
def read(tmp_path):
    def read_texts(*texts, saved_as="utf-8", **options):
        paths = [tmp_path / f"table{place}.csv" for place in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text.encode(saved_as))
        return jadj.read(*paths, **options)

    return read_texts


def assert_is_the_sample(network):
    assert [point[:3] + point[4:5] for point in network.points.values()] == [
        ("A", 1000.5, 2000.25, "xy"),
        ("B", 1100, 2000, "xy"),
        ("점1", None, None, ""),
    ]
    assert [each.points for each in network.observations] == [
        ("A", "B"),
        ("A", "점1"),
        ("A", "점1"),
    ] and network.axes == "en"
    expected = [
        (0, np.radians(2 / 3600)),
        (np.radians(104 + 8 / 60 + 18 / 3600), np.radians(2 / 3600)),
        (75.371, 0.003),
    ]
    assert_allclose([(each.value, each.sigma) for each in network.observations], expected, rtol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp949"])
def test_encodings(read, encoding):
    network = read(POINTS, SIGHTS, saved_as=encoding)
    assert_is_the_sample(network)
    assert bool(network.warnings) == (encoding == "cp949")


def test_western_code_pages(read):
    assert "Müller" in read(POINTS.replace("점1", "Müller"), saved_as="cp1252").points
    assert "Říp" in read(POINTS.replace("점1", "Říp"), saved_as="cp1250", encoding="cp1250").points


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ",").replace("1000,5", "1.000,5"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r").upper(),
        lambda text: "Job 12, 3 May,,\n\n" + text.replace("\n", " ,,\n,,,\n").replace(",", " , "),
        lambda text: text.replace("1000.5", '"1,000.5"').replace("2000.25", "2\u00a0000.25"),
        lambda text: text.replace("id,easting,northing", "Point ID,E (m),N [m]").replace(
            "kind,from,to", "Type,Station,Target"
        ),
        lambda text: (
            text.replace("75.371", "７５.３７１").replace("1100", "1.1 km").replace("fixed\n", "fixed\n,(m),m,\n")
        ),
        lambda text: text.replace("104-08-18", "104°08′18″").replace("0.003", "3 mm"),
        lambda text: text.replace("104-08-18", "104 08 18").replace("sigma", "StDev (mm)").replace("0.003", "3"),
        lambda text: "Angle unit: DDD.MMSS\n" + text.replace("104-08-18", "104.0818"),
    ],
)
def test_tables_as_people_save_them(read, change):
    assert_is_the_sample(read(change(POINTS), change(SIGHTS)))


def test_one_file_a_workbook_and_dataframes(read, tmp_path):
    assert_is_the_sample(read(f"{SIGHTS}\n{POINTS}"))
    frames = [pd.read_csv(io.StringIO(text)) for text in (POINTS, SIGHTS)]
    assert_is_the_sample(jadj.read(frames[0].set_index("id"), frames[1]))
    with pd.ExcelWriter(tmp_path / "job.xlsx") as book:
        for name, frame in zip(("one", "two"), frames, strict=True):
            frame.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    assert_is_the_sample(jadj.read(tmp_path / "job.xlsx"))


def test_a_thousands_separator_that_the_file_has_shown(read):
    assert read("id;E;N;fixed\nA;2.150,5;3.200;yes\n").points["A"][1:3] == (2150.5, 3200)


def test_ids_stay_text(read):
    ids = ["007", "7", "1.10", "1E3", "NA", "#4"]
    assert list(read("id,z,fixed\n" + "".join(f"{id},1,yes\n" for id in ids)).points) == ids


def test_a_row_whose_words_are_column_names_is_still_data(read):
    network = read("id,z,fixed\nStart,1,yes\n\nE,,no\nEnd,,no\n\nkind,from,to,value,sigma\ndh,Start,End,1,0.001\n")
    assert list(network.points) == ["Start", "E", "End"] and len(network.observations) == 1


def test_a_scale_factor_a_mistyped_benchmark_and_geocentric_antenna_heights_are_refused(read):
    with pytest.raises(jadj.InputError, match=r"write -0\.0004"):
        read(POINTS, "from,to,distance,sigma,scale\nA,B,100,0.003,0.9996\n")
    with pytest.raises(jadj.InputError, match="'BM 2' is not in the points table, but 'BM2' is"):
        read("id,z,fixed\nBM1,1,yes\nBM2,2,yes\n", "from,to,dh\nBM1,BM 2,1.05\n")
    network = read("id,x,y,z,fixed\nA,4e6,1e6,4.85e6,yes\n", "sigma vector: 3 mm\nfrom,to,dx,dy,dz,hi\nA,B,1,2,3,1.5\n")
    with pytest.raises(jadj.InputError, match="geocentric z is not up"):
        jadj.adjust(network)


def test_a_hidden_sheet_is_left_out_with_a_warning(tmp_path):
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 1.0), (book.create_sheet("old"), 1.004)):
        sheet.append(["from", "to", "dh"])
        sheet.append(["A", "B", value])
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "job.xlsx")
    network = jadj.read(tmp_path / "job.xlsx")
    assert [each.value for each in network.observations] == [1.0] and "hidden sheet old" in network.warnings[0]


def test_cells_that_a_spreadsheet_has_converted(tmp_path):
    def read_row(*row):
        book = openpyxl.Workbook()
        book.active.append(["from", "to", "azimuth", "sigma"])
        book.active.append(row)
        book.active["A2"].number_format, book.active["B2"].number_format = "000", "0.00"
        book.save(tmp_path / "job.xlsx")
        return jadj.read(tmp_path / "job.xlsx", axes="ne").observations[0]

    found = read_row(7, 1.1, datetime.timedelta(hours=104, minutes=30), 2)
    assert (found.points, np.degrees(found.value)) == (("007", "1.10"), pytest.approx(104.5))
    for value, words in ((datetime.date(2018, 10, 8), "into the date"), ("=1+1", "C2 has no saved result")):
        with pytest.raises(jadj.InputError, match=words):
            read_row(7, 1.1, value, 2)


def test_feet_where_they_are_stated(read):
    network = read(
        "id,E (usft),N (ft),fixed\nA,3937,1000,yes\n", "length unit: ft\nfrom,to,distance,sigma\nA,B,100,0.01\n"
    )
    assert network.points["A"][1:3] == pytest.approx((1200, 304.8))
    assert network.observations[0][2:4] == pytest.approx((30.48, 0.003048))


def test_a_bare_levelling_table_is_a_free_network_weighted_by_length(read):
    network = read("from,to,dh_m,dist_km,crew\nA,B,1.002,4,north\nB,A,-1.000,4,south\n")
    assert network.observations[0].features == {"crew": "north", "length": 4000}
    result = jadj.adjust(network)
    assert result.datum_defect == 1 and result.weighted_sum_of_squares == pytest.approx(0.5)
    assert all(any(words in each for each in result.warnings) for words in ("no sigma", "is free"))


def test_sets_and_weighted_control(read):
    sights = "from,to,direction,sigma\n" + "".join(f"{a},{b},0-00-00,2\n" for a, b in ("AB", "AC", "BA", "AB"))
    network = read("id,E,N,sigma (mm)\nA,0,0,5\n", sights)
    assert len(network.parameters) == 3 and any("separate sets" in each for each in network.warnings)
    assert [(each.type.name, each.sigma) for each in network.observations[4:]] == [
        ("coordinate_x", 0.005),
        ("coordinate_y", 0.005),
    ]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("104-08-18", "104.1383", "table1.csv, line 3: .*state the angle unit"),
        ("easting,northing", "x,y", "add the line 'axes: ne'"),
        ("0.003", "3", "line 4: the unit of the sigma 3 is in doubt"),
        ("75.371", "75,371", "line 4: .*more cells"),
        ("75.371,0.003", '"75,371",3 mm', "decimals or thousands"),
        ("2000.25", '"2000,25"', "line 2: .*different decimal marks"),
        ("75.371", "NaN", "line 4: .*finite"),
        ("distance,A,점1", "distance,A,점2", "line 4: unknown point 점2"),
        ("distance,A", "distanse,A", "line 4: the kind 'distanse'"),
        (",fixed", ",code", "add a column 'fixed'"),
        ("2000,yes", "2000,x", "line 3: fixed must be yes, no"),
        ("B,1100", "B,", "line 3: point B has only one"),
        ("B,1100", "B\0,1100", "line 3: .*control character"),
        ("easting,", "easting (ft),", "'northing' has no unit, but 'easting .ft.' is in feet"),
        ("kind,", "Units: feet\nkind,", "table0.csv: state the length unit here too"),
        ("kind,", "sigma distanse: 3 mm\nkind,", "line 1: .* is no setting"),
        ("B,1100", "A,1100", "line 3: point A has two positions"),
        ("id,easting,northing,fixed\n", "", "line 1: .*no known header"),
        ("northing", "E", "mean the same"),
        ("northing", "northing (furlongs)", "unit of the column"),
        ("id,", "format: 2\nid,", "needs a later jadj"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_remedy(read, old, new, words):
    with pytest.raises(jadj.InputError, match=words):
        read(POINTS.replace(old, new), SIGHTS.replace(old, new))


def test_the_example_tables_equal_the_example_xml():
    tables, xml = (
        jadj.read(EXAMPLES / "points.csv", EXAMPLES / "observations.csv", axes="ne"),
        jadj.read(EXAMPLES / "site.gkf"),
    )
    assert_allclose(jadj.adjust(tables).coordinates, jadj.adjust(xml).coordinates, rtol=0, atol=1e-9)
    # The field book was simulated from this position.
    assert jadj.adjust(jadj.read(EXAMPLES / "field-book.csv")).position("T3") == pytest.approx(
        [1110, 2070, 61], abs=0.005
    )


def test_a_workbook_that_unpacks_to_a_huge_size_or_defines_entities_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "huge.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(80 << 20))
    with pytest.raises(jadj.InputError, match="would unpack to 84 MB"):
        jadj.read(tmp_path / "huge.xlsx")
    jadj.write(jadj.read(EXAMPLES / "site.gkf"), tmp_path / "site.xlsx")
    with zipfile.ZipFile(tmp_path / "site.xlsx") as sound, zipfile.ZipFile(tmp_path / "entity.xlsx", "w") as archive:
        for name in sound.namelist():
            archive.writestr(name, sound.read(name).replace(b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet'))
    with pytest.raises(jadj.InputError, match="cannot read the workbook"):
        jadj.read(tmp_path / "entity.xlsx")


def test_feet_in_a_row_of_units_leave_no_length_to_be_guessed(read):
    with pytest.raises(jadj.InputError, match="'distance' has no unit, but 'E' is in feet"):
        read("id,E,N,fixed\n,ft,ft,\nA,0,0,yes\nB,1000,0,yes\n", "from,to,distance,sigma\nA,B,1000,3 mm\n")


@pytest.mark.parametrize("short", ["z", "dh"])
def test_float32_is_refused_for_coordinates_and_readings_but_not_for_sigmas(short):
    points = pd.DataFrame({"id": ["A"], "z": [4321.987], "fixed": "yes"})
    lines = pd.DataFrame(
        {"from": ["A"], "to": ["B"], "dh": [1.5], "sigma": np.float32([0.25]), "wind": np.float32([3])}
    )
    assert jadj.read(points, lines).observations[0].sigma == 0.25
    with pytest.raises(jadj.InputError, match=f"'{short}' must be float64"):
        jadj.read(*(table.astype({name: np.float32 for name in table if name == short}) for table in (points, lines)))
