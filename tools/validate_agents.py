"""Measure agents on validation episodes: against the controllers, and in long runs.

The episodes have other seeds than those that chose the agents' checkpoints, but a track with data
draws both from the same weeks. The optimisers' episodes are kept in --cache, by their options and
the environment, so delete that folder when an optimiser's code changes.

python tools/validate_agents.py [ENV ...] [--agents NAME_OR_FOLDERS ...] [--scenarios S ...]
"""

import argparse
import glob
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Memory

import agents
import water_envs
from agents.runtime.agent import SeenDataWarning
from agents.runtime.catalogue import shipped_seeds
from baselines.catalogue import catalogue
from water_bench.scoring import fingerprints
from water_bench.scoring.episodes import EpisodeResult, score
from water_bench.scoring.policy_names import resolve_entry
from water_bench.scoring.setting import Setting
from water_bench.scoring.windows import separate_windows
from water_envs import Plant, seeds
from water_envs.core.vector_env import PlantVectorEnv
from water_envs.core.violations import violating_steps
from water_envs.plant.signals import Array

FIRST_SEED = seeds.VALIDATION + 100_000
REFERENCE = "tuned-mpc"
LONGER = 4
"""How many episodes a long run lasts."""
EPISODES = {
    "SewageBasin-v0": 48, "DistrictTank-v0": 48, "TariffPlant-v0": 16, "SurgeTank-v0": 32,
    "QuadrupleTank-v0": 24, "Nitrification-v0": 96, "TreatmentPlant-v0": 12, "Bsm1-v0": 8,
}  # fmt: skip
_USUAL_EPISODES = 16
Policies = dict[str, list[str]]
"""By a row's name, the policy of each training seed, as the command line takes it."""


class Scores(NamedTuple):
    """Each has a row for each training seed, and a column for each episode."""

    costs: Array
    violating: Array
    """The share of steps that broke a limit."""


def scores(plant: Plant, groups: Sequence[Sequence[EpisodeResult]], steps: int) -> Scores:
    """The scores of the first `steps` of traced episodes."""
    traces = [[{n: z[:steps] for n, z in (e.trace or {}).items()} for e in g] for g in groups]
    return Scores(
        np.array([[trace["cost"].sum() for trace in group] for group in traces]),
        np.array([[violating_steps(plant, trace) / steps for trace in group] for group in traces]),
    )


def played(env: Any, policy: str, seed: int = FIRST_SEED) -> list[EpisodeResult]:
    loaded = resolve_entry(policy, env).load(env)
    return score(env, loaded, seed, keep_trace=True)


def _optimised(setting: Setting, policy: str, seed: int, digest: str) -> list[EpisodeResult]:
    """`digest` is only for the cache."""
    return played(setting.make(), policy, seed)


def controller_scores(setting: Setting, batch: Any, policy: str, cache: Memory) -> Scores:
    entry = resolve_entry(policy, batch).described(batch, None)
    if entry.optimises:
        digest = fingerprints.digest(entry.fingerprint, fingerprints.of_environment(setting))
        cached, episodes = cache.cache(_optimised), range(FIRST_SEED, FIRST_SEED + batch.num_envs)
        results = [cached(setting, policy, seed, digest)[0] for seed in episodes]
    else:
        results = played(batch, policy)
    return scores(batch.plant, [results], batch.plant.parameters.steps)


def batch_scores(batch: Any, policies: Sequence[str], steps: int | None = None) -> Scores:
    results = [played(batch, policy) for policy in policies]
    return scores(batch.plant, results, steps or batch.plant.parameters.steps)


def excess(costs: Array, reference: Array) -> str:
    """The ratio of the means less 1, with its standard error over training seeds and episodes."""
    ratio = costs.mean() / reference.mean()
    left = (costs - ratio * reference) / reference.mean()
    means = [left.mean(axis=axis) for axis in (0, 1)]
    error = np.sqrt(sum(each.var(ddof=1) / len(each) for each in means if len(each) > 1))
    return f"{100 * (ratio - 1):+.1f} ± {100 * error:.1f}%"


def best_classical(batch: Any) -> str:
    """The ranked controller that costs least here, of those that solve no optimisation."""
    ranked = {name: b for name, b in catalogue(batch.plant).items() if b.is_ranked(batch.plant)}
    names = [name for name, b in ranked.items() if not b.optimises and name != "random"]
    return min(names, key=lambda name: batch_scores(batch, [name]).costs.mean())


def contest(
    setting: Setting, batch: Any, rows: Policies, against: Sequence[str], cache: Memory
) -> Iterator[list[str]]:
    """A table of each row against each controller. The worst episode is against the first."""
    references = {name: controller_scores(setting, batch, name, cache) for name in against}
    yield ["policy", "mean cost", *against, "worst episode", "violating steps", "seeds"]
    trained = {name: batch_scores(batch, policies) for name, policies in rows.items()}
    for name, (costs, violating) in (references | trained).items():
        yield [
            name,
            f"{costs.mean():,.5g}",
            *(excess(costs, reference.costs) for reference in references.values()),
            f"{(costs.mean(axis=0) / references[against[0]].costs).max():.2f} times",
            f"{violating.mean():.3%}",
            " ".join(f"{cost:.4g}" for cost in costs.mean(axis=1)),
        ]


def long_batches(setting: Setting, batch: Any, runs: int) -> tuple[Any, Any]:
    """A batch of long runs, and one of the episodes that make them up, if they are of data."""
    steps = batch.plant.parameters.steps
    long = replace(setting, parameters={"steps": LONGER * steps}).make_batch(runs)
    if (dataset := long.task.dataset) is None:
        return long, None
    if dataset.steps < LONGER * steps:
        raise SystemExit(f"{setting.env_id} has too little data for long runs. Give --long-runs 0.")
    periods = separate_windows(dataset)[:runs]
    parts = [
        period._replace(starts={name: at + part * steps for name, at in period.starts.items()})
        for period in periods
        for part in range(LONGER)
    ]
    batches = []
    for each, windows in ((long, periods), (batch, parts)):
        task = replace(each.task, dataset=each.task.dataset.only(*windows))
        batches.append(PlantVectorEnv(task, len(windows)))
        batches[-1].spec = each.spec
    return batches[0], batches[1]


def endurance(setting: Setting, batch: Any, rows: Policies, runs: int) -> Iterator[list[str]]:
    """A table of each row's cost for each step in long runs, against that in episodes.

    With data, the episodes are the same weeks, each from a fresh start. Without, they are the long
    runs' own beginnings, and the classical row shows how much harder the rest happened to be.
    """
    long, parts = long_batches(setting, batch, runs)
    steps, runs = batch.plant.parameters.steps, long.num_envs
    yield [f"{runs} long runs", "cost for each step", "violating steps", "in episodes"]
    for name, policies in rows.items():
        results = [played(long, policy) for policy in policies]
        whole = scores(long.plant, results, LONGER * steps)
        short = batch_scores(parts, policies) if parts else scores(long.plant, results, steps)
        growth = excess(whole.costs / LONGER, short.costs.reshape(len(policies), runs, -1).mean(-1))
        yield [name, growth, f"{whole.violating.mean():.3%}", f"{short.violating.mean():.3%}"]


def agent_rows(env_id: str, given: Sequence[str] | None) -> Policies:
    """A name stands for a shipped agent's seeds, and a pattern for the folders that it matches."""
    rows = {}
    for name in agents.names(env_id) if given is None else given:
        shipped = [f"{name},seed={seed}" for seed in shipped_seeds(env_id, name)]
        rows[name] = sorted(glob.glob(name)) if "/" in name else shipped  # noqa: PTH207
        if not rows[name]:
            raise SystemExit(f"{name} is no agent of {env_id}, and matches no folder.")
    return rows


def show(table: Iterator[list[str]]) -> None:
    header = next(table)
    for cells in (header, ["---"] * len(header), *table):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("envs", nargs="*", default=water_envs.env_ids(), metavar="ENV")
    add("--agents", nargs="*", help="shipped names, or patterns such as 'runs/new/seed-*'")
    add("--scenarios", nargs="+", default=["default"])
    add("--against", nargs="+", default=[REFERENCE], help="controllers, besides the classical one")
    add("--classical", help="the best classical controller, if it need not be found")
    add("--episodes", type=int)
    add("--long-runs", type=int, help="by default, as many as --episodes. 0 for none")
    add("--cache", default="runs/validation")
    options = parser.parse_args()
    warnings.simplefilter("ignore", SeenDataWarning)  # These weeks chose the checkpoints.
    for env_id in options.envs:
        rows = agent_rows(env_id, options.agents)
        episodes = options.episodes or EPISODES.get(env_id, _USUAL_EPISODES)
        for scenario in options.scenarios:
            setting = Setting(env_id, scenario).for_trying()
            batch = setting.make_batch(episodes)
            classical = options.classical or best_classical(batch)
            against = list(dict.fromkeys([*options.against, classical]))
            print(f"{env_id}, {scenario}, {episodes} episodes\n")
            show(contest(setting, batch, rows, against, Memory(options.cache, verbose=0)))
            if runs := episodes if options.long_runs is None else options.long_runs:
                show(endurance(setting, batch, {classical: [classical], **rows}, runs))


if __name__ == "__main__":
    main()
