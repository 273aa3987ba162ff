"""Files from the field, against the facts that come with them."""

import json
import math
import subprocess
import sys

import pytest
from pytest import approx

import jadj
from jadj._formats.field import gsi, m5
from tests.field.parsed import parsed

pytestmark = pytest.mark.slow
ROLES = {"backsight": "back", "foresight": "fore", "intermediate": "side"}
FIELDS = {"direction": "direction", "zenith_angle": "zenith", "slope_distance": "slope"}


def case(shared, name):
    path = shared / "field" / f"{name}.json"
    facts = json.loads(path.read_text())
    return facts, [path.parent / each for each in facts["files"]]


def books(shared, name):
    facts, paths = case(shared, name)
    return facts, [parsed({"gsi": gsi, "m5": m5}[facts["format"]], path.read_bytes())[0] for path in paths]


@pytest.mark.parametrize(
    "name", ["gsi/detail", "gsi/network", "gsi/no-station", "gsi/rounds", "m5/detail", "m5/facade"]
)
def test_pointings(shared, name):
    facts, own = books(shared, name)
    found = {
        (file, each.place): each for file, book in enumerate(own) for setup in book.setups for each in setup.pointings
    }
    for kind, field in FIELDS.items():
        assert sum(getattr(each, field) is not None for each in found.values()) == facts["readings"][kind]
    for spot in facts["spots"]:
        each = found[spot["file"], spot["line"]]
        assert (each.target, getattr(each, FIELDS[spot["kind"]])) == (spot["target"], approx(spot["value"], abs=1e-8))
        for height in ("instrument_height", "target_height") if spot["kind"] != "direction" else ():
            assert (getattr(each, height) or 0) == approx(spot[height])


@pytest.mark.parametrize("name", ["gsi/level-gsi8", "gsi/levelling", "m5/made-dini"])
def test_level_lines(shared, name):
    facts, (book,) = books(shared, name)
    roles = [each.role for line in book.level_lines for setup in line.setups for each in setup]
    assert {kind: roles.count(ROLES[kind]) for kind in facts["readings"]} == facts["readings"]
    for line, known in zip(book.level_lines, facts["level_lines"], strict=True):
        rise = length = 0
        for setup in line.setups:
            for role, sign in (("back", 1), ("fore", -1)):
                own = [each for each in setup if each.role == role]
                rise += sign * sum(each.reading for each in own) / len(own)
                length += sum(each.length for each in own) / len(own)
        assert (line.setups[0][0].point, own[0].point, len(line.setups)) == (
            known["from"],
            known["to"],
            known["setups"],
        )
        assert (rise, length) == (approx(known["height_difference"], abs=1e-6), approx(known["length"], abs=0.01))


def test_moves_and_edits_that_no_record_shows(shared):
    def warnings(name):
        return parsed(gsi, (shared / "field/gsi" / name).read_bytes())[1]

    assert "lines 494, 624: the computed coordinates show that the station moved" in warnings("detail.gsi")
    assert "line 534: the level's own height is 664" in warnings("levelling.gsi")


def test_the_facade_needs_its_stations_renamed(shared, tmp_path):
    facts, paths = case(shared, "m5/facade")
    with pytest.raises(jadj.InputError, match=r"facade-\d.m5, line \d+: the station . sights itself"):
        jadj.read(*paths)
    (result,), out = facts["results"], tmp_path / "out.json"
    dropped = [f"{paths[file].name}:{first}-{last}" for file, first, last in result["leave_out"]]
    flags = ["--rename", "facade-2.m5:3=2", "facade-4.m5:1=4", "--leave-out", *dropped, "--json", str(out)]
    subprocess.run([sys.executable, "-m", "jadj", "adjust", *paths, *flags], check=True)
    points = {each["id"]: each for each in json.loads(out.read_text())["points"]}
    measures = {
        "distances": lambda start, end: math.hypot(end["x"] - start["x"], end["y"] - start["y"]),
        "height_differences": lambda start, end: end["z"] - start["z"],
    }
    for name, measure in measures.items():
        for line in result[name]:
            assert measure(points[line["from"]], points[line["to"]]) == approx(line["value"], abs=line["tolerance"])
