"""The geoid: its height above the ellipsoid, and the deflection of the vertical."""

import os
from pathlib import Path
from typing import Any

from jadj._errors import InputError
from jadj._geodesy.geoids.by_point import decimal, from_data_frame, read_by_point
from jadj._geodesy.geoids.headers import TIFF_MARKS
from jadj._geodesy.geoids.ntv2 import Ntv2Geoid
from jadj._geodesy.geoids.through_proj import ProjGeoid
from jadj._geodesy.geoids.values import Geoid, PointGeoid

__all__ = ["Geoid", "PointGeoid", "find_file", "open_geoid"]


def open_geoid(given: Any) -> Geoid:
    """Open a geoid. N is in metres, with h = H + N; ξ and η are in arcseconds, to the north and the east.

    `given` is one of:

    - A number, or text such as "47.5": that N everywhere, and no deflection.
    - A mapping of ids to N, or to N, ξ and η.
    - A table by point, as a DataFrame or the path of a CSV file. Its columns are `id` and `geoid_height` (or `N`,
      `undulation`), and perhaps `xi` and `eta`. Other columns are named in a warning.
    - DynAdjust's .geo: a name in 40 columns, then N, ξ and η.
    - A GTX or GeoTIFF grid, which PROJ interpolates bilinearly. ξ and η come from its slope.
    - DynAdjust's NTv2 grid (.gsb) of N, ξ and η, which is interpolated as DynAdjust does it: bicubically, and less
      well within two cells of an edge.

    A bare name that is not in the working folder is looked for in PROJ's data folders. Nothing is downloaded. A grid
    is read at the frame's own latitudes and longitudes, so it must belong to the frame's datum. It does not cover a
    point outside it, or one that is interpolated from a node without data: `at` gives NaN, and an adjustment an error.

    Raises:
        InputError: for a missing or damaged file, a grid of something else, a repeated id or a bad line.
    """
    if isinstance(given, Geoid):
        return given
    if hasattr(given, "itertuples"):
        return from_data_frame(given)
    if hasattr(given, "items"):
        return PointGeoid(("", id, own) for id, own in given.items())
    if isinstance(given, str) and (height := decimal(given.strip().removesuffix("m"))) is not None:
        return Geoid(height)
    return _from_file(os.fspath(given)) if isinstance(given, str | os.PathLike) else Geoid(given)


def _from_file(source: str) -> Geoid:
    path = Path(find_file(source))
    try:
        with path.open("rb") as file:
            # A pipe can be read only once, and can only be a table.
            mark = file.read(8) if path.is_file() else b""
        if mark == b"NUM_OREC" or path.suffix.lower() == ".gsb":
            return Ntv2Geoid(path)
        if mark.startswith(TIFF_MARKS) or path.suffix.lower() == ".gtx":
            return ProjGeoid(path, mark.startswith(TIFF_MARKS))
    except OSError as error:
        raise InputError(f"{source}: cannot read the geoid: {error.strerror}") from None
    if path.suffix.lower() in (".tif", ".tiff"):
        raise InputError(f"{source}: the GeoTIFF is damaged, or is no TIFF at all")
    if mark.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source}: a geoid cannot be a workbook or an archive: save it as CSV, or unpack it")
    return read_by_point(path, source)


def find_file(source: str, beside: str = "") -> str:
    """The absolute path of a geoid's file, from one that is relative to the folder `beside`, or a name of PROJ's."""
    folders, is_bare = [beside], source == os.path.basename(source)
    if is_bare and not os.path.exists(os.path.join(beside, source)):
        from pyproj import datadir

        named = (datadir.get_user_data_dir(), datadir.get_data_dir(), *map(os.getenv, ("PROJ_DATA", "PROJ_LIB")))
        folders += [folder for each in named if each for folder in each.split(os.pathsep)]
    for folder in folders:
        if source and os.path.exists(path := os.path.join(folder, os.path.expanduser(source))):
            return os.path.abspath(path)
    where = f" in {beside or 'the working folder'} or in PROJ's data folders" * is_bare
    raise InputError(f"the geoid {source!r:.200} is no height in metres, and there is no such file{where}")
