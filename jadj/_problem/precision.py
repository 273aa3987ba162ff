"""What a problem's geometry and sigmas imply, as differentiable functions."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jadj._display import Summary, counted, summarised
from jadj._elementary import root
from jadj._errors import InputError
from jadj._problem import ground
from jadj._problem.problem import Problem, refuse_batch
from jadj._problem.transformation import Motions, free_motions, is_one_piece, nearest_motions, own_conditions
from jadj._quality import testing
from jadj._quality.cofactors import Cofactors, Reliability, w_scale
from jadj._quality.group_testing import beside_another
from jadj._quality.likelihood import restricted_likelihood
from jadj._solver.arrays import padded, take
from jadj._solver.gauss_newton import Linearisation, examine
from jadj._solver.memory import require_memory
from jadj._solver.normal import factorise
from jadj._solver.weights import weigh
from jadj._tracing import is_traced

# With all coordinates held, constraints can repeat each other or say nothing. This lets them, and is lost in rounding.
_SLACK = 1e-13


@summarised
class Precision:
    """A-priori figures at a problem's coordinates, in metres and radians, each computed when first read.

    It works under `jit`, `vmap` and `grad`, and needs no observed values. An axis called `values`
    runs over all coordinates, point by point. The figures mean nothing unless `determined`.
    """

    def __init__(self, problem: Problem, *, _is_regular: Any = None) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Precision takes a Problem, not {type(problem).__name__}: use jadj.build")
        refuse_batch(problem, "Precision inside jax.vmap")
        self.problem, system, ridge = problem, problem._system(), 0.0
        if _is_regular is not None:
            # A failed member of a batch is swapped for a harmless one, so that no NaN reaches a gradient.
            system, ridge = system._replace(active=system.active & _is_regular), 1.0 * ~_is_regular
        self._system, self._structure, self._weights = system, system.structure, weigh(system)
        self._misclosures, self._jacobian = system.linearise(system.initial)
        self._normal = factorise(system, self._weights, self._jacobian, ridge)

    @property
    def determined(self) -> Bool[Array, ""]:
        """Whether the active observations and the datum determine every unknown, by the test of `solve`."""
        return self._examined(jnp.zeros_like(self._misclosures)).is_sound

    @functools.cached_property
    def adjusted(self) -> Bool[Array, "points dim"]:
        """Which coordinates are not held."""
        return ~self.problem.held

    @functools.cached_property
    def point_covariances(self) -> Float[Array, "points dim dim"]:
        return self._cofactors.points()

    @functools.cached_property
    def covariance(self) -> Float[Array, "values values"]:
        """Of all coordinates. It is dense."""
        size = self.problem.coordinates.size
        require_memory(f"the covariances of {size:,} coordinates", 12 * size**2, "use a criterion on single points")
        return self.covariance_times(jnp.eye(size))

    def covariance_times(self, vectors: Float[ArrayLike, "values *k"]) -> Float[Array, "values *k"]:
        """The covariance of all coordinates times a vector or a matrix, with one solve for each column."""
        columns = self._columns(vectors)
        product = self._normal.cofactor_times(self._structure, self._at_unknowns(columns))
        return self._at_coordinates(product).reshape(jnp.shape(vectors))

    def covariance_block(self, rows: Int[ArrayLike, " a"], others: Any = None) -> Float[Array, "a*dim b*dim"]:
        """The covariance between the points at `rows` and those at `others`, or else themselves."""
        first, second = (self._entries(each) for each in (rows, rows if others is None else others))
        loads = jnp.arange(self.problem.coordinates.size)[:, None] == second
        return jnp.where((first >= 0)[:, None] & (second >= 0), self.covariance_times(1.0 * loads)[first], jnp.nan)

    @functools.cached_property
    def redundancy(self) -> Float[Array, " observations"]:
        """The diagonal of Q_v W; 0 for an observation that is off or exact."""
        return self._reliability.redundancy[: len(self.problem.sigma)]

    def detectable_bias(
        self, significance: float = testing.SIGNIFICANCE, power: float = testing.POWER
    ) -> Float[Array, " observations"]:
        """Baarda's minimal detectable bias, δ₀ / √(W Q_v W)ᵢᵢ. Infinite where nothing checks the observation."""
        testing.check_levels(significance, power)
        scale = self._reliability.w_scale[: len(self.problem.sigma)]
        return jnp.where(scale > 0, testing.noncentrality(significance, power) * scale, jnp.inf)

    def bias_to_noise(
        self, significance: float = testing.SIGNIFICANCE, power: float = testing.POWER
    ) -> Float[Array, " observations"]:
        """External reliability: the most sigmas by which the detectable bias moves any function of the coordinates.

        That is Baarda's √(∇xᵀ Q⁺ ∇x), on any datum. Orientations and other parameters do not count, but in a general
        problem all unknowns do. Zero for a row that can move no coordinate, and else infinite if nothing checks it.
        """
        testing.check_levels(significance, power)
        count, weight = len(self.problem.sigma), self._test_weight_if_held
        scale, moves = self._reliability.w_scale, w_scale(weight, self._weights.diagonal, jnp.zeros(())) > 0
        ratio = testing.noncentrality(significance, power) * root(jnp.maximum(weight * scale**2 - 1, 0))
        return jnp.where(moves, jnp.where(scale > 0, ratio, jnp.inf), 0.0)[:count]

    def bias_effect(
        self, rows: Int[ArrayLike, " a"], significance: float = testing.SIGNIFICANCE, power: float = testing.POWER
    ) -> Float[Array, "a points dim"]:
        """How the detectable bias of each observation at `rows` moves every point. NaN if nothing checks it."""
        testing.check_levels(significance, power)
        biases = self._unit_biases(rows)
        scale = self._reliability.w_scale @ biases
        shifts = self._at_coordinates(self._response(biases)) * testing.noncentrality(significance, power) * scale
        return jnp.where(scale > 0, shifts, jnp.nan).T.reshape(len(scale), *self.problem.coordinates.shape)

    def w_correlations(self, rows: Int[ArrayLike, " a"] | None = None) -> Float[Array, "a observations"]:
        """Of the w tests at `rows`, or of all, with every other. Zero where there is no w. Each row is one solve."""
        biases, scale = self._unit_biases(rows), self._reliability.w_scale
        found = self._weights.times(self._left_of(biases)).T * scale * (scale @ biases)[:, None]
        return jnp.where(biases.any(0)[:, None], found, jnp.nan)[:, : len(self.problem.sigma)]

    def two_outlier_bias(
        self,
        rows: Int[ArrayLike, " a"] | None = None,
        significance: float = testing.SIGNIFICANCE,
        power: float = testing.POWER,
    ) -> Float[Array, "a observations"]:
        """The bias in each of `rows` that the test of two finds, whatever bias the column's observation has.

        That is δ₀ / √((W Q_v W)ᵢᵢ (1 − ρᵢⱼ²)), with the δ₀ of two degrees of freedom (Knight, Wang and Rizos, 2010).
        Infinite where the two can hide each other. An observation's own column has ρ = 0.
        """
        testing.check_levels(significance, power)
        biases, correlations = self._unit_biases(rows), self.w_correlations(rows)
        others = jnp.where(biases[: len(self.problem.sigma)].T > 0, 0.0, correlations)
        sigma = beside_another((self._reliability.w_scale @ biases)[:, None], others, jnp)
        return jnp.where(jnp.isnan(correlations), jnp.nan, testing.pair_noncentrality(significance, power) * sigma)

    @functools.cached_property
    def free_motions(self) -> Float[Array, "values 9"]:
        """The shifts, rotations and scalings of the whole network that only its datum stops.

        The datum is the held coordinates, the exact observations and the datum points. The first columns
        are orthonormal, and the others zero. NaN for a network in several pieces, each of which has its own.
        """
        return jnp.where(self._is_one_piece, self._motions.real, jnp.nan)

    def to_datum(
        self, vectors: Float[ArrayLike, "values *k"], chosen: Bool[ArrayLike, "points *dim"] | None = None
    ) -> Float[Array, "values *k"]:
        """The S-transformation of small changes of the coordinates (Baarda, 1973). A covariance C becomes S (S C)ᵀ.

        It takes out the free motion that leaves the `chosen` points or coordinates with the least sum of
        squares, and gives NaN if they cannot hold the network. The default is the problem's own datum.
        A network in several pieces gives NaN too, but for its own datum if that is wholly free.
        In a frame the squares are in true metres, and it holds to about the network's size over the Earth's radius.
        """
        columns, shape = self._columns(vectors), self.problem.coordinates.shape
        motions, level, level_jacobian = self._motions
        if chosen is None:
            conditions = functools.partial(own_conditions, self.problem, self._jacobian)
            deciding = own_conditions(self.problem, level_jacobian, level)
            columns -= motions @ nearest_motions(conditions(motions), deciding, conditions(columns))[0]
            free = self._normal.to_datum(self._structure, self._at_unknowns(columns * self.adjusted.reshape(-1, 1)))
            has_control = (self.problem.held & self.problem._observed_coordinates()).any()
            holds = self._is_one_piece | ~(has_control | self._structure.is_exact.any())
            return jnp.where(holds, self._at_coordinates(free), jnp.nan).reshape(jnp.shape(vectors))
        mask = jnp.asarray(chosen)
        if mask.dtype != bool or mask.shape not in (shape, shape[:1]):
            raise InputError(f"chosen must be booleans of the shape {shape[:1]} or {shape}")
        mask = jnp.broadcast_to(mask.reshape(shape[0], -1), shape).reshape(-1, 1)
        true = functools.partial(ground.columns, ground.horizons(self.problem))
        amounts, stopped = nearest_motions(true(mask * motions), mask * level, true(mask * columns))
        holds = self._is_one_piece & (stopped == motions.any(0).sum())
        return jnp.where(holds, columns - motions @ amounts, jnp.nan).reshape(jnp.shape(vectors))

    @functools.cached_property
    def _motions(self) -> Motions:
        return free_motions(self.problem, self._jacobian)

    @functools.cached_property
    def _is_one_piece(self) -> Bool[Array, ""]:
        return is_one_piece(self.problem)

    @functools.cached_property
    def _cofactors(self) -> Cofactors:
        return Cofactors(self._structure, self._normal)

    @functools.cached_property
    def _reliability(self) -> Reliability:
        return self._cofactors.reliability(self._weights, self._jacobian, self._system.degrees_of_freedom())

    @functools.cached_property
    def _test_weight_if_held(self) -> Float[Array, " rows"]:
        """(W Q_v W)ᵢᵢ with all coordinates held. What it loses when they are released is what a bias puts into them."""
        if not (self.problem.coordinates.size and self.problem.parameters.size):
            return self._weights.diagonal
        structure = self._structure._replace(datum=None)
        held = structure.unknowns < self.problem.coordinates.size
        held = held if self._system.held is None else held | self._system.held
        system, slack = self._system._replace(structure=structure, held=held), _SLACK * (len(structure.exact_rows) > 0)
        cofactors = Cofactors(structure, factorise(system, self._weights, self._jacobian, slack))
        return cofactors.reliability(self._weights, self._jacobian, system.degrees_of_freedom()).test_weight

    def _summary(self) -> Summary:
        """It reads no figure, as each would start a computation."""
        figures = "point_covariances, covariance, redundancy, detectable_bias(), bias_to_noise(), w_correlations()"
        return Summary(f"Precision of {size_in_words(self.problem)}", notes=[f"Computed when read: {figures}"])

    def _unit_biases(self, rows: Any) -> Float[Array, "rows k"]:
        """A column for each of `rows`. Under a trace, that of a row that is not there is zero."""
        count, (size, width) = len(self.problem.sigma), self._jacobian.shape
        places = np.arange(count) if rows is None else checked_rows(rows, count)
        floats = (4 if self._structure.slots is None else 4 + width) * size * len(places)
        require_memory(f"the effects of {len(places):,} biases on {count:,} observations", floats, "ask for fewer rows")
        return 1.0 * ((jnp.arange(size)[:, None] == places) & (places < count))

    def _response(self, biases: Float[Array, "rows k"]) -> Float[Array, "unknowns k"]:
        loads = self._structure.transposed_times(self._jacobian, self._weights.times(biases))
        return self._normal.cofactor_times(self._structure, loads)

    def _left_of(self, biases: Float[Array, "rows k"]) -> Float[Array, "rows k"]:
        """Q_v W · biases: what the unknowns do not take up."""
        return biases - self._structure.times(self._jacobian, self._response(biases))

    def _examined(self, residuals: Array) -> Linearisation:
        parts = self._system, self._weights, self._system.initial, residuals, self._jacobian, self._normal
        return examine(*lax.stop_gradient(parts))

    def _log_likelihood(self, residuals: Float[Array, " rows"]) -> Float[Array, ""]:
        squares = self._weights.square(residuals)
        value = restricted_likelihood(self._system, self._weights, self._jacobian, self._normal, squares)
        return jnp.where(self._weights.valid, value, jnp.nan)

    def _columns(self, vectors: Any) -> Float[Array, "values k"]:
        array, size = jnp.asarray(vectors, float), self.problem.coordinates.size
        if array.ndim not in (1, 2) or len(array) != size or not size:
            raise InputError(f"give a vector or a matrix over all {size} coordinates, not the shape {array.shape}")
        return array.reshape(size, -1)

    def _entries(self, rows: Any) -> Int[Array, " entries"]:
        points, dim = self.problem.coordinates.shape
        places = jnp.ravel(jnp.asarray(rows))
        if not jnp.issubdtype(places.dtype, jnp.integer):
            raise InputError("points are given by their rows, as from Problem.rows")
        if not is_traced(rows) and (np.abs(np.asarray(rows) + 0.5) > points).any():
            raise InputError(f"the problem has {points} points, and not the rows {np.ravel(rows)}")
        # Under a trace, −1 marks a row that is not there.
        return jnp.arange(points * dim).reshape(points, dim).at[places].get(mode="fill", fill_value=-1).ravel()

    def _at_unknowns(self, columns: Float[Array, "values k"]) -> Float[Array, "unknowns k"]:
        return take(jnp.pad(columns, ((0, len(self.problem.parameters)), (0, 0))), self._structure.unknowns)

    def _at_coordinates(self, columns: Float[Array, "unknowns k"]) -> Float[Array, "values k"]:
        return take(padded(columns), self._structure.point_columns.ravel())


def checked_rows(rows: Any, count: int) -> Any:
    places = jnp.ravel(jnp.asarray(rows)) if is_traced(rows) else np.ravel(rows)
    if not len(places) or not jnp.issubdtype(places.dtype, jnp.integer):
        raise InputError(f"observations are given by one or more whole numbers, their rows, not {rows!r:.60}")
    if not is_traced(rows) and (is_absent := (places < 0) | (places >= count)).any():
        raise InputError(f"the problem has {count} observations, and not the rows {places[is_absent]}")
    return places


def size_in_words(problem: Problem) -> str:
    points, parameters = problem.coordinates.shape[-2], problem.parameters.shape[-1]
    unknowns = counted(points, "point") if problem.axes else counted(parameters, "unknown")
    return f"{unknowns} and {counted(problem.sigma.shape[-1], 'observation')}"


class LinearFit(Precision):
    """The adjustment of the model linearised at a problem's coordinates, so that new sigmas cost one factorisation."""

    @property
    def misclosures(self) -> Float[Array, " observations"]:
        """Computed minus observed."""
        return self._misclosures

    @property
    def design(self) -> Float[Array, "observations unknowns"]:
        """The dense design matrix."""
        return self._structure.times(self._jacobian, jnp.eye(self._structure.size))

    @functools.cached_property
    def step(self) -> Float[Array, " unknowns"]:
        """It has no derivative: the sum of squares is least there, so to first order its change does not matter."""
        return self._examined(self._misclosures).step

    @property
    def stepped(self) -> Problem:
        """The problem that starts where the step ends."""
        return self.problem._starting_at(self._system.state(self._system.initial + self.step))

    @functools.cached_property
    def residuals(self) -> Float[Array, " observations"]:
        return self._misclosures + self._structure.times(self._jacobian, self.step)

    @property
    def weighted_residuals(self) -> Float[Array, " observations"]:
        return self._weights.times(self.residuals)

    @property
    def w_scale(self) -> Float[Array, " observations"]:
        """1 / √(W Q_v W)ᵢᵢ, and 0 where nothing checks the observation."""
        return self._reliability.w_scale

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        return self._log_likelihood(self.residuals)
