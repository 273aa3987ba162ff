import json

import pytest

from jadj._cli import run


@pytest.fixture
def examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["examples"]) == 0
    capsys.readouterr()
    return tmp_path


def test_examples_never_overwrite_a_changed_file(examples, capsys):
    (examples / "points.csv").write_text("mine")
    assert run(["examples"]) == 2 and (examples / "points.csv").read_text() == "mine"


def test_loops(examples):
    assert run(["loops", "levelling.csv", "--tolerance", "0.004", "--json", "out.json"]) == 0
    # 48 runs between 16 benchmarks.
    assert len(json.loads((examples / "out.json").read_text())["loops"]) == 48 - 15


def test_densify_finds_swapped_digits(examples, capsys):
    (examples / "site.gkf").write_text((examples / "site.gkf").read_text().replace("5531.260", "5531.620"))
    assert run(["densify", "site.gkf", "--control-sigma", "0.01"]) == 0
    assert "K3" in capsys.readouterr().out.splitlines()[3]


def test_robust_and_reweight_with_every_output(examples, capsys):
    text = (examples / "observations.csv").read_text()
    line = next(each for each in text.splitlines() if each.startswith("distance,101,103"))
    (examples / "observations.csv").write_text(text.replace(line, "distance,101,103,165.0,2 mm"))
    outputs = {
        "html": "r.html",
        "geojson": "r.geojson",
        "plot": "r.svg",
        "xlsx": "r.xlsx",
        "points-csv": "p.csv",
        "observations-csv": "o.csv",
    }
    flags = [word for flag, name in outputs.items() for word in (f"--{flag}", name)]
    assert run(["adjust", "points.csv", "observations.csv", "--robust", "--reweight", *flags]) == 0
    report = capsys.readouterr().out
    assert "Rejected distance 101 -> 103" in report and "sigmas were multiplied" in report
    assert all((examples / name).stat().st_size for name in outputs.values())


@pytest.mark.slow
def test_plan_keeps_its_budget(examples, capsys):
    assert run(["plan", "site.gkf"]) == 0 and "This is a plan" in capsys.readouterr().out
    assert run(["plan", "site.gkf", "--budget", "60", "--cost", "distance=2", "--json", "out.json"]) == 0
    schedule = json.loads((examples / "out.json").read_text())["schedule"]
    assert 55 < sum(each["repetitions"] * (1 + (each["kind"] == "distance")) for each in schedule) <= 60
