"""Declares a job's points: which are held, which cannot be placed, and what the datum is."""

from collections.abc import Collection, Iterable

from jadj._errors import InputError, listing, named_points
from jadj._formats.field.records import Coordinates, Setup
from jadj._formats.field.source import Remarks
from jadj._formats.tables.names import plain
from jadj._geodesy import kinds
from jadj._network.compass import compass_matrix
from jadj._network.network import Network

# Metres by which two records of one point may differ: the last digit of a file in millimetres.
_SAME = 0.0011
_POSITIONS = (*kinds.GEOCENTRIC, *kinds.LATITUDES, *kinds.LONGITUDES)


def hold(network: Network, ids: Collection[str], stored: list[Coordinates], remarks: Remarks) -> None:
    """Fix the points at the coordinates of the tables, or else of the instrument's files."""
    records: dict[str, list[Coordinates]] = {}
    for each in stored:
        if each.point in ids and not _is_given(network, each.point):
            records.setdefault(each.point, []).append(each)
        else:
            remarks.add(each.place, "coordinates are not used, unless --fix holds their points")
    for id in ids:
        if _is_given(network, id):
            point = network.points[id]
            given = "".join(axis for axis, value in zip("xyz", point[1:4], strict=True) if value is not None)
            network.points[id] = point._replace(fixed=given)
        elif id in records:
            _hold_record(network, records[id])
        else:
            raise InputError(f"point {id} cannot be held, as no file has coordinates for it", [id])
    places: dict[tuple[float | None, ...], str] = {}
    for point in (network.points[id] for id in records if network.points[id].x is not None):
        if (twin := places.setdefault(point[1:3], point.id)) != point.id:
            raise InputError(f"{twin} and {point.id} have the same coordinates, so those are dummies", [twin, point.id])


def _is_given(network: Network, id: str) -> bool:
    return id in network.points and network.points[id][1:4] != (None,) * 3


def _hold_record(network: Network, records: list[Coordinates]) -> None:
    first, values = records[0], list[float | None]()
    for part in ("north", "east", "height"):
        known = [each for each in records if getattr(each, part) is not None]
        values.append(getattr(known[0], part) if known else None)
        if other := next((each for each in known if abs(getattr(each, part) - getattr(known[0], part)) > _SAME), None):
            raise InputError(
                f"{other.place.where}: point {first.point} has other coordinates than at {known[0].place.where}. "
                "Leave out the wrong record with --leave-out, or give the point in a table",
                [first.point],
            )
    north, east, z = values
    if network._frame is not None and not network._frame.is_projected:
        raise InputError(
            f"{first.place.where}: these are grid coordinates, which {network._frame.name} has not", [first.point]
        )
    x, y = (None, None) if north is None or east is None else (compass_matrix(network.axes).T @ [north, east]).tolist()
    network.point(first.point, x, y, z, fixed=True)


def without_unplaced(network: Network, setups: list[Setup], others: Collection[str]) -> list[str]:
    """Leave out each target that one set-up alone sights, with no distance. `others` are observed elsewhere."""
    sure = {*others, *(id for id, point in network.points.items() if point.fixed), *(each.station for each in setups)}
    seen_from: dict[str, set[int]] = {}
    for place, setup in enumerate(setups):
        for each in setup.pointings:
            seen_from.setdefault(each.target, set()).add(place)
            sure.update([each.target] * bool(each.slope or each.level))
    lost: dict[str, str] = {}
    for setup in setups:
        for each in setup.pointings:
            if each.target not in sure and len(seen_from[each.target]) == 1:
                lost.setdefault(each.target, f"{each.target} ({each.place.where})")
        setup.pointings = [each for each in setup.pointings if each.target not in lost]
    named = listing(lost.values(), len(lost) if len(lost) <= 50 else 20)
    return [f"Left out, as one set-up with no distance cannot place them: {named}."] * bool(lost)


def declare_new_points(network: Network, chooses_datum: bool) -> list[str]:
    """With inner constraints on whatever the control leaves free, in plan and in height. Returns warnings."""
    observed = dict.fromkeys(id for each in network.observations for id in each.points)
    idle = {_likeness(id): id for id, point in network.points.items() if point.fixed and id not in observed}
    warnings = [f"Nothing observes the fixed {named_points(idle.values())}."] * bool(idle)
    for id in (id for id in observed if id not in network.points):
        if twin := idle.get(_likeness(id)):
            raise InputError(f"{id!r} is no listed point, but {twin!r} is, and nothing observes it: use --rename", [id])
        network.point(id)
    spellings: dict[str, str] = {}
    if twins := [f"{own} and {id}" for id in observed if (own := spellings.setdefault(id.casefold(), id)) != id]:
        warnings.append(
            f"These differ only in case, but are separate points unless you give --rename: {listing(twins)}."
        )
    if not chooses_datum or any(point.datum for point in network.points.values()):
        return warnings
    free, note = _freedom(network, observed)
    for id in observed if free else ():
        network.points[id] = network.points[id]._replace(datum=free)
    return warnings + [note, *_pieces(network)] * bool(free)


def _likeness(id: str) -> str:
    """Instruments pad ids with zeros, which their parsers take off."""
    return plain(id).lstrip("0") or id


def _pieces(network: Network) -> list[str]:
    from scipy.cluster.hierarchy import DisjointSet

    joined = DisjointSet(id for each in network.observations for id in each.points)
    for each in network.observations:
        for id in each.points[1:]:
            joined.merge(each.points[0], id)
    if joined.n_subsets < 2:
        return []
    pieces = sorted((sorted(piece) for piece in joined.subsets()), key=len)
    named = listing((f"({listing(piece, 4)})" for piece in pieces), 5)
    return [f"Nothing joins these {len(pieces)} pieces, so differences between them mean nothing: {named}."]


def _freedom(network: Network, observed: Iterable[str]) -> tuple[str, str]:
    """The axes that need a datum, and a sentence that says so."""
    types = {each.type for each in network.observations}
    needs = {axis for kind in types for axis in network._needs(kind)}
    in_plan, in_height = ({id for id in observed if axis in network.points[id].fixed} for axis in "xz")
    for each in network.observations:
        if each.type in (*kinds.COORDINATE, *_POSITIONS, kinds.ellipsoidal_height):
            in_plan.update(each.points * (each.type.axes != "z"))
            in_height.update(each.points * ("z" in each.type.axes))
    is_turned = any("azimuth" in kind.name or kind in kinds.VECTOR for kind in types)
    plan, height = "x" in needs and len(in_plan) < 2 - is_turned, "z" in needs and not in_height
    free = "xy" * plan + "z" * height
    if not in_plan and not in_height:
        return free, "There is no control, so the network is free, and only differences mean anything."
    parts = ["its bearings" if in_plan else "its positions"] * plan + ["its heights"] * height
    return free, f"The control does not hold the whole network: {' and '.join(parts)} are free, and mean nothing alone."
