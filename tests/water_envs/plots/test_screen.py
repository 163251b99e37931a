"""Rendering, for every plant."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot


def take_random_steps(env, steps):
    shape = (steps, *env.action_space.shape)
    for action in np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32):
        env.step(action)


@pytest.mark.slow
@pytest.mark.quick_only("SurgeTank-v0")
def test_a_picture_shows_every_step_so_far(env_id, short):
    env = gym.make(env_id, render_mode="rgb_array", **short(5))
    env.reset(seed=0)
    first = env.render()
    take_random_steps(env, 5)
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
    env.reset(seed=0)
    take_random_steps(env, env.unwrapped.plant.parameters.steps)
    assert env.render() is None
    assert len(pyplot.gcf().axes[0].lines[0].get_xdata()) == 6
    env.close()
    assert not pyplot.get_fignums()


@pytest.mark.quick_only("SurgeTank-v0")
def test_a_batch_draws_each_row(env_id, short):
    envs = gym.make_vec(env_id, 2, render_mode="rgb_array", **short(5))
    envs.reset(seed=0)
    take_random_steps(envs, 3)
    first, second = envs.render()
    assert not np.array_equal(first, second)
