"""The lengths of a problem's array axes, and the size classes in which problems share a compilation."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from jadj._problem.problem import Problem
from jadj._solver.compiling import rounded_up
from jadj._solver.system import Group, Structure
from jadj._solver.terms import TypedTerm
from jadj.models import ObservationType


class Kind(NamedTuple):
    """What a compiled program knows of a term, besides its length. `repeat` tells apart terms that agree in all."""

    type: ObservationType
    parameter_names: tuple[str, ...]
    mirrored: tuple[int, ...]
    constants: tuple[str, ...]
    repeat: int
    view: Any = None

    @property
    def width(self) -> int:
        return self.type.points * len((self.view or self.type).axes) + len(self.parameter_names)


class Sizes(NamedTuple):
    """`groups` has the count, size and width of correlated groups by `octave`; `datum` its pieces, motions, turns."""

    points: int
    parameters: int
    unknowns: int
    terms: dict[Kind, int]
    constraints: int
    groups: dict[int, tuple[int, ...]]
    datum: tuple[int, ...] | None

    @property
    def rows(self) -> int:
        return sum(self.terms.values())

    @property
    def width(self) -> int:
        return max(kind.width for kind in self.terms)

    @property
    def products(self) -> int:
        """How many products of derivatives go into the normal matrix."""
        return self.rows * self.width**2 + sum(
            count * (size * width) ** 2 for count, size, width in self.groups.values()
        )


class _Band(NamedTuple):
    """Size classes up to `limit` points, `step` apart. Rows and unknowns per point go up to multiples of a grain."""

    limit: int
    step: int
    row_grain: float
    unknown_grain: float


# The grains divide 3 and 6, just under which lie the lines, unknowns and directions per point of a triangulation.
_LARGE = (_Band(4096, 256, 3 / 8, 1 / 8), _Band(8192, 256, 3 / 16, 1 / 16), _Band(30_080, 128, 3 / 64, 1 / 64))
# Beside a compilation, waste is cheap in a program that runs once. It is not in one that runs in a user's loop.
_ONCE = (_Band(16, 16, 6, 3), _Band(192, 48, 3, 1), _Band(512, 64, 3 / 2, 1 / 2), _Band(2048, 256, 3 / 4, 1 / 4))
_OFTEN = (_Band(8, 8, 6, 3), _Band(48, 8, 3 / 2, 1 / 2), _Band(256, 16, 3 / 4, 1 / 4), _Band(2048, 64, 3 / 8, 1 / 8))
# A network with more rows than this to a point is classed by its rows.
_ROWS_PER_POINT = 12
_SMALL_GROUP = 8


def kinds_of(structure: Structure) -> dict[Kind, TypedTerm]:
    seen, kinds = Counter[Any](), {}
    for term in structure.terms:
        assert isinstance(term, TypedTerm)
        signature = term.type, term.parameter_names, term.mirrored, tuple(sorted(term.constants))
        kinds[Kind(*signature, seen[signature, term.view], term.view)] = term
        seen[signature, term.view] += 1
    return kinds


def octave(group: Group) -> int:
    """A structure has at most one stack of groups in each."""
    return (group.rows.shape[1] - 1).bit_length()


def sizes_of(problem: Problem) -> Sizes:
    structure, datum = problem._structure, problem._structure.datum
    return Sizes(
        len(problem.coordinates),
        len(problem.parameters),
        structure.size,
        {kind: term.rows for kind, term in kinds_of(structure).items()},
        len(structure.exact_rows),
        {octave(group): group.slots.shape[:3] for group in structure.groups if group.slots is not None},
        None if datum is None else (*datum.unused.shape, 0 if datum.turns is None else len(datum.turns)),
    )


def size_class(sizes: Sizes, runs_once: bool) -> Sizes | None:
    """Sizes with room to spare that like networks have in common. None where compiling is little of the wait.

    One class of points decides every axis. Rounding each on its own would give too many combinations.
    """
    bands, scale = (_ONCE if runs_once else _OFTEN) + _LARGE, max(sizes.points, sizes.rows / _ROWS_PER_POINT)
    band = next((band for band in bands if scale <= band.limit), None)
    if band is None:
        return None
    points = band.step * math.ceil(scale / band.step)
    if band is bands[0]:
        scale = points

    def room(count: int, grain: float) -> int:
        return max(math.ceil(math.ceil(count / scale / grain) * grain * points), count)

    def group_room(count: int, size: int, width: int) -> tuple[int, int, int]:
        if size > _SMALL_GROUP:
            return rounded_up(count, 3), rounded_up(size, 4), width
        # The width follows the types in the group, which would split a class.
        return room(count * size, band.row_grain) // size, size, sizes.width if points <= 512 else width

    terms = {kind: room(rows, band.row_grain) for kind, rows in sizes.terms.items()}
    # Each constraint costs a dense column.
    least_constraints = 4 if points <= 512 else 0
    constraints = sizes.constraints and max(rounded_up(sizes.constraints, 4), least_constraints)
    terms[next(iter(terms))] += constraints > 0
    return Sizes(
        points,
        room(sizes.parameters, band.unknown_grain) + 1,
        room(max(sizes.unknowns, 1), band.unknown_grain),
        terms,
        constraints,
        {place: group_room(*shape) for place, shape in sizes.groups.items()},
        sizes.datum and (max(rounded_up(sizes.datum[0], 1), 8), sizes.datum[1], rounded_up(sizes.datum[2], 1)),
    )


def common_sizes(members: Sequence[Sizes]) -> Sizes:
    """The least that every member can be padded to."""

    def largest(shapes: Any) -> tuple[int, ...]:
        return tuple(map(max, zip(*shapes, strict=True)))

    kinds = dict.fromkeys(kind for member in members for kind in member.terms)
    terms = {kind: max(member.terms.get(kind, 0) for member in members) for kind in kinds}
    constraints, rows = max(member.constraints for member in members), sum(terms.values())
    terms[next(iter(terms))] += any(member.constraints < constraints and member.rows == rows for member in members)
    octaves = sorted({place for member in members for place in member.groups})
    unknowns = max(member.unknowns for member in members)
    return Sizes(
        max(member.points for member in members),
        max(member.parameters + (member.terms != terms or member.unknowns < unknowns) for member in members),
        unknowns,
        terms,
        constraints,
        {place: largest(member.groups[place] for member in members if place in member.groups) for place in octaves},
        largest(member.datum for member in members if member.datum) or None,
    )
