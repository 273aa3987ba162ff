"""Points that are determined only together, such as Marek's problem: adjusted from many trial starts."""

from collections.abc import Iterator

import numpy as np

from jadj._starting.circles import NORTH, Sights
from jadj._starting.graph import grouped, pieces
from jadj._starting.loci import Fix
from jadj._starting.plan_observations import Survey
from jadj._starting.plane_growth import Figure
from jadj._starting.reduction import Lines
from jadj._starting.relaxation import Equations, PlaneAdjustment

_LARGEST, _MOST_SIGHTS = 100, 2000
_STARTS, _ENOUGH_AGREE = 60, 6
# A trial has found a solution if its misclosures are this many sigmas, or fewer.
_CLOSES = 30.0


def solve_clusters(main: Figure, loose: list[Figure]) -> Iterator[tuple[int, Fix]]:
    """Positions for the unplaced points that their cluster determines. `loose` figures lend their shapes."""
    survey, plan = main.survey, main.positions()
    missing = np.isnan(plan)
    station, target, circle = survey.sights[:3]
    # A circle without an orientation ties its targets together.
    ties = missing[target] & np.isin(circle, circle[~missing[station] & ~missing[target]], invert=True)
    ties &= circle != NORTH
    inner = missing[survey.starts] & missing[survey.ends]
    start = np.concatenate([survey.starts[inner], target[ties]])
    end = np.concatenate([survey.ends[inner], survey.count + circle[ties]])
    label = pieces(survey.count + survey.circles, start, end)[: survey.count]
    shapes = {point: figure for figure in reversed(loose) for point in figure.placed}
    sighted = np.isin(np.arange(survey.count), [station, target])
    for cluster in grouped(label):
        # Trial starts can miss one of the many folds of a figure of distances.
        folds = any(point in main.mirrors for point in cluster.tolist()) and not sighted[cluster].any()
        if 1 < len(cluster) <= _LARGEST and not folds:
            figures = list(dict.fromkeys(shapes[point] for point in cluster.tolist() if point in shapes))
            yield from _solve(survey, plan, cluster, figures)


def _solve(survey: Survey, plan: np.ndarray, cluster: np.ndarray, figures: list[Figure]) -> list[tuple[int, Fix]]:
    points, part = _excerpt(survey, cluster.tolist())
    free = np.isin(points, cluster)
    plan = plan[points]
    anchors = plan[~np.isnan(plan)]
    oriented = (part.sights.circle == NORTH).any()
    if len(anchors) < 2 - oriented or len(part.sights.station) > _MOST_SIGHTS:
        return []
    extent = max(abs(anchors - anchors.mean()).max(), part.lengths.value.max(initial=1.0))
    rng = np.random.default_rng(0)

    def scattered() -> np.ndarray:
        start = plan.copy()
        start[free] = anchors.mean() + extent * rng.normal(size=(len(cluster), 2)) @ [1, 1j]
        return start

    adjustment = PlaneAdjustment(part, scattered(), free, True, True, True)
    trial = scattered()
    generic = adjustment.equations(trial, adjustment.orientations(trial))
    if not (_spreads(generic, adjustment.unknowns, len(cluster)) < extent).any():
        return []
    solutions: list[tuple[float, np.ndarray, np.ndarray]] = []
    for attempt in range(_STARTS):
        start = scattered()
        for figure in figures if attempt % 4 else ():
            shape = np.array([figure.placed.get(point, np.nan) for point in points.tolist()], complex)
            inside = ~np.isnan(shape)
            pivot = np.argmax(inside * (1 + ~np.isnan(plan)))
            shape = (shape - shape[pivot]) * np.exp(2j * np.pi * rng.random())
            start = np.where(inside & free, start[pivot] + shape, start)
        if solutions and attempt % 3 == 0 and len(anchors) > 1:
            # A solution's mirror image about two anchors is its likeliest rival.
            one, other = rng.choice(anchors, 2, replace=False)
            start[free] = one + (solutions[-1][1] - one).conj() * np.exp(2j * np.angle(other - one))
        position, equations = adjustment.run(start, 25, robust=False, longest_step=extent)
        if abs(equations.misclosures).max() < _CLOSES:
            sharp = _spreads(equations, adjustment.unknowns, len(cluster)) < 0.01 * extent
            if sharp.any():
                solutions.append((float((equations.misclosures**2).sum()), position[free], sharp))
        if len(solutions) >= _ENOUGH_AGREE and attempt > _STARTS // 3:
            break
    if not solutions:
        return []
    least, best, sharp = min(solutions, key=lambda solution: solution[0])
    rivals = np.array([position for cost, position, _ in solutions if cost < 4 * least + 25])
    farthest = rivals[abs(rivals - best).argmax(0), np.arange(len(cluster))]
    return [
        (point, Fix(position, 0.0, twin if abs(twin - position) > 1e-3 * extent else None))
        for point, position, twin in zip(*(each[sharp].tolist() for each in (cluster, best, farthest)), strict=True)
    ]


def _excerpt(survey: Survey, cluster: list[int]) -> tuple[np.ndarray, Survey]:
    """The points and the survey of the observations that bear on a cluster."""
    sights = {sight for point in cluster for sight in survey.sights_from[point] + survey.sights_to[point]}
    for circle in {sight[2] for sight in sights} - {NORTH}:
        sights.update(survey.sights_of[circle][:50])
    lengths = {(min(p, other), max(p, other), *rest, 0) for p in cluster for other, *rest in survey.lengths_at[p]}
    tables = [np.array(sorted(rows), float).reshape(-1, 5).T for rows in (sights, lengths)]
    points = np.unique(np.concatenate([cluster, *tables[0][:2], *tables[1][:2]])).astype(int)
    (station, target), (start, end) = (points.searchsorted(table[:2]) for table in tables)
    circles = np.unique(np.append(tables[0][2], NORTH), return_inverse=True)[1][:-1]
    return points, Survey(
        Sights(station, target, circles, *tables[0][3:]),
        Lines(start, end, *tables[1][2:]),
        survey.known[points],
    )


def _spreads(equations: Equations, unknowns: int, points: int) -> np.ndarray:
    """The standard error of each free point; huge where the observations leave it loose."""
    design = np.zeros((len(equations.columns) + unknowns, unknowns + 1))
    np.add.at(design, (np.arange(len(equations.columns))[:, None], equations.columns), equations.slopes)
    _, singular, vectors = np.linalg.svd(design[:, :-1], full_matrices=False)
    variance = ((vectors / np.maximum(singular, 1e-9)[:, None]) ** 2).sum(0)
    return np.sqrt(variance[: 2 * points].reshape(-1, 2).sum(1))
