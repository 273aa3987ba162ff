"""A robust plane adjustment, which takes out the errors that pile up along a chain of points."""

from typing import NamedTuple

import numpy as np

from jadj._elementary import wrap
from jadj._starting.circles import NORTH, Sights
from jadj._starting.differences import noise_level, robust_weights, solve_weighted
from jadj._starting.graph import median_rows
from jadj._starting.plan_observations import Survey


class Equations(NamedTuple):
    """Linearised observations in units of their sigmas, with five unknowns each."""

    columns: np.ndarray
    slopes: np.ndarray
    misclosures: np.ndarray


class PlaneAdjustment:
    """The observations between the points that have a position in `plan`; the `free` points move."""

    def __init__(
        self, survey: Survey, plan: np.ndarray, free: np.ndarray, scaled: bool, handed: bool, oriented: bool
    ) -> None:
        placed = ~np.isnan(plan)
        rows = placed[survey.sights.station] & placed[survey.sights.target] & handed
        self.sights = Sights(*(column[rows] for column in survey.sights))
        self._reach = np.where(scaled & (survey.sight_length[rows] > 0), survey.sight_length[rows], np.nan)
        self.lengths = survey.lengths.where(placed[survey.lengths.start] & placed[survey.lengths.end] & scaled)
        self._sight_of_length = median_rows(survey.sight_keys[rows], self.sights.sigma, self.lengths.keys)
        self.start = np.concatenate([self.sights.station, self.lengths.start])
        self.end = np.concatenate([self.sights.target, self.lengths.end])
        self._circles, self._circle = np.unique(self.sights.circle, return_inverse=True)
        self._turns = (self._circles != NORTH) | (not oriented)
        self._free = free
        self._column = np.where(free, 2 * np.cumsum(free) - 2, -1)
        self.unknowns = 2 * int(free.sum()) + len(self._circles)

    def orientations(self, plan: np.ndarray) -> np.ndarray:
        """The median orientation of each circle."""
        zero = np.angle(plan[self.sights.target] - plan[self.sights.station]) - self.sights.reading
        mean = np.angle(np.bincount(self._circle, np.cos(zero)) + 1j * np.bincount(self._circle, np.sin(zero)))
        rows = median_rows(self._circle, wrap(zero - mean[self._circle]), np.arange(len(self._circles)))
        return zero[rows] * self._turns

    def equations(self, plan: np.ndarray, orientations: np.ndarray) -> Equations:
        sights, lengths = self.sights, self.lengths
        arm, chord = np.split(plan[self.end] - plan[self.start] + 1e-12, [len(sights.station)])
        heading = np.exp(1j * (orientations[self._circle] + sights.reading))
        # A sight with a length is taken as offsets along and across it, which stay linear far from the truth.
        polar = ~np.isnan(self._reach)
        reach = np.where(polar, self._reach, abs(arm))
        spread = sights.sigma + 0.001 / reach
        across = np.where(polar, (arm / heading).imag / reach, np.angle(arm / heading)) / spread
        sideways = 1j * np.where(polar, heading, arm / abs(arm)) / reach / spread
        axis = np.where(self._sight_of_length < 0, chord / abs(chord), np.append(heading, 1)[self._sight_of_length])
        axis *= np.where(np.append(sights.station, -1)[self._sight_of_length] == lengths.end, -1, 1)
        along = ((chord / axis).real - lengths.value) / lengths.sigma

        gradient = np.concatenate([sideways, axis / lengths.sigma])
        turning = np.concatenate([-1 / spread, np.zeros(len(along))])
        circle = np.where(self._turns[self._circle], self.unknowns - len(self._circles) + self._circle, -1)
        start, end = self._column[self.start], self._column[self.end]
        columns = [
            start,
            start + (start >= 0),
            end,
            end + (end >= 0),
            np.append(circle, np.full(len(along), -1)),
        ]
        slopes = [-gradient.real, -gradient.imag, gradient.real, gradient.imag, turning]
        return Equations(np.stack(columns, 1), np.stack(slopes, 1), np.concatenate([across, along]))

    def misses(self, plan: np.ndarray) -> np.ndarray:
        """The metres by which each observation misses."""
        arm, chord = np.split(plan[self.end] - plan[self.start], [len(self.sights.station)])
        turned = wrap(np.angle(arm) - self.orientations(plan)[self._circle] - self.sights.reading)
        return abs(np.concatenate([turned * abs(arm), abs(chord) - self.lengths.value]))

    def cost(self, plan: np.ndarray) -> float:
        return float(np.log1p((self.misses(plan) / 0.05) ** 2).sum())

    def run(self, plan: np.ndarray, steps: int) -> np.ndarray:
        """Gauss-Newton from `plan`. The first steps trust everything, since drift looks like a blunder."""
        plan, orientations = plan.copy(), self.orientations(plan)
        equations = self.equations(plan, orientations)
        trust = np.ones(len(self.start))
        for attempt in range(steps):
            columns, slopes, misclosures = equations
            step = solve_weighted(self.unknowns, columns, slopes, -misclosures, trust)[:-1]
            shift, turn = np.split(step, [self.unknowns - len(self._circles)])
            plan[self._free] += shift[::2] + 1j * shift[1::2]
            orientations += turn
            equations = self.equations(plan, orientations)
            sizes = abs(equations.misclosures)
            if (sizes * trust).max() < noise_level(sizes):
                break
            if abs(shift).max(initial=0) < 1e-4 and attempt > 6:
                break
            if attempt:
                trust = robust_weights(sizes, attempt - 1)
        return plan


def relax(survey: Survey, plan: np.ndarray, free: np.ndarray, scaled: bool, handed: bool, oriented: bool) -> np.ndarray:
    return PlaneAdjustment(survey, plan, free, scaled, handed, oriented).run(plan, 10)
