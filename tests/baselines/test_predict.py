import warnings

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines

SURGE = "SurgeTank-v0"


@pytest.fixture(params=["pipp", "mpc", "ppo", "hybrid"])
def policy(request):
    if request.param in agents.names(SURGE):
        return agents.load(SURGE, request.param)
    return baselines.make(request.param, gym.make(SURGE))


def observed(rows, inflow=0.0, elapsed=0.5):
    one = np.array([0.1, 0, inflow, 0, elapsed], dtype=np.float32)
    return one if rows is None else np.stack([observed(None)] * (rows - 1) + [one])


@pytest.mark.parametrize("rows", [None, 3])
def test_an_observation_outside_the_space_is_named_and_leaves_no_nan(policy, rows):
    for inflow in (14.0, np.inf, -np.inf, 3e38):
        with pytest.warns(UserWarning, match="inflow is far outside .* water_bench.live") as shown:
            assert np.isfinite(policy.predict(observed(rows, inflow))[0]).all()
        assert shown[0].filename == __file__
    for elapsed in (1.001, -0.5, np.inf):
        with pytest.warns(UserWarning, match="elapsed is outside 0 to 1"):
            assert np.isfinite(policy.predict(observed(rows, elapsed=elapsed))[0]).all()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(policy.predict(observed(rows, 10.0, elapsed=1.0))[0]).all()
