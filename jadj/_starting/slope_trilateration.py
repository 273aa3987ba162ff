"""Points in space from slope distances, where plan and height cannot be found apart."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from jadj._starting.graph import Lookup
from jadj._starting.growth import Growth
from jadj._starting.loci import TIE, Fix, Locus, Ray, cost_of, total_cost
from jadj._starting.reduction import Lines

_UP = np.array([0.0, 0.0, 1.0])
_MOST_SPHERES = 6

# A plane as (normal, offset), or a sphere as (centre, radius).
Surface = tuple[np.ndarray, float]


def lines_at(lines: Lines, reversed_value: np.ndarray) -> Lookup:
    """For each end of a line, as if it were the target: the other end, value, sigma and lift."""
    return Lookup(
        np.concatenate([lines.end, lines.start]),
        np.concatenate([lines.start, lines.end]),
        np.concatenate([lines.value, reversed_value]),
        np.tile(lines.sigma, 2),
        np.concatenate([lines.lift, -lines.lift]),
    )


class Solid(Growth):
    """A figure in (north, east, up). `known` has NaN for the coordinates to be found."""

    def __init__(
        self, slopes: Lookup, zeniths: Lookup, known: np.ndarray, plan_loci: Callable[[int], list[Locus]]
    ) -> None:
        super().__init__()
        self.slopes, self._zeniths, self._known, self._plan_loci = slopes, zeniths, known, plan_loci

    def place(self, point: int, position: np.ndarray) -> None:
        self.placed[point] = position
        for other, *_ in self.slopes[point]:
            self.wake(other)

    def locate(self, point: int) -> Fix | None:
        known = self._known[point]
        axes = [(np.eye(3)[axis], known[axis]) for axis in np.flatnonzero(~np.isnan(known))]
        loci = self._plan_loci(point) if np.isnan(known[:2]).any() else []
        walls = [_wall(locus) for locus in loci if isinstance(locus, Ray) and not locus.endless][:2]
        spheres = [(centre, radius) for centre, radius, _ in self._to_placed(self.slopes, point)]
        spheres = spheres[:: max(1, len(spheres) // _MOST_SPHERES)][:_MOST_SPHERES]
        best: list[Fix] = []
        for wall_count in range(min(len(walls), 2 - len(axes)) + 1):
            planes = axes + walls[:wall_count]
            for chosen in itertools.combinations(spheres, 3 - len(planes)):
                fixes = [Fix(each, self._cost(point, each, loci)) for each in _crossings(planes, list(chosen))]
                fixes.sort(key=lambda fix: fix.cost)
                if fixes and (not best or fixes[0].cost < best[0].cost):
                    best = fixes
        if not best:
            return None
        first, last = best
        first = first._replace(contested=True)
        ridge = self._cost(point, (first.position + last.position) / 2, loci) - last.cost
        return first._replace(twin=last.position) if last.cost - first.cost < TIE < ridge else first

    def _to_placed(self, lines: Lookup, point: int) -> list[tuple[np.ndarray, float, float]]:
        return [
            (self.placed[other] - lift * _UP, value, sigma)
            for other, value, sigma, lift in lines[point]
            if other in self.placed
        ]

    def _cost(self, point: int, position: np.ndarray, loci: list[Locus]) -> float:
        cost = total_cost(loci, complex(*position[:2]))
        for centre, radius, sigma in self._to_placed(self.slopes, point):
            cost += cost_of((math.dist(position, centre) - radius) / (sigma + 0.002))
        for centre, zenith, sigma in self._to_placed(self._zeniths, point):
            north, east, up = position - centre
            cost += cost_of((math.atan2(math.hypot(north, east), up) - zenith) / (sigma + 1e-4))
        return cost


def _wall(ray: Ray) -> Surface:
    """The vertical plane through a sight."""
    normal = np.array([-ray.heading.imag, ray.heading.real, 0.0])
    return normal, normal[0] * ray.origin.real + normal[1] * ray.origin.imag


def _crossings(planes: list[Surface], spheres: list[Surface]) -> list[np.ndarray]:
    """The two points on three surfaces. Each further sphere meets the first in a plane."""
    centre, radius = spheres[0]
    flats = [(normal, offset - normal @ centre) for normal, offset in planes]
    for other, reach in spheres[1:]:
        base = other - centre
        flats.append((base, (radius**2 - reach**2 + base @ base) / 2))
    normals, offsets = np.array([normal for normal, _ in flats]), np.array([offset for _, offset in flats])
    gram = normals @ normals.T
    if gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2 <= 1e-8 * gram[0, 0] * gram[1, 1]:
        return []
    foot = normals.T @ np.linalg.solve(gram, offsets)
    axis = np.cross(*normals)
    half_chord = math.sqrt(max(radius**2 - foot @ foot, 1e-6) / (axis @ axis))
    return [centre + foot + side * axis for side in (half_chord, -half_chord)]


def local_solids(slopes: Lookup, missing: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The points and shapes of local figures that hold the missing points, largest first."""
    covered, figures = ~missing, []
    known = np.full((len(missing), 3), np.nan)
    for seed in np.flatnonzero(missing).tolist():
        if not covered[seed] and (solid := _grown_from(seed, slopes, known)):
            covered[list(solid.placed)] = True
            figures.append((np.array(list(solid.placed)), np.array(list(solid.placed.values()))))
    return sorted(figures, key=lambda figure: -len(figure[0]))


def _grown_from(seed: int, slopes: Lookup, known: np.ndarray) -> Solid | None:
    no_zeniths = Lookup(np.zeros(0, int), np.zeros(0))
    solid = Solid(slopes, no_zeniths, known, lambda _: [])
    neighbours = [other for other, *_ in slopes[seed]]
    for second, length, *_ in slopes[seed][:_MOST_SPHERES]:
        solid.placed = {}
        solid.place(seed, np.zeros(3))
        solid.place(second, np.array([length, 0.0, 0.0]))
        # The third point lies in the plane z = 0, and the fourth on either side of it.
        for axis, level in ((1, 0.0), (2, np.nan)):
            known[neighbours, 2] = level
            fixes = [(p, fix) for p in neighbours if p not in solid.placed and (fix := solid.locate(p))]
            if fixes:
                point, fix = fixes[int(np.argmax([abs(fix.position[axis]) for _, fix in fixes]))]
                solid.place(point, fix.position)
        if len(solid.placed) > 2:
            solid.grow()
            return solid
    return None


def poses(shape: np.ndarray, known: np.ndarray) -> tuple[list[Fix], bool]:
    """Rigid placements of a figure and of its mirror image, best first; and whether `known` holds it."""
    given = ~np.isnan(known)
    shape = shape - shape.mean(0)
    size = abs(shape).max()
    rng = np.random.default_rng(0)
    found, ranks = [], []
    for attempt in range(16):
        turn = np.linalg.qr(rng.normal(size=(3, 3)))[0] if attempt > 1 else np.eye(3)
        arms, centre = shape @ turn * np.sign(np.linalg.det(turn)) * (-1) ** attempt, np.zeros(3)
        for _ in range(40):
            turning = np.cross(np.eye(3), arms[:, None] / size).transpose(0, 2, 1)
            design = np.concatenate([np.broadcast_to(np.eye(3), turning.shape), turning], 2)[given]
            step, _, rank, _ = np.linalg.lstsq(design, (known - arms - centre)[given], rcond=1e-5)
            centre = centre + step[:3]
            # Cayley's form is an exact rotation for any step.
            skew = np.cross(step[3:] / max(size, abs(step[3:]).max()) / 2, np.eye(3))
            arms = arms @ np.linalg.solve(np.eye(3) - skew, np.eye(3) + skew)
            if abs(step).max() < 1e-4:
                break
        found.append(Fix(arms + centre, sum(cost_of(miss / 0.02) for miss in (known - arms - centre)[given])))
        ranks.append(rank)
    return sorted(found, key=lambda pose: round(pose.cost, 2)), max(ranks) == 6
