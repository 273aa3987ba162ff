"""Many trials in a frame take the Earth as straight near the truth, and must still reach the full solver's answer."""

import jax
import numpy as np
import pytest

import jadj
from jadj._problem.nearby import around_solution
from tests.frames.globe import Globe


@pytest.mark.slow
@pytest.mark.parametrize("crs", ["EPSG:25832", "EPSG:4936"])
def test_quick_trials_equal_the_dense_adjustment_or_stand_back(crs):
    globe = Globe(crs, 47.1, 11.3)
    network = globe.network(["plane", "sights", "vectors"], noise=0.0)
    globe.add(network, "ellipsoid_distance", "BD", 0.004)
    truth, nearby = around_solution(jadj.build(network))
    errors = np.random.default_rng(0).normal(size=(len(truth.sigma), 1)) * truth.sigma[:, None] * np.array([1, 30, 3e3])
    figures, settled = jax.jit(lambda nearby: nearby.adjust(errors, None, 8))(nearby.tuned())
    assert settled.tolist() == [True, True, False]
    exact = list(network.observations)
    for trial in range(2):
        network.observations = [
            e._replace(value=e.value + error) for e, error in zip(exact, errors[:, trial], strict=True)
        ]
        misses = (figures["residuals"][:, trial] - globe.dense(network).residuals) / truth.sigma
        assert abs(misses).max() < 1e-3
