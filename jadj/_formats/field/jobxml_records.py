"""Gathers the records of a JobXML file, each as the texts of the few elements that jadj reads."""

import dataclasses

from jadj._errors import InputError
from jadj._formats import xml_events
from jadj._formats.field.collectors import number
from jadj._formats.field.source import Source
from jadj._network.records import Place

# Children of a record. Theirs are kept too, as "Circle/Face".
_NAMES = """
ID Name Method SurveyMethod Classification Deleted Circle MTA Grid WGS84 ECEF ECEFDeltas LevelData StationID
BackBearingID TargetID AntennaID ReferenceRecordID RTK_Base Precision QualityControl2 DeviceAxisOrientationVector
Pressure Temperature PPM ApplyPPMToRawDistances ApplyRefractionCorrection RefractionCoefficient StationName
TheodoliteHeight RawTheodoliteHeight InstrumentID AtmosphereID ScaleFactor BackSight Face1HorizontalCircle
PrismConstant PrismOffset TargetHeight RawTargetHeight HorizontalAnglePrecision EDMPrecision
EDMppm CenteringError BacksightCenteringError PointName ReducedHeight AngleUnits GridOrientation Projection
"""
_KEPT = frozenset(_NAMES.split())


@dataclasses.dataclass(slots=True)
class Record:
    place: Place
    tag: str
    id: str
    texts: dict[str, str]

    def text(self, path: str) -> str:
        return self.texts.get(path, "")

    def number(self, path: str, unit: float = 1.0) -> float | None:
        return number(self.text(path), f"<{path}> on line {int(self.place)}", unit)

    def numbers(self, parent: str, children: str) -> list[float]:
        values = [self.number(f"{parent}/{child}") for child in children.split()]
        if None in values:
            raise InputError(f"<{parent}> on line {int(self.place)} lacks one of {children.replace(' ', ', ')}")
        return [value or 0.0 for value in values]

    def flag(self, path: str, default: bool = False) -> bool:
        if (text := self.text(path).lower()) not in ("", "true", "false", "1", "0"):
            raise InputError(f"<{path}> on line {int(self.place)} must be true or false, not {text!r:.40}")
        return text in ("true", "1") if text else default


def sections(source: Source) -> dict[str, list[Record]]:
    """The records of the field book, and the collector's own results."""
    found: dict[str, list[Record]] = {"FieldBook": [], "Reductions": []}
    paths: dict[tuple[str, ...], str] = {}

    def start(tags: list[str], attributes: dict[str, str], line: int) -> None:
        if len(tags) == 3 and tags[1] in found:
            found[tags[1]].append(Record(Place(line, source.path), tags[2], attributes.get("ID", ""), {}))

    def end(tags: list[str], text: str) -> None:
        if 4 <= len(tags) <= 5 and tags[3] in _KEPT and tags[1] in found:
            # One string for each path, however many records have it.
            path = paths.get(key := tuple(tags[3:])) or paths.setdefault(key, "/".join(key))
            if found[tags[1]][-1].texts.setdefault(path, text) != text:
                raise InputError(f"<{path:.60}> is given twice")

    xml_events.parse_open(source.text(), source.path, start, end)
    return found
