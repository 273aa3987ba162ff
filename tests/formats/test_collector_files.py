"""What holds for SDR, RW5 and JobXML alike, and for raw files in none of the formats."""

import math

import pytest
from hypothesis import given, settings

import jadj
from tests.formats.collector_files import jobxml_job, jobxml_shot, rw5_job, sdr_job
from tests.formats.test_fuzzing import edits
from tests.formats.test_jobxml import rtk_job

SHOTS = [("B", 30.0, 80.0), ("C", 75.0, 95.0), ("B", 210.0, 280.0)]
JOBS = {
    "sdr": sdr_job(("07TP", ["A", "B"], [0, 30]), *(("09F1", ["A", id], [99.972, v, h]) for id, h, v in SHOTS)),
    "rw5": rw5_job("BK,OPA,BPB,BS0,BC30", *(f"SS,OPA,FP{id},AR{h},ZE{v},SD99.972,--x" for id, h, v in SHOTS)),
    "jobxml": jobxml_job(*(jobxml_shot(*each) for each in SHOTS)),
}


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_format_is_known_by_its_content_and_gives_the_same_means(tmp_path, name, encoding):
    (path := tmp_path / "job.txt").write_bytes(JOBS[name].encode(encoding))
    expected = [value for _, h, v in SHOTS[:2] for value in (math.radians(h), math.radians(v), 99.972)]
    assert [each.value for each in jadj.read(path).observations] == pytest.approx(expected, 1e-9)


@pytest.mark.parametrize("name", [*JOBS, "rtk"])
@settings(max_examples=150)
@given(edits=edits)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path_factory, name, edits):
    data = bytearray((JOBS.get(name) or rtk_job()).encode())
    for place, length, piece in edits:
        data[place % len(data) : place % len(data) + length] = piece
    (path := tmp_path_factory.getbasetemp() / f"damaged.{name}").write_bytes(data)
    try:
        network = jadj.read(path)
    except jadj.InputError as error:
        assert path.name in str(error)
    else:
        assert all(math.isfinite(each.value) and each.sigma > 0 for each in network.observations)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.sdr", b"CO,Nikon RAW data format V2.00\nSS,1,2.000,12.000,104.4031,99.0992,11:50:34,\n"),
        ("a.raw", b"STN A,1.500\nBS B,1.700\nSD 0.0000,90.0000,12.000\n"),
        ("a.job", b"\x07\xff\0\0\x81\x10job"),
    ],
)
def test_another_makers_file_is_refused_with_the_formats_that_are_read(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(jadj.InputError, match=f"{name}: .* in none of the formats .* SDR33"):
        jadj.read(tmp_path / name)


def test_a_table_may_have_an_instruments_ending(tmp_path):
    (path := tmp_path / "a.raw").write_text("type,from,to,value,sigma\ndistance,SS,OC,12.5,2 mm\n")
    assert [each.value for each in jadj.read(path, axes="ne").observations] == [12.5]


def test_real_raw_data_of_another_maker_is_refused(shared):
    with pytest.raises(jadj.InputError, match="Ruide, and in none of the formats"):
        jadj.read(shared / "field/sdr/not-sdr.sdr")
