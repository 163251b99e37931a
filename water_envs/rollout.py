"""The quickest way to score a policy: all its episodes at once."""

from typing import Any

import numpy as np

from water_envs.core.signals import Array


def batch_costs(envs: Any, policy: Any, seed: int) -> Array:
    """The cost of one episode in each row of an unwrapped batch, from seed `seed` on."""
    observations, _ = envs.reset(seed=seed)
    costs = np.zeros(envs.num_envs)
    for _ in range(envs.plant.parameters.steps):
        observations, rewards, *_ = envs.step(policy.predict(observations)[0])
        costs -= rewards
    return costs
