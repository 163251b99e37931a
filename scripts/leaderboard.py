"""Rank a policy of your own with the built-in ones, from Python.

python scripts/leaderboard.py [ENV] [EPISODES]
"""

import sys

import gymnasium as gym
import numpy as np

import water_bench


def main(env_id: str = "SurgeTank-v0", episodes: str = "3") -> None:
    shape = gym.make(env_id).action_space.shape or ()

    def half_open(observation: np.ndarray) -> np.ndarray:
        """Actions are scaled to [-1, 1], so this holds every actuator in mid-range."""
        return np.zeros(shape)

    ranking = water_bench.rank(env_id, {"half-open": half_open}, int(episodes))
    print(ranking)
    print(f"half-open is in place {ranking['half-open'].rank}.")
    # ranking.save("results/mine") would write the page and the tables.


if __name__ == "__main__":
    main(*sys.argv[1:])
