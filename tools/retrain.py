"""Train every agent that ships, skipping those that are there and match their recipe.

Runs are kept in runs/shipped, so this can be stopped and started again.

python tools/retrain.py [ENV ...] [--recipe NAME] [--seeds N] [--jobs N]
"""

import argparse
import hashlib
import json
from pathlib import Path

import agents
import water_envs
from agents import storage
from agents.recipe import own_recipes, read_recipe
from agents.shipping import SHIPPED
from water_bench.parallel import in_parallel


def retrain(env_id: str, name: str, seed: int) -> str:
    recipe = json.dumps(read_recipe(env_id, name).as_record(), sort_keys=True)
    place = Path(env_id, name, f"seed-{seed}")
    if (SHIPPED / place / storage.RECORD).exists():
        shipped = agents.load(SHIPPED / place).training["recipe"]
        if json.dumps(shipped, sort_keys=True) == recipe:
            return f"{place}: up to date"
    run = Path("runs", "shipped", f"{place}-{hashlib.sha256(recipe.encode()).hexdigest()[:8]}")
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
        for name in own_recipes(env_id)
        if arguments.recipe in (None, name)
    ]
    if not runs:
        parser.error("No plant has such a recipe of its own. See agents/recipes.")
    for _, line in in_parallel(retrain, runs, arguments.jobs):
        print(line, flush=True)


if __name__ == "__main__":
    main()
