"""Trimble JobXML: records in metres and degrees, which refer to each other by their IDs."""

import math
import re

from jadj._errors import InputError
from jadj._formats.field.collectors import add_unread_backsights, distance, note_scale
from jadj._formats.field.jobxml_records import Record, sections
from jadj._formats.field.jobxml_vectors import Vectors
from jadj._formats.field.records import Book, Coordinates, Pointing, Setup
from jadj._formats.field.source import Source
from jadj._network.checks import checked_id

_DEGREE = math.pi / 180
_ROOT = re.compile(r"<(?![?!])(?:\w+:)?(\w+)")
_DIRECT = ("", "DirectReading", "AverageMeasurements", "AngleOnly", "HorizontalAngleOnly")
_MEANS = ("MeanTurnedAngle", "MatchedPair")
# Records that are read, or that hold only settings and notes.
_KNOWN = re.compile(
    r"(Point|Station|BackBearing|Target|Atmosphere|Instrument\w*|Antenna|Reference|Units|Corrections|Projection|Note"
    r"|Ellipsoid|Datum|\w+Adjustment|CoordinateSystem|FeatureCoding|JobProperties|TimeZone|\w+Files(List)?"
    r"|ImportData\w+|\w+SurveyOptions|NTRIPDataSource|SurveyEvent|GPSEquipment|Initialisation)Record"
)


def recognises(head: str) -> bool:
    root = _ROOT.search(head) if head.lstrip().startswith("<") else None
    return bool(root and root[1] == "JOBFile")


def parse(source: Source) -> Book:
    found = sections(source)
    job = _Job(source, found)
    for record in found["FieldBook"]:
        with source.at(record.place):
            job.read(record)
    return job.finished(found["Reductions"])


def _height(record: Record | None, path: str) -> float | None:
    """The collector has reduced a height that was taped to a notch."""
    if record is None:
        return None
    height, taped = record.number(path), record.number(f"Raw{path}/MeasuredHeight")
    if taped and height in (None, taped) and record.number(f"Raw{path}/VerticalOffset"):
        raise InputError(f"the height on line {int(record.place)} was taped to a notch, and is not reduced to the axis")
    return height


def _angle(point: Record, path: str) -> float | None:
    angle = point.number(path)
    if angle is not None and not 0 <= angle <= 360:
        raise InputError(f"<{path}> must lie between 0 and 360, not {angle:g}")
    return None if angle is None else angle * _DEGREE


def _positive(record: Record | None, path: str, unit: float = 1.0) -> float | None:
    """A collector has 0 for a precision that nobody has set."""
    value = record.number(path, unit) if record else None
    if value is not None and value < 0:
        raise InputError(f"<{path}> is negative")
    return value or None


def _sigmas(point: Record, instrument: Record | None, slope: float | None) -> tuple[float | None, None, float | None]:
    """That of the vertical circle is left aside: it knows nothing of the air, which rules a zenith angle's error."""
    direction = _positive(point, "Circle/HorizontalCircleStandardError", _DEGREE)
    constant, share = _positive(instrument, "EDMPrecision"), _positive(instrument, "EDMppm", 1e-6) or 0.0
    return (
        direction or _positive(instrument, "HorizontalAnglePrecision", _DEGREE),
        None,
        _positive(point, "Circle/EDMDistanceStandardError") or (constant and constant + share * (slope or 0.0)),
    )


class _Job:
    def __init__(self, source: Source, found: dict[str, list[Record]]) -> None:
        self._source, self._book = source, Book(source.path)
        # A reference is to the last record so far that has the ID, or else to the first one.
        self._by_id = {(each.tag, each.id): each for each in reversed(found["FieldBook"]) if each.tag != "PointRecord"}
        self._vectors = Vectors(source, found, self._linked)
        self._setups: dict[tuple[int, str], Setup] = {}
        self._settings: list[tuple[Setup, Pointing]] = []
        self._is_north_east = True

    def read(self, record: Record) -> None:
        if record.tag == "PointRecord":
            self._point(record)
            return
        self._by_id[record.tag, record.id] = record
        if record.tag == "UnitsRecord":
            self._book.angle_unit = "gon" if record.text("AngleUnits") == "Gons" else "deg"
        elif record.tag == "CorrectionsRecord":
            self._is_north_east = record.text("GridOrientation") in ("", "IncreasingNorthEast")
        elif record.tag == "StationRecord":
            note_scale(self._source, record.place, record.text("ScaleFactor"))
        elif record.tag == "ProjectionRecord" and record.text("Projection/Type") == "ScaleOnly":
            note_scale(self._source, record.place, record.text("Projection/Scale"))
        elif "Circle" in record.texts:
            raise InputError(f"jadj does not know the readings of a <{record.tag:.40}>")
        elif not _KNOWN.fullmatch(record.tag[:60]):
            self._source.remark(record.place, f"<{record.tag:.40}> is not used")

    def finished(self, results: list[Record]) -> Book:
        stored = {each.point for each in self._book.coordinates}
        for result in (each for each in results if each.tag == "Point" and "Grid" in each.texts):
            with self._source.at(result.place):
                if checked_id(result.text("Name")) not in stored:
                    self._coordinates(result)
        add_unread_backsights(self._book, self._settings, self._source)
        for each in () if self._is_north_east else self._book.coordinates:
            self._source.remark(each.place, "coordinates that do not grow to the north and east cannot be held")
        self._book.coordinates *= self._is_north_east
        return self._book

    def _linked(self, record: Record, path: str, tag: str) -> Record | None:
        if not (id := record.text(path)):
            return None
        if (tag, id) not in self._by_id:
            raise InputError(f"no <{tag}> has the ID {id!r:.40}, which line {int(record.place)} refers to")
        return self._by_id[tag, id]

    def _point(self, point: Record) -> None:
        has, kind = point.texts, point.text("Classification")
        if point.flag("Deleted"):
            self._source.remark(point.place, "deleted records are not used")
        elif "MTA" in has or kind in ("MTA", "Averaged") or point.text("Method").startswith(_MEANS):
            self._source.remark(point.place, "the collector's means are not used")
        elif "Circle" in has:
            self._pointing(point)
        elif "ECEFDeltas" in has:
            self._book.baselines.append(self._vectors.baseline(point))
        elif "LevelData" in has:
            raise InputError("jadj does not read the levelling of a JobXML file")
        elif "Grid" in has and kind != "Check":
            self._coordinates(point)
        else:
            self._source.remark(point.place, "points that were typed, computed or fixed by GPS alone are no readings")

    def _coordinates(self, point: Record) -> None:
        east, north, height = (point.number(f"Grid/{part}") for part in ("East", "North", "Elevation"))
        if (east, north, height) != (None,) * 3:
            self._book.coordinates.append(Coordinates(point.place, checked_id(point.text("Name")), east, north, height))

    def _pointing(self, point: Record) -> None:
        if (station := self._linked(point, "StationID", "StationRecord")) is None:
            raise InputError("the pointing has no <StationID>")
        target = self._linked(point, "TargetID", "TargetRecord")
        air = self._linked(station, "AtmosphereID", "AtmosphereRecord")
        instrument = self._linked(station, "InstrumentID", "InstrumentRecord")
        if (method := point.text("Method")) not in _DIRECT:
            self._source.remark(point.place, f"the reading is the one that the collector derived by {method:.40}")
        direction, zenith = (_angle(point, f"Circle/{axis}Circle") for axis in ("Horizontal", "Vertical"))
        slope = self._slope(point, target, air)
        if (direction, zenith, slope) == (None,) * 3:
            raise InputError("the pointing has no reading")
        is_backsight = point.text("Classification") == "BackSight"
        pointing = Pointing(
            point.place,
            checked_id(point.text("Name")),
            direction,
            zenith,
            slope,
            instrument_height=_height(station, "TheodoliteHeight"),
            target_height=_height(target, "TargetHeight"),
            face={"Face1": 1, "Face2": 2}.get(point.text("Circle/Face"), 0),
            sigmas=_sigmas(point, instrument, slope),
            centring=(
                _positive(instrument, "CenteringError"),
                _positive(instrument, "BacksightCenteringError") if is_backsight else None,
            ),
            refraction=air.number("RefractionCoefficient") if air and air.flag("ApplyRefractionCorrection") else None,
        )
        self._setup(station, point).pointings.append(pointing)

    def _slope(self, point: Record, target: Record | None, air: Record | None) -> float | None:
        if (raw := distance(point.text("Circle/EDMDistance"))) is None:
            return None
        constant = target.number("PrismConstant") if target else None
        ppm = None if air is None else air.number("PPM") if air.flag("ApplyPPMToRawDistances", True) else 0.0
        for name in (name for name, value in (("prism constant", constant), ("ppm", ppm)) if value is None):
            self._source.remark(point.place, f"the distance has no {name}, so none is applied")
        if target and target.number("PrismOffset"):
            raise InputError(f"the prism on line {int(target.place)} has an offset, which jadj cannot reduce")
        # Each of these is worth about 1 ppm.
        for path, step in (("Pressure", 3.5), ("Temperature", 1.0)) if air and ppm else ():
            own, usual = point.number(path), air.number(path) if air else None
            if own is not None and usual is not None and abs(own - usual) > step:
                self._source.remark(point.place, "the weather has changed, but the ppm is that of the station's record")
        if (slope := raw * (1 + (ppm or 0.0) / 1e6) + (constant or 0.0)) <= 0:
            raise InputError("the distance is not positive once it is corrected")
        return slope

    def _setup(self, station: Record, point: Record) -> Setup:
        """Each backsight record may have set the circle anew."""
        key = int(station.place), point.text("BackBearingID")
        if key not in self._setups:
            self._setups[key] = setup = Setup(station.place, checked_id(station.text("StationName")))
            self._book.setups.append(setup)
            back = self._by_id.get(("BackBearingRecord", key[1]))
            if back and back.text("BackSight") and (circle := _angle(back, "Face1HorizontalCircle")) is not None:
                self._settings.append((setup, Pointing(back.place, checked_id(back.text("BackSight")), circle)))
        return self._setups[key]
