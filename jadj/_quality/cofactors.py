"""A-priori covariances and redundancy numbers from the selected inverse. All of it is differentiable."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jadj._solver.arrays import add_at, diagonal_of, padded, take
from jadj._solver.datum import Datum
from jadj._solver.normal import Normal, Vectors, along_motions, datum_offsets
from jadj._solver.system import Jacobian, Structure
from jadj._solver.weights import Weights

# Below this share of its own weight, no other observation checks an observation.
UNCHECKED = 1e-7


class Reliability(NamedTuple):
    """Diagonals of A Q Aᵀ, Q_v W and W Q_v W, and the most that a unit bias moves a row's own points.

    `blur` is what rounding did to the redundancy numbers, whose sum is the degrees of freedom.
    """

    adjusted_variance: Float[Array, " rows"]
    redundancy: Float[Array, " rows"]
    test_weight: Float[Array, " rows"]
    unit_shift: Float[Array, " rows"]
    blur: Float[Array, ""]
    w_scale: Float[Array, " rows"]


def w_scale(test_weight: Array, weight: Array, blur: Array) -> Array:
    """What turns W v into Baarda's w; 0 where nothing checks the observation, or rounding alone seems to."""
    checked = test_weight > jnp.clip(10 * blur, UNCHECKED, 0.01) * weight
    return jnp.where(checked, lax.rsqrt(jnp.where(checked, test_weight, 1.0)), 0.0)


class Cofactors:
    """The entries of Q, the covariance of the unknowns, that lie on the pattern of the normal matrix."""

    def __init__(self, structure: Structure, normal: Normal) -> None:
        self.structure, self.normal = structure, normal
        self.inverse = structure.backend.inverse(normal.factor)
        self.reactions = None if normal.border is None else normal.border.responses @ normal.border.root.T
        self.whole = None
        if normal.motions is not None and structure.is_filled:
            # Such a covariance can couple any two pieces, even the position and the height of one point.
            self.whole = jnp.pad(normal.cofactor_times(structure, jnp.eye(structure.size)), (0, 1))
        elif normal.motions is not None and (datum := structure.datum) is not None:
            # The S-transformation is Q − H Uᵀ − U Hᵀ within each piece, with H the dual basis.
            basis, dual = normal.motions
            spread = self._own_responses(datum, datum.chosen[:, None] * basis)
            self.partner = spread - along_motions(datum, dual, datum_offsets(datum, basis, spread)) / 2

    def _own_responses(self, datum: Datum, loads: Vectors) -> Vectors:
        """Each piece's response to its own loads. Coupled pieces are loaded in turns."""

        def response(loads: Vectors) -> Vectors:
            return self.normal.constrain(self.normal.solve(self.structure, loads))[0]

        if datum.turn is None:
            return response(loads)
        turn_of = take(datum.turn, datum.piece)[:, None]

        def one_turn(total: Vectors, turn: Array) -> tuple[Vectors, None]:
            return jnp.where(turn_of == turn, response(jnp.where(turn_of == turn, loads, 0.0)), total), None

        return lax.scan(one_turn, jnp.zeros_like(loads), datum.turns)[0]

    def blocks(self, columns: Int[Array, "b k"], slots: Int[Array, "b k k"]) -> Float[Array, "b k k"]:
        def outer(left: Array, right: Array) -> Array:
            return take(padded(left), columns) @ take(padded(right), columns).mT

        if self.whole is not None:
            return self.whole[columns[:, :, None], columns[:, None]]
        scale = take(padded(self.normal.scale), columns)
        result = take(self.inverse, slots) * scale[:, :, None] * scale[:, None, :]
        if self.reactions is not None:
            result -= outer(self.reactions, self.reactions)
        if (inner := self.normal.inner) is not None:
            result -= outer(inner.responses @ inner.core, inner.responses)
        if self.normal.motions is not None and self.structure.datum is not None:
            piece = take(padded(self.structure.datum.piece), columns)
            change = outer(self.normal.motions.dual, self.partner)
            result -= jnp.where(piece[:, :, None] == piece[:, None, :], change + change.mT, 0.0)
        return result

    def points(self) -> Float[Array, "points dim dim"]:
        return self.blocks(self.structure.point_columns, self.structure.point_slots)

    def variances(self) -> Float[Array, " unknowns"]:
        columns = jnp.arange(self.structure.size)[:, None]
        return self.blocks(columns, self.structure.diagonal_slots[:, None, None])[:, 0, 0]

    def reliability(self, weights: Weights, jacobian: Jacobian, freedom: Int[Array, ""]) -> Reliability:
        diagonals = self._full_diagonals if self.structure.is_filled else self._diagonals
        variance, redundancy, test_weight, shift = diagonals(weights, jacobian)
        blur = lax.stop_gradient(jnp.abs(redundancy.sum() - freedom))
        # Errors can cancel in that sum. Each is about the rounding of the scaled variances that its row reads.
        scaled = padded(take(lax.stop_gradient(self.inverse), self.structure.diagonal_slots))
        own = jnp.finfo(float).eps * take(scaled, self.structure.columns).max(1, initial=0)
        scale = w_scale(test_weight * (freedom > 0), weights.diagonal, jnp.maximum(blur, own))
        return Reliability(variance, redundancy, test_weight, shift, blur, scale)

    def _diagonals(self, weights: Weights, jacobian: Jacobian) -> tuple[Array, ...]:
        structure = self.structure
        assert structure.slots is not None
        is_coordinate = take(padded(structure.unknowns < structure.point_columns.size), structure.columns)
        response = (self.blocks(structure.columns, structure.slots) * jacobian[:, None, :]).sum(2)
        variance = (response * jacobian).sum(1)
        redundancy = jnp.where(weights.single > 0, 1 - weights.single * variance, 0.0)
        shift = weights.single * jnp.abs(response * is_coordinate).max(1, initial=0)
        totals = jnp.stack([redundancy, weights.single * redundancy, shift], 1) if weights.blocks else None
        for group, weight in zip(structure.groups, weights.blocks, strict=True):
            assert group.slots is not None and totals is not None
            count, size, width = group.slots.shape[:3]
            columns = take(padded(structure.columns[:, :width], structure.size), group.rows)
            local = take(padded(jacobian[:, :width]), group.rows)
            block = self.blocks(columns.reshape(count, -1), group.slots.reshape(count, size * width, -1))
            responses = (block.reshape(group.slots.shape) * local[:, None, None]).sum(4)
            hat = (responses * local[..., None]).sum(2) @ weight
            own = diagonal_of(weight)
            moves = (responses * weight[:, :, None, :]).sum(3) * take(padded(is_coordinate[:, :width]), group.rows)
            parts = [
                jnp.where(own > 0, 1 - diagonal_of(hat), 0.0),
                own - (weight * hat.mT).sum(2),
                jnp.abs(moves).max(2),
            ]
            totals = add_at(padded(totals), group.rows, jnp.stack(parts, 2))[:-1]
        if totals is None:
            return variance, redundancy, weights.single * redundancy, shift
        return variance, *totals.T

    def _full_diagonals(self, weights: Weights, jacobian: Jacobian) -> tuple[Array, ...]:
        structure, design = self.structure, self.structure.design(jacobian)
        response = self.normal.cofactor_times(structure, design.T).T
        weighted, moves = weights.times(design), weights.times(response)
        redundancy = jnp.where(weights.diagonal > 0, 1 - (response * weighted).sum(1), 0.0)
        test_weight = weights.diagonal - (moves * weighted).sum(1)
        moves = padded((moves * (structure.unknowns < structure.point_columns.size)).T).T
        shift = jnp.abs(jnp.take_along_axis(moves, structure.columns, 1)).max(1, initial=0)
        return (response * design).sum(1), redundancy, test_weight, shift
