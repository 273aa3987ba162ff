"""Trimble JobXML files."""

import json
from math import cos, radians, sin

import numpy as np
import pytest

from jadj import InputError
from jadj._formats.field import jobxml
from tests.formats.collector_files import jobxml_job, jobxml_shot, parsed, pointings, xml

EQUATOR = {"Latitude": 0, "Longitude": 0, "Height": 0}
RADIUS = 6_378_137


def rtk_job(rover=2.0, results=(), **more):
    """The marks are on the equator, a degree apart, and the base's antenna is 1.5 m high."""
    far = RADIUS + 2.0
    deltas = {"DeltaX": far * cos(radians(1)) - RADIUS - 1.5, "DeltaY": far * sin(radians(1)), "DeltaZ": 0}
    records = [
        xml("PointRecord", "1", Name="BASE", WGS84=EQUATOR),
        xml("AntennaRecord", "2", MeasuredHeight=1.4, ReducedHeight=1.5),
        xml("AntennaRecord", "3", MeasuredHeight=1.9, ReducedHeight=rover),
        xml("ReferenceRecord", "4", PointName="BASE", AntennaID="2"),
        xml("PointRecord", "5", Name="R", ECEFDeltas=deltas, ReferenceRecordID="4", AntennaID="3", **more),
    ]
    return jobxml_job(*records, results=results)


@pytest.mark.parametrize(
    ("air", "slope", "refraction"),
    [({}, 99.972, None), ({"ApplyPPMToRawDistances": "false", "ApplyRefractionCorrection": "true"}, 99.97, 0.2)],
)
def test_a_pointing_gets_its_corrections_heights_and_sigmas(air, slope, refraction):
    (each,) = pointings(parsed(jobxml, jobxml_job(jobxml_shot("B"), **air))[0])
    assert each[:2] == (6, "B")
    assert each[2:8] == pytest.approx((radians(30), radians(80), slope, None, 1.5, 1.7), abs=1e-9)
    assert each.sigmas == pytest.approx((radians(0.001), None, 0.002 + 3e-6 * slope))
    assert (each.centring, each.refraction) == ((None, None), refraction)


def test_means_and_deleted_records_are_counted_and_checks_are_kept():
    kinds = {"Deleted": "true"}, {"Method": "MatchedPair"}, {"Classification": "MTA"}, {"Classification": "Check"}
    book, warnings = parsed(jobxml, jobxml_job(*(jobxml_shot("B", **each) for each in kinds), xml("ImageRecord")))
    assert [each.place for each in pointings(book)] == [9]
    for words in ("line 6: deleted", "lines 7, 8: the collector's means", "line 10: <ImageRecord>"):
        assert words in warnings


def test_a_backsight_record_begins_an_orientation_and_ties_it():
    back = xml("BackBearingRecord", "c", BackSight="B", Face1HorizontalCircle=90)
    book, _ = parsed(jobxml, jobxml_job(jobxml_shot("B"), back, jobxml_shot("C", BackBearingID="c")))
    assert [[each.target for each in setup.pointings] for setup in book.setups] == [["B"], ["B", "C"]]
    assert pointings(book)[1].direction == pytest.approx(radians(90))


def test_typed_coordinates_outrank_the_collectors_results():
    typed = xml("PointRecord", "k", Name="A", Grid={"North": 1, "East": 2, "Elevation": ""})
    results = [xml("Point", Name=id, Grid={"North": 5, "East": 6, "Elevation": 7}) for id in "AB"]
    book, _ = parsed(jobxml, jobxml_job(typed, results=results))
    assert [each[1:] for each in book.coordinates] == [("A", 2, 1, None), ("B", 6, 5, 7)]


def test_a_vector_is_reduced_along_the_vertical_of_each_end():
    (vector,) = parsed(jobxml, rtk_job(Precision={"Horizontal": 0.02, "Vertical": 0.03}))[0].baselines
    up = np.array([cos(radians(1)), sin(radians(1)), 0])
    assert vector[1:3] == ("BASE", "R")
    assert vector.value == pytest.approx(RADIUS * (up - [1, 0, 0]), abs=1e-6)
    assert (up @ vector.covariance @ up, np.trace(vector.covariance)) == pytest.approx((0.03**2, 0.02**2 + 0.03**2))


def target(**fields):
    return jobxml_job(xml("TargetRecord", "t", **fields), jobxml_shot("B"))


RESULTS = [xml("Point", Name="BASE", WGS84=EQUATOR), xml("Point", ID=5, Name="R", WGS84=EQUATOR | {"Longitude": 1})]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (jobxml_job(jobxml_shot("B", TargetID="x")), "line 6: no <TargetRecord>"),
        (jobxml_job(jobxml_shot("B", slope="INF")), "line 6: the distance must be a number"),
        (jobxml_job(jobxml_shot("B", zenith=390)), "line 6: .* between 0 and 360"),
        (jobxml_job(xml("PointRecord", LevelData="")), "line 6: .* levelling"),
        (target(TargetHeight=1, RawTargetHeight={"MeasuredHeight": 1, "VerticalOffset": 0.158}), "line 7: .* notch"),
        (rtk_job(rover=""), "line 10: .* no antenna height"),
        (rtk_job(rover=1.9, results=RESULTS), "line 10: .* 0.100 m from"),
        (rtk_job(DeviceAxisOrientationVector=""), "line 10: .* tilted"),
        (jobxml_job(jobxml_shot("B"))[:-60], "line 6: not well-formed"),
        ('<!DOCTYPE JOBFile [<!ENTITY a "b">]><JOBFile>&a;</JOBFile>', "entity 'a' is refused"),
        ("<JOBFile>" + "<a>" * 1000, "nested over"),
    ],
    ids=lambda each: each[:30],
)
def test_what_could_change_a_result_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parsed(jobxml, text)


def test_real_vectors_end_at_the_collectors_own_results(shared):
    import xml.etree.ElementTree as tree

    import pyproj

    path = shared / "field/jobxml/rtk.jxl"
    cartesian = pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84").transform
    marks = {
        point.findtext("Name"): cartesian(*(float(own.findtext(part)) for part in ("Longitude", "Latitude", "Height")))
        for point in tree.parse(path).iterfind("Reductions/Point")
        if (own := point.find("WGS84")) is not None
    }
    vectors = parsed(jobxml, path.read_text("utf-8-sig"))[0].baselines
    assert len(vectors) == json.loads(path.with_suffix(".json").read_text())["readings"]["vector"]
    for each in vectors:
        assert each.value == pytest.approx(np.subtract(marks[each.end], marks[each.start]), abs=1e-4)
