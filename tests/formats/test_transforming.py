"""Frames as `read` and the commands take them, and observations in other reference frames."""

import datetime
from pathlib import Path

import numpy as np
import pytest

import jadj
from jadj._cli import run
from jadj._formats.transforming import reconcile_frames
from jadj._geodesy.datums import decimal_year
from tests.formats.dna_jobs import Job, measurement
from tests.formats.test_dynadjust import plain_job
from tests.frames.globe import ARCSECOND, Globe

# The Australian plate's turn in a year, as in EPSG's operation 8049. GDA2020 is ITRF2014 at 2020.0.
PLATE = np.array([1.50379, 1.18346, 1.20716]) * ARCSECOND / 1000
VECTOR = np.array([21e3, -34e3, 12e3])
SITE = Path(jadj.__file__).parent / "examples/site.gkf"


def carried(position, year):
    return position + (2020 - year) * np.cross(PLATE, position)


def values(network):
    return np.array([each.value for each in network.observations])


def with_vector(crs="EPSG:7844", place=(-37, 145), **features):
    network = jadj.Network(frame=crs)
    network.point("A", latitude=place[0], longitude=place[1], ellipsoidal_height=10, fixed=True)
    network.point("B")
    network.vector("B", "A", VECTOR, 0.01, features={"frame": "ITRF2014", "epoch": 2010.0} | features)
    return network


@pytest.mark.parametrize("frame", ["EPSG:7844", "EPSG:7855", "EPSG:7842"])
@pytest.mark.parametrize(("name", "epoch"), [("itrf 2014", "01.01.2010"), ("EPSG:7789", 2010), (7789.0, "2010-01-01")])
def test_a_vector_turns_with_the_plate(frame, name, epoch):
    network = with_vector(frame, frame=name, epoch=epoch)
    for _ in range(2):
        reconcile_frames(network, True)
        np.testing.assert_allclose(values(network), carried(VECTOR, 2010), atol=1e-7, rtol=0)
    assert "Moved 1 vector from ITRF2014 to GDA2020 by ITRF2014 to GDA2020 (1)" in network.warnings[0]
    assert "none is moved" in network.warnings[1]


def test_a_table_s_vectors_move_once(tmp_path):
    (path := tmp_path / "job.csv").write_text(
        "id,latitude,longitude,height,fixed\nA,-37,145,10,yes\n\n"
        "from,to,dx,dy,dz,sigma,frame,epoch\n"
        "A,B,21000,-34000,12000,10 mm,ITRF2014,2010.0\nA,B,21000,-34000,12000,10 mm,EPSG:7789,2015-01-01\n"
    )
    assert "ITRF2014 (3 values), EPSG:7789 (3 values)" in jadj.read(path, frame="EPSG:7855").warnings[-1]
    jadj.write(jadj.read(path, frame="EPSG:7855", transform=True), tmp_path / "moved.csv")
    found = values(jadj.read(tmp_path / "moved.csv", transform=True))
    np.testing.assert_allclose(found, [*carried(VECTOR, 2010), *carried(VECTOR, 2015)], atol=1e-7, rtol=0)


def test_positions_move_at_their_own_epochs_and_keep_an_orthometric_height(tmp_path):
    job, forms = Job(), {"XYZ": 2010, "LLh": 2015, "LLH": 2024}
    measurements = [
        measurement("Y", [("B", job.place("B", form))], form=form, frame="ITRF2014", epoch=f"01.01.{year}")
        for form, year in forms.items()
    ]
    paths = plain_job(*measurements).write(tmp_path)
    kept, moved = jadj.read(*paths), jadj.read(*paths, transform=True)
    assert "Observations in ITRF2014 (8 values) are taken to be in GDA2020" in kept.warnings[0]
    np.testing.assert_allclose(values(kept)[:3], job.place("B", "XYZ"), atol=1e-5, rtol=0)
    first, second, third = values(moved).reshape(3, 3)
    found = [first, job.globe.space(*second), job.globe.position("B", third)]
    np.testing.assert_allclose(found[:2], [carried(job.place("B", "XYZ"), year) for year in (2010, 2015)], 0, 5e-5)
    # The plate's turn changes the ellipsoidal height by a millimetre.
    np.testing.assert_allclose(found[2], carried(job.place("B", "XYZ"), 2024), 0, 2e-3)
    assert third[2] == job.place("B", "LLH")[2]
    assert [each.sigma for each in moved.observations] == [each.sigma for each in kept.observations]


def test_a_file_s_epoch_does_not_stand_in_for_that_of_another_frame(tmp_path):
    paths = plain_job(measurement("G", [("AB", VECTOR)], frame="ITRF2014")).write(tmp_path)
    with pytest.raises(jadj.InputError, match=r"job.msr: vector x A -> B \(line 2\): .*depends on the epoch"):
        jadj.read(*paths, transform=True)


@pytest.mark.parametrize(
    ("frame", "place", "features", "message"),
    [
        ("EPSG:7844", (-37, 145), {"epoch": "18/02/15"}, "an epoch must be"),
        ("EPSG:7844", (36, 127), {}, "no operation from ITRF2014 to GDA2020"),
        ("+proj=longlat +ellps=GRS80", (48, 9), {}, "no operation"),
    ],
)
def test_what_cannot_be_moved_is_refused(frame, place, features, message):
    with pytest.raises(jadj.InputError, match=message):
        reconcile_frames(with_vector(frame, place, **features), True)


def test_an_unknown_frame_is_not_taken_for_a_like_one(tmp_path):
    paths = plain_job(measurement("G", [("AB", VECTOR)], frame="ITRF201", epoch="01.01.2010")).write(tmp_path)
    assert "ITRF201 (3 values)" in jadj.read(*paths).warnings[0]
    with pytest.raises(jadj.InputError, match="'ITRF201' is unknown"):
        jadj.read(*paths, transform=True)


def test_a_null_operation_is_named_and_moves_no_position():
    network = with_vector("EPSG:32632", (48, 9))
    reconcile_frames(network, True)
    assert "That changes nothing" in network.warnings[0]
    for axis, value in zip("xyz", Globe("EPSG:4326", 48, 9).space(0.84, 0.16, 0), strict=True):
        network.observe(f"geocentric_{axis}", "B", value, 0.01, features={"frame": "ITRF2014", "epoch": 2010})
    with pytest.raises(jadj.InputError, match="too coarse for a position"):
        reconcile_frames(network, True)


def test_part_of_a_vector_is_named():
    network = with_vector()
    del network.observations[1]
    reconcile_frames(network, True)
    assert network.warnings == [
        "Not moved from ITRF2014, as no whole vector or position: vector x B -> A, vector z B -> A."
    ]


def test_epochs_in_a_frame_that_the_plates_move_in(tmp_path):
    job = plain_job(measurement("G", [("AB", VECTOR)], epoch="01.01.2015"))
    assert "span 2015.00 to 2020.00" in jadj.read(*job.write(tmp_path, frame="ITRF2014")).warnings[0]
    assert not jadj.read(*job.write(tmp_path)).warnings


@pytest.mark.parametrize("epoch", ["2.7.2020", "2020-07-02", datetime.datetime(2020, 7, 2), "2020.5", 2020.5])
def test_epochs(epoch):
    assert decimal_year(epoch) == 2020.5


def test_gama_takes_a_grid_and_no_geographic_frame():
    network = jadj.read(SITE, frame="EPSG:5186", geoid=-12.5, mean_height=40)
    assert (network.frame, network.geoid, network.mean_height) == ("EPSG:5186", -12.5, 40)
    with pytest.raises(jadj.InputError, match="has x and y"):
        jadj.read(SITE, frame="EPSG:4326")
    with pytest.raises(jadj.InputError, match="no frame to transform to"):
        jadj.read(SITE, transform=True)


def test_the_geoid_is_an_input_and_may_be_negative(tmp_path, capsys):
    paths, geoid = [*map(str, plain_job(Job().scalar("L", "AB")).write(tmp_path))], tmp_path / "job.geo"
    geoid.write_text(text := "".join(f"{id:40}{-12.5:10}{0:10}{0:10}\n" for id in "AB"))
    assert run(["loops", *paths, "--geoid", str(geoid), "--json", str(geoid)]) == 2
    assert "never overwritten" in capsys.readouterr().err
    assert geoid.read_text() == text
    (table := tmp_path / "geoid.csv").write_text("id,geoid_height\nA,1\nB,2\n")
    with pytest.raises(jadj.InputError, match="never overwritten"):
        jadj.write(jadj.read(*paths, geoid=table), table)
    assert run(["loops", *paths, "--geoid", "-12.5", "--mean-height", "-3"]) == 0
