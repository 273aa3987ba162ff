"""What is said when points cannot be placed, or were placed with a doubt."""

from collections.abc import Callable, Mapping

import numpy as np

from jadj._errors import SolveError, named_points
from jadj._network.layout import Layout
from jadj._starting.loci import Locus, on_danger_circle
from jadj._starting.review import Mask, Review


def failure(
    layout: Layout,
    missing: Mask,
    review: Review,
    waiting: Mapping[int, tuple[np.ndarray, np.ndarray]],
    plan_loci: Callable[[int], list[Locus]],
) -> SolveError:
    """`waiting` has the two positions of points at which a construction stopped."""
    stuck, mirrored = np.asarray(missing.any(1)), review.mirrored()
    mirrors = review.mirrors | {point: pair for point, pair in waiting.items() if stuck[point] and not mirrored[point]}
    mirrored[list(mirrors)] = True
    sentences = [_mirror(layout, mirrors, mirrored)] if mirrors else []
    if (unplaced := stuck & ~mirrored).any():
        circled = [point for point in np.flatnonzero(missing[:, 0]).tolist() if on_danger_circle(plan_loci(point))]
        sentences.append(_unplaced(layout.ids(unplaced), layout.ids(np.array(circled, int))))
    message = ". Also, ".join(sentences)
    if (strained := review.strained & (stuck | mirrored)).any():
        message += f". No position fits the observations of {named_points(layout.ids(strained))}: look for a blunder"
    return SolveError(message, layout.ids(stuck | mirrored))


def doubts(layout: Layout, review: Review) -> list[str]:
    if not (names := layout.ids(review.unconfirmed & ~review.strained)):
        return []
    return [
        f"Only trial and error could place {named_points(names)}, and it is assumed that no mirror solution "
        "fits as well. Give approximate coordinates to be sure."
    ]


def misfitting(layout: Layout, points: list[int]) -> str:
    return (
        f"No position fits all the observations of {named_points(layout.ids(points))}, and a mirror solution fits "
        "no worse than the one that was taken. Look for a blunder, or give approximate coordinates."
    )


def weakly_decided(layout: Layout, mirrors: Mapping[int, tuple[np.ndarray, np.ndarray]]) -> str:
    point = next(iter(mirrors))
    rival = _text(layout, point, mirrors[point][1])
    return (
        f"Only the given starting coordinates rule out a mirror solution for {named_points(layout.ids(list(mirrors)))}"
        f". It fits about as well or better, and has {layout.point_ids[point]} at ({rival})."
    )


def _text(layout: Layout, point: int, position: np.ndarray) -> str:
    position = position if layout.shown is None else layout.shown(point, position)
    return ", ".join(f"{value:.3f}" for value in position)


def _mirror(layout: Layout, mirrors: Mapping[int, tuple[np.ndarray, np.ndarray]], mirrored: np.ndarray) -> str:
    point = next(iter(mirrors))
    first, second = (_text(layout, point, position) for position in mirrors[point])
    others = layout.ids(mirrored & (np.arange(len(mirrored)) != point))
    return (
        f"point {layout.point_ids[point]} has two mirror solutions that fit equally well, ({first}) and ({second})"
        + (f", and the solutions differ at {named_points(others)} too" if others else "")
        + ": give approximate coordinates, or add an observation that tells them apart"
    )


def _unplaced(names: list[str], circled: list[str]) -> str:
    message = (
        f"no starting coordinates can be found for {named_points(names)}: "
        f"{'it is undetermined, or needs' if len(names) == 1 else 'they are undetermined, or need'} "
        "approximate coordinates"
    )
    if circled:
        message += f". The resection of {named_points(circled)} lies on the danger circle through its targets"
    return message
