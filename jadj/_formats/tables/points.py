"""Declares the points of a table, and makes observations of weighted control."""

from collections.abc import Iterable

from jadj._errors import InputError, named_points
from jadj._formats.tables.cells import Row
from jadj._formats.tables.columns import Header
from jadj._formats.tables.names import plain
from jadj._network.network import COORDINATE, Network
from jadj._network.records import Observation, Point

_COORDINATES = ("x", "y", "z", "east", "north", "west", "south")


class Points:
    """`weighted` has the observed coordinates. `lists_new` says whether any point is neither held nor observed."""

    def __init__(self, network: Network, headers: Iterable[Header]) -> None:
        names = {name for header in headers for name in header.named}
        self.network, self.letters = network, dict(zip(network.axes, "xy", strict=True))
        self.uses_compass, self.uses_letters = not names.isdisjoint(("east", "north")), not names.isdisjoint("xy")
        self.weighted: list[Observation] = []
        self.lists_new = False
        if self.uses_compass:
            self.axis_of("east")

    def axis_of(self, name: str) -> str:
        if name in ("east", "north") and self.network.axes not in ("en", "ne"):
            raise InputError(f"eastings and northings need the axes en or ne, not {self.network.axes}")
        return self.letters.get(name[0], name)

    def add(self, row: Row) -> None:
        id, named = row.id("id"), row.header.named
        columns = self._columns(row)
        values = {axis: self._coordinate(row, name) for axis, name in sorted(columns.items()) if name in row}
        values, geodetic = self._position(row, id, values)
        given = "".join(values)
        if {"x", "y"} <= columns.keys() and ("x" in given) != ("y" in given) and "adjusted" not in named:
            raise InputError(f"point {id} has only one of its two coordinates in plan", [id])
        if row.header.is_given:
            return self._add_control(row, id, values)
        if given and named.keys().isdisjoint(("fixed", "datum")) and not any(n.startswith("sigma") for n in named):
            raise InputError("the table does not say which points are held: add a column 'fixed' with yes or no")
        fixed, datum = row.axes("fixed", given or "xyz", self.letters), row.axes("datum", given or "xyz", self.letters)
        if fixed and not given and "adjusted" not in row:
            raise InputError(f"point {id} is fixed, but has no coordinates", [id])
        adjusted = row.axes("adjusted", "xyz", self.letters) if "adjusted" in row else None
        point = Point(id, values.get("x"), values.get("y"), values.get("z"), fixed, adjusted, datum)
        self._declare(row, point, geodetic)
        free = {axis: value for axis, value in values.items() if axis not in fixed}
        by_angles = self._weigh_geodetic(row, id, free, geodetic) if geodetic else {}
        free = {axis: value for axis, value in free.items() if axis not in by_angles}
        is_weighted = [*by_angles.values(), *(self._weigh(row, id, axis, columns[axis], free[axis]) for axis in free)]
        self.lists_new |= not fixed and not any(is_weighted)
        if given and not datum and not any(is_weighted):
            row.remark_on_blank("fixed" if "fixed" in named else "datum", "counts as no", id)
        if any(is_weighted) or named.keys().isdisjoint(("fixed", "datum")):
            for axis in free:
                name = self._sigma_name(columns[axis])
                if name not in row and "sigma" not in row:
                    row.remark_on_blank(name if name in named else "sigma", "leaves its coordinate free", id)

    @property
    def has_weighted(self) -> bool:
        return bool(self.weighted)

    def add_weighted(self) -> None:
        for observation in self.weighted:
            self.network._append(observation)

    def declare_the_rest(self, warnings: list[str]) -> None:
        """Points that are observed but not listed are new."""
        network, has_points = self.network, bool(self.network.points)
        observed = dict.fromkeys(id for each in network.observations for id in each.points)
        idle = {plain(id): id for id, point in network.points.items() if point.fixed and id not in observed}
        if idle:
            warnings.append(f"Nothing observes the fixed {named_points(idle.values())}.")
        new = [id for id in observed if id not in network.points]
        for id in new:
            if twin := idle.get(plain(id)):
                raise InputError(f"{id!r} is not in the points table, but {twin!r} is, and nothing observes it", [id])
            network.point(id, datum=not has_points)
        if new and has_points:
            warnings.append(f"Taken as new, as they are not in the points table: {named_points(new)}.")
        elif new:
            warnings.append("There is no points table, so the network is free, and only differences mean anything.")

    def _columns(self, row: Row) -> dict[str, str]:
        """The name of each axis's column."""
        named = row.header.named
        columns = {self.axis_of(name): name for name in _COORDINATES if name in named}
        if len(columns) < len(named.keys() & _COORDINATES):
            raise InputError("give either x and y, or eastings and northings")
        return columns

    def _coordinate(self, row: Row, name: str) -> float:
        return row.length(name)

    def _position(self, row: Row, id: str, values: dict[str, float]) -> tuple[dict[str, float], dict[str, float]]:
        """The point's coordinates by axis, and the geodetic ones by name that they were found from."""
        return values, {}

    def _declare(self, row: Row, point: Point, geodetic: dict[str, float]) -> None:
        self.network._declare(point)

    def _sigma_name(self, column: str) -> str:
        return f"sigma_{column}"

    def _weigh_geodetic(self, row: Row, id: str, free: dict[str, float], geodetic: dict[str, float]) -> dict[str, bool]:
        """The axes that geodetic coordinates stand for, and whether the row observes them."""
        return {}

    def _weigh(self, row: Row, id: str, axis: str, column: str, value: float) -> bool:
        name = next((each for each in (self._sigma_name(column), "sigma") if each in row), None)
        if name:
            sigma = row.sigma(name, row.value(column, False)[1], False)
            self.weighted.append(Observation(COORDINATE["xyz".index(axis)], (id,), value, sigma, line=row.line.number))
        return name is not None

    def _add_control(self, row: Row, id: str, values: dict[str, float]) -> None:
        """A list without a header cannot say what is held. It is control, unless a table with one says otherwise."""
        fixed = "" if id in self.network.points else "".join(values)
        self.network._declare(Point(id, values.get("x"), values.get("y"), values.get("z"), fixed))
        if fixed:
            row.remark("the list has no header, so each coordinate in it is held fixed.", id)
        description = row.header.named.get("description")
        if description:
            # Spaces or commas may have split the last column.
            is_last = description.place + 1 == row.header.width
            row.line.use(*range(description.place, len(row.cells) if is_last else description.place + 1))
