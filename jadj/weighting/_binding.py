"""Binds stochastic models to a network: their features, their rows, and their parameters as one vector."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jadj import InputError
from jadj._toolkit import Layout, listing, refuse_trace
from jadj.weighting._features import Features, groups_of, joined_by_correlation
from jadj.weighting._models import GROUP, GroupFactors


class Binding:
    """`start` holds the logarithms of the positive parameters, and the others as they are."""

    def __init__(self, model: Any, columns: Features, layout: Layout) -> None:
        refuse_trace(model)
        self.layout, self.is_mapping = layout, isinstance(model, Mapping)
        models, parts = {}, {}
        for key, part in (model if self.is_mapping else {"": model}).items():
            if not callable(part) or isinstance(part, type):
                raise InputError(f"a stochastic model must be callable on an observation's features, not {part!r:.60}")
            kinds = [key] if self.is_mapping else getattr(part, "kinds", columns["kind"])
            rows = np.flatnonzero(np.isin(columns["kind"], kinds) & (self.layout.sigma > 0))
            if not len(rows):
                raise InputError(
                    f"the network has no observation of the kind {listing(np.unique(kinds))} for {type(part).__name__}"
                )
            features = {
                name: values[rows] if values.dtype == float else groups_of(columns, name, rows)[1]
                for name, values in columns.items()
            }
            if isinstance(part, GroupFactors):
                part, features[GROUP] = _with_groups(part, columns, rows, layout)
            models[key], parts[key] = part, (rows, features)

        values = ravel_pytree(eqx.filter(models, eqx.is_inexact_array))[0]
        described = _describe(models)
        self.names = [name for name, _ in described]
        self.is_positive = np.array([flag for _, flag in described], bool)
        self.start = np.array(values, float)
        if (bad := self.is_positive & ~(self.start >= 0)).any():
            raise InputError(f"{listing(np.array(self.names)[bad])} must not be negative")
        self.start[self.is_positive] = np.log(np.maximum(self.start[self.is_positive], 1e-300))
        self._bound = _Bound(models, *jax.device_put((parts, self.is_positive, self.layout.sigma)))

    def values(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(_values(self._bound, point))

    def model(self, point: np.ndarray) -> Any:
        models = _models(self._bound, point)
        return models if self.is_mapping else models[""]

    def sigma(self, point: np.ndarray) -> Float[np.ndarray, " observations"]:
        return np.asarray(_sigma(self._bound, point))

    def checked_sigma(self, point: np.ndarray) -> Float[np.ndarray, " observations"]:
        try:
            sigma = self.sigma(point)
        except KeyError as error:
            raise InputError(f"the model reads the feature {error}, which no observation has") from None
        if len(bad := np.flatnonzero(~((sigma > 0) & np.isfinite(sigma)) & (self.layout.sigma > 0))):
            named = listing((self.layout.observations[row] for row in bad), 3)
            raise InputError(
                f"the model gives no positive sigma for {named}: is a feature, such as the length, missing?"
            )
        return sigma

    def pull_back(self, point: np.ndarray, by_sigma: np.ndarray) -> np.ndarray:
        return np.asarray(_pull_back(self._bound, point, by_sigma))


def _with_groups(
    model: GroupFactors, columns: Features, rows: np.ndarray, layout: Layout
) -> tuple[GroupFactors, np.ndarray]:
    """The model with a factor for each group of these rows, and each row's place among them."""
    labels, codes = groups_of(columns, model.by, rows)
    if not set(labels) <= set(model.labels):
        labels, codes = joined_by_correlation((labels, codes), rows, layout)
    known = dict(zip(model.labels, np.ravel(model.factors), strict=False))
    factors = jnp.array([known.get(label, model.factors.mean()) for label in labels])
    return GroupFactors(model.by, factors, labels), codes


class _Bound(NamedTuple):
    """`parts` has each model's rows and their features. As arguments, they let like networks share a compilation."""

    models: dict[str, Any]
    parts: dict[str, tuple[Array, dict[str, Array]]]
    is_positive: Array
    stated: Array


def _values(bound: _Bound, point: Any) -> Float[Array, " parameters"]:
    return jnp.where(bound.is_positive, jnp.exp(jnp.where(bound.is_positive, point, 0.0)), point)


def _models(bound: _Bound, point: Any) -> dict[str, Any]:
    arrays, static = eqx.partition(bound.models, eqx.is_inexact_array)
    unravel = ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf, float), arrays))[1]
    return eqx.combine(unravel(_values(bound, point)), static)


@eqx.filter_jit
def _sigma(bound: _Bound, point: Any) -> Array:
    sigma = bound.stated
    for key, model in _models(bound, point).items():
        rows, features = bound.parts[key]
        sigma = sigma.at[rows].set(jax.vmap(model)(features).reshape(len(rows)))
    return sigma


@eqx.filter_jit
def _pull_back(bound: _Bound, point: Any, by_sigma: Any) -> Array:
    return jax.vjp(lambda each: _sigma(bound, each), point)[1](by_sigma)[0]


def _describe(models: dict[str, Any]) -> list[tuple[str, bool]]:
    """The name of each fitted number, and whether its field is declared positive, in the order of the pytree."""
    described = []
    for path, leaf in jax.tree.leaves_with_path(models):
        if not eqx.is_inexact_array(leaf):
            continue
        node: Any = models
        owner, is_positive = node, False
        for step in path:
            owner = node
            if isinstance(step, jax.tree_util.GetAttrKey):
                fields = dataclasses.fields(node) if dataclasses.is_dataclass(node) else ()
                is_positive |= any(field.name == step.name and field.metadata.get("positive") for field in fields)
                node = getattr(node, step.name)
            else:
                node = node[step.key if isinstance(step, jax.tree_util.DictKey) else step.idx]
        name = jax.tree_util.keystr(path, simple=True, separator=".").lstrip(".")
        places = (
            owner.labels if isinstance(owner, GroupFactors) else [",".join(map(str, i)) for i in np.ndindex(leaf.shape)]
        )
        described += [(f"{name}[{place}]" if place else name, is_positive) for place in places]
    return described
