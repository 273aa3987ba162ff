"""Inner constraints on motions that are only nearly free, as those of a network on the curved Earth are.

No S-transformation leads there from the pins E. With the conditions C, the border V = [C, E] takes the pins out
again and puts the conditions in: Q = Q₀ − U (VᵀU − diag(0, I))⁻¹ Uᵀ, where Q₀ is the pinned inverse and U = Q₀V.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jadj._solver.datum import Datum

_Vectors = Float[Array, "unknowns k"]
_Multipliers = Float[Array, "constraints k"]
# The core is about 1 over the square of what the datum's coordinates see of their least visible motion.
_LARGEST_CORE = 1e7


class Inner(NamedTuple):
    """V, U, the multipliers that go with U, and the inverse in the middle."""

    border: Float[Array, "unknowns 2*motions"]
    responses: Float[Array, "unknowns 2*motions"]
    reactions: Float[Array, "constraints 2*motions"]
    core: Float[Array, "2*motions 2*motions"]
    unused: Float[Array, " motions"]

    def constrain(self, pinned: _Vectors, multipliers: _Multipliers) -> tuple[_Vectors, _Multipliers]:
        amounts = self.core @ (self.border.T @ pinned)
        return pinned - self.responses @ amounts, multipliers - self.reactions @ amounts

    def to_datum(self, vectors: _Vectors) -> _Vectors:
        """Take out the least strained motion that meets the conditions."""
        conditions, dual = self._projection()
        return vectors - dual @ (conditions.T @ vectors)

    def without_reaction(self, loads: Float[Array, " unknowns"]) -> Float[Array, " unknowns"]:
        """The part of loads that the conditions do not bear."""
        conditions, dual = self._projection()
        return loads - conditions @ (loads @ dual)

    def _projection(self) -> tuple[_Vectors, _Vectors]:
        count = len(self.unused)
        conditions, motions = self.border[:, :count], self.responses[:, count:]
        return conditions, motions @ jnp.linalg.inv(conditions.T @ motions + jnp.diag(self.unused))

    @property
    def holds(self) -> Bool[Array, ""]:
        count = len(self.unused)
        return (jnp.abs(self.core[:count, count:]) < _LARGEST_CORE).all()


def inner(
    datum: Datum,
    diagonal: Float[Array, " unknowns"],
    respond: Callable[[_Vectors], tuple[_Vectors, Array]],
    ridge: float,
) -> Inner:
    """The pins have the weights `diagonal`, and `respond` multiplies by Q₀."""
    assert datum.fields is not None and datum.mix is not None
    unused, stiffness = datum.unused[0], jnp.sqrt(diagonal @ datum.pins)
    conditions = datum.chosen[:, None] * (datum.fields @ datum.mix)
    border = jnp.concatenate([conditions * stiffness, datum.pins * stiffness], 1)
    responses, reactions = respond(border)
    middle = border.T @ responses + jnp.diag(jnp.concatenate([unused + ridge, -1 - ridge + 0 * unused]))
    return Inner(border, responses, reactions, jnp.linalg.inv(middle), unused)
