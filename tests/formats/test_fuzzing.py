"""Damaged and oversized files raise only jadj's own errors."""

import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jadj
from jadj._network.layout import lay_out
from tests.formats.test_accounting import VALID
from tests.formats.test_writing import every_kind

PIECES = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"<",
    b"/>",
    b"&",
    b"-",
    b"#",
    b" ",
    b"0",
    b"x",
    b"1e999",
    b"nan",
    b"1e300",
    b"\xff",
    b"yes",
    b"(",
    b"sigma",
]
edits = st.lists(
    st.tuples(st.integers(0, 9999), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=3)),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for suffix in ("gkf", "csv", "xlsx"):
        jadj.write(every_kind(suffix == "gkf"), folder / f"all.{suffix}")
    (folder / "book.csv").write_bytes((Path(jadj.__file__).parent / "examples/field-book.csv").read_bytes())
    for name, text in VALID.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.mark.parametrize("name", ["all.gkf", "all.csv", "book.csv", "all.xlsx", "level book.csv", "total station.csv"])
@settings(max_examples=250)
@given(edits=edits)
def test_a_damaged_file_is_read_or_refused_by_name(samples, name, edits):
    data = bytearray((samples / name).read_bytes())
    for place, length, piece in edits:
        data[place % len(data) : place % len(data) + length] = piece
    (path := samples / f"damaged-{name}").write_bytes(data)
    try:
        network = jadj.read(path)
    except jadj.InputError as error:
        assert path.name in str(error)
        return
    try:
        assert (lay_out(network).sigma >= 0).all()
    except jadj.InputError as error:
        assert str(error)


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_oversized_input_is_refused_under_a_memory_cap(tmp_path):
    with (tmp_path / "size.csv").open("wb") as file:
        file.truncate(5 << 30)
    entities = "".join(f'<!ENTITY e{k} "{f"&e{k - 1};" * 10}">' for k in range(1, 12))
    (tmp_path / "entity.gkf").write_text(f'<!DOCTYPE a [<!ENTITY e0 "ha">{entities}]><gama-local>&e11;</gama-local>')
    (tmp_path / "depth.gkf").write_text("<gama-local>" + "<network>" * 1_000_000)
    count = 10_001
    observed = "".join(f'<point id="{k}" z="1" adj="z"/>' for k in range(count))
    band = f'<cov-mat dim="{count}" band="1">{"4 1 " * (count - 1)}4</cov-mat>'
    (tmp_path / "wide.gkf").write_text(f"<gama-local><network><points-observations><coordinates>{observed}{band}")
    script = """
import psutil, resource, sys, jadj, scipy.sparse.csgraph
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (300 << 20),) * 2)
for path in sys.argv[1:]:
    try:
        jadj.read(path)
    except jadj.InputError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", script, *sorted(tmp_path.iterdir())], text=True).splitlines()
    for line, words in zip(lines, ("not <network>", "entity", "limit of 4 GiB", "the limit is 10000"), strict=True):
        assert words in line
