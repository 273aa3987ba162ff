"""Stacks of variants of one network, solved with one compilation."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from jadj import InputError, Network, Problem, Status, solve
from jadj._toolkit import (
    Layout,
    adjust_problem,
    data_frame,
    findings_of,
    ground,
    on_its_device,
    refuse_trace,
    require_float64,
    require_memory,
    root,
    showing_progress,
)
from jadj.simulation._setting import posed
from jadj.simulation._solving import solve_stack

if TYPE_CHECKING:
    from pandas import DataFrame


class Variants:
    """The solved variants, on the first axis of every array. Those that failed hold NaN.

    Attributes:
        point_ids: the rows of `coordinates` (variants, points, dim), which is 0 where a point has none.
        residuals: (variants, observations), also of observations that are off.
        point_covariances: (variants, points, dim, dim), a-priori; None if not asked for.
    """

    # Stored variants from before there were frames have none.
    _horizons: Any = None

    def __init__(
        self, point_ids: tuple[str, ...], arrays: dict[str, Any], labels: dict[str, Any], _horizons: Any = None
    ) -> None:
        self.point_ids, self._arrays, self._labels, self._horizons = point_ids, arrays, labels, _horizons
        self.converged: Bool[np.ndarray, " variants"] = arrays["status"] == Status.CONVERGED
        for name in arrays.keys() - {"status", "freedom"}:
            arrays[name][~self.converged] = np.nan
        self.coordinates: Float[np.ndarray, "variants points dim"] = arrays["coordinates"]
        self.residuals: Float[np.ndarray, "variants observations"] = arrays["residuals"]
        self.point_covariances: Float[np.ndarray, "variants points dim dim"] | None = arrays.get("covariances")

    def __repr__(self) -> str:
        return str(self.table)

    def _repr_html_(self) -> str:
        return self.table.to_html(max_rows=12, classes="tex2jax_ignore mathjax_ignore")

    @property
    def table(self) -> "DataFrame":
        """A row for each variant. Shifts are from the unchanged problem's solution; sigmas are √trace of a point."""
        arrays = self._arrays
        columns = self._labels | {
            "status": np.array([status.name.lower() for status in Status])[arrays["status"]],
            "degrees_of_freedom": arrays["freedom"],
            "weighted_sum_of_squares": arrays["squares"],
            "variance_factor": arrays["squares"] / np.where(arrays["freedom"] > 0, arrays["freedom"], np.nan),
            "largest_shift": arrays["shift"],
        }
        if self.point_covariances is not None and self.point_ids:
            blocks, turn = self.point_covariances, self._horizons
            variances = np.trace(blocks if turn is None else turn @ blocks @ turn.mT, axis1=2, axis2=3)
            columns["rms_sigma"] = root(variances.sum(1) / np.maximum((variances > 0).sum(1), 1))
            columns["largest_sigma"] = root(variances.max(1))
            columns["weakest_point"] = np.where(
                self.converged, np.array(self.point_ids, object)[variances.argmax(1)], None
            )
        return data_frame(columns)


@on_its_device
def variants(
    problem: Problem | Network,
    *,
    sigma: ArrayLike | None = None,
    active: ArrayLike | None = None,
    observed: ArrayLike | None = None,
    coordinates: ArrayLike | None = None,
    fixed: Sequence[Iterable[str]] | None = None,
    covariances: bool = True,
    device: Any = None,
) -> Variants:
    """Solve a stack of variants. Each array is that of the problem, with the variants on a new first axis.

    For a plan, the observed values follow the `coordinates`. `fixed` lists the control points of each
    variant, and needs a Network; the datum keeps what they do not replace.
    `covariances=False` saves a factorisation for each variant.
    """
    refuse_trace(problem, sigma, active, observed, coordinates)
    stack: dict[str, Any] = {}
    labels: dict[str, Any] = {}
    problem, layout = _posed(problem, device, releasable=fixed is not None)
    if fixed is not None:
        if layout is None:
            raise InputError("variants needs the Network to vary the fixed points")
        chosen = [[ids] if isinstance(ids, str) else list(map(str, ids)) for ids in fixed]
        stack["held"], labels["fixed"] = np.array([layout.control(ids) for ids in chosen]), list(map(", ".join, chosen))
    require_float64(coordinates=coordinates, observed=observed)
    for name, values in {"sigma": sigma, "active": active, "observed": observed, "coordinates": coordinates}.items():
        if values is not None:
            like, values = getattr(problem, name), np.asarray(values)
            if values.shape[1:] != like.shape or (values.dtype == bool) != (name == "active"):
                raise InputError(
                    f"{name} must stack {like.dtype} of the shape {like.shape}, not be {values.dtype} {values.shape}"
                )
            stack[name] = np.asarray(values, like.dtype)
    counts = {len(values) for values in stack.values()}
    if len(counts) != 1 or 0 in counts:
        raise InputError(f"give one or more stacks with the same number of variants, not {sorted(counts)}")
    is_weighed = stack.get("active", np.asarray(problem.active)) & (np.asarray(problem.sigma) != 0)
    if "sigma" in stack and (bad := is_weighed & ~(stack["sigma"] > 0)).any():
        raise InputError("variant {}, observation {}: a sigma must be positive".format(*np.argwhere(bad)[0]))
    with showing_progress():
        figures = solve_stack(problem, stack, covariances, device)
    return Variants(problem.point_ids, figures, labels, ground.horizons(problem))


@on_its_device
def leave_one_out(problem: Problem | Network, *, covariances: bool = True, device: Any = None) -> Variants:
    """Variant k has observation k switched off. Its own entry of `residuals` is then its prediction error."""
    refuse_trace(problem)
    problem = _posed(problem, device)[0]
    count = len(problem.active)
    require_memory(f"{count:,} variants", 2 * count**2)
    return variants(
        problem, active=~np.eye(count, dtype=bool) & np.asarray(problem.active), covariances=covariances, device=device
    )


def _posed(subject: Problem | Network, device: Any, releasable: bool = False) -> tuple[Problem, Layout | None]:
    """In a frame, an adjustment follows a solution that lies too far from the start."""
    problem, layout = posed(subject, device, releasable)
    if layout is not None and layout.earth is not None and solve(problem).status == Status.OUT_OF_REACH:
        problem = findings_of(adjust_problem(problem, layout)).problem
    return problem, layout
