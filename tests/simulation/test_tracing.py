import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jadj
from jadj import simulation
from tests import networks

CALLS = {
    "sigma": lambda problem, x: jadj.monte_carlo(problem.replace(sigma=x * problem.sigma), 0, 10),
    "noise": lambda problem, x: jadj.monte_carlo(problem, 0, 10, noise=simulation.Gaussian(scale=x)),
    "variants": lambda problem, x: simulation.variants(problem, sigma=x * problem.sigma[None]),
    "leave_one_out": lambda problem, x: simulation.leave_one_out(problem.replace(sigma=x * problem.sigma)),
    "size": lambda problem, x: simulation.snooping_power(problem, 0, 10, size=x),
    "shift": lambda problem, x: simulation.control_power(problem, 0, 10, shift=x),
    "significance": lambda problem, x: simulation.critical_w(problem, 0, 1000, significance=x),
}
CAPTURING = {
    "noise": lambda problem, x: jadj.monte_carlo(problem, 0, 10, noise=lambda key, own: x * own.sigma),
    "statistic": lambda problem, x: jadj.monte_carlo(problem, 0, 10, statistic=lambda trial: x * trial.w),
}


@pytest.mark.parametrize(
    "call",
    [
        *(pytest.param(call, id=name) for name, call in CALLS.items()),
        *(pytest.param(call, id=f"captured by {name}", marks=pytest.mark.slow) for name, call in CAPTURING.items()),
    ],
)
def test_a_simulation_under_a_trace_points_to_vmap_of_solve(call):
    problem = jadj.build(networks.levelling())
    for transform, value in ((jax.jit, 0.5), (jax.grad, 0.5), (jax.vmap, jnp.ones(2))):
        with pytest.raises(jadj.InputError, match=r"vmap\(jadj.solve\)"):
            transform(lambda x: call(problem, x))(value)


def test_so_does_one_of_plain_arguments_under_jit():
    with pytest.raises(jadj.InputError, match="vmap"):
        jax.jit(lambda: jadj.monte_carlo(networks.levelling(), 0, 10))()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        lambda x: simulation.Gaussian(scale=x),
        lambda x: simulation.Gaussian(covariance=x**2 * np.eye(19)),
        lambda x: simulation.Blunder(x),
        lambda x: simulation.Systematic(x),
    ],
)
def test_noise_models_have_gradients(model):
    problem = jadj.build(networks.plane())
    squares = jax.value_and_grad(lambda x: (model(x)(jax.random.key(0), problem) ** 2).sum())
    value, slope = jax.jit(squares)(2.0)
    # x² has the slope 2 x, which equals it at 2.
    assert value > 0 and slope == pytest.approx(value)
