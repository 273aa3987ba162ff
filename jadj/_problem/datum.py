"""Gives the free pieces of a network their inner constraints."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jadj._errors import named_points
from jadj._network.layout import Layout
from jadj._problem.motions import FreeMotions, piece_grams
from jadj._solver.datum import Datum, pinned
from jadj._solver.memory import require_memory


def choose_datum(motions: FreeMotions, layout: Layout, releasable: bool) -> Datum | None:
    """A piece whose datum points cannot hold it gets no datum, and the solver finds it singular.

    Where control can be released, they need hold only what the control will leave.
    """
    marked = motions.at_unknowns(layout.datum)
    given = marked & motions.at_unknowns(np.isfinite(layout.given))
    by_given = holds(motions, given | motions.at_unknowns(layout.fixed))
    is_marked = np.bincount(motions.piece, marked) > 0
    defect = motions.defect * is_marked * (releasable | by_given | holds(motions, marked))
    if not defect.any():
        return None
    is_free = (defect > 0)[motions.piece]
    chosen = np.where(by_given[motions.piece], given, marked) & is_free
    if (computed := chosen & ~given).any() and np.isfinite(layout.given).any():
        names = named_points(layout.ids(np.unique(motions.point[computed])))
        layout.warnings.append(f"The datum rests on computed starting coordinates, because none are given for {names}.")
    basis = motions.basis[:, : defect.max()] * (is_free & (motions.point >= 0))[:, None]
    if motions.fields is not None:
        return _as_one_piece(motions._replace(basis=basis, defect=defect), chosen)
    datum = pinned(basis, motions.piece.astype(np.int32), chosen * 1.0, len(defect), np.zeros(len(basis), bool), np)
    turn: Any = _turns(motions.cluster, defect > 0)
    turns: Any = np.arange(turn.max() + 1, dtype=np.int32)
    return datum._replace(turn=turn, turns=turns) if len(turns) > 1 else datum


def _as_one_piece(motions: FreeMotions, chosen: Bool[np.ndarray, " unknowns"]) -> Datum:
    """In a frame even a plan and its heights are coupled, so each piece gets columns of its own."""
    assert motions.fields is not None
    size, total = len(chosen), int(motions.defect.sum())
    require_memory(f"{total:,} free motions in a frame", 12 * size * total, "adjust the free pieces one by one")
    owner = np.arange(len(motions.defect)).repeat(motions.defect)
    column, is_own = np.arange(total) - np.searchsorted(owner, owner), motions.piece[:, None] == owner
    basis, fields = motions.basis[:, column] * is_own, motions.fields[:, column] * is_own
    return pinned(basis, np.zeros(size, np.int32), chosen * 1.0, 1, np.zeros(size, bool), np, fields)


def _turns(cluster: Int[np.ndarray, " pieces"], is_free: Bool[np.ndarray, " pieces"]) -> Int[np.ndarray, " pieces"]:
    """Each free piece's place among those of its cluster."""
    free = np.flatnonzero(is_free)[np.argsort(cluster[is_free], kind="stable")]
    turn = np.zeros(len(cluster), np.int32)
    turn[free] = np.arange(len(free)) - np.searchsorted(cluster[free], cluster[free])
    return turn


def holds(motions: FreeMotions, chosen: Bool[np.ndarray, " unknowns"]) -> Bool[np.ndarray, " pieces"]:
    """Whether every free motion of a piece moves some of the chosen unknowns."""
    grams = piece_grams(motions.piece, motions.basis * chosen[:, None], len(motions.defect))
    size = np.linalg.eigvalsh(grams)
    return (size > 1e-13 * size.max(1, keepdims=True, initial=1e-3)).sum(1) == motions.defect
