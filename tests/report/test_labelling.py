"""`--crs` without a frame. The expected errors are the textbook series of the transverse Mercator projection."""

import json
import math
import re
import warnings

import pytest

import jadj
from jadj._cli import run

KOREA, RADIUS, SECOND = "EPSG:5186", 6_373_000, math.pi / 648_000


def triangle(east, side, height=None, sigma=0.003, turn=3.0, azimuth=1e5, **meter):
    """B lies `side` to the north of A, and C as far to the west. A is `east` of the central meridian, at 38 degrees."""
    network = jadj.Network(angle_unit="deg")
    for id, (x, y) in {"A": (0, 0), "B": (side, 0), "C": (0, -side)}.items():
        network.point(id, 600_000 + x, 200_000 + east + y, height, fixed="xy" * (id == "A"))
    network.distance("A", "B", side * (1 + meter.get("scale", 0)), sigma, **meter)
    network.distance("A", "C", side, 10)
    network.azimuth("A", "B", 0, azimuth)
    network.directions("A", {"B": 0, "C": 270}, turn)
    return network


def said(network, folder, crs=KOREA):
    result = jadj.adjust(network)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result.write(folder / "out.geojson", crs=crs)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("settings", "cause", "expected"),
    [
        ({"east": 80e3, "side": 1000}, "its scale", 1e6 * 80e3**2 / (2 * RADIUS**2)),
        ({"east": 0, "side": 1000, "height": 600}, "its scale with the heights", 1e6 * 600 / RADIUS),
        ({"east": 80e3, "side": 15e3, "sigma": 10}, "arc-to-chord", 15e3 * 80e3 / (2 * RADIUS**2) / SECOND),
        (
            {"east": 1000, "side": 100, "azimuth": 10},
            "its convergence",
            1000 / 6_386_000 * math.tan(math.radians(38)) / SECOND,
        ),
    ],
)
def test_the_warning_says_what_the_grid_would_change(settings, cause, expected, tmp_path):
    text = said(triangle(**settings), tmp_path)
    ((found, size),) = re.findall(r"(?:But|;) (.*?) makes ([\d.]+)", text)
    assert found == cause and float(size) == pytest.approx(expected, rel=0.005) and "--frame" in text


@pytest.mark.parametrize(
    "settings",
    [
        {"east": 0, "side": 1000},
        {"east": 80e3, "side": 1000, "sigma": 0.2},
        {"east": 80e3, "side": 1000, "scale": -79e-6},
    ],
)
def test_no_warning_where_it_does_not_matter(settings, tmp_path):
    assert not said(triangle(**settings), tmp_path)


@pytest.mark.parametrize("more", [[], ["--geojson", "out.geojson"]])
def test_the_command_warns_once_in_every_output(more, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jadj.write(triangle(80e3, 1000), "job.csv")
    assert run(["adjust", "job.csv", "--crs", KOREA, "--json", "out.json", "--html", "out.html", *more]) == 0
    stored = " ".join(json.loads((tmp_path / "out.json").read_text())["warnings"])
    for text in (capsys.readouterr().out, stored, (tmp_path / "out.html").read_text()):
        assert text.count("only labels the GeoJSON") == 1


@pytest.mark.parametrize("crs", ["nonsense", "EPSG:4326"])
def test_an_unfit_crs_stops_only_a_geojson(crs, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jadj.write(triangle(0, 1000), "job.csv")
    assert run(["adjust", "job.csv", "--crs", crs]) == 0 and "The CRS is not used" in capsys.readouterr().out
    assert run(["adjust", "job.csv", "--crs", crs, "--geojson", "out.geojson"]) == 2
    assert crs in capsys.readouterr().err
