"""Reference frames by name, epochs, and the operations between frames that PROJ has without any grid."""

import calendar
import contextlib
import datetime
import functools
import itertools
import math
import re
import warnings
from typing import Any

import numpy as np
from jaxtyping import Float

from jadj._errors import InputError
from jadj._geodesy.frame import Frame
from jadj._geodesy.grid import prime_meridian

_Positions = Float[np.ndarray, "points 3"]

# Where PROJ knows no way between two frames, it may know one from each to one of these.
_HUBS = ("ITRF2020", "ITRF2014", "WGS 84")
# Metres. A coarser operation still turns and scales a vector well enough, but spoils a position.
_COARSEST = 0.5
_DATES = ("%d.%m.%Y", "%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S")
# Steps that need a file, or that leave the height out of a turn in space.
_UNFIT = re.compile(r"grids=|model=|file=|proj=(push|geogoffset|molodensky|horner)")


def plain(name: str) -> str:
    """The same for the spellings of one name, such as "WGS 84" and "wgs84", or "ITRF1997" and "ITRF97"."""
    return re.sub(r"[\W_]", "", name.casefold()).replace("trf19", "trf")


@functools.lru_cache(64)
def named_frame(name: str) -> Frame | None:
    """By its code, or by its exact name: PROJ's own search takes the nearest. None if it is unknown."""
    with contextlib.suppress(InputError):
        if re.fullmatch(r"[A-Za-z]+:\w+|\d{4,5}", name):
            return Frame(f"EPSG:{name}" if name.isdigit() else name)
        if code := _codes().get(plain(name)):
            return Frame(f"EPSG:{code}")
    return None


def name(frame: Frame) -> str:
    """Of the reference frame alone, without its grid."""
    own: str = frame.crs.geodetic_crs.name
    return frame.name if own == "unknown" else own


def is_same(one: Frame, other: Frame) -> bool:
    first, second = (each.crs.geodetic_crs for each in (one, other))
    return bool(first.datum == second.datum) or (first.name == second.name != "unknown")


def is_dynamic(frame: Frame) -> bool:
    return "Dynamic" in frame.crs.geodetic_crs.datum.type_name


def decimal_year(epoch: Any) -> float:
    """From a year such as 2015.13, or a date such as 18.02.2015 or 2015-02-18."""
    text, year = str(epoch).strip(), math.nan
    with contextlib.suppress(ValueError):
        year = float(text)
    for form in _DATES if math.isnan(year) else ():
        with contextlib.suppress(ValueError):
            date = datetime.datetime.strptime(text, form)
            year = date.year + (date.timetuple().tm_yday - 1) / (365 + calendar.isleap(date.year))
    if not 1900 <= year <= 2200:
        raise InputError(f"an epoch must be a year like 2015.13, or like 18.02.2015 or 2015-02-18; not {epoch!r:.40}")
    return year


class Move:
    """From the frame of this name to another, by the best operation around a latitude and longitude in radians."""

    def __init__(self, source: str, target: Frame, place: tuple[float, float]) -> None:
        frame = named_frame(source)
        if frame is None:
            raise InputError(f"the frame {source!r:.40} is unknown: write it like ITRF2014 or EPSG:7789")
        self.source, self.target, self.largest = frame, target, 0.0
        self.ends = f"from {name(frame)} to {name(target)}"
        ways = ([frame, *between, target] for between in ([], *([named_frame(hub)] for hub in _HUBS)))
        found = ([_operation(*ends, place) for ends in itertools.pairwise(way)] for way in ways)
        self.steps: list[Any] = next((steps for steps in found if None not in steps), [])
        if not self.steps:
            raise InputError(
                f"PROJ has no operation {self.ends} that holds in three dimensions at latitude "
                f"{math.degrees(place[0]):.1f}, longitude {math.degrees(place[1]):.1f} and needs no grid"
            )
        parts = (part for step in self.steps for part in step.description.split(" + "))
        self.route = " + ".join(part for part in parts if not part.startswith("Conversion"))
        self.accuracy = sum(step.accuracy if step.accuracy >= 0 else math.inf for step in self.steps)

    def year(self, epoch: Any) -> float:
        if str(epoch) not in ("None", "", "nan"):
            return decimal_year(epoch)
        if any("t_epoch" in step.definition for step in self.steps):
            raise InputError(f"the move {self.ends} depends on the epoch, but there is none")
        return 2000.0

    def _moved(self, positions: _Positions, years: Float[np.ndarray, " points"]) -> _Positions:
        # pyproj takes an array of one value for a number, and NumPy objects.
        values = np.column_stack([positions, years]).T.tolist()
        for step in self.steps:
            values = step.transform(*values)
        return np.array(values).T[:, :3]

    def positions(self, positions: _Positions, years: Float[np.ndarray, " points"]) -> _Positions:
        if self.accuracy > _COARSEST:
            raise InputError(
                f"the best operation {self.ends} is {self._described}: too coarse for a position. "
                "Name the frame's realisation, or give the position in the network's frame"
            )
        return self._noted(positions, self._moved(positions, years))

    def vectors(self, starts: _Positions, vectors: _Positions, years: Float[np.ndarray, " points"]) -> _Positions:
        return self._noted(vectors, self._moved(starts + vectors, years) - self._moved(starts, years))

    def geodetic(self, places: _Positions, years: Float[np.ndarray, " points"]) -> _Positions:
        """Latitudes, longitudes and ellipsoidal heights."""
        moved = self.positions(self.source.ellipsoid.geocentric(*places.T), years)
        return np.column_stack(self.target.ellipsoid.geodetic(moved))

    def account(self, what: str) -> str:
        """The warning about all that has been moved so far."""
        change = f"The largest change is {1e3 * self.largest:.2f} mm" if self.largest > 1e-6 else "That changes nothing"
        return f"Moved {what} {self.ends} by {self._described}. {change}."

    @property
    def _described(self) -> str:
        accuracy = f"{self.accuracy:g} m" if math.isfinite(self.accuracy) else "unknown"
        return f"{self.route}, whose stated accuracy is {accuracy}"

    def _noted(self, before: _Positions, after: _Positions) -> _Positions:
        if not np.isfinite(after).all():
            raise InputError(f"PROJ cannot move these values {self.ends}")
        self.largest = max(self.largest, np.linalg.norm(after - before, axis=1).max())
        return after


@functools.cache
def _codes() -> dict[str, str]:
    from pyproj.database import query_crs_info
    from pyproj.enums import PJType

    return {plain(each.name): each.code for each in query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS)}


def _operation(source: Any, target: Any, place: tuple[float, float]) -> Any:
    """Between geocentric coordinates, or None."""
    from pyproj.aoi import AreaOfInterest
    from pyproj.exceptions import ProjError
    from pyproj.transformer import TransformerGroup

    if is_same(source, target) or prime_meridian(source.crs) or prime_meridian(target.crs):
        return None
    latitude, longitude = np.degrees(place).tolist()
    area: Any = AreaOfInterest(longitude, latitude, longitude, latitude)
    # pyproj warns of better operations whose grids are missing, and stumbles if they name none.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ProjError, IndexError):
        group = TransformerGroup(_geocentric(source), _geocentric(target), area_of_interest=area, allow_ballpark=False)
        return next((each for each in group.transformers if not _UNFIT.search(each.definition)), None)
    return None


def _geocentric(frame: Frame) -> Any:
    import pyproj

    base = frame.crs.geodetic_crs.to_json_dict()
    axes = pyproj.CRS("EPSG:4978").to_json_dict()["coordinate_system"]
    datum = {key: base[key] for key in ("name", "datum", "datum_ensemble") if key in base}
    crs = pyproj.CRS.from_json_dict({"type": "GeodeticCRS", **datum, "coordinate_system": axes})
    return pyproj.CRS.from_epsg(code) if (code := crs.to_epsg()) else crs
