"""A second look at points that a blunder may have put in the wrong place."""

import numpy as np

from jadj._starting.circles import NORTH
from jadj._starting.loci import TIE, locate, total_cost
from jadj._starting.plan_observations import Survey
from jadj._starting.plane_growth import DRIFT, Figure
from jadj._starting.relaxation import PlaneAdjustment

_MOST_SUSPECTS = 100
# Up to this many points, a robust adjustment costs next to nothing.
SMALL = 150


def repaired(survey: Survey, plan: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Move the `free` points that fit all their observations better somewhere else."""
    adjustment = PlaneAdjustment(survey, plan, free, True, True, True)
    plan = plan.copy()
    for _ in range(3):
        misses = adjustment.misses(plan)
        worst = np.flatnonzero(misses > DRIFT)
        if not len(worst):
            return plan
        if is_hopeless(misses > DRIFT):
            break
        worst = worst[np.argsort(-misses[worst])]
        ends = np.stack([adjustment.end[worst], adjustment.start[worst]], 1).ravel()
        suspects = list(dict.fromkeys(ends[free[ends]].tolist()))[:_MOST_SUSPECTS]
        if not sum(_move(survey, plan, point) for point in suspects):
            break
    if free.sum() > SMALL:
        return plan
    # A blunder early in a chain carries a whole group of points away, and no one of them can leave it.
    return min(plan, adjustment.run(plan, 15), key=adjustment.cost)


def is_hopeless(is_missed: np.ndarray) -> bool:
    """Whether more is amiss than blunders explain, as under a wrong unit. Repairs would then only take time."""
    return is_missed.sum() > max(len(is_missed) / 3, 30)


def _move(survey: Survey, plan: np.ndarray, point: int) -> bool:
    around = {other for other, _, _ in survey.lengths_at[point]}
    around.update(sight[1] for sight in survey.sights_from[point])
    for station, _, circle, _, _ in survey.sights_to[point]:
        around.add(station)
        around.update(sight[1] for sight in survey.sights_of[circle][: 8 * (circle != NORTH)])
    neighbours = np.array(sorted(around - {point}), int)
    neighbours = neighbours[~np.isnan(plan[neighbours])]
    figure = Figure(survey)
    figure.north, figure.size_wanted = 1, survey.count + 1
    figure.add(neighbours, plan[neighbours])
    loci = figure.loci(point)
    fix = locate(loci)
    if fix is None or fix.twin is not None or total_cost(loci, fix.position) > total_cost(loci, plan[point]) - TIE:
        return False
    plan[point] = fix.position
    return True
