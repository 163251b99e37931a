import gymnasium as gym
import numpy as np
import pytest

from water_envs.rollout import batch_totals, rollout

ENV = "SurgeTank-v0"
KEYWORDS = {"scenario": "noisy", "parameters": {"steps": 8}}


class Ramp:
    """Counts its steps in the state that it is handed back."""

    def __init__(self):
        self.starts = []

    def predict(self, observation, state, episode_start):
        self.starts.append(bool(np.any(episode_start)))
        count = state or 0
        return observation[..., :1] / 2 + count / 10, count + 1


def by_hand(seed):
    env = gym.make(ENV, **KEYWORDS)
    (observation, _), cost = env.reset(seed=seed), 0.0
    for count in range(8):
        observation, reward, *_ = env.step(observation[:1] / 2 + count / 10)
        cost -= reward
    return cost


def test_one_loop_serves_a_single_environment_and_a_batch():
    env, alone, together = gym.make(ENV, **KEYWORDS), Ramp(), Ramp()
    steps = rollout(env, alone, env.reset(seed=5)[0])
    assert sum(info["cost"] for _, _, info in steps) == pytest.approx(by_hand(5))
    costs, _ = batch_totals(gym.make_vec(ENV, 3, **KEYWORDS), together, 5)
    assert costs == pytest.approx([by_hand(seed) for seed in (5, 6, 7)])
    assert alone.starts == together.starts == [True] + 7 * [False]
