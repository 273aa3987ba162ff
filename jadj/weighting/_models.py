"""Stochastic models: equinox modules from one observation's features to its sigma, in metres or radians.

A model's float arrays are fitted, and so are its `positive` fields. `kinds` names the observations that
it is for; without it, it is for all.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jadj import InputError
from jadj._toolkit import showing_values

_Scalar = Float[Array, ""]
_Features = Mapping[str, Array]
# The feature that holds an observation's place among the factors of a `GroupFactors`.
GROUP = "place of its factor"


def positive(default: Any = dataclasses.MISSING) -> Any:
    """Declare a field of a stochastic model that is fitted and cannot be negative."""
    return eqx.field(default=default, converter=_as_floats, metadata={"positive": True})


def _as_floats(value: Any) -> Array:
    return jnp.asarray(value, float)


@showing_values
class GroupFactors(eqx.Module):
    """The stated sigma times one factor for each value of the feature `by`, such as "kind" or "group".

    Groups that are correlated with each other share a factor, unless `labels` names them one by one.
    """

    by: str = eqx.field(default="kind", static=True)
    factors: Array = positive(1.0)
    labels: tuple[str, ...] = eqx.field(default=(), static=True)

    def __call__(self, features: _Features) -> _Scalar:
        return features["sigma"] * self.factors[features[GROUP if GROUP in features else self.by].astype(int)]


@showing_values
class ConstantPlusPpm(eqx.Module):
    """constant + ppm · 10⁻⁶ · length, as a distance meter's accuracy is stated."""

    kinds: ClassVar = ("distance", "slope_distance", "chord_distance", "ellipsoid_distance", "sea_level_distance")
    constant: _Scalar = positive(0.002)
    ppm: _Scalar = positive(2.0)

    def __call__(self, features: _Features) -> _Scalar:
        return self.constant + 1e-6 * self.ppm * features["length"]


@showing_values
class Centring(eqx.Module):
    """√(pointing² + (centring / length)²), where `centring` is that of instrument and target together."""

    kinds: ClassVar = ("direction", "azimuth", "astronomic_azimuth")
    pointing: _Scalar = positive(1e-5)
    centring: _Scalar = positive(0.001)

    def __call__(self, features: _Features) -> _Scalar:
        return jnp.hypot(self.pointing, self.centring / features["length"])


@showing_values
class PowerLaw(eqx.Module):
    """k · L^(α/2) with L in km, so that the weight falls as 1 / L^α. `alpha` is held if `fit_alpha` is false."""

    kinds: ClassVar = ("height_difference",)
    alpha: _Scalar | float
    k: _Scalar = positive()

    def __init__(self, k: float = 0.001, alpha: float = 1.0, *, fit_alpha: bool = True) -> None:
        self.k, self.alpha = _as_floats(k), _as_floats(alpha) if fit_alpha else float(alpha)

    def __call__(self, features: _Features) -> _Scalar:
        return self.k * (features["length"] / 1000) ** (self.alpha / 2)


@showing_values
class Lallemand(eqx.Module):
    """√(random² · L + systematic² · L²) with L in km."""

    kinds: ClassVar = ("height_difference",)
    random: _Scalar = positive(0.001)
    systematic: _Scalar = positive(0.0003)

    def __call__(self, features: _Features) -> _Scalar:
        length = features["length"] / 1000
        return jnp.sqrt(self.random**2 * length + (self.systematic * length) ** 2)


@showing_values
class Vignal(eqx.Module):
    """√((random² + share · systematic²) · L) with L in km.

    The share grows evenly from 0 at `short` km to 1 at `limit` km. The limit is held unless `fit_limit` is true.
    """

    kinds: ClassVar = ("height_difference",)
    limit: _Scalar | float
    short: float
    random: _Scalar = positive()
    systematic: _Scalar = positive()

    def __init__(
        self,
        random: float = 0.001,
        systematic: float = 0.001,
        limit: float = 50.0,
        short: float = 5.0,
        *,
        fit_limit: bool = False,
    ) -> None:
        if not 0 <= short < limit:
            raise InputError(f"the limit must lie beyond the short lines, not at {limit} and {short} km")
        self.random, self.systematic, self.short = _as_floats(random), _as_floats(systematic), float(short)
        self.limit = _as_floats(limit) if fit_limit else float(limit)

    def __call__(self, features: _Features) -> _Scalar:
        length = features["length"] / 1000
        share = jnp.clip((length - self.short) / jnp.maximum(self.limit - self.short, 1e-9), 0, 1)
        return jnp.sqrt((self.random**2 + share * self.systematic**2) * length)
