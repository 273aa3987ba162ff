"""Parses DynaML station, measurement and combined files."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jadj._errors import InputError, listing
from jadj._formats.dynadjust import records
from jadj._formats.dynadjust.records import Contents, Measurement, Member
from jadj._formats.xml_events import element, parse

_VARIANCES = [f"Sigma{min(row, column)}{max(row, column)}" for row in "XYZ" for column in "XYZ"]
_COVARIANCES = [f"m{row}{column}" for row in "123" for column in "123"]
_SCALES = ("Vscale", "Pscale", "Lscale", "Hscale")
_CHILDREN = {
    "DnaStation": "Name Constraints Type StationCoord Description",
    "StationCoord": "Name XAxis YAxis Height HemisphereZone",
    "DnaMeasurement": "Type Ignore ReferenceFrame Epoch First Second Third Value StdDev InstHeight TargHeight Total "
    f"Directions GPSBaseline Clusterpoint Coords Source MeasurementID ClusterID {' '.join(_SCALES)}",
    "Directions": "Ignore Target Value StdDev MeasurementID",
    "GPSBaseline": f"X Y Z MeasurementID GPSCovariance {' '.join(_VARIANCES)}",
    "Clusterpoint": f"X Y Z MeasurementID PointCovariance {' '.join(_VARIANCES)}",
    "GPSCovariance": " ".join(_COVARIANCES),
    "PointCovariance": " ".join(_COVARIANCES),
}
_SCHEMA = {
    **{tag: element(has_text=True) for children in _CHILDREN.values() for tag in children.split()},
    **{tag: element(children=children) for tag, children in _CHILDREN.items()},
    "": element(children="DnaXmlFormat"),
    "DnaXmlFormat": element("type referenceframe epoch", "DnaStation DnaMeasurement"),
}
# These say nothing about the adjustment.
_LABELS = ("Source", "MeasurementID", "ClusterID", "Description")
_ROOT = re.compile(r"<(\w+:)?DnaXmlFormat\b")


def is_dynaml(text: str) -> bool:
    return bool(_ROOT.search(text[:100_000]))


def parse_dynaml(text: str, path: str) -> Contents:
    handler = _Handler(path)
    parse(text, path, _SCHEMA, handler)
    return handler.contents


class _Node:
    """An element with its children. Each is taken once, and `close` refuses what is left."""

    def __init__(self, tag: str, line: int) -> None:
        self.tag, self.line = tag, line
        self.texts: dict[str, list[str]] = {}
        self.nodes: dict[str, list[_Node]] = {}

    def take(self, tag: str) -> str:
        found = self.texts.pop(tag, [""])
        if len(found) > 1:
            raise InputError(f"<{self.tag}> has more than one <{tag}>")
        return found[0]

    def numbers(self, tags: Sequence[str]) -> np.ndarray:
        found = {tag: records.number(self.take(tag), f"<{tag}>") for tag in dict.fromkeys(tags)}
        return np.array([found[tag] for tag in tags]).reshape(3, 3)

    def close(self, subject: str) -> None:
        left = [tag for tag, texts in self.texts.items() if any(texts) and tag not in _LABELS]
        if left := [*left, *self.nodes]:
            raise InputError(f"{subject} has no use for {listing(f'<{tag}>' for tag in left)}")


class _Handler:
    def __init__(self, path: str) -> None:
        self.contents, self.open = Contents(path), list[_Node]()
        self.short_cuts: Mapping[str, Callable[[str, dict[str, str], int], bool]] = {}

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        if tag in _CHILDREN:
            self.open.append(_Node(tag, line))
        elif tag == "DnaXmlFormat":
            self.contents.frame = attributes.get("referenceframe", "").strip()
            self.contents.epoch = attributes.get("epoch", "").strip()

    def end(self, tag: str, text: str) -> None:
        if tag not in _CHILDREN:
            if self.open:
                self.open[-1].texts.setdefault(tag, []).append(text.strip())
            return
        node = self.open.pop()
        try:
            if tag == "DnaStation":
                self.contents.stations.append(_station(node))
            elif tag == "DnaMeasurement":
                self.contents.measurements.append(_measurement(node))
            else:
                self.open[-1].nodes.setdefault(tag, []).append(node)
        except InputError as error:
            raise InputError(f"in the <{tag}> from line {node.line}, {error}", error.points) from None

    def note(self, tag: str, words: list[str]) -> None:
        raise InputError("DynaML takes no <?jadj?> note")


def _station(node: _Node) -> records.Station:
    name, places = node.take("Name"), node.nodes.get("StationCoord", [])
    if len(places) != 1:
        raise InputError(f"there must be one <StationCoord>, not {len(places)}")
    if (inner := places[0].take("Name")) not in ("", name):
        raise InputError(f"the station is named both {name!r:.40} and {inner!r:.40}")
    *values, zone = map(places[0].take, ("XAxis", "YAxis", "Height", "HemisphereZone"))
    return records.station(name, node.take("Constraints"), node.take("Type"), values, zone, node.line)


def _measurement(node: _Node) -> Measurement:
    type, is_ignored = records.checked_type(node.take("Type")), bool(node.take("Ignore"))
    found = Measurement(type, [], is_ignored, node.line, node.take("Epoch"), node.take("ReferenceFrame"))
    found = _cluster(node, found) if type in records.GNSS else found._replace(members=_scalars(node, type))
    node.close(f"type {type}")
    return found


def _scalars(node: _Node, type: str) -> list[Member]:
    stations = records.names([node.take(tag) for tag in ("First", "Second", "Third")], type)
    heights = records.heights([node.take("InstHeight"), node.take("TargHeight")])
    if any(heights) and type not in records.WITH_HEIGHTS:
        raise InputError(f"type {type} has no use for <InstHeight> or <TargHeight>")
    members = [_scalar(node, type, stations)._replace(heights=heights)]
    for own in _members(node, "Directions", node.take("Total")) if type == "D" else ():
        members.append(_scalar(own, type, records.names([stations[0], own.take("Target")], type)))
    return members


def _scalar(node: _Node, type: str, stations: tuple[str, ...]) -> Member:
    value = (records.packed_angle if type in records.ANGULAR else records.number)(node.take("Value"), "the value")
    return Member(stations, (value,), node.line, bool(node.take("Ignore")), records.sigma(node.take("StdDev"), type))


def _members(node: _Node, tag: str, total: str) -> list[_Node]:
    members = node.nodes.pop(tag, [])
    if records.count(total) != len(members):
        raise InputError(f"the count is {total}, but <{tag}> occurs {len(members)} times")
    return members


def _cluster(node: _Node, found: Measurement) -> Measurement:
    type, is_point = found.type, found.type == "Y"
    form = records.checked_form(node.take("Coords") or "XYZ") if is_point else "XYZ"
    total = node.take("Total") or "1" * (type == "G")
    parts = _members(node, "Clusterpoint" if is_point else "GPSBaseline", total)
    ends = [node.texts.pop(tag, []) for tag in ("First", "Second")[: records.STATIONS[type]]]
    if any(len(own) != len(parts) for own in ends):
        raise InputError(f"each member needs its own <First>{' and <Second>' * (not is_point)}")
    members, covariances = [], []
    for place, (part, *stations) in enumerate(zip(parts, *ends, strict=True), 1):
        blocks = part.nodes.get("PointCovariance" if is_point else "GPSCovariance", [])
        if len(blocks) != len(parts) - place:
            raise InputError(
                f"the member on line {part.line} needs a covariance with each of the {len(parts) - place} after it, "
                f"but has {len(blocks)}"
            )
        values = records.coordinates([part.take(axis) for axis in "XYZ"], form)
        members.append(Member(records.names(stations, type), values, part.line))
        covariances.append(np.hstack([part.numbers(_VARIANCES), *(own.numbers(_COVARIANCES) for own in blocks)]))
    scales = records.scales([node.take(tag) for tag in _SCALES])
    return found._replace(members=members, form=form, scales=scales, covariances=covariances)
