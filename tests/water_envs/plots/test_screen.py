"""Rendering, for every plant."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot


def random_actions(env, steps, seed=0):
    shape = (steps, *env.action_space.shape)
    return np.random.default_rng(seed).uniform(-1, 1, shape).astype(np.float32)


def play(env, actions):
    """All that the steps gave, as one array."""
    rows = []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(action)
        parts = (observation, reward, terminated, truncated, *info.values())
        rows.append(np.concatenate([np.ravel(part) for part in parts]))
    return np.array(rows)


def episode(env, seed):
    first, _ = env.reset(seed=seed)
    return np.append(first, play(env, random_actions(env, env.unwrapped.plant.parameters.steps)))


@pytest.mark.quick_only("SurgeTank-v0")
def test_a_picture_shows_every_step_so_far(env_id, short):
    env = gym.make(env_id, render_mode="rgb_array", **short(5))
    env.reset(seed=0)
    first = env.render()
    play(env, random_actions(env, 5))
    last = env.render()
    assert first.shape == last.shape == (*last.shape[:2], 3)
    assert not np.array_equal(first, last)
    times = (line.get_xdata() for line, _ in env.unwrapped._screen._lines)
    assert {len({time for time in each if time >= 0}) for each in times} == {6}
    np.testing.assert_array_equal(copy.deepcopy(env).render().shape, last.shape)


@pytest.mark.quick_only("SurgeTank-v0")
def test_a_window_is_drawn_to_the_last_step_and_closed(env_id, short):
    pyplot.switch_backend("agg")
    env = gym.make(env_id, render_mode="human", **short(5))
    episode(env, seed=0)
    assert env.render() is None
    assert len(pyplot.gcf().axes[0].lines[0].get_xdata()) == 6
    env.close()
    assert not pyplot.get_fignums()


@pytest.mark.quick_only("SurgeTank-v0")
def test_a_batch_draws_each_row(env_id, short):
    envs = gym.make_vec(env_id, 2, render_mode="rgb_array", **short(5))
    envs.reset(seed=0)
    play(envs, random_actions(envs, 3))
    first, second = envs.render()
    assert not np.array_equal(first, second)
