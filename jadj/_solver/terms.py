"""Rows of the model, stacked by type. Each term gives predictions, and Jacobians over its own unknowns."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jadj._geodesy.places import Anchors
from jadj._geodesy.views import StraightView, View
from jadj._solver.arrays import take
from jadj.models import _SHARES, ObservationType

# No keyword can have this name.
_ANCHORS = "own anchors"


class TypedTerm(eqx.Module):
    """Observations of one type. A row of `indices` picks its points' axes, then its parameters, from the state.

    In a frame, a `view` shows the points to the type's function. It needs the term to be `anchored`.
    """

    type: ObservationType = eqx.field(static=True)
    parameter_names: tuple[str, ...] = eqx.field(static=True)
    mirrored: tuple[int, ...] = eqx.field(static=True)
    indices: Int[Array, "rows width"]
    constants: dict[str, Any]
    view: View | StraightView | None = eqx.field(default=None, static=True)

    @property
    def rows(self) -> int:
        return self.indices.shape[0]

    @property
    def axes(self) -> str:
        """What each point brings."""
        return self.type.axes if self.view is None else self.view.axes

    @property
    def needs(self) -> str:
        """Those of the `axes` that the rows can determine."""
        return self.type.axes if self.view is None else self.view.needs

    @property
    def first_parameter(self) -> int:
        return self.type.points * len(self.axes)

    def anchored(self, anchors: Anchors | None) -> "TypedTerm":
        """With the anchors of each row's points among its constants."""
        if self.view is None or anchors is None:
            return self
        points = self.indices[:, : self.first_parameter : len(self.axes)] // len(self.axes)
        # A spare row reads a parameter in place of its points.
        is_real = points < len(anchors.reads)
        own = jax.tree.map(lambda values: take(values, points * is_real), anchors)
        own = dataclasses.replace(own, reads=own.reads * is_real[..., None])
        return dataclasses.replace(self, constants=self.constants | {_ANCHORS: own})

    def straightened(self, state: Float[Array, " state"]) -> "TypedTerm":
        """An anchored term that is quicker near this state. One whose view may read a parameter stays as it is."""
        if not isinstance(self.view, View) or {"target_height", "ray 1"} & {*self.parameter_names}:
            return self
        coordinates, keywords = take(state, self.indices[:, : self.first_parameter]), dict(self.constants)
        view, expansion = StraightView.of(self.view, keywords.pop(_ANCHORS), coordinates, keywords)
        return dataclasses.replace(self, view=view, constants=keywords | {_ANCHORS: expansion})

    def call(self, function: Callable[..., Array], local: Any, constants: dict[str, Any]) -> Array:
        """Call a function of the type on one row's values."""
        size, end = len(self.axes), self.first_parameter
        if self.mirrored:
            local = local * jnp.array(
                [-1.0 if k < end and k % size in self.mirrored else 1.0 for k in range(len(local))]
            )
        parameters = {name: local[end + k] for k, name in enumerate(self.parameter_names)}
        keywords = {name: value for name, value in (parameters | constants).items() if not name.startswith(_SHARES)}
        if self.view is None:
            return function(*(local[first : first + size] for first in range(0, end, size)), **keywords)
        anchors = keywords.pop(_ANCHORS)
        points = self.view.shown(anchors, local[:end].reshape(-1, size), keywords)
        return function(*map(jnp.array, points), **self.view.keywords(anchors, keywords))

    def row(self, local: Float[Array, " width"], constants: dict[str, Array]) -> Float[Array, ""]:
        value = self.call(self.type.function, local, constants)
        for place, name in enumerate(self.parameter_names, self.first_parameter):
            if name.startswith(_SHARES):
                value += constants[name] * local[place]
        return value

    def predict(self, state: Float[Array, " state"]) -> Float[Array, " rows"]:
        return jax.vmap(self.row)(take(state, self.indices), self.constants)

    def linearise(self, state: Float[Array, " state"]) -> tuple[Float[Array, " rows"], Float[Array, "rows width"]]:
        def with_gradient(local: Array, constants: dict[str, Array]) -> tuple[Array, Array]:
            return jax.jacfwd(lambda values: (self.row(values, constants),) * 2, has_aux=True)(local)[::-1]

        return jax.vmap(with_gradient)(take(state, self.indices), self.constants)

    def undefined(self, state: Float[Array, " state"]) -> Bool[Array, " rows"]:
        if (test := self.type.undefined) is None:
            return lax.full(self.indices.shape[:1], False)
        return jax.vmap(lambda *row: self.call(test, *row))(take(state, self.indices), self.constants)


class FunctionTerm(eqx.Module):
    """Rows that a user's function gives from the whole state."""

    function: Callable[..., Any] = eqx.field(static=True)
    rows: int = eqx.field(static=True)
    args: tuple[Any, ...]

    def predict(self, state: Float[Array, " state"]) -> Float[Array, " rows"]:
        return jnp.asarray(self.function(state, *self.args), float).reshape(self.rows)

    def linearise(self, state: Float[Array, " state"]) -> tuple[Float[Array, " rows"], Float[Array, "rows state"]]:
        return self.predict(state), jax.jacfwd(self.predict)(state)

    def undefined(self, state: Float[Array, " state"]) -> Bool[Array, " rows"]:
        return jnp.zeros(self.rows, bool)


Term = TypedTerm | FunctionTerm
