"""Record a release as fixtures, which tests/release holds every later commit to.

PYTHONPATH=CHECKOUT python tools/record_release.py

CHECKOUT is a clone at the released commit. Fixtures are written once, and never edited.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import gymnasium as gym

import released
import released_controllers
import water_envs
from baselines.catalogue import plant_class
from water_envs.core.registration import resolve
from water_envs.files import write_json, write_text

CHECKOUT = Path(water_envs.__file__).parents[1]
_BUILT_IN = water_envs.env_ids()
_AGENTS = (("SurgeTank-v0", "ppo"), ("Nitrification-v0", "hybrid"), ("SurgeTank-v0", "bptt"))
_SCENARIO = """\
format = 2
base = ["noisy", "mismatch"]

[parameters]
step = 15
steps = 96
area = 1500
max_outflow = 30

[randomise]
area = [1200, 1800]

[data.inflow]
file = "inflow.csv"
column = "Flow"
timezone = "Europe/Rome"
"""
_PLANT = """\
format = 1
kind = "plant"
time_unit = "min"
step = 1.0
steps = 120
hold = 30.0

[states.level]
unit = "m"
range = [0.9, 4.2]
start = 2.5
setpoint = [1.7, 3.4]
weight = 9.0
limits = [1.0, inf]
limit_weight = 300.0
noise = 0.02
upset = 0.004

[states.level.rate]
"pump" = 0.1
"demand" = -0.05
"sqrt(level)" = -0.17

[actions.pump]
unit = "m³/min"
range = [1.9, 4.1]
start = 3.2
delay = 3.0
max_move = 0.5
controls = "level"
move_weight = 2.0

[disturbances.demand]
unit = "m³/min"
range = [0.0, 2.0]
start = 1.0
varies = [0.8, 1.2]
"""


def run(*arguments: object) -> None:
    command = [sys.executable, "-m", "water_bench", *map(str, arguments)]
    subprocess.run(command, check=True, cwd=CHECKOUT, stdout=subprocess.DEVNULL)


def store_files(folder: Path) -> None:
    """One file of each stored format, as the release writes or ships it."""
    write_text(folder / "scenario.toml", _SCENARIO)
    write_text(folder / "plant.toml", _PLANT)
    rows = [f"2024-05-{1 + h // 24:02} {h % 24:02}:00,{200 + 7 * (h % 11)}" for h in range(72)]
    write_text(folder / "inflow.csv", "\n".join(["Time,Flow (L/s)", *rows, ""]))
    for env_id, name in _AGENTS:
        shutil.copytree(CHECKOUT / "agents/shipped" / env_id / name / "seed-0", folder / name)
        shutil.copy(CHECKOUT / "agents/recipes" / env_id / f"{name}.toml", folder)
    run("identify", "QuadrupleTank-v0", "--out", folder / "model.json")
    with tempfile.TemporaryDirectory() as scratch:
        run("leaderboard", "Nitrification-v0", "--jobs", 1, "--out", Path(scratch, "board"))
        shutil.copy(Path(scratch, "board", "leaderboard.json"), folder)
        run(*released.SWEEP, "--out", Path(scratch, "sweep"))
        shutil.copy(Path(scratch, "sweep", "sweep.json"), folder)


def store_memories(folder: Path) -> dict[str, Any]:
    memories = {}
    for env, policy in released_controllers.cases():
        name = re.sub(r"\W+", "-", f"{env} {policy}".replace("./", "stored ")).strip("-")
        memories[name] = released_controllers.save_midway(
            folder, env, policy, f"memories/{name}.npz"
        )
    return memories


def wrapped_specs() -> dict[str, Any]:
    """Gymnasium's specs, as a Minari data set keeps them, with each of our wrappers."""
    features = [{"level": 5, "setpoint": -5}, {"outflow": 1}]
    surge = water_envs.ConstraintCost(gym.make("SurgeTank-v0", scenario="noisy"))
    seen = water_envs.ObservationFeatures(surge, features, trends=[({"inflow": 10}, 5)])
    wrapped = water_envs.ActionRepeat(water_envs.IncrementalAction(seen, 0.1), 3)
    specs = {"wrapped": wrapped.spec, **{id_: gym.make(id_).spec for id_ in _BUILT_IN}}
    texts = {name: spec.to_json() for name, spec in specs.items() if spec}
    return {name: {"spec": text, "cost": released.spec_cost(text)} for name, text in texts.items()}


def main() -> None:
    version = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    folder = released.FIXTURES / version
    if folder.exists():
        sys.exit(f"Release {version} is recorded already.")
    store_files(folder)
    records = {
        "names": {module: released.names(module) for module in released.public_modules(CHECKOUT)},
        "flags": released.flags(),
        "offers": {env_id: released.offer(env_id) for env_id in _BUILT_IN},
        "episodes": {
            env_id: {
                name: released.random_episode(env_id, scenario=name)
                for name in plant_class(env_id).scenarios
            }
            for env_id in _BUILT_IN
        },
        "stored": {
            "scenario": released.random_episode("SurgeTank-v0", scenario=folder / "scenario.toml"),
            "agents": {
                name: {"env": env_id, "cost": released.agent_cost(folder / name, env_id)}
                for env_id, name in _AGENTS
            },
            "model": released.model_path(folder / "model.json"),
            "plant": {
                "id": (plant_id := resolve(folder / "plant.toml")),
                "episode": released.random_episode(plant_id, scenario="noisy"),
            },
        },
        "memories": store_memories(folder),
        "specs": wrapped_specs(),
    }
    for name, record in records.items():
        write_json(folder / f"{name}.json", record)


if __name__ == "__main__":
    main()
