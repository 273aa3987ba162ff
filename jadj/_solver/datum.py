"""A free datum, and the pins that stand in for it in the normal matrix."""

from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Float, Int

# A motion that is left moves some unknown by about 1, as the motions are scaled so.
_RESTING = 1e-6


class Datum(NamedTuple):
    """Separate pieces share the columns of `motions` and `pins`, so many pieces cost no more than one.

    `pins` marks one unknown for each free motion of a piece; holding them would be a minimum datum.
    The corrections to the `chosen` unknowns have the least sum of squares.
    Pieces that a correlation or a parameter couples each have another `turn`, which is one of `turns`.

    In a frame the motions are only nearly free, and all pieces are one, each with its own columns. The corrections
    must then be orthogonal to `fields` · `mix`, which are the motions that are left, with a coordinate's true size.
    """

    motions: Float[Array, "unknowns motions"]
    piece: Int[Array, " unknowns"]
    chosen: Float[Array, " unknowns"]
    pins: Float[Array, "unknowns motions"]
    unused: Float[Array, "pieces motions"]
    turn: Int[Array, " pieces"] | None = None
    turns: Int[Array, " turns"] | None = None
    fields: Float[Array, "unknowns motions"] | None = None
    mix: Float[Array, "motions motions"] | None = None


def pinned(
    motions: Any, piece: Any, chosen: Any, pieces: int, held: Bool[Any, " unknowns"], xp: Any, fields: Any = None
) -> Datum:
    """The datum for what the `held` unknowns leave of the motions. `xp` is NumPy or jax.numpy.

    Pivoted Gram-Schmidt, with the held unknowns first. Pins far apart keep the pinned matrix well conditioned.
    """
    in_order = xp.sort(piece)
    last_of_piece = xp.searchsorted(in_order, xp.arange(pieces), side="right") - 1
    has_unknowns = in_order[last_of_piece] == xp.arange(pieces)
    left, pins, unused, mix = motions, [], [], []
    for _ in range(motions.shape[1]):
        length = xp.linalg.norm(left, axis=1)
        moves = length > _RESTING
        pivot = xp.lexsort((length, held & moves, piece))[last_of_piece]
        is_pin = moves[pivot] & ~held[pivot] & has_unknowns
        pins.append((xp.arange(len(piece)) == pivot[piece]) & is_pin[piece])
        unused.append(~is_pin)
        direction = (left[pivot] * (moves / xp.maximum(length, _RESTING))[pivot, None])[piece]
        mix.append(direction[0] * is_pin[0])
        left = left - direction * (left * direction).sum(1, keepdims=True)
    datum = Datum(motions, piece, chosen, xp.stack(pins, 1) * 1.0, xp.stack(unused, 1) * 1.0)
    return datum if fields is None else datum._replace(fields=fields, mix=xp.stack(mix, 1))
