"""Binds stochastic models to networks: their features, their rows, and their parameters as one vector."""

import contextlib
import dataclasses
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jadj import InputError
from jadj._toolkit import Layout, listing, refuse_trace
from jadj.weighting._carrier import Spread
from jadj.weighting._correlated import Correlated
from jadj.weighting._effects import BUILT_IN, Effect, effect_of, first_sizes
from jadj.weighting._features import Features, feature_columns, groups_of, joined_by_correlation, rows_of
from jadj.weighting._likelihood import Posed
from jadj.weighting._members import labelled
from jadj.weighting._models import GROUP, GroupFactors

# For each model and text feature, the labels whose places the model sees.
Labels = dict[str, dict[str, tuple[str, ...]]]


class Binding:
    """`start` holds the logarithms of the positive parameters, and the others as they are.

    Rows are those of all the networks, one after another. A model that `is_final` is applied as it stands,
    with the `labels` that it was fitted to.
    """

    def __init__(
        self, model: Any, networks: Sequence[Posed], is_final: bool = False, labels: Labels | None = None
    ) -> None:
        refuse_trace(model)
        layouts = [each.layout for each in networks]
        self._observations = [each for layout in layouts for each in layout.observations]
        self._ends = np.cumsum([len(layout.sigma) for layout in layouts])
        columns = networks[0].features
        if len(networks) > 1:
            columns = feature_columns(layouts, [each.problem for each in networks])
        self._columns = columns
        self._correlated_rows = [
            np.add(rows, end - len(layout.sigma)).tolist()
            for layout, end in zip(layouts, self._ends, strict=True)
            for rows, _ in layout.correlations
        ]
        self._is_final, self._shape = is_final, labelled(model)
        self.labels: Labels = {}
        self.effects: list[list[Effect]] = [[] for _ in networks]
        models, parts, errors, misses = {}, {}, [], []
        for key, part, kinds in self._shape.members:
            if isinstance(part, Correlated):
                effects = [effect_of(part, kinds, each) for each in networks]
                if any(effect.groups for effect in effects):
                    models[key] = self._started(part, effects, layouts)
                    errors.append(key)
                    for own, effect in zip(self.effects, effects, strict=True):
                        own.append(effect)
                    continue
                misses.append(_nothing_to_correlate(part, kinds, columns))
            elif len(rows := rows_of(columns, kinds)):
                models[key], features = self._featured(key, part, rows, labels)
                parts[key] = rows, features
                continue
            else:
                misses.append(f"the network has no observation of the kind {listing(kinds)} for {type(part).__name__}")
            # A fitted model may have parts for kinds that another network lacks.
            if not is_final or not kinds or np.isin(kinds, columns["kind"]).any():
                raise InputError(misses[-1])
        if not models:
            raise InputError(misses[0])
        self.warnings = [warning for own in self.effects for effect in own for warning in effect.warnings]
        self.warnings += [f"A part of the model was not applied: {miss}." for miss in misses]

        values = ravel_pytree(eqx.filter(models, eqx.is_inexact_array))[0]
        described = _describe(models)
        self.names = [name for name, _ in described]
        self.is_positive = np.array([flag for _, flag in described], bool)
        self.start = np.array(values, float)
        if (bad := self.is_positive & ~(self.start >= 0)).any():
            raise InputError(f"{listing(np.array(self.names)[bad])} must not be negative")
        self.start[self.is_positive] = np.log(np.maximum(self.start[self.is_positive], 1e-300))
        self._bound = _Bound(models, tuple(errors), *jax.device_put((parts, self.is_positive, columns["sigma"])))

    def values(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(_values(self._bound, point))

    def model(self, point: np.ndarray) -> Any:
        return self._shape.rebuilt(_models(self._bound, point))

    def sigma(self, point: np.ndarray) -> Float[np.ndarray, " observations"]:
        return np.asarray(_spread(self._bound, point).sigma)

    def spreads(self, point: np.ndarray) -> list[Spread]:
        """One for each network."""
        sigma, sizes = jax.device_get(_spread(self._bound, point))
        return [Spread(own, sizes) for own in np.split(sigma, self._ends[:-1])]

    def checked_sigma(self, point: np.ndarray) -> Float[np.ndarray, " observations"]:
        try:
            sigma = self.sigma(point)
        except KeyError as error:
            raise InputError(f"the model reads the feature {error}, which no observation has") from None
        if len(bad := np.flatnonzero(~((sigma > 0) & np.isfinite(sigma)) & (self._columns["sigma"] > 0))):
            named = listing((self._observations[row] for row in bad), 3)
            raise InputError(
                f"the model gives no positive sigma for {named}: is a feature, such as the length, missing?"
            )
        return sigma

    def pull_back(self, point: np.ndarray, gradients: Sequence[Spread]) -> np.ndarray:
        whole = Spread(np.concatenate([each.sigma for each in gradients]), sum(each.sizes for each in gradients))
        return np.asarray(_pull_back(self._bound, point, whole))

    def _featured(self, key: str, model: Any, rows: np.ndarray, labels: Labels | None) -> tuple[Any, dict[str, Any]]:
        """The model, with a factor for each group if it has such, and the features of its rows as numbers."""
        features, known, unknown = {}, {} if labels is None else labels.get(key, {}), {}
        self.labels[key] = {}
        for name, values in self._columns.items():
            if values.dtype == float and name not in known:
                features[name] = values[rows]
                continue
            own, codes = groups_of(self._columns, name, rows)
            self.labels[key][name] = order = own if labels is None else known.get(name, ())
            place_of = {label: place for place, label in enumerate(order)}
            unknown[name] = [label for label in own if label not in place_of]
            features[name] = np.array([place_of.get(label, 0) for label in own])[codes]
        if isinstance(model, GroupFactors):
            model, features[GROUP] = self._with_groups(model, rows)
        elif any(unknown.values()):
            for name in _features_read(model, features):
                if unknown.get(name):
                    raise InputError(f"the model was fitted without the {name} {listing(unknown[name])}")
        return model, features

    def _with_groups(self, model: GroupFactors, rows: np.ndarray) -> tuple[GroupFactors, np.ndarray]:
        """The model with a factor for each group of these rows, and each row's place among them."""
        labels, codes = groups_of(self._columns, model.by, rows)
        known = dict(zip(model.labels, np.ravel(model.factors), strict=False))
        if not set(labels) <= set(known):
            labels, codes = joined_by_correlation((labels, codes), rows, self._correlated_rows)
        known = {part: factor for label, factor in known.items() for part in label.split(" + ")} | known
        if self._is_final and known and (unknown := [label for label in labels if label not in known]):
            raise InputError(f"the model has no factor for the {model.by} {listing(unknown)}")
        factors = jnp.array([known.get(label, model.factors.mean()) for label in labels])
        return GroupFactors(model.by, factors, labels), codes

    def _started(self, model: Correlated, effects: list[Effect], layouts: list[Layout]) -> Correlated:
        """With sizes to search from, where it has none."""
        for name, value in first_sizes(effects, [layout.sigma for layout in layouts]).items():
            given = float(getattr(model, name))
            if self._is_final and np.isnan(given):
                raise InputError(f"the {type(model).__name__} has no {name}: give one, or fit it first")
            if not self._is_final and not given > 0:
                model = eqx.tree_at(operator.attrgetter(name), model, jnp.asarray(value, float))
        return model


def _nothing_to_correlate(model: Correlated, kinds: tuple[str, ...], columns: Features) -> str:
    wanted = [f"is of the kind {listing(kinds)}"] * bool(kinds) + [
        f"has the feature {name!r}" for name in model.by if name not in BUILT_IN
    ]
    wanted += [f"depends on a {model.factor}"] * isinstance(model.factor, str)
    return (
        f"for the {type(model).__name__}, no observation {' and '.join(wanted) or 'has a sigma'}. The features are "
        f"{listing([*columns, *BUILT_IN], 20)}; and the kinds {listing(np.unique(columns['kind']), 20)}"
    )


def _features_read(model: Any, features: dict[str, Any]) -> set[str]:
    read = set()

    class Watched(dict[str, Any]):
        def __getitem__(self, name: str) -> Any:
            read.add(name)
            return super().__getitem__(name)

        def get(self, name: str, default: Any = None) -> Any:
            read.add(name)
            return super().get(name, default)

    with contextlib.suppress(KeyError):
        jax.eval_shape(lambda one: model(Watched(one)), {name: values[0] for name, values in features.items()})
    return read


class _Bound(NamedTuple):
    """`parts` has each model's rows and their features. As arguments, they let like networks share a compilation."""

    models: dict[str, Any]
    errors: tuple[str, ...]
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
def _spread(bound: _Bound, point: Any) -> Spread:
    models, sigma, is_set = _models(bound, point), bound.stated, jnp.zeros(len(bound.stated), bool)
    for key, (rows, features) in bound.parts.items():
        own = jax.vmap(models[key])(features).reshape(len(rows))
        # Models of one observation add their variances.
        sigma = sigma.at[rows].set(jnp.where(is_set[rows], jnp.hypot(sigma[rows], own), own))
        is_set = is_set.at[rows].set(True)
    sizes = [[models[key].sigma, getattr(models[key], "reach", 1.0)] for key in bound.errors]
    return Spread(sigma, jnp.array(sizes, float).reshape(-1, 2))


@eqx.filter_jit
def _pull_back(bound: _Bound, point: Any, gradient: Spread) -> Array:
    return jax.vjp(lambda each: _spread(bound, each), point)[1](gradient)[0]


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
