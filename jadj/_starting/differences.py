"""Robust least squares on observed differences: of heights, coordinates or orientations."""

from typing import NamedTuple

import numpy as np

from jadj._elementary import wrap
from jadj._starting.graph import span

# Misclosures below this many sigmas are noise.
NOISE = 10.0
_DENSE_UNKNOWNS = 400
_REWEIGHTINGS = 10


class Differences(NamedTuple):
    """value[end] − value[start] = step."""

    start: np.ndarray
    end: np.ndarray
    step: np.ndarray
    sigma: np.ndarray


def solve_differences(known: np.ndarray, observed: Differences, angular: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's value and piece. Piece 0 is tied to known values; the others start from 0."""
    held = ~np.isnan(known)
    base = np.where(held, known, 0)
    # Node 0 stands for all the known nodes.
    node = np.where(held, 0, np.arange(1, len(known) + 1))
    useful = node[observed.start] != node[observed.end]
    start, end, step, sigma = (column[useful] for column in observed)
    reduced = Differences(node[start], node[end], step + base[start] - base[end], sigma)
    piece, value = span(len(known) + 1, reduced.start, reduced.end, reduced.step)

    strained = np.zeros(len(piece), bool)
    strained[piece[reduced.start[_misclosures(value, reduced, angular) > 3]]] = True
    if strained.any():
        rows = strained[piece[reduced.start]]
        free = strained[piece] & (piece != np.arange(len(piece)))
        _adjust(value, free, Differences(*(column[rows] for column in reduced)), angular)
    return base + value[node], piece[node]


def noise_level(misclosures: np.ndarray) -> float:
    """Allows for understated sigmas, where the observations are too many for one blunder to strain all."""
    return NOISE * max(1.0, float(np.median(misclosures)) if len(misclosures) > 1000 else 0.0)


def robust_weights(misclosures: np.ndarray, attempt: int) -> np.ndarray:
    """Cauchy weights whose scale comes down from the worst misclosure, so that it goes first."""
    scale = max(noise_level(misclosures), misclosures.max() * 0.3 ** (attempt + 1))
    return np.maximum(1 / (1 + (misclosures / scale) ** 2) ** 2, 1e-8)


def solve_weighted(
    count: int, columns: np.ndarray, slopes: np.ndarray, right: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Least squares for rows Σ slopes · x[columns] = right. Column −1 is a held value, left at 0."""
    weighted = slopes.conj() * weight[:, None]
    gradient = np.zeros(count + 1, np.result_type(slopes, right))
    np.add.at(gradient, columns, weighted * right[:, None])
    # The slight damping leaves what the rows do not determine where it is.
    damping = 1 + 1e-14
    if count <= _DENSE_UNKNOWNS:
        normal = np.zeros((count + 1, count + 1), slopes.dtype)
        np.add.at(normal, (columns[:, :, None], columns[:, None]), weighted[:, :, None] * slopes[:, None])
        np.fill_diagonal(normal, normal.diagonal() * damping + 1e-12)
        return np.append(np.linalg.solve(normal[:-1, :-1], gradient[:-1]), 0)

    from scipy.sparse import csr_array
    from scipy.sparse.linalg import splu

    used = columns >= 0
    entries = (slopes * np.sqrt(weight)[:, None])[used]
    design = csr_array((entries, (used.nonzero()[0], columns[used])), (len(right), count))
    sparse = (design.conj().T @ design).tocsc()
    sparse.setdiag(sparse.diagonal() * damping + 1e-12)
    factor = splu(sparse, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=4, options={"SymmetricMode": True})
    if gradient.dtype == sparse.dtype:
        return np.append(factor.solve(gradient[:-1]), 0)
    return np.append(factor.solve(gradient[:-1].real) + 1j * factor.solve(gradient[:-1].imag), 0)


def _misclosures(value: np.ndarray, observed: Differences, angular: bool) -> np.ndarray:
    gap = value[observed.end] - value[observed.start] - observed.step
    return abs(wrap(gap) if angular else gap) / observed.sigma


def _adjust(value: np.ndarray, free: np.ndarray, observed: Differences, angular: bool) -> None:
    start, end, step, sigma = observed
    if angular and abs(closing := wrap(value[end] - value[start] - step)).max() < 0.5:
        return _adjust(value, free, observed._replace(step=value[end] - value[start] - closing), False)
    column = np.where(free, np.cumsum(free) - 1, -1)
    columns = np.stack([column[start], column[end]], 1)
    # Angles that misclose badly are solved as complex numbers, which have no whole turns to guess.
    turn = np.exp(1j * step) if angular else np.ones(len(step))
    slopes = np.stack([-turn, np.ones(len(step))], 1)
    trust = np.ones(len(step))
    for attempt in range(_REWEIGHTINGS):
        now = np.where(free, 0, np.exp(1j * value)) if angular else value
        right = turn * now[start] - now[end] + (0 if angular else step)
        solved = solve_weighted(int(free.sum()), columns, slopes, right, trust / sigma**2)[:-1]
        value[free] = np.angle(solved) if angular else value[free] + solved
        misclosures = _misclosures(value, observed, angular)
        if (misclosures * trust).max() < noise_level(misclosures):
            break
        trust = robust_weights(misclosures, attempt)
