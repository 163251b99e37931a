"""Your own algorithm, from a loop on gym.make_vec to a scored policy. Needs the `rl` extra.

The algorithm is the cross-entropy method, with one linear policy in each row of the batch.

python scripts/train_by_hand.py [FOLDER] [GENERATIONS]
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
import torch

import agents
import water_bench
from water_envs import IncrementalAction, ObservationFeatures

ENV, ROWS, ELITE = "SurgeTank-v0", 256, 25
FEATURES = [{"level": 1, "setpoint": -1}, {"inflow": 1, "outflow": -1}]


def main(folder: str = "runs/by-hand", generations: str = "6") -> None:
    envs: Any = ObservationFeatures(IncrementalAction(gym.make_vec(ENV, ROWS)), FEATURES)
    rng, mean, spread = np.random.default_rng(0), np.zeros(2), np.ones(2)
    for generation in range(int(generations)):
        weights, returns = rng.normal(mean, spread, (ROWS, 2)), np.zeros(ROWS)
        # One seed for all rows, so that the candidates meet the same episode.
        observations, _ = envs.reset(seed=[generation] * ROWS)
        ended = False
        while not ended:
            actions = (weights * observations).sum(axis=1, keepdims=True)
            observations, rewards, terminated, truncated, _ = envs.step(actions)
            returns += rewards
            ended = terminated[0] or truncated[0]
        elite = weights[np.argsort(returns)[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.02

    network = torch.nn.Linear(2, 1, bias=False)
    network.weight.data = torch.tensor(mean[None], dtype=torch.float32)
    agents.export(network, folder, env=envs)  # The wrappers go with it.
    for name, policy in (("agent", folder), ("mpc", "mpc")):
        print(f"{name}: mean cost {water_bench.evaluate(ENV, policy, episodes=3).mean_cost:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
