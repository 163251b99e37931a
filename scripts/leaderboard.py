"""Rank a few policies from Python. `water-bench leaderboard` ranks them all, and saves files.

python scripts/leaderboard.py [ENV] [EPISODES]
"""

import sys

import agents
import baselines
import water_bench


def main(env_id: str = "SurgeTank-v0", episodes: str = "3") -> None:
    names = [*baselines.names(env_id), *agents.names(env_id), "oracle"]
    costs = {name: water_bench.evaluate(env_id, name, int(episodes)).mean_cost for name in names}
    print(f"{env_id:<16}{'mean cost':>14}{'× oracle':>12}")
    for name, cost in sorted(costs.items(), key=lambda item: item[1]):
        print(f"{name:<16}{cost:>14,.3f}{cost / costs['oracle']:>12,.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
