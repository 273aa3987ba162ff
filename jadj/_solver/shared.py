"""One factorised system that many nearby problems share. They lie on the last axis of every array."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jadj._solver.arrays import add_at, padded, take
from jadj._solver.compiling import jit_from_host, jit_once
from jadj._solver.gathering import Gathers, Sums, gathers
from jadj._solver.normal import Normal
from jadj._solver.system import Jacobian, Structure, System
from jadj._solver.terms import TypedTerm
from jadj._solver.weights import Weights

# Unknowns up to which one product with the whole inverse is quicker than a sparse solve.
_WHOLE_INVERSE = 900
_Tree = TypeVar("_Tree")

# For each term, the derivatives of its rows by each of a row's own inputs.
Slopes = Sequence[Sequence[Float[Array, "rows trials"]]]


class Shared(NamedTuple):
    """The system that was factorised, at its start. `gathers`, `inverse` and `straight` only make it quicker."""

    system: System
    weights: Weights
    jacobian: Jacobian
    normal: Normal
    gathers: Gathers | None = None
    inverse: Float[Array, "extended extended"] | None = None
    straight: list[TypedTerm] | None = None

    @property
    def stiff(self) -> Weights:
        """The weights, with those that the constraints have in the factorised matrix."""
        return self.normal.weights(self.system.structure, self.weights)

    def tuned(self) -> "Shared":
        """On the host: with the tables that many trials repay. In a frame, they hold only near the start."""
        structure = self.system.structure
        is_small = structure.size + len(structure.exact_rows) <= _WHOLE_INVERSE
        return self._replace(
            gathers=gathers(structure, self.jacobian),
            inverse=_inverse(self) if is_small else None,
            straight=None if structure.anchors is None else _straightened(self.system),
        )

    def stored(self, compute: Callable[[], _Tree]) -> _Tree:
        """Compute arrays once. XLA would repeat cheap-looking work inside each reader, but not across a branch."""
        shapes = jax.eval_shape(compute)
        return lax.cond(self.system.structure.term_rows[0] >= 0, compute, lambda: jax.tree.map(jnp.zeros_like, shapes))

    def times(self, vectors: Float[Array, "unknowns trials"]) -> Float[Array, "rows trials"]:
        """J · vectors."""
        if self.gathers is None:
            return self.system.structure.times(self.jacobian, vectors)
        return self.gathers.by_row.of(vectors)

    def transposed_times(self, force: Float[Array, "rows trials"]) -> Float[Array, "unknowns trials"]:
        structure = self.system.structure
        if self.gathers is not None:
            return self._column_totals(self.gathers.by_column, force)
        if structure.slots is None:
            return structure.transposed_times(self.jacobian, force)
        return _scattered(structure, self.slopes(), force)

    def respond(self, loads: Float[Array, "extended trials"]) -> Float[Array, "extended trials"]:
        """From loads, then the constraints' targets, to corrections, then multipliers. It is symmetric."""
        if self.inverse is not None:
            return self.inverse @ loads
        structure = self.system.structure
        return jnp.concatenate(self.normal.respond(structure, loads[: structure.size], loads[structure.size :]))

    def moved(self, state: Float[Array, "state trials"], step: Float[Array, "unknowns trials"]) -> Array:
        return self.stored(lambda: state + take(padded(step), self.system.structure.column_of))

    def slopes(self) -> Slopes:
        structure = self.system.structure
        by_term = zip(typed_terms(structure), rows_by_term(structure), strict=True)
        return [list(take(self.jacobian, rows).T[: term.indices.shape[1], :, None]) for term, rows in by_term]

    def linearised(self, state: Float[Array, "state trials"]) -> tuple[Array, Callable[[Array], Array], Slopes]:
        """Each trial's predictions, the function that multiplies by its own transposed Jacobian, and its slopes."""
        structure = self.system.structure
        if structure.slots is None:
            predicted, pull_back = jax.vjp(jax.vmap(structure.predict, 1, 1), state)
            return predicted, lambda force: pull_back(force)[0], []
        terms = self.straight or typed_terms(structure)
        values, slopes = zip(*(_linearise(term, state) for term in terms), strict=True)
        predicted = take(self.stored(lambda: jnp.concatenate(values)), structure.order)

        def transposed_times(force: Array) -> Array:
            if self.gathers is None:
                return _scattered(structure, slopes, force)
            by_term = zip(rows_by_term(structure), slopes, strict=True)
            products = [slope * take(force, rows) for rows, parts in by_term for slope in parts]
            return self._column_totals(self.gathers.by_entry, jnp.concatenate(products))

        return predicted, transposed_times, slopes

    def _column_totals(self, sums: Sums, values: Array) -> Float[Array, "unknowns trials"]:
        assert self.gathers is not None
        chunks, size = self.stored(lambda: sums.of(values)), self.system.structure.size
        return add_at(chunks[:size], self.gathers.owners, chunks[size:])


def typed_terms(structure: Structure) -> list[TypedTerm]:
    return [term for term in structure.anchored_terms if isinstance(term, TypedTerm)]


def rows_by_term(structure: Structure) -> list[Array]:
    return jnp.split(structure.term_rows, np.cumsum([term.rows for term in structure.terms])[:-1])


@jit_from_host
def _inverse(shared: Shared) -> Any:
    structure = shared.system.structure
    return shared.respond(jnp.eye(structure.size + len(structure.exact_rows)))


@jit_once
def _straightened(system: System) -> list[TypedTerm]:
    return [term.straightened(system.start) for term in typed_terms(system.structure)]


def _linearise(term: TypedTerm, state: Float[Array, "state trials"]) -> tuple[Array, list[Array]]:
    def one(local: list[Array], constants: dict[str, Array]) -> tuple[Array, list[Array]]:
        value, along = jax.linearize(lambda *inputs: term.row(jnp.stack(inputs), constants), *local)
        return value, [along(*unit) for unit in np.eye(len(local))]

    return jax.vmap(jax.vmap(one, (0, None)))([take(state, indices) for indices in term.indices.T], term.constants)


def _scattered(structure: Structure, slopes: Slopes, force: Array) -> Float[Array, "unknowns trials"]:
    gradient = jnp.zeros((structure.size + 1, force.shape[1]))
    for rows, parts in zip(rows_by_term(structure), slopes, strict=True):
        own, columns = take(force, rows), take(structure.columns, rows)
        for place, slope in enumerate(parts):
            gradient = add_at(gradient, columns[:, place], slope * own)
    return gradient[:-1]
