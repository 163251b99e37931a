import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import baselines
from agents.runtime.residual import Residual
from water_envs.wrappers import RuledBatch


def steered(env_id, controller, rows=2, steps=60, scenario="noisy", **settings):
    envs = gym.make_vec(env_id, rows, scenario=scenario, parameters={"steps": steps})
    return RuledBatch(envs, Residual(envs.plant, controller, **settings))


def test_with_no_offset_the_traced_law_is_the_controller(env_id, baseline):
    """Over two episodes, so that its memory must start anew."""
    if "mpc" in baseline or baseline in ("mppi", "random", "rules", "triggers"):
        with pytest.raises(ValueError, match="classical controller"):
            steered(env_id, baseline)
        return
    envs = steered(env_id, baseline)
    policy = baselines.make(baseline, envs.env)
    for seed in (0, 5):
        observations, _ = envs.reset(seed=seed)
        for _ in range(60):
            expected = envs.env.plant.actions.decode(policy.predict(observations)[0])
            observations, *_, info = envs.step(np.zeros(envs.action_space.shape))
            taken = envs.env.plant.actions.stack({n: info[n] for n in policy.plant.actions.names})
            gaps = (taken - expected) / policy.plant.actions.half_range
            np.testing.assert_allclose(gaps, 0, atol=1e-6)


def test_an_offset_is_a_share_of_the_range_and_is_clipped():
    envs = steered("Nitrification-v0", "constant", max_offset=0.1)
    envs.reset(seed=0)
    airflow = envs.step([[0.5], [-7.0]])[-1]["airflow"]
    assert airflow == pytest.approx([168 + 50, 168 - 100], abs=1e-3)


@pytest.mark.parametrize("offset", [-1.0, 1.0])
def test_steady_holds_the_pressure_and_the_tanks_whatever_the_agent_asks(offset):
    envs = steered("TreatmentPlant-v0", "steady", steps=1440, scenario="default")
    envs.reset(seed=0)
    infos = [envs.step(np.full((2, 3), offset))[-1] for _ in range(1440)]
    tanks = np.array([[info["tank_1"], info["tank_2"]] for info in infos])
    assert max(np.abs(info["pressure"] - 70).max() for info in infos) < 1e-3
    assert 77 <= tanks.min() <= tanks.max() <= 95
    assert np.abs(tanks[-1, 0] - (86 + 9 * offset)).max() < 1.5


def test_a_large_batch_and_a_copy_act_as_a_small_batch_does():
    small, large = (steered("SurgeTank-v0", "lqg", rows) for rows in (2, 800))
    small.reset(seed=0)
    large.reset(seed=0)
    for _ in range(20):
        rewards = large.step(np.full((800, 1), 0.01))[1]
        np.testing.assert_allclose(small.step(np.full((2, 1), 0.01))[1], rewards[:2], rtol=1e-4)
    twins = copy.deepcopy(small), pickle.loads(pickle.dumps(small))
    expected = small.step(np.zeros((2, 1)))[0]
    for twin in twins:
        np.testing.assert_array_equal(twin.step(np.zeros((2, 1)))[0], expected)


def test_every_option_of_the_controller_is_stored():
    rule = steered("SurgeTank-v0", "pipp", options={"guard_steps": 2}).rule
    options = {"closed_loop_steps": 30, "integral_ratio": 4, "guard_steps": 2}
    assert rule.settings["options"] == options
