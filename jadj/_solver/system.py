"""A least-squares system: its fixed structure, and the values that may change between solves.

The state is every number that a model reads. The unknowns are those entries that are adjusted.
A Jacobian is kept by rows, (rows, width), with `columns` naming the unknown of each entry.
Wherever an index array has no unknown or no row to name, it holds their count.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jadj._elementary import wrap
from jadj._geodesy.places import REACH, Anchors
from jadj._solver.arrays import along_rows, padded, sum_into, take
from jadj._solver.datum import Datum
from jadj._solver.dense import Dense
from jadj._solver.sparse.multifrontal import Sparse
from jadj._solver.terms import Term, TypedTerm

Jacobian = Float[Array, "rows width"]


class Group(NamedTuple):
    """Correlated groups, padded to one size. `slots` places their products in the normal matrix.

    Without `slots` there is one group of all observations, and the back end is dense.
    """

    rows: Int[Array, "groups size"]
    correlation: Float[Array, "groups size size"]
    slots: Int[Array, "groups size width size width"] | None


class Structure(NamedTuple):
    """All that stays the same between solves. Without `slots`, every row reads every unknown.

    `term_rows` lists the rows term by term, and `order` is its inverse. Only a network in a frame has `anchors`.
    """

    terms: tuple[Term, ...]
    term_rows: Int[Array, " rows"]
    order: Int[Array, " rows"]
    angular: Bool[Array, " rows"]
    columns: Int[Array, "rows width"]
    unknowns: Int[Array, " unknowns"]
    column_of: Int[Array, " state"]
    is_exact: Bool[Array, " rows"]
    exact_rows: Int[Array, " constraints"]
    groups: tuple[Group, ...]
    datum: Datum | None
    backend: Dense | Sparse
    slots: Int[Array, "rows width width"] | None
    diagonal_slots: Int[Array, " unknowns"]
    point_columns: Int[Array, "points dim"]
    point_slots: Int[Array, "points dim dim"]
    probe: Float[Array, " unknowns"]
    anchors: Anchors | None = None

    @property
    def anchored_terms(self) -> list[Term]:
        """The terms, ready to be evaluated."""
        return [term.anchored(self.anchors) if isinstance(term, TypedTerm) else term for term in self.terms]

    @property
    def size(self) -> int:
        return self.unknowns.shape[0]

    @property
    def is_filled(self) -> bool:
        """Whether the normal matrix is a product of whole matrices, and not a sum over slots."""
        return self.slots is None or any(group.slots is None for group in self.groups)

    def design(self, jacobian: Jacobian) -> Float[Array, "rows unknowns"]:
        if self.slots is None:
            return jacobian
        rows = jnp.arange(len(jacobian))[:, None]
        return jnp.zeros((len(jacobian), self.size + 1)).at[rows, self.columns].add(jacobian)[:, :-1]

    def in_row_order(self, by_term: list[Array]) -> Array:
        return by_term[0] if len(by_term) == 1 else take(lax.concatenate(by_term, 0), self.order)

    def predict(self, state: Float[Array, " state"]) -> Float[Array, " rows"]:
        return self.in_row_order([term.predict(state) for term in self.anchored_terms])

    def is_within_reach(self, state: Float[Array, " state"]) -> Bool[Array, ""]:
        """Whether every point is so near its anchor that the model holds."""
        assert self.anchors is not None
        moves = self.anchors.moves(state[: self.point_columns.size].reshape(self.point_columns.shape), jnp)
        return ((moves**2).sum(1) <= REACH**2).all()

    def entries(self) -> Int[Array, "rows width"]:
        """Like `columns`, but places in the state, so that fixed coordinates have one too."""
        absent, width = len(self.column_of), self.columns.shape[1]
        if self.slots is None:
            return self.columns
        indices = [term.indices for term in self.terms if isinstance(term, TypedTerm)]
        widened = [jnp.pad(each, ((0, 0), (0, width - each.shape[1])), constant_values=absent) for each in indices]
        return self.in_row_order(widened)

    def times(self, jacobian: Jacobian, vectors: Float[Array, "unknowns ..."]) -> Float[Array, "rows ..."]:
        """J · vectors."""
        if self.slots is None:
            return jacobian @ vectors
        local = take(padded(vectors), self.columns)
        return (along_rows(jacobian, local) * local).sum(1)

    def transposed_times(self, jacobian: Jacobian, vectors: Float[Array, "rows ..."]) -> Float[Array, "unknowns ..."]:
        """Jᵀ · vectors."""
        if self.slots is None:
            return jacobian.T @ vectors
        local = lax.expand_dims(vectors, (1,))
        return sum_into(self.size + 1, self.columns, along_rows(jacobian, local) * local)[:-1]


class System(NamedTuple):
    """`held` keeps unknowns at their starting values, without a change of shape."""

    structure: Structure
    start: Float[Array, " state"]
    observed: Float[Array, " rows"]
    sigma: Float[Array, " rows"]
    active: Bool[Array, " rows"]
    held: Bool[Array, " unknowns"] | None = None

    @property
    def initial(self) -> Float[Array, " unknowns"]:
        return take(self.start, self.structure.unknowns)

    def state(self, unknowns: Float[Array, " unknowns"]) -> Float[Array, " state"]:
        column_of = self.structure.column_of
        if self.held is not None:
            unknowns = jnp.where(self.held, self.initial, unknowns)
        return lax.select(column_of < self.structure.size, take(padded(unknowns), column_of), self.start)

    def misfit(self, predicted: Float[Array, " rows"]) -> Float[Array, " rows"]:
        """Predicted minus observed; zero for a row that is switched off and has no value."""
        difference = jnp.where(self.active | jnp.isfinite(self.observed), predicted - self.observed, 0.0)
        return lax.select(self.structure.angular, wrap(difference), difference)

    def residuals(self, unknowns: Float[Array, " unknowns"]) -> Float[Array, " rows"]:
        """Residuals of the active rows, and zero for the others."""
        return jnp.where(self.active, self.misfit(self.structure.predict(self.state(unknowns))), 0.0)

    def linearise(self, unknowns: Float[Array, " unknowns"]) -> tuple[Float[Array, " rows"], Jacobian]:
        """Residuals and Jacobian of the active rows, and zero for the others."""
        structure, state = self.structure, self.state(unknowns)
        width = structure.columns.shape[1]
        values, jacobians = zip(*(term.linearise(state) for term in structure.anchored_terms), strict=True)
        widened = [lax.pad(part, 0.0, [(0, 0, 0), (0, width - part.shape[1], 0)]) for part in jacobians]
        residuals = self.misfit(structure.in_row_order(list(values)))
        jacobian = structure.in_row_order(widened)
        return jnp.where(self.active, residuals, 0.0), jnp.where(self.active[:, None], jacobian, 0.0)

    def undefined(self, unknowns: Float[Array, " unknowns"]) -> Bool[Array, " rows"]:
        """The active rows whose geometry has no value, such as a sight of zero length."""
        state, structure = self.state(unknowns), self.structure
        return self.active & structure.in_row_order([term.undefined(state) for term in structure.anchored_terms])

    def datum_defect(self) -> Int[Array, ""]:
        datum = self.structure.datum
        return jnp.array(0) if datum is None else (datum.unused == 0).sum()

    def degrees_of_freedom(self) -> Int[Array, ""]:
        free = self.structure.size if self.held is None else (~self.held).sum()
        return self.active.sum() - free + self.datum_defect()
