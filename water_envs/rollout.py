"""The one loop that runs a policy through an episode, on a single environment or on a batch."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np

from water_envs.plant.signals import Array


def rollout(env: Any, policy: Any, observation: Any) -> Iterator[tuple[Any, float, dict[str, Any]]]:
    """Each step's action, the time that the policy took for it in s, and the step's `info`.

    `observation` is the one that the environment's `reset` has just given.
    """
    simulator, state = env.unwrapped.simulator, None
    episode_start: Any = np.ones(simulator.rows, dtype=bool)
    # None means that no episode starts, and is faster. A user's single policy may expect an array.
    none_starts = None if simulator.rows > 1 else np.zeros(1, dtype=bool)
    for _ in range(simulator.steps):
        began = perf_counter()
        action, state = policy.predict(observation, state=state, episode_start=episode_start)
        seconds = perf_counter() - began
        observation, _, _, _, info = env.step(action)
        episode_start = none_starts
        yield action, seconds, info


def batch_totals(envs: Any, policy: Any, seed: int) -> tuple[Array, Array]:
    """The cost and the violation of each episode of a bare batch, from `seed` on."""
    costs, violations = np.zeros((2, envs.num_envs))
    for _, _, info in rollout(envs, policy, envs.reset(seed=seed)[0]):
        envs.plant.extrapolates(info)  # A plant file warns outside its log's range.
        costs += info["cost"]
        violations += info["violation"]
    return costs, violations


def batch_costs(envs: Any, policy: Any, seed: int) -> Array:
    return batch_totals(envs, policy, seed)[0]
