"""What a result must be read with: its warnings about redundancy, rounding, weak geometry and gross errors."""

import numpy as np

from jadj._adjustment.diagnosis import in_metres
from jadj._adjustment.gross import gross_errors
from jadj._errors import listing, named_points
from jadj._problem.findings import Findings
from jadj._problem.motions import nearly_free_motions
from jadj._solver.status import Status

# The failures that a blunder can cause.
ASTRAY = (Status.ITERATION_LIMIT, Status.SINGULAR, Status.OUT_OF_REACH)
_MOST_NAMED = 5
# As a share of the network's radius.
_FAR = 0.1


def doubts(found: Findings) -> list[str]:
    warnings, blur = [], float(found.statistics.reliability.blur)
    if blur > 1e-4:
        warnings.append(
            f"The sigmas are so unequal that rounding blurs the redundancy numbers by about {blur:.1g}. "
            "Tighten the loosest, or use a free datum."
        )
    if not found.degrees_of_freedom:
        warnings.append("There is no redundancy: nothing checks the observations, and the sigmas are a-priori.")
    shifts, limit = _shifts(found)
    if found.datum_defect and (far := (shifts > limit) & found.layout.datum.any(1)).any():
        warnings.append(
            f"The datum rests on given coordinates that miss the result by up to {shifts[far].max():.1f} m, at "
            f"{named_points(found.layout.ids(far))}. Check them, and any azimuth: the whole network moves with them."
        )
    return warnings + (_weak_geometry(found) if "xy" in found.layout.axes else [])


def has_left_its_start(found: Findings) -> bool:
    """Whether half of the new points with given positions have moved by a good part of the network's size."""
    shifts, limit = _shifts(found)
    given = np.isfinite(shifts)
    return "xy" in found.layout.axes and bool(given.any() and (shifts[given] > limit).mean() >= 0.5)


def _shifts(found: Findings) -> tuple[np.ndarray, float]:
    """Metres in plan from each point's given position, or NaN; and how many are far."""
    layout = found.layout
    if "xy" not in layout.axes:
        return np.full(len(layout.point_ids), np.nan), np.inf
    given = np.where(layout.adjusted, layout.given, np.nan)[:, :2]
    limit = max(_FAR * _radius(found), layout.network.gross_limit)
    return np.linalg.norm(found.coordinates[:, :2] - given, axis=1), limit


def _radius(found: Findings) -> float:
    return float(np.sqrt(np.nanvar(found.coordinates[:, :2], axis=0).sum()))


def gross_warnings(found: Findings) -> list[str]:
    if not found.converged and found.status not in ASTRAY:
        return []
    gross = gross_errors(found, _MOST_NAMED)
    if not gross.rows:
        return []
    pairs = zip(gross.rows, gross.sizes, strict=True)
    named = listing((f"{found.layout.observations[row]} by {size:.3f} m" for row, size in pairs), _MOST_NAMED)
    return [
        f"Gross errors are likely. These miss what the other observations give: {named}. "
        "They are kept, unless you give --drop-gross or --robust.",
        *gross.doubts(found.layout),
    ]


def _weak_geometry(found: Findings) -> list[str]:
    layout, variances = found.layout, np.maximum(found.statistics.point_covariances.diagonal(0, 1, 2), 0)
    sights = layout.sight_lengths(found.solution.coordinates)
    if sights.max() and (loose := layout.ids(variances[:, :2].sum(1) > sights.max() ** 2)):
        return [f"The geometry barely holds {named_points(loose)}: the sigma exceeds the longest sight."]
    measured = (sights > 0) & (layout.sigma > 0)
    if not measured.any():
        return []
    # A motion that is nearly free matters only if the points are far worse than the sights, each for its size.
    relative = np.median(in_metres(found, layout.sigma)[measured] / sights[measured])
    if np.sqrt(variances.max()) < 5 * relative * _radius(found):
        return []
    return [
        f"Next to nothing holds {named_points(layout.ids(points))} as a whole, which may {verb} "
        "by far more than the observations' errors. Add control or an observation against that."
        for points, verb in nearly_free_motions(found.adjusted_problem, layout)[:_MOST_NAMED]
    ]
