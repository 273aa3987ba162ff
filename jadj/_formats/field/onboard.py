"""Finds what a total station's records do not say, from its heights and from the coordinates that it computed."""

import cmath
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from jadj._errors import InputError
from jadj._formats.field.records import Book, Coordinates, Pointing, Setup
from jadj._formats.field.source import Source

# Metres, and a share of the sight that covers the scale of a map grid.
_NEAR, _SCALE = 0.01, 1e-3
# Curvature less the usual refraction, per square metre of the sight.
_DROP = 0.87 / (2 * 6_371_000)


class _Origin(NamedTuple):
    """Where a pointing and its computed coordinates put the station, as north + i east."""

    pointing: Pointing
    plan: complex
    mirrored: complex
    height: float | None
    slack: float


def review(book: Book, computed: Mapping[int, Coordinates], source: Source) -> None:
    """`computed` is by the line of the pointing. Splits the set-ups of the `book` where the instrument moved."""
    pointings = [each for setup in book.setups for each in setup.pointings]
    for each in pointings:
        if (each.direction or 0) < 0:
            source.remark(each.place, "the direction is negative, and is taken to be clockwise all the same")
    steep = [each for each in pointings if each.zenith is not None and abs(math.sin(each.zenith)) < 0.5]
    if 2 * len(steep) > len(pointings):
        source.remark(
            steep[0].place, "most sights are steeper than 60°: check that the vertical angles are zenith angles"
        )
    book.setups = [part for setup in book.setups for part in _parts(setup, computed, source)]


def _parts(setup: Setup, computed: Mapping[int, Coordinates], source: Source) -> Iterator[Setup]:
    kept = [each for each in setup.pointings if each.place in computed and not source.is_left_out(each.place)]
    origins = [origin for each in kept if (origin := _origin(each, computed[each.place]))]
    _refuse_anticlockwise(origins)
    moves, part = set(_moves(origins, source)), Setup(setup.place, setup.station)
    for each in setup.pointings:
        if each.place in moves:
            what = "the computed coordinates show that the station moved with no record, so a new station begins"
            source.remark(each.place, what)
            yield part
            part = Setup(each.place, None)
        elif part.pointings and part.pointings[-1].instrument_height != each.instrument_height:
            what = "the instrument height changes with no station record, so a new set-up begins"
            advice = f" on {part.station}; if it is elsewhere, give --rename FILE:LINE:OLD=NEW" * bool(part.station)
            source.remark(each.place, what + advice)
            yield part
            part = Setup(each.place, part.station)
        part.pointings.append(each)
    yield part


def _origin(pointing: Pointing, target: Coordinates) -> _Origin | None:
    direction, zenith, slope = pointing.direction, pointing.zenith, pointing.slope
    if direction is None or zenith is None or slope is None or target.north is None or target.east is None:
        return None
    if pointing.is_offset:
        return None
    # In face two the sine is negative, which turns the direction by half a circle.
    sight, end = slope * math.sin(zenith) * cmath.exp(1j * direction), complex(target.north, target.east)
    rise = slope * math.cos(zenith) + _DROP * abs(sight) ** 2
    rise += (pointing.instrument_height or 0) - (pointing.target_height or 0)
    height = None if target.height is None else target.height - rise
    return _Origin(pointing, end - sight, end - sight.conjugate(), height, _NEAR + _SCALE * slope)


def _agree(first: _Origin, second: _Origin, field: str = "plan") -> bool:
    return bool(abs(getattr(first, field) - getattr(second, field)) <= max(first.slack, second.slack))


def _refuse_anticlockwise(origins: list[_Origin]) -> None:
    pairs = [(_agree(*pair), _agree(*pair, "mirrored")) for pair in itertools.pairwise(origins)]
    if pairs.count((False, True)) > max(pairs.count((True, False)), 1):
        raise InputError(
            f"{origins[0].pointing.place.where}: the computed coordinates show that the circle runs anticlockwise, "
            "which would mirror the survey. Export the job with clockwise directions"
        )


def _moves(origins: list[_Origin], source: Source) -> Iterator[int]:
    """A station counts once two targets in a row agree on it. A circle that is not oriented never gives that."""
    known: _Origin | None = None
    for place, each in enumerate(origins):
        if known and _agree(known, each):
            if None not in (known.height, each.height) and not _agree(known, each, "height"):
                what = "the computed heights step against the readings: check the instrument and target heights"
                source.remark(each.pointing.place, what)
                known = each
            continue
        others = (other for other in origins[place + 1 : place + 9] if other.pointing.target != each.pointing.target)
        if (other := next(others, None)) and _agree(each, other):
            yield from [each.pointing.place] * bool(known)
            known = each
        elif known:
            what = "the computed coordinates do not fit the readings: look for an offset or another station"
            source.remark(each.pointing.place, what)
