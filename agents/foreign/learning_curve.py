"""The learning curve of a user's own training, from the episodes that its environment recorded."""

from typing import Any

import numpy as np

from water_envs.wrappers import Ruled, layers

_MOST_POINTS = 40


def recorded_curve(model: Any) -> list[list[float]]:
    """The model's steps, each with the mean cost of the training episodes since the last.

    It is empty unless Stable-Baselines3's `Monitor`, or our batch, saw the plant's own rewards.
    """
    env, inside = getattr(model, "env", None), None
    if env is None or not hasattr(model, "num_timesteps"):
        return []
    recorder = env.unwrapped
    if hasattr(recorder, "batch"):
        inside = layers(recorder.batch)
    elif hasattr(recorder, "envs"):
        wrappers = layers(recorder.envs[0])
        if monitors := [each for each in wrappers if type(each).__name__ == "Monitor"]:
            recorder, inside = monitors[-1], layers(monitors[-1].env)
    if inside is None or not all(map(_keeps_rewards, inside)):
        return []
    earlier = max(0, model.num_timesteps - env.num_envs * recorder.total_steps)
    steps = earlier + env.num_envs * np.cumsum(recorder.episode_lengths)
    trained = np.flatnonzero(steps <= model.num_timesteps)  # Later episodes were evaluations.
    groups = np.array_split(trained, min(len(trained), _MOST_POINTS)) if len(trained) else []
    costs = -np.array(recorder.episode_returns)
    return [[int(steps[group[-1]]), float(costs[group].mean())] for group in groups]


def _keeps_rewards(wrapper: Any) -> bool:
    kind = type(wrapper)
    is_gymnasiums = kind.__module__.startswith("gymnasium.") and "Reward" not in kind.__name__
    return is_gymnasiums or isinstance(wrapper, Ruled)
