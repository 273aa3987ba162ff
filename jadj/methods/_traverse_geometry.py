"""A traverse as a function of its angles and distances, with its conditions and approximate rules.

Follows Lee (1988), eq. 9, 10 and 16. Everything is in north and east, and works under `vmap`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jadj._toolkit import wrap

_Values = Float[Array, " angles_then_distances"]
_Courses = Float[Array, "courses 2"]


class Figure(NamedTuple):
    """An angle turns the azimuth by `offset` + `sign` · angle. Course k comes after the angles up to k.

    `turns` is 0 for the first angle of a closed traverse, which only closes the ring. `closing` is the
    azimuth after the last angle, or empty if there is none. `span` is from the start to the end.
    """

    azimuth: Float[Array, ""]
    sign: Float[Array, ""]
    offset: Float[Array, ""]
    turns: Float[Array, " angles"]
    closing: Float[Array, " one_or_none"]
    span: Float[Array, "2"]


def observed_values(values: _Values, figure: Figure) -> _Values:
    return values


def courses(values: _Values, figure: Figure) -> _Courses:
    """Latitudes and departures."""
    angles, distances = jnp.split(values, [len(figure.turns)])
    azimuths = figure.azimuth + jnp.cumsum(figure.turns * (figure.offset + figure.sign * angles))[: len(distances)]
    return distances[:, None] * jnp.stack([jnp.cos(azimuths), jnp.sin(azimuths)], 1)


def angular_misclosure(values: _Values, figure: Figure) -> Float[Array, " one_or_none"]:
    """By how much the angles add up to too much."""
    turned = (figure.offset + figure.sign * values[: len(figure.turns)]).sum()
    return figure.sign * wrap(figure.azimuth + turned - figure.closing)


def conditions(values: _Values, figure: Figure) -> Float[Array, " conditions"]:
    return jnp.concatenate([angular_misclosure(values, figure), courses(values, figure).sum(0) - figure.span])


def balanced_courses(values: _Values, figure: Figure) -> _Courses:
    """The courses once the angles have shared their misclosure equally."""
    count = len(figure.turns)
    return courses(values.at[:count].add(-angular_misclosure(values, figure).sum() / count), figure)


def compass_rule(values: _Values, figure: Figure) -> _Courses:
    """Bowditch's rule shares the misclosure by length."""
    return _shared(values, figure, values[len(figure.turns) :, None])


def transit_rule(values: _Values, figure: Figure) -> _Courses:
    """The transit rule shares it by latitude and by departure, or by length where there is none of those."""
    sizes, lengths = jnp.abs(balanced_courses(values, figure)), values[len(figure.turns) :, None]
    return _shared(values, figure, jnp.where(sizes.sum(0) > 1e-9 * lengths.sum(), sizes, lengths))


def _shared(values: _Values, figure: Figure, shares: Array) -> _Courses:
    balanced = balanced_courses(values, figure)
    return balanced - (balanced.sum(0) - figure.span) * shares / shares.sum(0)
