"""Where the nodes of a GTX or GeoTIFF grid lie, and whether it is a geoid. PROJ reads the nodes, but tells neither."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jadj._errors import InputError
from jadj._geodesy.geoids.lattices import Lattice

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GTX_HEADER = struct.Struct(">4d2i")
_CODES = {1: "B", 2: "s", 3: "H", 4: "I", 12: "d", 16: "Q"}
_SUBFILE, _WIDTH, _HEIGHT, _BITS, _BANDS = 254, 256, 257, 258, 277
_STEPS, _TIE, _KEYS, _METADATA = 33550, 33922, 34735, 42112
# The offsets and the lengths of strips, and of tiles.
_BLOCKS = ((273, 279), (324, 325))
_MODEL, _RASTER, _GEOGRAPHIC, _PIXEL_IS_AREA = 1024, 1025, 2, 1
_GEOID = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
_MOST_IMAGES = 10_000


def gtx_lattices(path: Path) -> list[Lattice]:
    with path.open("rb") as file:
        lattice = Lattice(*_GTX_HEADER.unpack(file.read(_GTX_HEADER.size).ljust(_GTX_HEADER.size)))
    if path.stat().st_size != _GTX_HEADER.size + 4 * lattice.rows * lattice.columns:
        raise InputError(f"{path}: the GTX grid is damaged: its size does not agree with its header")
    return [lattice]


def gtx_holes(path: str, nodes: np.ndarray) -> np.ndarray:
    """Whether each has the mark of no data. They are numbered row by row from the south-west."""
    try:
        return np.asarray(np.memmap(path, ">f4", "r", _GTX_HEADER.size)[nodes] == np.float32(-88.8888))
    except (OSError, ValueError, IndexError):
        raise InputError(f"{path}: the grid can no longer be read") from None


def tiff_lattices(path: Path) -> list[Lattice]:
    try:
        with path.open("rb") as file:
            # Overviews and masks are no grids of their own.
            images = [tags for tags in _images(file, path.stat().st_size) if not tags.get(_SUBFILE, [0])[0] & 5]
        _check_is_geoid(images[0], path)
        return [_lattice(tags, path) for tags in images]
    except (struct.error, LookupError, TypeError, OverflowError, EOFError, OSError):
        raise InputError(f"{path}: the GeoTIFF is damaged or cut short") from None


def _images(file: BinaryIO, size: int) -> Iterator[dict[int, Any]]:
    """The tags of each image."""
    mark = file.read(4)
    order, is_big = "<" if mark[:2] == b"II" else ">", b"+" in mark
    wide, word = ("Q", 8) if is_big else ("I", 4)

    def take(code: str, count: int = 1) -> Any:
        length = struct.calcsize(order + code) * count
        if file.tell() + length > size:
            raise EOFError
        return struct.unpack(f"{order}{count}{code}", file.read(length))

    file.seek(word)
    for _ in range(_MOST_IMAGES):
        if not (start := take(wide)[0]):
            return
        file.seek(start)
        tags = {}
        for _ in range(take("Q" if is_big else "H")[0]):
            (tag, kind), (count,), end = take("H", 2), take(wide), file.tell() + word
            if code := _CODES.get(kind):
                if struct.calcsize(order + code) * count > word:
                    file.seek(take(wide)[0])
                tags[tag] = take(code, count)
            file.seek(end)
        ends = (sum(block) for at, long in _BLOCKS for block in zip(tags.get(at, ()), tags.get(long, ()), strict=False))
        if max(ends, default=size + 1) > size:
            raise EOFError
        yield tags
    raise EOFError


def _check_is_geoid(tags: dict[int, Any], path: Path) -> None:
    text = tags.get(_METADATA, [b""])[0].decode("utf-8", "replace")
    items = dict(reversed(re.findall(r"""<Item [^>]*?name=["'](\w+)["'][^>]*>\s*([^<]*?)\s*<""", text)))
    is_picture = tags.get(_BANDS, [1])[0] > 1 or tags.get(_BITS, [1])[0] < 16
    kind = items.get("TYPE", "several bands, or a picture" if is_picture else _GEOID)
    if kind != _GEOID:
        raise InputError(f"{path}: this GeoTIFF is no geoid: it holds {kind:.60}")
    if (unit := items.get("UNITTYPE", "m")).lower() not in ("m", "metre", "meter", "metres", "meters"):
        raise InputError(f"{path}: the geoid's heights must be in metres, not {unit:.40}")


def _lattice(tags: dict[int, Any], path: Path) -> Lattice:
    keys = dict(zip(tags.get(_KEYS, ())[4::4], tags.get(_KEYS, ())[7::4], strict=False))
    if _STEPS not in tags or _TIE not in tags or keys.get(_MODEL, _GEOGRAPHIC) != _GEOGRAPHIC:
        raise InputError(f"{path}: this TIFF is no geoid: it is not a grid of latitudes and longitudes")
    (run, rise), (column, row, _, longitude, latitude) = tags[_STEPS][:2], tags[_TIE][:5]
    rows, half = tags[_HEIGHT][0], 0.5 * (keys.get(_RASTER) == _PIXEL_IS_AREA)
    south, west = latitude + (row - half - rows + 1) * rise, longitude + (half - column) * run
    return Lattice(south, west, rise, run, rows, tags[_WIDTH][0])
