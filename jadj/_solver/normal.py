"""The factorised normal equations, with their constraints and datum.

Only the positive definite M = JᵀWJ + ρCᵀC + pins is factorised. Neither added part changes a
result: Lagrange multipliers enforce the constraints C exactly, and an S-transformation
(Baarda, 1973) moves from the pins to the datum that was asked for.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jadj._solver.arrays import (
    add_at,
    diagonal_matrix,
    diagonal_of,
    padded,
    sum_into,
    take,
)
from jadj._solver.cholesky import inverse_root
from jadj._solver.datum import Datum
from jadj._solver.inner import Inner, inner
from jadj._solver.system import Jacobian, Structure, System
from jadj._solver.weights import Weights

Vectors = Float[Array, "unknowns k"]

_SMALLEST_PIVOT = 1e-14
_SMALLEST_CONSTRAINT_PIVOT = 1e-11


class Border(NamedTuple):
    """The constraints: Cᵀ, M⁻¹Cᵀ, the inverse root of C M⁻¹ Cᵀ, and their weights ρ."""

    gradients: Float[Array, "unknowns constraints"]
    responses: Float[Array, "unknowns constraints"]
    root: Float[Array, "constraints constraints"]
    penalty: Float[Array, " constraints"]
    independent: Bool[Array, ""]


class Motions(NamedTuple):
    """The free motions G of each piece, and G (GᵀSG)⁻¹ where S marks the datum coordinates."""

    basis: Float[Array, "unknowns motions"]
    dual: Float[Array, "unknowns motions"]


class Normal(NamedTuple):
    """`factor` belongs to M scaled to a unit diagonal. `scale` is zero for an unknown that is held.

    A free datum has `motions`, or in a frame `inner`, which `constrain` then applies too.
    """

    factor: Any
    scale: Float[Array, " unknowns"]
    diagonal: Float[Array, " unknowns"]
    border: Border | None
    motions: Motions | None
    inner: Inner | None = None

    def weights(self, structure: Structure, weights: Weights) -> Weights:
        """W with the constraints' ρ."""
        return weights if self.border is None else weights.adding(structure.exact_rows, self.border.penalty)

    def pin_weights(self, datum: Datum) -> Float[Array, " unknowns"]:
        return datum.pins.sum(1) * self.diagonal

    def solve(self, structure: Structure, vectors: Vectors) -> Vectors:
        """M⁻¹ · vectors."""
        scale = self.scale[:, None]
        return scale * structure.backend.solve(self.factor, scale * vectors)

    def constrain(self, free: Vectors, targets: Any = 0.0) -> tuple[Vectors, Float[Array, "constraints k"]]:
        """Move solutions of M x = b onto C x = targets. Returns them with their multipliers."""
        multipliers = jnp.zeros((0, free.shape[1]))
        if self.border is not None:
            gradients, responses, root = self.border[:3]
            multipliers = root.T @ (root @ (gradients.T @ free - targets))
            free = free - responses @ multipliers
        return (free, multipliers) if self.inner is None else self.inner.constrain(free, multipliers)

    def to_datum(self, structure: Structure, vectors: Vectors) -> Vectors:
        """The S-transformation of corrections."""
        if self.inner is not None:
            return self.inner.to_datum(vectors)
        if self.motions is None or (datum := structure.datum) is None:
            return vectors
        return vectors - along_motions(datum, self.motions.dual, datum_offsets(datum, self.motions.basis, vectors))

    def cofactor_times(self, structure: Structure, vectors: Vectors) -> Vectors:
        """Q · vectors, where Q is the a-priori covariance of the unknowns."""
        return self.respond(structure, vectors)[0]

    def respond(self, structure: Structure, vectors: Vectors, targets: Any = 0.0) -> tuple[Vectors, Array]:
        """The corrections and multipliers for loads `vectors`, within the datum and with C x = targets."""
        if self.motions is not None and (datum := structure.datum) is not None:
            loads = sum_into(len(datum.unused), datum.piece, self.motions.dual[:, :, None] * vectors[:, None, :])
            vectors = vectors - datum.chosen[:, None] * along_motions(datum, self.motions.basis, loads)
        corrections, multipliers = self.constrain(self.solve(structure, vectors), targets)
        return corrections if self.motions is None else self.to_datum(structure, corrections), multipliers

    def pivots_pass(self, structure: Structure) -> Bool[Array, ""]:
        passes = (structure.backend.pivots(self.factor) > _SMALLEST_PIVOT).all()
        if self.inner is not None:
            return passes & self.inner.holds
        if self.motions is None or (datum := structure.datum) is None:
            return passes
        # The basis is 1 at the pins, so a huge dual shows datum coordinates that cannot hold some motion.
        return passes & ((datum.chosen[:, None] * self.motions.dual**2).sum(0) < 1 / _SMALLEST_PIVOT).all()


def datum_offsets(datum: Datum, basis: Vectors, vectors: Vectors) -> Float[Array, "pieces motions k"]:
    """GᵀS · vectors for each piece: zero for corrections that satisfy the datum."""
    return sum_into(len(datum.unused), datum.piece, (datum.chosen[:, None] * basis)[:, :, None] * vectors[:, None, :])


def along_motions(datum: Datum, basis: Vectors, amounts: Float[Array, "pieces motions k"]) -> Vectors:
    return (basis[:, :, None] * take(amounts, datum.piece)).sum(1)


def factorise(system: System, weights: Weights, jacobian: Jacobian, ridge: Any = 0.0) -> Normal:
    """A `ridge` on the scaled diagonal serves only to examine or to mask a singular system."""
    structure, datum = system.structure, system.structure.datum
    squares = lax.stop_gradient(jacobian) ** 2
    diagonal = structure.transposed_times(squares, lax.stop_gradient(weights.diagonal))
    if has_constraints := len(structure.exact_rows) > 0:
        penalty = _penalties(structure, squares, diagonal)
        weights = weights.adding(structure.exact_rows, penalty)
        diagonal = structure.transposed_times(squares, lax.stop_gradient(weights.diagonal))
    diagonal = jnp.where(diagonal > 0, diagonal, 1.0)
    scale = lax.rsqrt(diagonal)
    shift = jnp.zeros(structure.size) + ridge
    if datum is not None:
        shift += datum.pins.sum(1)
    if system.held is not None:
        scale, shift = jnp.where(system.held, 0.0, scale), jnp.where(system.held, 1.0, shift)

    values = assemble(structure, weights, jacobian, scale)
    normal = Normal(structure.backend.factorise(values, shift), scale, diagonal, None, None)
    if has_constraints:
        normal = normal._replace(border=_border(system, normal, jacobian, penalty, ridge))
    if datum is not None and datum.fields is not None:
        pinned = normal
        normal = normal._replace(inner=inner(datum, diagonal, lambda loads: pinned.respond(structure, loads), ridge))
    elif datum is not None:
        basis = normal.solve(structure, datum.pins * diagonal[:, None])
        root = inverse_root(datum_offsets(datum, basis, basis) + diagonal_matrix(datum.unused + ridge))
        normal = normal._replace(motions=Motions(basis, along_motions(datum, basis, root.mT @ root)))
    return normal


def assemble(structure: Structure, weights: Weights, jacobian: Jacobian, scale: Array) -> Float[Array, " slots"]:
    """Half of the scaled JᵀWJ, in the back end's slots."""
    jacobian = jacobian * take(padded(scale), structure.columns)
    if structure.is_filled:
        design = structure.design(jacobian)
        whole = design.T @ weights.times(design)
        half = (jnp.triu(whole) + jnp.triu(whole, 1)).ravel() / 2
        return jnp.pad(half, (0, structure.backend.slot_count - len(half)))
    assert structure.slots is not None
    products = (weights.single[:, None] / 2 * jacobian)[:, :, None] * jacobian[:, None, :]
    values = sum_into(structure.backend.slot_count, structure.slots, products)
    for group, block in zip(structure.groups, weights.blocks, strict=True):
        assert group.slots is not None
        local = take(padded(jacobian[:, : group.slots.shape[-1]]), group.rows)
        products = block[:, :, None, :, None] / 2 * local[:, :, :, None, None] * local[:, None, None]
        values = add_at(values, group.slots, products)
    return values


def _penalties(structure: Structure, squares: Jacobian, diagonal: Array) -> Float[Array, " constraints"]:
    """Weights that make each constraint about as stiff as the observations on its unknowns."""
    columns = take(structure.columns, structure.exact_rows)
    observed = diagonal > 0
    typical = jnp.exp(jnp.log(jnp.where(observed, diagonal, 1.0)).sum() / jnp.maximum(observed.sum(), 1))
    softness = take(padded(1 / jnp.where(observed, diagonal, typical)), columns)
    compliance = (take(squares, structure.exact_rows) * softness).sum(1)
    return 1 / jnp.where(compliance > 0, compliance, 1.0)


def _border(system: System, normal: Normal, jacobian: Jacobian, penalty: Array, ridge: Any) -> Border:
    structure, rows = system.structure, system.structure.exact_rows
    local = take(jacobian, rows)
    spread = local[:, :, None] * jnp.eye(len(rows))[:, None, :]
    gradients = sum_into(structure.size + 1, take(structure.columns, rows), spread)[:-1]
    responses = normal.solve(structure, gradients)
    schur = gradients.T @ responses + jnp.diag(~take(system.active, rows) + ridge / penalty)
    root = inverse_root(schur)
    independent = (diagonal_of(root) ** 2 * diagonal_of(schur) < 1 / _SMALLEST_CONSTRAINT_PIVOT).all()
    return Border(gradients, responses, root, penalty, independent)
