"""Score cost against experience on the districts, which takes about 35 minutes of CPU.

Each contestant gets only the last weeks of the training part. Work is kept in the folder `--runs`,
so this can be stopped and started again. Without `--test` it is a trial on validation episodes,
which writes only to that folder.

python tools/ship_experience.py --test
python tools/ship_experience.py --weeks 1 4 --seeds 1 --episodes 2 --effort 0.02
"""

import argparse
import json
import os
import warnings
from collections.abc import Callable
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any

import agents
import baselines
import water_bench
from agents.training.recipe import read_recipe
from baselines.feedforward.law import FEEDFORWARD
from water_bench import tuning
from water_bench.leaderboard.report import experience
from water_bench.output.figures import save_figure
from water_bench.scoring import fingerprints
from water_bench.scoring.plant_time import plant_time
from water_bench.scoring.policy_names import with_options
from water_bench.scoring.setting import Setting
from water_bench.workers.pool import in_parallel
from water_envs import seeds
from water_envs.data import DataWarning
from water_envs.durations import WEEK
from water_envs.files import write_json, write_text

ROOT = Path(__file__).parents[1]
ENV, SCENARIO, STEPS_A_WEEK = "DistrictTank-v0", "default", 672
PICTURE = ROOT / "docs" / "images" / "experience.png"
BPTT_STEPS, TRIALS, TUNING_EPISODES = 5_000_000, 80, 20
SAC_RECIPE = Path(__file__).with_name("frugal_sac.toml")
SAC_UPDATES, MOST_UPDATES_A_STEP, MOST_SAC_ENVS = 8000, 3, 4


def data(weeks: int) -> dict[str, Any]:
    return {"inflow": {"train_length": f"{weeks} weeks"}}


def tuned_feedforward(weeks: int, effort: float, runs: Path) -> str:
    """The search starts from the tank's own numbers, since the track's were tuned on more data."""
    trials = max(2, round(effort * TRIALS))
    kept = runs / f"feedforward-{weeks}-{trials}.json"
    if not kept.exists():
        baselines.register(ENV, "untuned", FEEDFORWARD)
        parts = [Setting(ENV, data=data(weeks), split=s) for s in ("train-varied", "validation")]
        found = tuning.search(parts, "untuned", {}, episodes=TUNING_EPISODES, trials=trials)
        write_json(kept, found.options)
    return with_options("feedforward", json.loads(kept.read_text("utf-8")))


def trained_bptt(weeks: int, effort: float, runs: Path, seed: int) -> str:
    return _trained("bptt", ceil(effort * BPTT_STEPS), weeks, runs, seed)


def trained_sac(weeks: int, effort: float, runs: Path, seed: int) -> str:
    """The fewer its steps, the more often it learns from each.

    Every environment plays a whole week at least. In shorter runs it learns next to nothing.
    """
    steps, n_envs = weeks * STEPS_A_WEEK, min(weeks, MOST_SAC_ENVS)
    updates = ceil(effort * n_envs * min(SAC_UPDATES / steps, MOST_UPDATES_A_STEP))
    recipe = runs / f"sac-{weeks}-{seed}.toml"
    text = SAC_RECIPE.read_text("utf-8")
    write_text(recipe, f"n_envs = {n_envs}\n{text}gradient_steps = {updates}\n")
    return _trained(recipe, steps, weeks, runs, seed)


def _trained(recipe: str | Path, steps: int, weeks: int, runs: Path, seed: int) -> str:
    plan = read_recipe(ENV, recipe).with_steps(steps)
    name = f"{plan.algorithm.lower()}-{weeks}-{seed}-{fingerprints.digest(plan.as_record())[:8]}"
    agents.train(
        ENV,
        runs / name,
        recipe=recipe,
        steps=steps,
        seed=seed,
        scenario=SCENARIO,
        data=data(weeks),
        resume=True,
        log_baselines=False,
    )
    return str(runs / name)


def given(effort: float) -> dict[str, str]:
    """What each contestant has, with all that came from other data than its weeks."""
    weeks, step = "those weeks of each district", WEEK / STEPS_A_WEEK
    late = "made after the track's test weeks had been seen"
    return {
        "feedforward": f"the equations, and {weeks}, on which it is tuned; {late}",
        "tuned-mpc": f"the equations, and {weeks} for its forecast; settings that were tuned on "
        f"more data; {late}",
        "bptt": f"the equations, and {weeks}, replayed with variations for up to "
        f"{plant_time(effort * BPTT_STEPS * step)}; a recipe that was chosen on more data; {late}",
        "sac": "no equations, and that many weeks of steps in all, not of each district; the "
        f"same forecasts; features and settings that were chosen on more data; {late}",
    }


def _quietly(make: Callable[[], str]) -> str:
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return make()


def made_policies(arguments: argparse.Namespace) -> dict[int, dict[str, list[str]]]:
    """By length and name, the policy of each training seed."""
    work: list[tuple[int, str, Callable[[], str]]] = []
    for weeks in arguments.weeks:
        common = weeks, arguments.effort, arguments.runs
        work.append((weeks, "feedforward", partial(tuned_feedforward, *common)))
        for name, train in (("bptt", trained_bptt), ("sac", trained_sac)):
            work += [(weeks, name, partial(train, *common, k)) for k in range(arguments.seeds)]
    made = {}
    for position, policy in in_parallel(_quietly, [(make,) for *_, make in work], arguments.jobs):
        made[position] = policy
        print(f"{len(made)} of {len(work)}: {policy}", flush=True)
    policies: dict[int, dict[str, list[str]]] = {weeks: {} for weeks in arguments.weeks}
    for position, (weeks, name, _) in enumerate(work):
        policies[weeks].setdefault(name, []).append(made[position])
    return policies


def scored(arguments: argparse.Namespace) -> experience.Experience:
    split, seed = ("test", None) if arguments.test else ("validation", seeds.VALIDATION)
    said = given(arguments.effort)
    contestants = [experience.Contestant(name, text, []) for name, text in said.items()]
    for weeks, policies in made_policies(arguments).items():
        ranking = water_bench.rank(
            ENV,
            {f"{name} after {weeks}": group for name, group in policies.items()},
            arguments.episodes,
            against=["tuned-mpc"],
            seed=seed,
            jobs=arguments.jobs,
            data=data(weeks),
            split=split,
        )
        for each in contestants:
            row = ranking[
                f"{each.policy} after {weeks}" if each.policy in policies else each.policy
            ]
            if row.error is not None:
                raise SystemExit(f"{row.policy} failed: {row.error}")
            each.costs.append([[float(f"{cost:.6g}") for cost in costs] for costs in row.costs])
    versions = fingerprints.versions()
    return experience.Experience(ENV, SCENARIO, split, arguments.weeks, contestants, versions)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--test", action="store_true", help="score test episodes, and ship that")
    parser.add_argument("--weeks", type=int, nargs="+", default=[1, 4, 13, 52])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--episodes", type=int, default=80, help="the first of a ranking's")
    parser.add_argument("--effort", type=float, default=1.0, help="scales trials and updates")
    parser.add_argument("--runs", type=Path, default=Path("runs", "experience"))
    parser.add_argument("--jobs", type=int, help="processes; by default, one a core")
    arguments = parser.parse_args()
    arguments.runs = arguments.runs.resolve()
    os.environ.setdefault("NPROC", "1")  # JAX's threads. More would only add CPU seconds.
    results = scored(arguments)
    results.write(experience.SHIPPED if arguments.test else arguments.runs / "trial.json")
    save_figure(
        experience.chart(results), PICTURE if arguments.test else arguments.runs / "trial.png"
    )
    print(experience.table(results, brief=True).markdown())


if __name__ == "__main__":
    main()
