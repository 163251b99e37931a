"""`state` in `predict`, for agents and controllers alike."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
from water_envs import InputError

ENV = "SurgeTank-v0"


def make(name):
    is_agent = name in agents.names(ENV)
    return agents.load(ENV, name) if is_agent else baselines.make(name, gym.make(ENV))


def actions(policies, seeds, passes_state=True):
    """Three steps of each seed's episode, taken in turn."""
    envs = [gym.make(ENV) for _ in seeds]
    seen = [env.reset(seed=seed)[0] for env, seed in zip(envs, seeds, strict=True)]
    states, taken = [None] * len(envs), [[] for _ in envs]
    for _ in range(3):
        for i, (env, policy) in enumerate(zip(envs, policies, strict=True)):
            action, states[i] = policy.predict(seen[i], states[i] if passes_state else None)
            seen[i] = env.step(action)[0]
            taken[i].append(action)
    return np.array(taken)


@pytest.mark.parametrize("name", ["ppo-rnn", "hybrid", "pipp", "mpc", "random"])
def test_one_memory_cannot_serve_two_environments(name):
    policy = make(name)
    with pytest.raises(InputError, match="only one memory"):
        actions([policy, policy], [0, 1])
    np.testing.assert_array_equal(actions([policy], [1]), actions([make(name)], [1], False))


def test_a_policy_with_no_memory_can():
    class Proportional(baselines.Controller):
        def act(self, observed, memory):
            return {"outflow": observed.level}

    policy = Proportional(gym.make(ENV).unwrapped.plant)
    np.testing.assert_array_equal(actions([policy] * 2, [0, 1])[1], actions([policy], [1])[0])


def test_an_old_state_may_start_an_episode():
    policy, first = make("ppo-rnn"), gym.make(ENV).reset(seed=0)[0]
    expected, old = policy.predict(first)
    actions([policy], [1])
    np.testing.assert_array_equal(policy.predict(first, old)[0], expected)


def test_a_safety_filters_memory_cannot_serve_two_environments():
    plant = gym.make(ENV).unwrapped.plant
    steady = SimpleNamespace(predict=lambda observation, **_: (np.zeros(1), None))
    policy = baselines.SafetyFilter(steady, plant)
    assert actions([policy], [0]).shape == (1, 3, 1)
    with pytest.raises(InputError, match="only one memory"):
        actions([policy, policy], [0, 1])
