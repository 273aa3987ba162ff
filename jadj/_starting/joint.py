"""Least squares on a group of points from many trial starts. It places what no construction reaches,
such as Marek's problem, and shows whether another solution fits as well."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jadj._starting.descent import Minima, covariance_root, descend, refine
from jadj._starting.equations import Equations, Positions
from jadj._starting.trials import Position, Trials, images

# Sums of squares closer than this do not tell two solutions apart. At the worst geometry, noise favours the
# wrong one by more with a probability of Φ(−√12) = 0.03 %.
_EQUAL_FIT = 12.0
# The 95 % point of χ² with one degree of freedom: a lead that decides nothing, but deserves a word.
_LIKELIER = 3.84
# A variance factor above this is put down to a blunder, not to understated sigmas.
_WORST_FACTOR = 25.0
# Solutions that lie within this many sigmas of each other are one.
_SAME = 3.0
# A coordinate is determined if its sigma is below this share of the group's extent.
_SHARP = 0.05
_TRIALS, _ROUNDS, _CONFIRMATIONS = 20, 20, 8
_FEW = 3
# Multiplications for one step of all the trials on a group.
_WORK = 6e8


class Verdict(NamedTuple):
    """What the trials found. For each point that is `mirrored`, `rivals` has the solution that moves it most.

    `fits` is False if the misclosures suggest a blunder. `confirmed` is False if the trials may well have
    missed another solution.
    """

    position: Position
    determined: Bool[np.ndarray, "points 3"]
    mirrored: Bool[np.ndarray, "points 3"]
    rivals: Float[np.ndarray, "points points 3"]
    fits: bool
    confirmed: bool


def equal_fit(squares: float, freedom: int) -> float:
    """By how much a sum of squares may exceed `squares` and fit as well."""
    return _EQUAL_FIT * max(1.0, squares / max(freedom, 1))


class Group:
    """`position` has what was constructed, and NaN elsewhere. `approximate` coordinates choose among mirrors."""

    def __init__(
        self,
        equations: Equations,
        position: Position,
        contested: Bool[np.ndarray, " points"],
        approximate: Position,
        shapes: Sequence[np.ndarray] = (),
    ) -> None:
        self._equations, self._position, self._approximate = equations, position, approximate
        self._missing = np.isnan(position)
        self._doubted = self._missing | equations.unknown & contested[:, None]
        self._is_guided = not np.isnan(approximate[equations.unknown]).any()
        self._trials = Trials(equations, position, shapes)
        self._extent = self._trials.extent
        self._freedom = max(equations.freedom, 1)
        self._worst = _WORST_FACTOR * self._freedom

    def closes(self) -> bool:
        """Whether a complete construction lies near a minimum that fits, or has outvoted one blunder."""
        if self._equations.freedom > 1 and (self._equations.roughness(self._position) > 1).sum() == 1:
            return True
        found = refine(self._equations, self._position[None], self._extent)
        return found.squares[0] < self._worst and self._is_near(found.positions[0])

    def can_gain(self) -> bool:
        """Whether the observations, in general position, determine any coordinate that is missing."""
        if self._is_guided:
            return True
        general = self._trials.scattered(1, self._equations.unknown)[0]
        return bool((self._sigmas(general)[self._missing] < 1e3 * self._extent).any())

    def solve(self, thorough: bool = True) -> Verdict:
        minima, confirmed = self._explore(_ROUNDS if thorough else 1)
        # The likeliest rival of all is not left to chance.
        if wholes := images(self._equations, self._tied(minima).positions[0]):
            minima = minima.joined(refine(self._equations, np.array(wholes), self._extent))
        tied = self._tied(minima)
        fits = bool(tied.squares[0] < self._worst)
        cost = self._equations.robust_cost
        if not fits and not self._missing.any() and cost(self._position) < cost(tied.positions[0]):
            # A construction outvotes a blunder, which least squares spreads over all the points.
            own = refine(self._equations, self._position[None], self._extent)
            equals = own.settled & minima.settled & (abs(minima.squares - own.squares) < _EQUAL_FIT)
            return self._verdict(own.joined(minima.where(equals)), fits, True, keep=True)
        return self._verdict(tied, fits, confirmed, keep=False)

    def _verdict(self, tied: Minima, fits: bool, confirmed: bool, keep: bool) -> Verdict:
        chosen = self._nearest(tied)
        best = tied.positions[chosen]
        sigmas = self._sigmas(best)
        # Along the danger circle every trial ends elsewhere, and one may look sharp by chance.
        sample = tied.positions[:: max(1, len(tied.squares) // 5)]
        usual = np.sort([self._sigmas(each) for each in sample], 0)[(len(sample) - 1) // 2]
        determined = self._equations.unknown & (usual < _SHARP * self._extent) & tied.settled[0]
        if self._is_guided and tied.settled[0]:
            determined = self._equations.unknown
        apart = self._apart(tied.positions, best, sigmas) & determined
        if self._is_guided:
            # The guide rules out a rival that is clearly farther from it, unless that one fits better.
            own, rivals = (((each - self._approximate) * apart) ** 2 for each in (best, tied.positions))
            is_farther = np.nansum(rivals, (1, 2)) > 4 * np.nansum(own, (1, 2))
            apart[is_farther & (tied.squares > tied.squares[chosen] - _LIKELIER)] = False
        farthest = (abs(tied.positions - best) * apart).max(2).argmax(0)
        is_same = not self._missing.any() and ((keep and not chosen) or self._is_near(best))
        return Verdict(
            self._position if is_same else best, determined, apart.any(0), tied.positions[farthest], fits, confirmed
        )

    def _explore(self, rounds: int) -> tuple[Minima, bool]:
        """Try starts until the best fit has been reached often, and further trials show no new mirror."""
        equations, trials = self._equations, self._trials
        affordable = int(_WORK / (len(equations.rows.kind) * equations.size**2))
        count = int(np.clip(affordable // 4, 8, _TRIALS))
        minima = self._first_minima(count)
        guide = minima.positions[0]
        if self._is_guided and minima.settled[0] and minima.squares[0] < _LIKELIER:
            return minima, True
        tied, afresh = self._tied(minima), np.zeros(0)
        mirrored, is_placed = self._mirrored(tied), not self._missing.any()
        # With nothing to spare, more than a few joint points often have a rival, which may be hard to reach.
        is_unchecked = equations.freedom <= 0 and self._missing.any(1).sum() > _FEW
        wanted = _CONFIRMATIONS * (3 if is_unchecked else 1)
        for turn in range(min(max(affordable // count, 2), rounds)):
            base = self._base(minima, tied, turn)
            # Hops keep the frame of a free network, and the side of each fold that the guide has chosen.
            is_near = self._is_guided and turn % 2 == 0
            fresh = trials.hops(count, guide) if is_near else self._scattered(count)
            starts = np.concatenate([fresh, trials.hops(count, base)])
            kept = (starts == base) | (starts == self._position)
            kept[::4] = False
            found = descend(equations, starts, kept, self._extent)
            minima, afresh = minima.joined(found), np.append(afresh, found.squares[:count])
            tied = self._tied(minima)
            reached = (abs(afresh - tied.squares[0]) < _EQUAL_FIT).sum()
            before, mirrored = mirrored, self._mirrored(tied)
            if tied.squares[0] > self._worst and turn >= (2 if self._is_guided or is_placed else rounds // 2):
                # A blunder is likelier than a fit that all these trials have missed.
                break
            if tied.squares[0] > 4 * self._freedom + 4:
                # A minimum that fits poorly may be a false one with a wide basin.
                is_enough = reached >= 5 * _CONFIRMATIONS
            else:
                is_enough = reached >= wanted or mirrored > 0
            if is_enough and mirrored == before:
                return minima, not is_unchecked
        return minima, is_placed or (reached >= _CONFIRMATIONS and not is_unchecked)

    def _base(self, minima: Minima, tied: Minima, turn: int) -> Position:
        """Where to hop from. A long search also tries the runners-up, as the best may be a dead end."""
        if self._is_guided:
            return tied.positions[self._nearest(tied)]
        if turn % 3 < 2:
            return tied.positions[turn % len(tied.squares)]
        _, distinct = np.unique(np.log1p(minima.squares).round(1), return_index=True)
        return minima.positions[distinct[(turn // 3 + 1) % len(distinct)]]

    def _scattered(self, count: int) -> Positions:
        """Half of the trials keep what the construction was sure of."""
        unknown, half = self._equations.unknown, count // 2
        doubted = self._doubted if self._doubted.any() else unknown
        return np.concatenate([self._trials.scattered(half, doubted), self._trials.scattered(count - half, unknown)])

    def _first_minima(self, count: int) -> Minima:
        """From the approximate coordinates, from the construction, and from random values for what it lacks."""
        equations = self._equations
        starts = self._trials.scattered(count, self._missing if self._missing.any() else equations.unknown)
        starts[0] = np.where(self._missing, starts[0], self._position)
        starts[1] = np.where(np.isnan(self._approximate), starts[1], self._approximate)
        near = starts[[1] * self._is_guided + [0] * (not self._missing.any())]
        minima = descend(equations, starts, starts == self._position, self._extent)
        return refine(equations, near, self._extent).joined(minima) if len(near) else minima

    def _mirrored(self, tied: Minima) -> int:
        """How many coordinates differ among the solutions."""
        best = tied.positions[0]
        return int(self._apart(tied.positions, best, self._sigmas(best)).any(0).sum())

    def _tied(self, minima: Minima) -> Minima:
        """The best minimum, then those that fit as well."""
        # A trial that is still creeping along a valley counts only if none has settled anywhere near as low.
        ranks = np.where(minima.settled, minima.squares, 10 * minima.squares + self._worst)
        order = np.argsort(ranks, kind="stable")
        least = minima.squares[order[0]]
        is_tied = minima.squares[order] < least + equal_fit(min(least, self._worst), self._freedom)
        return minima.where(order[is_tied & minima.settled[order] | (order == order[0])])

    def _nearest(self, minima: Minima) -> int:
        """The one nearest to the approximate coordinates; without any, the first."""
        return int(np.nansum(abs(minima.positions - self._approximate), axis=(1, 2)).argmin())

    def _sigmas(self, position: Position) -> Float[np.ndarray, "points 3"]:
        sigmas = np.zeros(position.shape)
        sigmas[self._equations.unknown] = np.linalg.norm(covariance_root(self._equations, position), axis=0)
        return sigmas

    def _apart(self, positions: np.ndarray, best: Position, sigmas: np.ndarray) -> Bool[np.ndarray, "trials points 3"]:
        return abs(positions - best) > _SAME * sigmas + 1e-6 * self._extent

    def _is_near(self, position: Position) -> bool:
        return bool(abs(position - self._position).max() < 1e-3 * self._extent)


def reflection(equations: Equations, position: Position) -> Position | None:
    """An image of the whole group that fits as well without being adjusted, if there is one."""
    cost = equations.robust_cost(position)
    for image in images(equations, position):
        if abs(image - position).max() > 0.1 and abs(equations.robust_cost(image) - cost) < 0.1 + 0.01 * cost:
            return image
    return None
