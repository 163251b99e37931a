"""The quickest way to score a policy: all its episodes at once."""

from typing import Any

import numpy as np

from water_envs.plant.signals import Array


def batch_totals(envs: Any, policy: Any, seed: int) -> tuple[Array, Array]:
    """The cost and the violation of one episode in each row of a bare batch, from `seed` on."""
    observations, _ = envs.reset(seed=seed)
    costs, violations = np.zeros((2, envs.num_envs))
    for _ in range(envs.plant.parameters.steps):
        observations, *_, info = envs.step(policy.predict(observations)[0])
        envs.plant.extrapolates(info)  # A plant file warns outside its log's range.
        costs += info["cost"]
        violations += info["violation"]
    return costs, violations


def batch_costs(envs: Any, policy: Any, seed: int) -> Array:
    return batch_totals(envs, policy, seed)[0]
