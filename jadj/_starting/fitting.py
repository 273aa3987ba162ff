"""Fitting a figure from its own frame onto common points."""

import itertools
from typing import NamedTuple

import numpy as np


class Similarity(NamedTuple):
    """placed = shift + factor · local. `misfit` is what the common points still miss by, in metres."""

    shift: complex
    factor: complex
    misfit: np.ndarray

    def __call__(self, local: np.ndarray) -> np.ndarray:
        return self.shift + self.factor * local


def fit(local: np.ndarray, placed: np.ndarray, scaled: bool, turn: complex | None = None) -> Similarity | None:
    """Fit robustly. A `scaled` figure keeps its size, and a given `turn` is its rotation."""
    if turn is not None and scaled:
        shifts = placed - turn * local
        sample = shifts[:: max(1, len(shifts) // 10)]
        shift = sample[abs(shifts - sample[:, None]).sum(1).argmin()]
        return Similarity(shift, turn, abs(shifts - shift))
    agree = np.ones(len(local), bool)
    best = _least_squares(local, placed, agree, scaled)
    if best is None or len(local) < 3 or best.misfit.max() < 0.05:
        return best
    sample = np.unique(np.linspace(0, len(local) - 1, 8).astype(int))
    one, other = np.array(list(itertools.combinations(sample, 2))).T
    apart = (local[one] != local[other]) & (placed[one] != placed[other])
    if not apart.any():
        return best
    one, other = one[apart], other[apart]
    factor = (placed[other] - placed[one]) / (local[other] - local[one])
    factor = factor / abs(factor) if scaled else factor
    misfit = abs(placed - placed[one, None] - factor[:, None] * (local - local[one, None]))
    misfit = misfit[np.log(0.02 + misfit).sum(1).argmin()]
    agree = misfit <= 0.05 + 5 * np.sort(misfit)[len(misfit) // 2]
    return _least_squares(local, placed, agree, scaled) or best


def _least_squares(local: np.ndarray, placed: np.ndarray, rows: np.ndarray, scaled: bool) -> Similarity | None:
    source, goal = local[rows], placed[rows]
    source_centre, goal_centre = source.sum() / len(source), goal.sum() / len(goal)
    source = source - source_centre
    product = np.vdot(source, goal - goal_centre)
    if abs(product) < 1e-8:
        return None
    factor = product / (abs(product) if scaled else np.vdot(source, source).real)
    shift = goal_centre - factor * source_centre
    return Similarity(shift, factor, abs(shift + factor * local - placed))
