"""Print how much more than tuned-mpc the shipped agents cost, on validation episodes.

These are not the episodes that chose the agents' checkpoints. The controllers' costs are kept in
runs/validation, so delete that folder when a controller changes.

python tools/validate_agents.py [ENV ...]
"""

import argparse
from collections.abc import Iterator

import numpy as np
from joblib import Memory

import agents
from agents.runtime.catalogue import shipped_seeds
from water_bench.scoring.evaluation import run_episodes
from water_bench.scoring.setting import Setting, has_own_data
from water_envs import seeds
from water_envs.plant.signals import Array
from water_envs.rollout import batch_costs

FIRST_SEED = seeds.VALIDATION + 100_000
EPISODES = {
    "SewageBasin-v0": 48, "DistrictTank-v0": 48, "TariffPlant-v0": 16, "SurgeTank-v0": 32,
    "QuadrupleTank-v0": 24, "Nitrification-v0": 96, "TreatmentPlant-v0": 12,
}  # fmt: skip
AGENTS = ("bptt", "ppo-rnn", "ppo")


def settings(env_id: str) -> list[Setting]:
    if has_own_data(env_id):
        return [Setting(env_id, split="validation")]
    return [Setting(env_id, scenario) for scenario in ("default", "noisy", "mismatch")]


@Memory("runs/validation", verbose=0).cache
def controller_costs(setting: Setting, name: str, episodes: int) -> Array:
    played = run_episodes(setting, name, range(FIRST_SEED, FIRST_SEED + episodes))
    return np.array([episode.cost for episode in played.episodes])


def excess(costs: Array, reference: Array) -> str:
    """With the standard error of the ratio, over seeds and episodes: the two axes of `costs`."""
    ratio = costs.mean() / reference.mean()
    left = (costs - ratio * reference) / reference.mean()
    means = [left.mean(axis=axis) for axis in (0, 1)]
    error = np.sqrt(sum(each.var(ddof=1) / len(each) for each in means if len(each) > 1))
    return f"{100 * (ratio - 1):+.1f} ± {100 * error:.1f}"


def rows(env_id: str) -> Iterator[str]:
    for setting in settings(env_id):
        reference = controller_costs(setting, "tuned-mpc", EPISODES[env_id])
        batch = setting.make_batch(len(reference))
        cells = [f"`{env_id}`", f"`{setting.scenario}`", f"{reference.mean():,.4g}"]
        for name in AGENTS:
            trained = [agents.load(env_id, name, seed) for seed in shipped_seeds(env_id, name)]
            costs = np.array([batch_costs(batch, agent, FIRST_SEED) for agent in trained])
            cells.append(excess(costs, reference))
        yield f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("envs", nargs="*", default=list(EPISODES), metavar="ENV")
    for env_id in parser.parse_args().envs:
        for row in rows(env_id):
            print(row, flush=True)


if __name__ == "__main__":
    main()
