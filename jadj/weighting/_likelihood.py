"""A network held at one geometry, and its residual statistics as functions of its sigmas."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jadj import InputError, Network, Problem, SolveError, adjust, solve
from jadj._toolkit import (
    COORDINATE,
    Anatomy,
    LinearFit,
    Observation,
    adjust_problem,
    findings_of,
    jit_once,
    lay_out,
    listing,
    nameless,
    pose,
    refuse_trace,
    require_network,
    with_rows,
)
from jadj.weighting._features import feature_columns

_Sigma = Float[np.ndarray, " observations"]


def log_likelihood(problem: Problem) -> Float[Array, ""]:
    """The restricted log-likelihood of the problem's sigmas. Pure and differentiable; NaN if the solve fails."""
    return solve(problem).log_likelihood()


class Residuals(NamedTuple):
    """vᵢ(Wv)ᵢ, (Wv)ᵢ, the redundancy numbers, and 1 / √(W Q_v W)ᵢᵢ, which is 0 where nothing checks the observation."""

    squares: Any
    weighted: Any
    redundancy: Any
    w_scale: Any


class Posed:
    """A network or a plan at its starting coordinates. `unplaced` are the observations for which there are none."""

    unplaced: Sequence[Observation] = ()

    def __init__(self, network: Network) -> None:
        self.network = network
        try:
            self.problem, self.layout = pose(network)
        except SolveError:
            if any(np.isnan(each.value) for each in network.observations):
                raise
            found = findings_of(adjust(network, drop_unplaced=True))
            self.problem, self.layout = jax.device_put(found.adjusted_problem), found.layout
            rows = np.setdiff1d(lay_out(network).source_rows, self.layout.source_rows)
            self.unplaced = [network.observations[row] for row in rows]
        self.features = feature_columns([self.layout], [self.problem])

    @property
    def places(self) -> Int[np.ndarray, " observations"]:
        """Where the rows lie in the network that `weighted` gives."""
        rows = self.layout.source_rows
        return np.searchsorted(self._restated_rows(), rows) if self._is_restated() else rows

    def weighted(self, sigma: _Sigma) -> Network:
        """The user's network with these sigmas, and with plumb sights as the vectors that the sigmas belong to."""
        layout, network = self.layout, self.network.copy()
        network.observations = list(layout.network.observations)
        for row, value in zip(layout.source_rows.tolist(), sigma.tolist(), strict=True):
            network.observations[row] = network.observations[row]._replace(sigma=value)
        if self._is_restated():
            # Nothing marks a restated sight as plumb, so the readings that were left out along it must go.
            network = with_rows(network, self._restated_rows())
            network.warnings = list(layout.warnings)
        return network

    def _is_restated(self) -> bool:
        return self.layout.network.observations != self.network.observations

    def _restated_rows(self) -> list[int]:
        return sorted([*self.layout.source_rows.tolist(), *self.layout.mark_zeniths])


class Linearised(Posed):
    """A network held at its adjusted geometry, so that new sigmas cost one factorisation."""

    def __init__(self, network: Network, excluded: Any = (), backend: str = "auto", device: Any = None) -> None:
        require_network(network)
        refuse_trace()
        self.network, self._backend, self._device = network, backend, device
        if _has_datum(network):
            with contextlib.suppress(SolveError):
                self._adjust(network, excluded)
                return
        # A datum does not affect the residuals, so any piece without one is left free.
        free = network.copy()
        free.points = {id: point._replace(datum="xyz") for id, point in free.points.items()}
        self._adjust(free, excluded)

    def _adjust(self, network: Network, excluded: Any) -> None:
        self.stated, self.layout = pose(network, self._backend, self._device, needs_values=True)
        rows = range(len(self.layout.network.observations))
        if unknown := [row for row in excluded if isinstance(row, bool | np.bool_) or row not in rows]:
            raise InputError(f"the rows to exclude must be whole numbers from 0 to {rows[-1]}, not {listing(unknown)}")
        self.active = ~np.isin(self.layout.source_rows, excluded)
        self.move_to(self.layout.sigma)
        self.features = feature_columns([self.layout], [self.problem])

    def move_to(self, sigma: _Sigma) -> None:
        """Linearise at the solution for these sigmas."""
        self.move_to_solution_of(self.stated.replace(sigma=sigma))

    def move_to_solution_of(self, variant: Problem) -> None:
        """Only the geometry moves: the correlations stay the stated ones."""
        self.result = adjust_problem(variant.replace(active=self.active), self.layout)
        if not self.result.degrees_of_freedom:
            raise SolveError("the network has no redundancy, so the data say nothing of its weights")
        solved = findings_of(self.result).solution
        self.stated = Anatomy(self.stated).anchored_like(findings_of(self.result).problem)
        moved = Anatomy(self.stated.replace(active=self.active, coordinates=solved.coordinates))
        self.problem = jax.device_put(moved.with_parameters(solved.parameters))

    def residuals(self, sigma: _Sigma) -> Residuals:
        return jax.device_get(_residuals_once(nameless(self.problem), sigma))

    def redundancy_change(self, sigma: _Sigma, change: _Sigma) -> _Sigma:
        return np.asarray(_redundancy_change(nameless(self.problem), sigma, change))


def _has_datum(network: Network) -> bool:
    is_marked = any(point.fixed or point.datum for point in network.points.values())
    return is_marked or any(each.type in COORDINATE for each in network.observations)


def residuals_of(problem: Problem) -> Residuals:
    fit = LinearFit(problem)
    return Residuals(fit.residuals * fit.weighted_residuals, fit.weighted_residuals, fit.redundancy, fit.w_scale)


def _residuals(problem: Problem, sigma: Array) -> Residuals:
    return residuals_of(problem.replace(sigma=sigma))


_residuals_once = jit_once(_residuals)


@jit_once
def _redundancy_change(problem: Problem, sigma: Array, change: Array) -> Array:
    return jax.jvp(lambda sigma: _residuals(problem, sigma).redundancy, (sigma,), (change,))[1]
