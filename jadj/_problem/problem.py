"""The problem: a pytree of arrays."""

from collections.abc import Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jadj._errors import InputError, named_points
from jadj._solver.system import Structure, System

_Module = TypeVar("_Module", bound=eqx.Module)


class Problem(eqx.Module):
    """A network or a general problem, ready for `solve` under `jit`, `vmap` and `grad`.

    Attributes:
        point_ids: the row order of every per-point array.
        axes: the columns of `coordinates`: "z", "xy" or "xyz".
        coordinates: fixed and starting coordinates in metres; 0 where a point has no such coordinate.
        observed, sigma: metres and radians, in input order. A constraint's sigma is 0 and is not read.
        active: False switches an observation off.
            With a whole direction set off, `solve` finds its orientation singular.
        parameter_names, parameters: the other unknowns, such as orientations, and their starting values.
    """

    point_ids: tuple[str, ...] = eqx.field(static=True, repr=False)
    axes: str = eqx.field(static=True)
    parameter_names: tuple[str, ...] = eqx.field(static=True, repr=False)
    coordinates: Float[Array, "points dim"]
    observed: Float[Array, " observations"]
    sigma: Float[Array, " observations"]
    active: Bool[Array, " observations"]
    parameters: Float[Array, " parameters"]
    _structure: Structure = eqx.field(repr=False)
    _lengths: Float[Array, " observations"] | None = eqx.field(default=None, repr=False)
    _compass: tuple[str, bool] = eqx.field(default=("ne", True), static=True, repr=False)
    _is_plan: bool = eqx.field(default=False, static=True, repr=False)
    _held: Bool[Array, " unknowns"] | None = eqx.field(default=None, repr=False)

    def replace(
        self,
        *,
        coordinates: ArrayLike | None = None,
        observed: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        active: ArrayLike | None = None,
    ) -> "Problem":
        """Return a copy with some arrays replaced by others of the same shape. It never recompiles."""
        changes = {"coordinates": coordinates, "observed": observed, "sigma": sigma, "active": active}
        arrays = {name: _like(getattr(self, name), value, name) for name, value in changes.items() if value is not None}
        return with_fields(self, **arrays)

    def _system(self) -> System:
        def with_conditions(values: Array, fill: Any) -> Array:
            extra = len(self._structure.angular) - len(values)
            return jnp.pad(values, (0, extra), constant_values=fill) if extra else values

        start = jnp.concatenate([self.coordinates.ravel(), self.parameters])
        rows = (
            with_conditions(self.observed, 0),
            with_conditions(self.sigma, 0),
            with_conditions(self.active, True),
        )
        return System(self._structure, start, *rows, self._held)

    def _at(self, state: Any) -> "Problem":
        """The problem that starts at `state`, and whose observations fit it without error."""
        coordinates, parameters = self._split(state)
        observed = self._structure.predict(state)[: len(self.observed)]
        return with_fields(self, coordinates=coordinates, parameters=parameters, observed=observed)

    def _named(self, ids: Iterable[str]) -> Bool[np.ndarray, " points"]:
        """Which points `ids` names."""
        ids = [ids] if isinstance(ids, str) else list(ids)
        if unknown := sorted(set(ids) - set(self.point_ids)):
            raise InputError(f"unknown {named_points(unknown)}", unknown)
        return np.isin(self.point_ids, ids)

    def _split(self, state: Any) -> tuple[Any, Any]:
        """The coordinates and the parameters of a state."""
        count = self.coordinates.size
        return state[:count].reshape(self.coordinates.shape), state[count:]


def nameless(problem: Problem) -> Problem:
    """The same arrays without names, so that problems of one shape share a compilation."""
    require_float64(coordinates=problem.coordinates, observed=problem.observed)
    return with_fields(problem, point_ids=(), parameter_names=(), _compass=("ne", True), _is_plan=False)


def with_fields(module: _Module, **fields: Any) -> _Module:
    """`dataclasses.replace` without equinox's checks, which take as long as a small solve."""
    twin = object.__new__(type(module))
    vars(twin).update(vars(module), **fields)
    return twin


def require_float64(**arrays: Any) -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError("jadj needs float64, but jax_enable_x64 has been switched off")
    for name, array in arrays.items():
        dtype = getattr(array, "dtype", np.float64)
        if dtype != np.float64 and jnp.issubdtype(dtype, jnp.floating):
            raise InputError(f"{name} must be float64, not {dtype}: its seven digits cannot hold survey values")


def _like(old: Array, value: Any, name: str) -> Array:
    require_float64(**({} if name == "sigma" else {name: value}))
    new = jnp.asarray(value)
    if name == "active" and new.dtype != bool:
        raise InputError(f"active must be boolean, not {new.dtype}")
    if new.shape != old.shape:
        raise InputError(f"{name} must have the shape {old.shape}, not {new.shape}; use jax.vmap for a batch")
    return new.astype(old.dtype)
