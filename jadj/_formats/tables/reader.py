"""Makes a network from sheets of points, observations, level books, parameters and correlations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jadj import models
from jadj._errors import InputError, listing
from jadj._formats.tables.cells import Row
from jadj._formats.tables.columns import RENAME_ADVICE, Naming
from jadj._formats.tables.decimals import DecimalMark
from jadj._formats.tables.framed_points import FramedPoints, compass_axes
from jadj._formats.tables.framing import has_frame, idle_latitudes, is_geoid_table, put_in_frame
from jadj._formats.tables.ledger import Ledger, at
from jadj._formats.tables.level_book import LevelBook
from jadj._formats.tables.looks import is_like_an_id
from jadj._formats.tables.names import is_total
from jadj._formats.tables.observations import Observations, used_features
from jadj._formats.tables.outline import Outline, Table, set_aside
from jadj._formats.tables.points import Points
from jadj._formats.tables.rows import rows_of
from jadj._formats.tables.settings import OF_NETWORK, SOURCE_LINE, Part, Settings
from jadj._formats.tables.sheets import Sheet, file_of
from jadj._formats.tables.trigonometric import warn_of_curvature, with_trigonometric_heights
from jadj._network.network import COORDINATE, Network
from jadj._network.records import Fieldwork, Place

_ORDER = ("parameters", "points", "observations", "correlations")
# Lines shorter than this many metres are far more likely kilometres.
_SHORTEST_LINE = 20


def read_tables(
    sheets: Sequence[Sheet], stated: dict[str, Any], naming: Naming, warnings: list[str], part: Part | None = None
) -> Network:
    """`stated` settings are the caller's. `warnings` gains what is assumed or not used, also if reading fails."""
    if part is not None:
        sheets = [
            own._replace(rows=[(Place(n, file_of(own.source)), cells) for n, cells in own.rows]) for own in sheets
        ]
    ledger, sheets = Ledger(warnings), [sheet._replace(rows=list(sheet.rows)) for sheet in sheets]
    is_framed = has_frame(sheets, stated)
    try:
        network = _read(sheets, Settings(stated, ledger, is_framed, part), naming.framed() if is_framed else naming)
    except InputError:
        warnings += [] if is_framed else idle_latitudes(sheets)
        ledger.close(is_read=False)
        raise
    is_unplaced = not is_framed and all(point.x is None for point in network.points.values())
    if is_unplaced and any("xy" in each.type.axes for each in network.observations):
        warnings += idle_latitudes(sheets)
    ledger.close()
    return network


def _read(sheets: Sequence[Sheet], settings: Settings, naming: Naming) -> Network:
    outlines = [Outline(sheet, naming, settings, settings.ledger) for sheet in sheets]
    tables = [table for outline in outlines for table in outline.tables]
    sources = listing(sheet.source for sheet in sheets)
    _name_idle_naming(tables, naming, settings.ledger.warnings)
    _settle_doubtful_points(tables)
    if not any(table.lines for table in tables if table.header.table in ("points", "observations", "levels")):
        raise InputError(
            next((outline.fault for outline in outlines if outline.fault and not tables), None)
            or f"{sources}: there is no table. One needs a header such as id,east,north,fixed or "
            f"kind,from,to,value,sigma, and rows beneath it. For other titles, use {RENAME_ADVICE}"
        )
    for outline in outlines:
        if outline.is_unread:
            unread = f"{outline.sheet.source} has no known header, and is not read."
            settings.ledger.warnings.append(f"{unread} {outline.fault}." if outline.fault else unread)
    _check_feet(outlines, settings)
    marks = {id(sheet): DecimalMark(sheet.delimiter) for sheet in sheets}
    with_geoid = [table for table in tables if "geoid_height" in table.header.named]
    tables = [table for table in tables if not is_geoid_table(table.header)]
    with at(sources):
        own = {name: value for name in ("angle_unit", *OF_NETWORK) if (value := settings.first(name)) is not None}
        network = Network(**{"axes": compass_axes(table.header for table in tables), **own})
    put_in_frame(network, settings, (row for own in with_geoid for row in rows_of(own, marks[id(own.sheet)], settings)))
    with at(sources):
        reader = _Reader(network, settings, tables)
    for table in sorted(tables, key=_turn):
        if table.lines:
            reader.add_table(table, rows_of(table, marks[id(table.sheet)], settings))
    with at(sources):
        for mark in marks.values():
            mark.check()
        return reader.finish()


def _turn(table: Table) -> tuple[int, bool]:
    return _ORDER.index(table.header.table.replace("levels", "observations")), table.header.is_given


def _name_idle_naming(tables: list[Table], naming: Naming, warnings: list[str]) -> None:
    if naming.given and not any(table.header.is_given for table in tables):
        warnings.append("The order of columns is not used, as there is no list of points without a header.")
    titles = [column.title for table in tables for column in table.header.columns()]
    titles += [word for table in tables for word in table.head.words()]
    found = {naming.key(title) for title in titles}
    if idle := [repr(theirs) for key, (theirs, _) in naming.renames.items() if key not in found]:
        warnings.append(f"No table has the columns that are to be renamed: {listing(idle)}.")


def _settle_doubtful_points(tables: list[Table]) -> None:
    for table in tables:
        fixed = table.header.named.get("fixed")
        for line in table.lines[-1:]:
            if fixed and is_total(line.words()[0]) and line.cell(fixed.place) == "":
                table.doubtful.add(line)
    if not any(table.doubtful for table in tables):
        return
    sights = (table for table in tables if table.header.table in ("observations", "levels"))
    observed = {word for table in sights for line in table.lines for word in line.words()}
    for table in (each for each in tables if each.doubtful):
        place = table.header.named["id"].place
        titles = {line for line in table.doubtful if str(line.cell(place)) not in observed}
        for line in titles:
            set_aside(line)
            if is_like_an_id(line):
                line.used = 0
        table.scopes = [scope for line, scope in zip(table.lines, table.scopes, strict=True) if line not in titles]
        table.lines = [line for line in table.lines if line not in titles]


def _check_feet(outlines: list[Outline], settings: Settings) -> None:
    """A file in feet must say so itself, so that it cannot change the meaning of another."""
    with_unit, without = set[str](), set[str]()
    for outline in outlines:
        columns = (column for table in outline.tables for column in table.header.named.values())
        in_feet = next((column.title for column in columns if column.unit in ("ft", "usft")), "")
        settings.in_feet = settings.in_feet or in_feet
        file = file_of(outline.sheet.source)
        (with_unit if in_feet or "length_unit" in outline.scope else without).add(file)
    is_metric = all(unit == "m" for unit, _ in settings.found.get("length_unit", []))
    if without - with_unit and not is_metric and "length_unit" not in settings.stated:
        raise InputError(
            f"{listing(without - with_unit)}: state the length unit here too, as {listing(with_unit)} is not in metres"
        )
    if without - with_unit and settings.part and settings.part.has_feet:
        settings.ledger.warnings.append(
            f"The readings are in feet. {listing(without - with_unit)} states no unit, and is read in "
            f"{settings.stated.get('length_unit', 'm')}: if that is wrong, give it a line like 'length unit: usft'."
        )


class _Reader:
    def __init__(self, network: Network, settings: Settings, tables: list[Table]) -> None:
        self.network, self.settings, self.warnings = network, settings, settings.ledger.warnings
        headers = (each.header for each in tables if each.header.table == "points")
        self.points = (FramedPoints if settings.is_framed else Points)(network, headers)
        self.observations = Observations(self.points)
        self._sights = [each.header for each in tables if each.header.table == "observations"]
        self.correlations: list[tuple[int, int, float]] = []

    def add_table(self, table: Table, rows: list[Row]) -> None:
        header = table.header
        add: Callable[[Row], None]
        used = used_features(rows) if header.table == "observations" else set()
        used |= {SOURCE_LINE} if rows[0].is_written else set()
        idle = [column.title for column in header.others if column.title.casefold() not in used]
        if header.table in ("observations", "levels") and idle:
            self.warnings.append(
                f"The adjustment does not use the columns {listing(idle)} "
                f"({table.head}). If they hold readings or heights, rename them, or use {RENAME_ADVICE}. "
                "A stochastic model can read them as they are."
            )
        if header.table == "observations":
            self.observations.start_table(rows, self._sights)
            add = self.observations.add
        elif header.table == "levels":
            add = LevelBook(self.points, rows, self.observations.bare_lengths).add
        else:
            add = {"points": self.points.add, "parameters": self._add_parameter}.get(
                header.table, self._add_correlation
            )
        for row in rows:
            try:
                add(row)
            except InputError as error:
                raise InputError(f"{row.line}: {error}", error.points) from None

    def finish(self) -> Network:
        if self.correlations:
            self._correlate()
        self.points.add_weighted()
        self._name_vague_distances()
        part = self.settings.part or Part()
        if not part.is_reduced:
            warn_of_curvature(self.network, self.warnings)
        if self._may_be_levelling() and not (part.is_reduced or part.has_others or part.has_sigmas):
            self.network = self.points.network = with_trigonometric_heights(self.network, self.warnings)
        self._check_axes()
        if max(self.observations.bare_lengths, default=_SHORTEST_LINE) < _SHORTEST_LINE:
            self.warnings.append("The lines' lengths look like kilometres: if they are, write 'length (km)'.")
        if not part.has_others:
            self.points.declare_the_rest(self.warnings)
        if self.settings.first("drop_unplaced"):
            self.network._fieldwork = Fieldwork([], [], True)
        self.settings.name_idle()
        return self.network

    def _add_parameter(self, row: Row) -> None:
        row.remark_on_blank("value", "starts the parameter at 0")
        self.network.parameter(row.id("parameter"), row.number("value") if "value" in row else 0.0)

    def _add_correlation(self, row: Row) -> None:
        first, second, count = row.number("first"), row.number("second"), len(self.network.observations)
        if first == second or not all(1 <= each <= count and each % 1 == 0 for each in (first, second)):
            raise InputError(f"first and second must be two of the observations' numbers, 1 to {count}")
        self.correlations.append((int(min(first, second)) - 1, int(max(first, second)) - 1, row.number("correlation")))

    def _may_be_levelling(self) -> bool:
        """Not tables that jadj wrote or that are correlated by number, nor a free network with stated axes.

        Nor in a frame, where the reduction's flat formulas would be less than the user has asked for.
        """
        if self.settings.is_framed:
            return False
        is_free_in_space = self.settings.first("axes") and all(p.z is None for p in self.network.points.values())
        return not (self.settings.first("format") or self.correlations or is_free_in_space)

    def _name_vague_distances(self) -> None:
        with_zenith = {frozenset(each.points) for each in self.network.observations if each.type is models.zenith_angle}
        for distance, row in self.observations.vague if with_zenith else ():
            if frozenset(distance.points) in with_zenith:
                row.remark(
                    "a 'distance' with a zenith angle is taken as horizontal. Name it 'slope distance' if it is one, "
                    "or else 'horizontal distance'.",
                    distance.points[1],
                )

    def _check_axes(self) -> None:
        compass, letters = self.points.uses_compass, self.points.uses_letters
        is_plan = any("xy" in each.type.axes for each in self.network.observations)
        is_plan |= letters and (self.settings.part or Part()).has_others
        has_compass_vectors = self.observations.has_compass_vectors
        needs_axes = (
            (self.observations.has_lettered_vectors and (compass or has_compass_vectors))
            or (is_plan and (letters or not (compass or has_compass_vectors)))
            or (letters and (compass or has_compass_vectors))
        )
        if frame := self.network._frame:
            observes_letters = any(each.type in COORDINATE[:2] and not compass for each in self.network.observations)
            needs_axes = not frame.is_geocentric and (letters or observes_letters)
        if needs_axes and not self.settings.first("axes"):
            raise InputError(
                "x may be north or east: name the columns easting and northing, add the line 'axes: "
                "ne' or 'axes: en', or give --axes"
            )

    def _correlate(self) -> None:
        from scipy import sparse

        first, second, values = zip(*self.correlations, strict=True)
        if len(set(zip(first, second, strict=True))) < len(first):
            raise InputError("a pair of observations has two correlations")
        rows, places = np.unique([first, second], return_inverse=True)
        upper = sparse.csr_array((values, tuple(places)), (len(rows),) * 2)
        sigma = sparse.diags_array([self.network.observations[row].sigma for row in rows])
        self.network.correlate(rows.tolist(), sigma @ (upper + upper.T + sparse.eye_array(len(rows))) @ sigma)
