"""Reduces the RTK vectors of a JobXML file from antenna to antenna to vectors from mark to mark."""

import math
from collections.abc import Callable

import numpy as np

from jadj._errors import InputError
from jadj._formats.field.jobxml_records import Record
from jadj._formats.field.records import Baseline
from jadj._formats.field.source import Source
from jadj._geodesy.ellipsoid import Ellipsoid, horizon, normal
from jadj._network.checks import checked_id

_WGS84 = Ellipsoid(6_378_137.0, 0.00669437999014)
# Metres by which a vector may miss the collector's own result.
_AGREES = 0.005
_COVARIANCES = "VCVxx VCVxy VCVxz VCVxy VCVyy VCVyz VCVxz VCVyz VCVzz"


class Vectors:
    """`linked(record, path, tag)` follows a reference."""

    def __init__(
        self, source: Source, found: dict[str, list[Record]], linked: Callable[[Record, str, str], Record | None]
    ) -> None:
        self._source, self._linked = source, linked
        self._results = {each.text("Name"): each for each in found["Reductions"] if "WGS84" in each.texts}
        self._positions = {
            each.text("Name"): each
            for each in found["FieldBook"]
            if each.texts.keys() & {"WGS84", "ECEF"} and each.text("Deleted") != "true"
        } | self._results
        self._ends: dict[str, np.ndarray] = {}

    def baseline(self, point: Record) -> Baseline:
        reference = self._linked(point, "ReferenceRecordID", "ReferenceRecord")
        if reference is None:
            raise InputError("the vector names no record of its base, so its antenna heights cannot be reduced")
        base, name = checked_id(reference.text("PointName") or point.text("RTK_Base")), checked_id(point.text("Name"))
        start = self._position(base)
        antenna = start + self._height(reference) * _up(start)
        antenna = antenna + point.numbers("ECEFDeltas", "DeltaX DeltaY DeltaZ")
        up = _up(antenna)
        end = antenna - self._height(point) * up
        self._check(point, base, end)
        self._ends.setdefault(name, end)
        if "Float" in point.text("SurveyMethod"):
            self._source.remark(point.place, "the vector is a float solution")
        x, y, z = (end - start).tolist()
        return Baseline(point.place, base, name, (x, y, z), self._covariance(point, up))

    def _position(self, base: str) -> np.ndarray:
        """It only gives the verticals, so metres do not matter."""
        if base in self._positions:
            return _geocentric(self._positions[base])
        if base not in self._ends:
            raise InputError(f"the base {base} has no latitude and longitude, so antenna heights cannot be reduced")
        return self._ends[base]

    def _height(self, record: Record) -> float:
        antenna = self._linked(record, "AntennaID", "AntennaRecord")
        if (height := antenna.number("ReducedHeight") if antenna else None) is None:
            raise InputError(f"line {int(record.place)} leads to no antenna height, so the vector cannot be reduced")
        return height

    def _check(self, point: Record, base: str, end: np.ndarray) -> None:
        """A tilted pole or an offset would show here."""
        result = self._results.get(point.text("Name"))
        if result and result.text("ID") == point.id and base in self._results:
            if (miss := math.dist(end, _geocentric(result))) > _AGREES:
                raise InputError(
                    f"with upright antennas the vector ends {miss:.3f} m from the collector's own result, "
                    "so it cannot be reduced to the marks"
                )
        elif "DeviceAxisOrientationVector" in point.texts or "Offset" in point.text("Method"):
            raise InputError("the vector is to a tilted pole or an offset, so it cannot be reduced to the marks")

    def _covariance(self, point: Record, up: np.ndarray) -> np.ndarray | None:
        if "QualityControl2" in point.texts:
            return np.reshape(point.numbers("QualityControl2", _COVARIANCES), (3, 3))
        level, vertical = (point.number(f"Precision/{part}") for part in ("Horizontal", "Vertical"))
        if not level or not vertical:
            return None
        self._source.remark(point.place, "the vector has no covariances, so its two precisions count as one sigma")
        turn = horizon(up)
        return turn.T @ np.diag([level**2 / 2, level**2 / 2, vertical**2]) @ turn


def _geocentric(record: Record) -> np.ndarray:
    if "WGS84" not in record.texts:
        return np.array(record.numbers("ECEF", "X Y Z"))
    latitude, longitude, height = record.numbers("WGS84", "Latitude Longitude Height")
    return _WGS84.geocentric(math.radians(latitude), math.radians(longitude), height)


def _up(position: np.ndarray) -> np.ndarray:
    return normal(*_WGS84.geodetic(position)[:2])
