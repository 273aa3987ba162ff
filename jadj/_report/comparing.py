"""Draws two precisions of one problem. In a frame the map is the horizon of the network's centre."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jadj._problem import ground
from jadj._problem.problem import Problem
from jadj._report import maps

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def two_precisions(
    problem: Problem,
    coordinates: np.ndarray,
    covariances: dict[str, np.ndarray],
    errors: np.ndarray | None = None,
    bias: Any = 0.0,
) -> "Figure":
    """As in `maps.two_precisions`. `coordinates` are the problem's, with NaN for those that a point lacks."""
    if not ground.is_curved(problem):
        return maps.two_precisions(problem.point_ids, problem._compass, coordinates, covariances, errors, bias)
    places, turn = ground.on_a_map(problem, np.isfinite(coordinates[:, 0]))
    absent = 0 * places[:, :, None]

    def drawn(changes: np.ndarray) -> np.ndarray:
        return (turn @ np.nan_to_num(changes)[..., None] + absent)[..., 0]

    return maps.two_precisions(
        problem.point_ids,
        ("ne", problem._compass[1]),
        places,
        {name: turn @ np.nan_to_num(each) @ turn.mT + absent for name, each in covariances.items()},
        None if errors is None else drawn(errors),
        drawn(np.broadcast_to(bias, coordinates.shape)),
    )
