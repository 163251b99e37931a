"""Print how often the intervals of paired differences cover the truth, on the shipped costs.

The shipped episodes and training seeds stand for all that there could be. Each trial draws as many
again from them, and asks whether its interval holds the shipped difference from tuned-mpc.

python tools/check_intervals.py ENV [--trials N] [--episodes N]
"""

import argparse

import numpy as np

import water_bench
from water_bench.leaderboard.entries import REFERENCE
from water_bench.leaderboard.statistics import excess_interval
from water_envs.core.signals import Array


def coverage(costs: Array, reference: Array, episodes: int, trials: int) -> float:
    generator, covered = np.random.default_rng(0), 0
    truth = costs.mean() / reference.mean() - 1
    for _ in range(trials):
        drawn = generator.integers(costs.shape[1], size=episodes)
        seeds = generator.integers(len(costs), size=len(costs))
        low, high = excess_interval(costs[seeds][:, drawn], reference[:, drawn])
        covered += low <= truth <= high
    return covered / trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("env", choices=["SewageBasin-v0", "Nitrification-v0"])
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--episodes", type=int, help="in a trial; by default, as many as shipped")
    given = parser.parse_args()
    ranking = water_bench.rank(given.env)
    reference = np.array(ranking[REFERENCE].costs)
    episodes = given.episodes or reference.shape[1]
    shares = {
        row.policy: coverage(np.array(row.costs), reference, episodes, given.trials)
        for row in ranking
        if row.rank and row.policy != REFERENCE
    }
    for name, share in {**shares, "mean": float(np.mean(list(shares.values())))}.items():
        print(f"{name:16}{share:.1%}")


if __name__ == "__main__":
    main()
