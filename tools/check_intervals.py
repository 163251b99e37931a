"""Print how often the intervals of paired differences cover the truth, on a leaderboard's costs.

Its episodes and training seeds stand for all that there could be. Each trial draws as many again
from them, and asks whether its interval holds their difference from tuned-mpc, or from the first
row if that has none. Take boards whose episodes are independent.

python tools/check_intervals.py leaderboard.json [--trials N]
"""

import argparse
import json
from itertools import groupby
from pathlib import Path

import numpy as np

from water_bench.leaderboard.rank.statistics import excess_interval
from water_bench.leaderboard.records import REFERENCE
from water_envs.plant.signals import Array


def coverage(costs: Array, reference: Array, trials: int) -> float:
    generator, covered = np.random.default_rng(0), 0
    truth = costs.mean() / reference.mean() - 1
    for _ in range(trials):
        drawn = generator.integers(costs.shape[1], size=costs.shape[1])
        pair = (g[generator.integers(len(g), size=len(g))][:, drawn] for g in (costs, reference))
        low, high = excess_interval(next(pair), next(pair))
        covered += low <= truth <= high
    return covered / trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("--trials", type=int, default=1000)
    given = parser.parse_args()
    rows = json.loads(given.file.read_text("utf-8"))["rows"]
    for board, own in groupby(rows, lambda row: f"{row['env']}, {row['scenario']}"):
        costs = {row["policy"]: np.array(row["costs"]) for row in own if row["rank"]}
        reference = costs.pop(REFERENCE if REFERENCE in costs else next(iter(costs)))
        shares = {name: coverage(each, reference, given.trials) for name, each in costs.items()}
        print(f"{board}: {np.mean(list(shares.values())):.1%} on average")
        for name, share in shares.items():
            print(f"  {name:16}{share:.1%}")


if __name__ == "__main__":
    main()
