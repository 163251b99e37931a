import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import agents
import baselines
from water_bench import evaluate


def test_stable_baselines_finds_no_fault(env_id, scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, scenario=scenario))


@pytest.mark.slow
def test_ppo_runs_from_the_id_alone(env_id):
    model = PPO("MlpPolicy", f"water_envs:{env_id}", n_steps=64, n_epochs=1).learn(64)
    assert model.num_timesteps == 64


@pytest.mark.slow
def test_evaluate_policy_takes_a_baseline(env_id, short):
    split = "train" if gym.make(env_id).unwrapped.plant.own_data else None
    expected = evaluate(env_id, "tuned-mpc", 2, seed=5, split=split, **short()).mean_cost
    listed = DummyVecEnv([lambda: Monitor(gym.make(env_id, **short()))] * 2)
    listed.seed(5)
    for venv in (listed, agents.make_vec_env(env_id, 2, seed=5, **short())):
        reward, _ = evaluate_policy(baselines.make("tuned-mpc", venv), venv, n_eval_episodes=2)
        assert -reward == pytest.approx(expected, rel=1e-4)


def test_a_baseline_refuses_normalised_observations():
    with pytest.raises(ValueError, match="VecNormalize"):
        baselines.make("pipp", VecNormalize(agents.make_vec_env("SurgeTank-v0")))


def test_the_adapter_equals_stable_baselines_own_across_an_end(env_id, short):
    ours = agents.make_vec_env(env_id, 3, seed=11, scenario="noisy", **short(6))
    theirs = DummyVecEnv([lambda: gym.make(env_id, scenario="noisy", **short(6))] * 3)
    theirs.seed(11)
    np.testing.assert_allclose(ours.reset(), theirs.reset(), atol=1e-6)
    ends = []
    for actions in np.random.default_rng(0).uniform(-1, 1, (14, 3, *ours.action_space.shape)):
        (*arrays, infos), (*expected, their_infos) = ours.step(actions), theirs.step(actions)
        for array, other in zip(arrays, expected, strict=True):
            np.testing.assert_allclose(array, other, rtol=1e-6, atol=1e-6)
        for info, other in zip(infos, their_infos, strict=True):
            assert set(info) - {"episode"} == set(other)
            for name, value in other.items():
                np.testing.assert_allclose(info[name], value, rtol=1e-6, atol=1e-6)
        ends += [info for info in infos if "terminal_observation" in info]
    terminates = ours.get_attr("simulator")[0].terminates
    assert [info["TimeLimit.truncated"] for info in ends] == [not terminates] * 6
    assert all(info["terminal_observation"][-1] == 1 for info in ends)
