"""One point in the plane, from the lines and circles that its observations put it on."""

import cmath
import itertools
import math
from typing import Any, NamedTuple

# Costs closer than this do not tell two solutions apart.
TIE = 2.0
# A lead that takes a miss of metres.
_CLEAR = 14.0
# Loci that cross at a smaller angle than this, in radians, fix nothing.
_GRAZING = 1e-4
_MOST_CROSSED = 6


class Fix(NamedTuple):
    """A position, how badly it fits, and the mirror solution if that fits as well.

    It is `contested` if errors in the points already placed could have favoured it over another.
    """

    position: Any
    cost: float
    twin: Any = None
    contested: bool = False


def cost_of(sigmas: float) -> float:
    """Grows so slowly that a blunder cannot outvote the observations that agree."""
    return math.log1p(sigmas * sigmas / 9)


class Ray(NamedTuple):
    """An oriented sight. One that is `endless` also runs backwards."""

    origin: complex
    heading: complex
    sigma: float
    endless: bool = False

    def miss(self, point: complex) -> tuple[float, complex]:
        """The misclosure in sigmas, and its gradient."""
        local = (point - self.origin) / self.heading
        spread = 0.002 + self.sigma * abs(local)
        across = local.imag if self.endless else cmath.phase(local) * abs(local)
        return across / spread, 1j * self.heading / spread


class Arc(NamedTuple):
    """A distance."""

    centre: complex
    radius: float
    sigma: float

    def miss(self, point: complex) -> tuple[float, complex]:
        arm = point - self.centre
        spread = 0.002 + self.sigma
        return (abs(arm) - self.radius) / spread, arm / (abs(arm) or 1) / spread


class Subtense(NamedTuple):
    """An angle at the point, which puts it on a circle through both targets."""

    backsight: complex
    foresight: complex
    turn: complex
    sigma: float

    def miss(self, point: complex) -> tuple[float, complex]:
        back, fore = self.backsight - point, self.foresight - point
        nearest = min(abs(back), abs(fore))
        if nearest < 1e-4:
            return 1e9, 0j
        spread = self.sigma + min(0.002 / nearest, 0.01)
        return cmath.phase(fore / back / self.turn) / spread, 1j * (1 / back - 1 / fore).conjugate() / spread

    def curve(self) -> Ray | Arc:
        chord = self.foresight - self.backsight
        if abs(self.turn.imag) < 1e-6:
            return Ray(self.backsight, chord / abs(chord), self.sigma)
        centre = self.backsight + chord / 2 * (1 + 1j * self.turn.real / self.turn.imag)
        return Arc(centre, abs(centre - self.backsight), self.sigma)


Locus = Ray | Arc | Subtense


def locate(loci: list[Locus]) -> Fix | None:
    """The crossing of two loci that fits all of them best."""
    chosen = loci[:: max(1, len(loci) // _MOST_CROSSED)][: _MOST_CROSSED + 2]
    judges = loci[:: max(1, len(loci) // 20)]
    best: list[tuple[float, complex]] = []
    for one, other in itertools.combinations(chosen, 2):
        crossings = [point for point in _crossings(_curve(one), _curve(other)) if _fixes(one, other, point)]
        ranked = sorted(((total_cost(judges, point), point) for point in crossings), key=lambda each: each[0])
        if ranked and (not best or ranked[0][0] < best[0][0]):
            best = ranked
            if len(loci) > 2 and best[0][0] < 0.3 * len(judges):
                break
    if not best:
        return None
    fixes = sorted((_polished(judges, point) for _, point in best), key=lambda fix: fix.cost)
    first, last = fixes[0], fixes[-1]
    # Two positions with no ridge between them are one weak solution.
    if last.cost - first.cost < TIE < total_cost(judges, (first.position + last.position) / 2) - last.cost:
        return first._replace(twin=last.position, contested=True)
    return first._replace(contested=len(fixes) > 1 and last.cost - first.cost < _CLEAR)


def total_cost(loci: list[Locus], point: complex) -> float:
    return sum([cost_of(locus.miss(point)[0]) for locus in loci])


def on_danger_circle(loci: list[Locus]) -> bool:
    """Whether a resection's circles are one and the same."""
    circles = [locus.curve() for locus in loci if isinstance(locus, Subtense)]
    arcs = [circle for circle in circles if isinstance(circle, Arc)]
    targets = {target for locus in loci if isinstance(locus, Subtense) for target in locus[:2]}
    same = all(abs(arc.centre - arcs[0].centre) < 0.01 * arc.radius for arc in arcs)
    return len(targets) > 2 and len(arcs) > 1 and same


def _curve(locus: Locus) -> Ray | Arc:
    return locus.curve() if isinstance(locus, Subtense) else locus


def _fixes(one: Locus, other: Locus, point: complex) -> bool:
    """Whether a crossing lies on the observed part of both curves, and is sharp enough."""
    gradients = []
    for locus in (one, other):
        miss, gradient = locus.miss(point)
        if not gradient or (not isinstance(locus, Arc) and abs(miss) > 30):
            return False
        if isinstance(locus, Ray) and not locus.endless and abs(point - locus.origin) < 1e-4:
            return False
        gradients.append(gradient / abs(gradient))
    if isinstance(one, Arc) and isinstance(other, Arc):
        return True
    noise = sum(locus.sigma for locus in (one, other) if isinstance(locus, Subtense))
    return abs((gradients[0] / gradients[1]).imag) > max(_GRAZING, min(5 * noise, 0.01))


def _crossings(one: Ray | Arc, other: Ray | Arc) -> list[complex]:
    """Curves that just miss each other give their nearest approach."""
    if isinstance(one, Arc):
        if isinstance(other, Ray):
            return _crossings(other, one)
        base = other.centre - one.centre
        if abs(base) < 1e-9:
            return []
        along = (one.radius**2 - other.radius**2 + abs(base) ** 2) / (2 * abs(base))
        across = math.sqrt(max(one.radius**2 - along**2, 1e-6))
        return [one.centre + complex(along, side) * base / abs(base) for side in (across, -across)]
    if isinstance(other, Ray):
        sine = (one.heading / other.heading).imag
        offset = ((other.origin - one.origin) / other.heading).imag
        return [one.origin + one.heading * offset / sine] if abs(sine) > 1e-9 else []
    centre = (other.centre - one.origin) / one.heading
    half_chord = math.sqrt(max(other.radius**2 - centre.imag**2, 0))
    return [one.origin + one.heading * (centre.real + side) for side in (half_chord, -half_chord)]


def _polished(loci: list[Locus], point: complex) -> Fix:
    """Robust Gauss-Newton steps, so that the error of one pair of loci is not handed on."""
    best = Fix(point, total_cost(loci, point))
    for _ in range(3 * (len(loci) > 2)):
        misses = [locus.miss(best.position) for locus in loci]
        scale = 100 + 25 * sorted(miss * miss for miss, _ in misses)[len(loci) // 2]
        trace, skew, pull = 0.0, 0j, 0j
        for miss, gradient in misses:
            weight = 1 / (1 + miss * miss / scale) ** 2
            trace += weight * abs(gradient) ** 2
            skew += weight * gradient * gradient
            pull += weight * miss * gradient
        determinant = trace**2 - abs(skew) ** 2
        if determinant <= 1e-12 * trace**2:
            break
        step = 2 * (skew * pull.conjugate() - trace * pull) / determinant
        cost = total_cost(loci, best.position + step)
        if cost > best.cost + TIE:
            break
        best = Fix(best.position + step, cost)
        if abs(step) < 0.01:
            break
    return best
