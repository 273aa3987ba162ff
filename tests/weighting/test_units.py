"""A fit does not depend on how its model is written, nor on the route that is taken to it."""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jadj
from jadj import weighting
from tests import networks
from tests.weighting.test_fitting import double_runs


class Line(eqx.Module):
    terms: jax.Array
    units: jax.Array

    def __call__(self, features):
        a, b = self.terms * 10.0**self.units
        return a + b * features["length"]


class Factor(eqx.Module):
    k: jax.Array
    unit: jax.Array

    def __call__(self, features):
        return self.k * 10.0**self.unit * features["sigma"]


@pytest.mark.slow
@pytest.mark.parametrize("start", [(1e-3, 1e-6), (1e-3, 0.0), (5.0, 1e-12)])
def test_plain_parameters_in_any_unit_fit_as_positive_ones(start):
    class Positive(weighting.ConstantPlusPpm):
        kinds = ("height_difference",)

    network = double_runs(lambda km: 0.001 + 0.002 * km)
    expected = weighting.fit(network, Positive()).parameters[["value", "standard_error"]].to_numpy() * [[1], [1e-6]]
    for units in np.array([[0, 0], [-9, 6], [4, -15]]):
        found = weighting.fit(network, Line(start / 10.0**units, units))
        assert not found.warnings
        assert_allclose(found.parameters[["value", "standard_error"]] * 10.0 ** units[:, None], expected, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "optimiser"), [(1e-6, None), (1e6, None), (1.0, optax.adam(0.05))])
def test_one_factor_from_far_off_or_by_the_users_optimiser(start, optimiser):
    network = double_runs(lambda km: 0.002)
    k = np.sqrt(np.mean(np.array([each.value for each in network.observations]).reshape(-1, 2).sum(1) ** 2) / 2) / 0.001
    for unit in (-9, 9):
        found = weighting.fit(network, Factor(np.array(start / 10.0**unit), np.array(unit)), optimiser=optimiser)
        assert_allclose(found.parameters.iloc[0, :2].astype(float) * 10.0**unit, [k, k / 160**0.5], rtol=1e-3)


@pytest.mark.slow
def test_what_the_data_cannot_identify_is_so_in_any_unit():
    network = double_runs(lambda km: 0.002, lengths=[2.0] * 80)
    for units in np.array([[0, 0], [9, 9], [-9, -9]]):
        found = weighting.fit(network, Line((1e-3, 1e-7) / 10.0**units, units))
        assert found.parameters.status.tolist() == ["not identified"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(("by", "count"), [("kind", 1), ("sigma", 2), ("day", 2)])
def test_variance_components_and_group_factors_group_alike(by, count):
    rng, network = np.random.default_rng(1), jadj.Network()
    network.new_points(*"ABCDEF")
    for place, (a, b) in enumerate(itertools.combinations("ABCDEF", 2)):
        covariance = (1 + 5 * (place % 2)) * 1e-6 * (np.diag([1, 1, 2]) + 0.5)
        value = rng.multivariate_normal([10.0 * (ord(b) - ord(a))] * 3, 3 * covariance)
        network.vector(a, b, value, covariance=covariance)
        network.observations[-3:] = [
            each._replace(features={"day": 20240101 + place % 2}) for each in network.observations[-3:]
        ]
    table = weighting.variance_components(network, by=by).table
    fitted = weighting.fit(network, weighting.GroupFactors(by))
    assert len(set(table.index)) == count and fitted.model.labels == tuple(table.index)
    assert_allclose(fitted.parameters.value, table.factor, rtol=1e-4)
    separate = weighting.GroupFactors(factors=[1, 1, 2], labels=("vector_x", "vector_y", "vector_z"))
    assert weighting.fit(network, separate).model.labels == separate.labels


@pytest.mark.slow
def test_a_reweighted_network_with_a_plumb_sight_has_the_same_observations():
    network = jadj.Network(angle_unit="rad")
    network.point("A", 0, 0, 0, fixed=True)
    network.point("B", 50, 0, 0, fixed=True)
    network.point("P", 0, 0, 20)
    network.directions("A", {"B": 0.0, "P": 1.0}, 1e-5)
    network.zenith_angle("A", "P", 0.0, 1e-5)
    for length in (20.001, 19.996, 20.004):
        network.slope_distance("A", "P", length, 0.001)
    before, after = jadj.adjust(network), jadj.adjust(weighting.variance_components(network).network)
    assert after.degrees_of_freedom == before.degrees_of_freedom and after.variance_factor == pytest.approx(1)
    assert_allclose(after.coordinates, before.coordinates, atol=1e-9)
    assert "is plumb" in " ".join(after.warnings)


@pytest.mark.parametrize(
    "call",
    [
        lambda subject: weighting.fit(subject, weighting.GroupFactors()),
        lambda subject: weighting.compare(subject, {"one": weighting.GroupFactors()}),
        weighting.variance_components,
        weighting.robust,
    ],
)
def test_a_problem_or_a_trace_is_refused(call):
    network = networks.levelling()
    with pytest.raises(jadj.InputError, match="expected a Network"):
        call(jadj.build(network))
    with pytest.raises(jadj.InputError, match="vmap"):
        jax.jit(lambda: call(network))()


def test_other_wrong_arguments():
    network = networks.levelling()
    with pytest.raises(jadj.InputError, match="Problem, not Network"):
        weighting.log_likelihood(network)
    with pytest.raises(jadj.InputError, match="from 0 to 5, not 6"):
        weighting.variance_components(network, exclude=[6])
    with pytest.raises(jadj.InputError, match="vmap"):
        jax.grad(lambda k: weighting.fit(network, weighting.PowerLaw(k)).aic)(jnp.ones(()))
