"""Train the agents that are to ship, but for any that already matches its recipe.

Runs are kept in runs/shipped, so this can be stopped and started again.

python tools/retrain.py [ENV ...] [--recipe NAME] [--seeds N] [--jobs N]
"""

import argparse
import hashlib
import json
import os
from pathlib import Path

import numpy as np

import agents
import water_envs
from agents.runtime import storage
from agents.runtime.catalogue import SHIPPED
from agents.training.recipe import read_recipe, recipes_to_ship
from water_bench.workers.pool import in_parallel


def retrain(env_id: str, name: str, seed: int) -> str:
    plan = read_recipe(env_id, name)
    scenario = "+".join(np.atleast_1d(plan.episodes()["scenario"]))
    split = {} if plan.split is None else {"split": plan.split}
    wanted = json.dumps({"recipe": plan.as_record(), "scenario": scenario, **split}, sort_keys=True)
    place = Path(env_id, name, f"seed-{seed}")
    if (SHIPPED / place / storage.RECORD).exists():
        shipped = agents.load(SHIPPED / place).training
        if json.loads(wanted).items() <= shipped.items():
            return f"{place}: up to date"
    run = Path("runs", "shipped", f"{place}-{hashlib.sha256(wanted.encode()).hexdigest()[:8]}")
    agent = agents.train(env_id, run, recipe=name, seed=seed, resume=True, log_baselines=False)
    storage.save(agent, SHIPPED / place)
    cost, seconds = agent.training["validation_cost"], agent.training["cpu_seconds"]
    return f"{place}: validation cost {cost:.6g}, {seconds:.0f} s of CPU"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("envs", nargs="*", default=water_envs.env_ids(), metavar="ENV")
    parser.add_argument("--recipe", help="only this one")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, help="processes; by default, one a core")
    arguments = parser.parse_args()
    runs = [
        (env_id, name, seed)
        for seed in range(arguments.seeds)
        for env_id in arguments.envs
        for name in recipes_to_ship(env_id)
        if arguments.recipe in (None, name)
    ]
    if not runs:
        parser.error("No such recipe is to be shipped. See agents/recipes.")
    os.environ.setdefault("NPROC", "1")  # JAX's threads. More would only add CPU seconds.
    for _, line in in_parallel(retrain, runs, arguments.jobs):
        print(line, flush=True)


if __name__ == "__main__":
    main()
