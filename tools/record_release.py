"""Record a release as fixtures, which tests/release holds every later commit to.

PYTHONPATH=CHECKOUT python tools/record_release.py

CHECKOUT is a clone at the released commit. Fixtures are written once, and never edited.
"""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import released
import water_envs
from baselines.catalogue import plant_class
from water_envs.files import write_json, write_text

CHECKOUT = Path(water_envs.__file__).parents[1]
_AGENTS = (("SurgeTank-v0", "ppo"), ("Nitrification-v0", "hybrid"))
_SCENARIO = """\
format = 1
base = "noisy"

[parameters]
step = 15
steps = 96
area = 1500
max_outflow = 30

[data.inflow]
file = "inflow.csv"
column = "Flow"
timezone = "Europe/Rome"
"""


def run(*arguments: object) -> None:
    command = [sys.executable, "-m", "water_bench", *map(str, arguments)]
    subprocess.run(command, check=True, cwd=CHECKOUT, stdout=subprocess.DEVNULL)


def store_files(folder: Path) -> None:
    """One file of each stored format, as the release writes or ships it."""
    write_text(folder / "scenario.toml", _SCENARIO)
    rows = [f"2024-05-{1 + h // 24:02} {h % 24:02}:00,{200 + 7 * (h % 11)}" for h in range(72)]
    write_text(folder / "inflow.csv", "\n".join(["Time,Flow (L/s)", *rows, ""]))
    for env_id, name in _AGENTS:
        shutil.copytree(CHECKOUT / "agents/shipped" / env_id / name / "seed-0", folder / name)
        shutil.copy(CHECKOUT / "agents/recipes" / env_id / f"{name}.toml", folder)
    run("identify", "QuadrupleTank-v0", "--out", folder / "model.json")
    with tempfile.TemporaryDirectory() as scratch:
        run("leaderboard", "Nitrification-v0", "--jobs", 1, "--out", Path(scratch, "board"))
        shutil.copy(Path(scratch, "board", "leaderboard.json"), folder)


def main() -> None:
    version = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    folder = released.FIXTURES / version
    if folder.exists():
        sys.exit(f"Release {version} is recorded already.")
    ids = water_envs.env_ids()
    store_files(folder)
    records = {
        "names": {module: released.names(module) for module in released.public_modules(CHECKOUT)},
        "flags": released.flags(),
        "offers": {env_id: released.offer(env_id) for env_id in ids},
        "episodes": {
            env_id: {
                name: released.random_episode(env_id, scenario=name)
                for name in plant_class(env_id).scenarios
            }
            for env_id in ids
        },
        "stored": {
            "scenario": released.random_episode("SurgeTank-v0", scenario=folder / "scenario.toml"),
            "agents": {
                name: {"env": env_id, "cost": released.agent_cost(folder / name, env_id)}
                for env_id, name in _AGENTS
            },
            "model": released.model_path(folder / "model.json"),
        },
    }
    for name, record in records.items():
        write_json(folder / f"{name}.json", record)


if __name__ == "__main__":
    main()
