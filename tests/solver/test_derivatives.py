import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jadj
from tests import networks

LARGE = {"noise": 1.0, "sigma": (0.05, 4.0)}
CASES = {
    "correlated": (networks.correlated, "dense"),
    "large residuals": (lambda: networks.plane(**LARGE), "dense"),
    "free scale, large residuals": (lambda: networks.plane("", "ACD", lines=[], **LARGE), "dense"),
    "one fixed point, large residuals": (lambda: networks.plane("A", "CD", **LARGE), "dense"),
    "constrained, large residuals": (lambda: networks.constrained("AB", **LARGE), "dense"),
    "free and constrained, sparse": (lambda: networks.constrained("", "ABCE", **LARGE), "sparse"),
}


def central_differences(function, values, steps):
    """Fourth order, so that the steps can be long enough to drown the solver's tolerance."""
    slopes = []
    for step in np.diag(steps):
        near, far = (np.asarray(function(values + k * step)) - np.asarray(function(values - k * step)) for k in (1, 2))
        slopes.append((8 * near - far) / (12 * step.sum()))
    return np.stack(slopes, -1)


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (k > 0)) for k, case in enumerate(CASES)]
)
def test_derivatives_equal_finite_differences(case):
    make, backend = CASES[case]
    problem = jadj.build(make(), backend=backend)
    count = len(problem.sigma)
    values = np.concatenate([problem.observed, problem.sigma, np.ravel(problem.coordinates)])
    mix = np.random.default_rng(0).normal(size=(5, 2, 2))

    def outputs(values):
        observed, sigma, coordinates = jnp.split(values, [count, 2 * count])
        solution = jadj.solve(problem.replace(observed=observed, sigma=sigma, coordinates=coordinates.reshape(5, 2)))
        return jnp.append(solution.coordinates, (mix * solution.point_covariances()).sum())

    sigma = np.where(problem.sigma > 0, problem.sigma, np.min(problem.sigma[problem.sigma > 0]))
    steps = np.concatenate([np.minimum(sigma * 5, 0.002), sigma * 0.01, np.full(10, 0.01)])
    expected = central_differences(jax.jit(outputs), values, steps)
    modes = (jax.jacrev, jax.jacfwd) if "constrained" in case else (jax.jacrev,)
    for mode in modes:
        found = np.asarray(jax.jit(mode(outputs))(values))
        for rows in (slice(0, 10), slice(10, 11)):
            for columns in np.split(np.arange(len(values)), [count, 2 * count]):
                want = expected[rows, columns]
                assert np.abs(found[rows, columns] - want).max() <= 1e-6 * np.abs(want).max(), (
                    mode,
                    rows,
                    columns,
                )


def test_grad_by_sigma_alone_in_a_free_levelling_loop():
    problem = jadj.build(networks.levelling(["AB", "BC", "CD", "DE", "EA"], fixed="", datum="ABCDE"))

    def closed_form(sigma):
        rises = problem.observed - problem.observed.sum() * sigma**2 / (sigma**2).sum()
        return jnp.cumsum(rises)[2] - jnp.cumsum(rises).mean()

    found = jax.grad(lambda sigma: jadj.solve(problem.replace(sigma=sigma)).coordinates[3, 0])(problem.sigma)
    np.testing.assert_allclose(found, jax.grad(closed_form)(problem.sigma), rtol=1e-8)


def test_second_derivatives_equal_the_closed_form():
    # The weighted mean of y is Σ(y/σ²) / Σ(1/σ²).
    observed = jnp.array([1.0, 2.0, 4.0])
    problem = jadj.general_problem(lambda x: jnp.exp(x) * jnp.ones(3), [0.5], observed, [1.0, 2.0, 3.0])
    found = jax.jit(jax.hessian(lambda sigma: jadj.solve(problem.replace(sigma=sigma)).parameters[0]))(problem.sigma)
    expected = jax.hessian(lambda sigma: jnp.log(jnp.average(observed, weights=sigma**-2)))(problem.sigma)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.slow
def test_a_sight_of_zero_length_gives_no_nan_and_a_failed_member_no_gradient():
    network = networks.plane()
    network.point("twin", 0, 0, fixed=True)
    rows = [network.distance("A", "twin", 1.0, 0.01), network.azimuth("A", "twin", 1.0, 0.01)]
    problem = jadj.build(network)
    off = problem.active.at[np.array(rows)].set(False)

    def total(coordinates, sigma, active):
        solution = jadj.solve(problem.replace(coordinates=coordinates, sigma=sigma, active=active))
        spread = jnp.where(solution.converged, solution.point_covariances().sum(), 0.0)
        return solution.coordinates[3, 0] + solution.residuals.sum() + spread, solution.status

    masks = jnp.stack([off, problem.active, jnp.zeros_like(off)])
    run = jax.vmap(jax.value_and_grad(total, (0, 1), has_aux=True), (None, None, 0))
    (value, status), gradients = jax.jit(run)(problem.coordinates, problem.sigma, masks)
    assert status.tolist() == [jadj.Status.CONVERGED, jadj.Status.ZERO_LENGTH, jadj.Status.SINGULAR]
    assert all(np.isfinite(part).all() for part in (value, *gradients))
    assert np.any(gradients[1][0]) and not np.any(gradients[1][2])
