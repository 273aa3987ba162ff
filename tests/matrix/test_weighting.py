import copy
import functools
import pickle

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import jadj
from jadj import weighting
from tests.matrix.cells import DIAGONAL, cells, dense, network

COVERED = {"apply", "compare", "fit", "log_likelihood", "noise", "reweight", "robust", "snoop", "variance_components"}
MODELS = {"Centring", "ConstantPlusPpm", "GroupFactors", "Lallemand", "PowerLaw", "positive", "Vignal"}
TAKE_NO_NETWORK = MODELS | {
    "DecayingError",
    "SharedError",
    "Estimate",
    "Fit",
    "ROBUST_METHODS",
    "Robust",
    "VarianceComponents",
}


class Nanofactor(eqx.Module):
    billionths: jax.Array

    def __call__(self, features):
        return 1e-9 * self.billionths * features["sigma"]


@functools.cache
def cell(datum, dim):
    made = network(datum, dim)
    return made, dense(made)


def misclosure_likelihood(found, factors):
    """Of the loops' misclosures, which no datum affects, with each sigma times its factor."""
    sigma = np.sqrt(np.linalg.inv(found.weight).diagonal())
    loops = np.linalg.eigh(found.weight @ found.residual_cofactor @ found.weight * np.outer(sigma, sigma))[1]
    loops, scale = loops[:, -found.freedom :], factors / sigma
    covariance = loops.T @ (np.linalg.inv(found.weight) * np.outer(scale, scale)) @ loops
    return multivariate_normal.logpdf(found.residuals / sigma @ loops, cov=covariance)


def test_every_name_is_accounted_for():
    assert set(weighting.__all__) == COVERED | TAKE_NO_NETWORK


@cells()
def test_the_likelihood_of_unequal_factors(datum, dim):
    made, expected = cell(datum, dim)
    problem, factors = jadj.build(made), np.linspace(0.7, 1.5, len(expected.residuals))
    other = np.array(problem.sigma)
    other[expected.weighed] *= factors
    gain = weighting.log_likelihood(problem.replace(sigma=other)) - weighting.log_likelihood(problem)
    assert gain == pytest.approx(
        misclosure_likelihood(expected, factors) - misclosure_likelihood(expected, 1), abs=1e-3
    )


@cells(("partly free", 1))
def test_one_factor_has_a_closed_form_and_the_true_error_is_on_the_networks_datum(datum, dim):
    made, expected = cell(datum, dim)
    model, factor = Nanofactor(np.array(3e8)), np.sqrt(expected.squares / expected.freedom)
    found = weighting.fit(made, model)
    row = found.parameters.iloc[0]
    assert (row.status, found.degrees_of_freedom, found.warnings) == ("ok", expected.freedom, [])
    assert_allclose([row.value, row.standard_error], 1e9 * factor / np.sqrt([1, 2 * expected.freedom]), rtol=1e-3)
    assert found.network.points == made.points
    assert_allclose(dense(found.network).covariance, factor**2 * expected.covariance, rtol=1e-3, atol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(copy.deepcopy(found))).sigma, found.sigma)

    sigma = np.array([each.sigma for each in made.observations])
    row = weighting.compare(made, {"one": model}, truth=2 * sigma).loc["one"]
    variances = expected.covariance.diagonal()[expected.is_unknown[: len(expected.covariance)]]
    assert row.true_error == pytest.approx(2 * np.sqrt(variances.mean()), rel=0.06)
    left_out = expected.w / expected.spread / sigma[expected.weighed]
    assert row.leave_one_out == pytest.approx(np.sqrt(np.mean(left_out**2)), rel=1e-3)


@cells()
def test_variance_components_balance_squares_and_redundancy(datum, dim):
    made = cell(datum, dim)[0]
    found = weighting.variance_components(made)
    after = dense(found.network)
    kinds = np.array([each.type.name for each in made.observations])[after.weighed]
    squares = after.residuals * (after.weight @ after.residuals)
    estimated = found.table.dropna()
    assert len(estimated)
    for label, row in estimated.iterrows():
        own = np.isin(kinds, label.split(" + "))
        assert_allclose([squares[own].sum(), after.redundancy[own].sum()], row.redundancy, rtol=1e-3)
    assert pickle.loads(pickle.dumps(copy.deepcopy(found))).table.equals(found.table)


@cells(among=DIAGONAL)
def test_robust_methods_find_a_blunder(datum, dim):
    made, clean = cell(datum, dim)
    row = int(np.flatnonzero(clean.weighed)[clean.redundancy.argmax()])
    spoiled, without = made.copy(), made.copy()
    wrong = made.observations[row]
    spoiled.observations[row] = wrong._replace(value=wrong.value + 40 * wrong.sigma)
    without.observations[row] = wrong._replace(sigma=1e5 * wrong.sigma)
    without.correlations = [
        group._replace(matrix=np.where(np.equal.outer(*[np.equal(group.rows, row)] * 2), group.matrix, 0))
        for group in made.correlations
    ]
    expected = dense(without)
    reach = np.sqrt(expected.covariance.diagonal().max())
    for method in weighting.ROBUST_METHODS:
        found = weighting.robust(spoiled, method)
        result = found.adjustment
        assert list(found.table.query("weight < 0.1").index) == [row]
        assert result.variance_factor == pytest.approx(expected.squares / (expected.freedom - 1), rel=1e-4)
        is_reweighted = method in ("huber", "danish")
        assert_allclose(result.coordinates, expected.coordinates, rtol=0, atol=2 * reach if is_reweighted else 1e-7)
    assert str(pickle.loads(pickle.dumps(copy.deepcopy(found))).adjustment) == str(result)
    pure = weighting.snoop(jadj.build(spoiled))
    assert np.flatnonzero(~pure.active).tolist() == [row]
    assert_allclose(pure.solution.coordinates, expected.coordinates, rtol=0, atol=1e-7)
    pure = weighting.reweight(jadj.build(spoiled), "danish")
    assert np.flatnonzero(pure.weight < 0.1).tolist() == [row]
    assert_allclose(pure.solution.coordinates, expected.coordinates, rtol=0, atol=2 * reach)


@cells()
def test_a_model_applies_and_makes_noise(datum, dim):
    made, expected = cell(datum, dim)
    model = [weighting.GroupFactors(factors=2.0), weighting.SharedError(None, 3.0, factor="sigma")]
    sigma, kinds = (
        np.array(each)[expected.weighed] for each in zip(*((o.sigma, o.type) for o in made.observations), strict=True)
    )
    axis = np.array([kind.axes if kind.name.startswith(("vector", "coordinate")) else "" for kind in kinds])
    covariance = 4 * np.linalg.inv(expected.weight) + 9 * np.outer(sigma, sigma) * (axis[:, None] == axis)
    problem = jadj.build(weighting.apply(made, model))
    keys = jax.random.split(jax.random.key(0), 20_000)
    draws = np.asarray(jax.jit(jax.vmap(weighting.noise(made, model), (0, None)))(keys, problem))
    errors = draws[:, : len(expected.weighed)][:, expected.weighed]
    assert_allclose(np.cov((errors / sigma).T), covariance / np.outer(sigma, sigma), rtol=0, atol=0.7)
