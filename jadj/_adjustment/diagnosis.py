"""Turns a failed solve into an error that names its cause and the points concerned."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jadj._errors import SolveError, listing, named_points
from jadj._geodesy.bodies import rigid_motions
from jadj._network.layout import Layout
from jadj._problem.datum import holds
from jadj._problem.findings import Findings
from jadj._problem.motions import FreeMotions, free_motions
from jadj._problem.problem import Problem
from jadj._problem.sharing import in_size_class
from jadj._solver.compiling import jit_once
from jadj._solver.normal import factorise
from jadj._solver.status import Status
from jadj._solver.weights import weigh

_RIDGE = 1e-12
# Metres of sigma. The curvature alone holds no network better, unless it is a continent.
_LOOSE = 0.02
_DEGENERATE = "the geometry is degenerate (points in line, or a resection on the danger circle)"


class MissingDatum(SolveError):
    """No other convention would mend it."""


def explain(found: Findings) -> SolveError:
    status, problem, layout = found.status, found.problem, found.layout
    if found.statistics.undefined.any():
        return _zero_length(found)
    if status == Status.INVALID_INPUT:
        rows = np.flatnonzero(~np.isfinite(found.statistics.misclosures) | ~np.isfinite(_examined(found).row_sums))
        return _about(layout, rows, "the model or its derivative is not finite at the starting values for {}")
    if status == Status.DEPENDENT_CONSTRAINTS:
        return _dependent_constraints(found)
    if is_undetermined(found):
        return _missing_datum(problem, layout) or _undetermined(found)
    ending = "the geometry became singular" if status == Status.SINGULAR else "no convergence"
    ending += f" after {found.iterations} iteration{'s' * int(found.iterations > 1)}"
    rows = np.argsort(-np.abs(found.statistics.misclosures) * np.sqrt(found.statistics.weight))[:3]
    adjusted = set(layout.ids(layout.adjusted.any(1)))
    ids = [id for id in _points_of(layout, rows) if id in adjusted] or _points_of(layout, rows)
    return SolveError(
        f"{ending}. The cause may be a blunder, too few iterations, or the starting coordinates, "
        f"which fit worst at {named_points(ids)}",
        ids,
    )


def is_undetermined(found: Findings) -> bool:
    """Whether the geometry is singular in itself, and was not just made so by steps towards a blunder."""
    if found.status != Status.SINGULAR:
        return False
    return (
        found.iterations == 1
        or in_metres(found, found.statistics.misclosures).max() <= found.layout.network.gross_limit
    )


def refuse_floating(found: Findings) -> None:
    """In a frame the Earth's curvature holds a network that has no datum, though only to metres."""
    if found.layout.earth is None:
        return
    variances = found.statistics.point_covariances.diagonal(0, 1, 2)
    is_doubtful = variances.max(initial=0) > _LOOSE**2 if found.converged else not is_undetermined(found)
    if is_doubtful and (failure := _missing_datum(found.problem, found.layout)):
        raise MissingDatum(str(failure), failure.points)


def in_metres(found: Findings, misses: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """The size of each observation's miss; an angle's is taken at the end of its sight."""
    lengths = found.layout.sight_lengths(found.problem.coordinates)
    return np.abs(misses) * np.where(found.problem._structure.angular, lengths, 1)


def _points_of(layout: Layout, rows: np.ndarray) -> list[str]:
    return list(dict.fromkeys(id for row in rows for id in layout.observations[row].points))


def _about(layout: Layout, rows: np.ndarray, message: str) -> SolveError:
    return SolveError(message.format(listing((layout.observations[row] for row in rows), 3)), _points_of(layout, rows))


def _zero_length(found: Findings) -> SolveError:
    rows = np.flatnonzero(found.statistics.undefined)
    advice = "Check their coordinates; a plumb sight has no direction, and is given as the vector (0, 0, rise)"
    return _about(found.layout, rows, f"coincident points: there is no horizontal length for {{}}. {advice}")


def _dependent_constraints(found: Findings) -> SolveError:
    gradients = _examined(found).gradients
    gradients = gradients / np.maximum(np.linalg.norm(gradients, axis=0), 1e-300)
    size, vectors = np.linalg.eigh(gradients.T @ gradients)
    involved = np.abs(vectors[:, size <= max(size[0], 1e-10)]).max(1) > 1e-3
    rows = np.asarray(found.problem._structure.exact_rows)[involved]
    return _about(found.layout, rows, "these constraints repeat or contradict each other or the fixed points: {}")


def _missing_datum(problem: Problem, layout: Layout) -> SolveError | None:
    motions = free_motions(problem, layout)
    loose = np.flatnonzero(~holds(motions, motions.at_unknowns(layout.datum)))
    faults = []
    for piece in loose[:5]:
        members = (motions.piece == piece) & (motions.point >= 0)
        if not (names := layout.ids(np.unique(motions.point[members]))):
            return None
        faults.append(_describe_freedom(motions, members, names))
    if not faults:
        return None
    ids = layout.ids(np.unique(motions.point[np.isin(motions.piece, loose) & (motions.point >= 0)]))
    more = f". So it is with {len(loose) - 5} more pieces" if len(loose) > 5 else ""
    return SolveError(". Also, ".join(faults) + more, ids)


def _describe_freedom(motions: FreeMotions, members: np.ndarray, names: list[str]) -> str:
    if len(names) == 1:
        return f"point {names[0]} is undetermined: its observations are too few, or {_DEGENERATE}"
    basis = np.linalg.qr(motions.basis[members][:, : motions.defect[motions.piece[members][0]]])[0]
    rigid = rigid_motions(motions.along[members], motions.offset[members])

    def count(columns: slice) -> int:
        """How many free motions these rigid ones span."""
        rest = basis - rigid[:, columns] @ np.linalg.lstsq(rigid[:, columns], basis, rcond=1e-9)[0]
        return int((np.linalg.svd(rest, compute_uv=False) < 1e-6).sum())

    shifts, turns = count(slice(3)), count(slice(6))
    points, defect = named_points(names), basis.shape[1]
    if shifts:
        axes = "".join("xyz"[axis] for axis in range(3) if count(slice(axis, axis + 1))) or "xy"
        return (
            f"the piece with {points} is not tied to control in {axes} (datum defect {defect}): join it to the "
            "rest, fix points in it, or mark datum points to adjust it as a free network"
        )
    freedoms = ["rotation"] * (turns > 0) + ["scale"] * (defect > turns)
    remedies = ["an azimuth"] * (turns > 0) + ["a distance"] * (defect > turns)
    return (
        f"there is a free {' and '.join(freedoms)} of {points} (datum defect {defect}): "
        f"fix another point, add {' and '.join(remedies)}, or mark datum points"
    )


def loose_unknowns(found: Findings) -> tuple[np.ndarray, np.ndarray]:
    """Which coordinates and which parameters of a singular problem can move."""
    problem, layout = found.problem, found.layout
    modes, stiffness = _examined(found)[:2]
    if problem._structure.datum is not None and np.isfinite(modes).all():
        modes = stiffness * _within_pieces(free_motions(problem, layout), modes / stiffness)
    sizes, state = np.abs(modes).max(1), np.zeros(len(found.state), bool)
    state[np.asarray(problem._structure.unknowns)] = ~(sizes <= 1e-3 * sizes.max())
    return problem._split(state)


def _within_pieces(motions: FreeMotions, modes: Float[np.ndarray, "unknowns k"]) -> Float[np.ndarray, "unknowns k"]:
    """The modes as seen from the most points of each free piece, as its datum may rest on the very loose ones."""
    modes, rng = modes / np.abs(modes).max(), np.random.default_rng(0)
    for piece in np.flatnonzero(motions.defect):
        rows = np.flatnonzero((motions.piece == piece) & (motions.point >= 0))
        basis, points, views = motions.basis[rows], np.unique(motions.point[rows]), [modes[rows]]
        for size in (1, 2, 3) * 10:
            resting = np.isin(motions.point[rows], rng.choice(points, size))
            views.append(views[0] - basis @ np.linalg.lstsq(basis[resting], views[0][resting])[0])
        modes[rows] = min(views, key=lambda view: (np.abs(view).max(1) > 1e-5).sum())
    return modes


def _undetermined(found: Findings) -> SolveError:
    layout, (points, parameters) = found.layout, loose_unknowns(found)
    ids = layout.ids(points.any(1))
    extra = [p.name for p, moves in zip(layout.parameters, parameters, strict=True) if moves and p.station is None]
    subject = " and ".join([named_points(ids)] * bool(ids) + [f"the parameter {listing(extra)}"] * bool(extra))
    return SolveError(
        f"the observations leave {subject or 'an orientation'} undetermined: they are too few, "
        f"their weights differ too widely, or {_DEGENERATE}",
        ids,
    )


class _Examination(NamedTuple):
    """The weakest modes by inverse iteration with their scale, the constraints' gradients, and Jacobian sums."""

    modes: Float[Any, "unknowns 2"]
    stiffness: Float[Any, "unknowns 1"]
    gradients: Float[Any, "unknowns constraints"]
    row_sums: Float[Any, " rows"]


def _examined(found: Findings) -> _Examination:
    padded = in_size_class(found.adjusted_problem)
    *by_unknown, row_sums = _examine(padded.problem)
    modes, stiffness, gradients = map(padded.unknowns, by_unknown)
    constraints = len(found.problem._structure.exact_rows)
    return _Examination(modes, stiffness, gradients[:, :constraints], padded.rows(row_sums))


@jit_once
def _examine(problem: Problem) -> _Examination:
    system = problem._system()
    structure = system.structure
    _, jacobian = system.linearise(system.initial)
    normal = factorise(system, weigh(system), jacobian, _RIDGE)
    stiffness = (normal.diagonal * normal.scale)[:, None]

    def sharpen(_: Any, modes: Any) -> Any:
        return _RIDGE * stiffness * normal.solve(structure, stiffness * modes)

    modes = jax.lax.fori_loop(0, 3, sharpen, jax.numpy.stack([structure.probe, structure.probe[::-1]], 1))
    gradients = modes[:, :0] if normal.border is None else normal.border.gradients
    return _Examination(modes, stiffness, gradients, jacobian.sum(1))
