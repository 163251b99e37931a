import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
from water_envs import InputError

ENV, SHORT = "SurgeTank-v0", {"parameters": {"steps": 16}}


def trained(env):
    return PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(64)


@pytest.mark.slow
@pytest.mark.parametrize("n_envs", [1, 2])
def test_an_exported_agent_keeps_the_costs_of_its_training_episodes(n_envs, tmp_path):
    model = trained(gym.make(ENV, **SHORT) if n_envs == 1 else agents.make_vec_env(ENV, 2, **SHORT))
    agents.export(model, tmp_path)
    steps, costs = np.transpose(agents.load(tmp_path).training["learning_curve"])
    returns = np.reshape([episode["r"] for episode in model.ep_info_buffer], (-1, n_envs))
    assert steps.tolist() == list(range(16 * n_envs, 65, 16 * n_envs))
    assert costs == pytest.approx(-returns.mean(axis=1), rel=1e-5)


def test_shaped_rewards_give_no_curve_but_the_user_can(tmp_path):
    model = trained(gym.wrappers.TransformReward(gym.make(ENV, **SHORT), np.tanh))
    assert "learning_curve" not in agents.export(model, tmp_path / "a").training
    agents.export(model, tmp_path / "b", learning_curve=np.array([[64, 2.5], [32, 7]]))
    assert agents.load(tmp_path / "b").training["learning_curve"] == [[32, 7], [64, 2.5]]
    for bad in ([1, 2], [(32, np.nan)], "curve.csv"):
        with pytest.raises(InputError, match="pairs of the model's steps"):
            agents.export(model, tmp_path / "c", learning_curve=bad)
