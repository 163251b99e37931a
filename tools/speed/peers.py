"""Similar suites, each timed in a Python environment of its own, against Pendulum-v1 there."""

import json
import subprocess
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path

import gymnasium as gym

from speed.environments import BEST_BATCH
from speed.timing import Figure, against_pendulum, episodes
from water_envs.core.registration import resolve

PEERS = ("pcgym", "target-gym", "epyt-control", "bsm2-python")
_PROGRAM = """
import dataclasses, importlib, json, sys
figures = importlib.import_module(sys.argv[1]).measure(float(sys.argv[2]), *sys.argv[3:])
print(json.dumps([dataclasses.asdict(figure) for figure in figures]))
"""


def peers(name: str, python: str, seconds: float) -> list[Figure]:
    if name not in PEERS or not Path(python).is_file():
        raise SystemExit(f"Give --peer NAME=PYTHON, with one of {PEERS} and a Python's path.")
    module = f"speed.peer_{name.replace('-', '_')}"
    command = [str(Path(python).absolute()), "-c", _PROGRAM, module, str(seconds)]
    if name == "epyt-control":
        command += map(str, _network_files().values())
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    if run.returncode:
        raise SystemExit(f"{name} did not run. Is it installed for {python}?\n{run.stderr}")
    return [Figure(**figure) for figure in json.loads(run.stdout.splitlines()[-1])]


def lead_over_target_gym(figures: Sequence[Figure]) -> Iterator[Figure]:
    """Each of our best batches against TargetGym's best from Python, both over Pendulum-v1."""
    theirs = [f.ratio for f in figures if "TargetGym" in f.subject and "scan" not in f.what]
    for ours in figures:
        if theirs and ours.what.startswith(BEST_BATCH) and ours.at_least:
            both, lead = (f"{ours.ratio:.3g}", f"{max(theirs):.3g}"), ours.ratio / max(theirs)
            yield Figure(ours.subject, "over TargetGym from Python", *both, lead, at_least=1)


def lead_over_epyt_control(figures: Sequence[Figure], seconds: float) -> Iterator[Figure]:
    """One environment of ours against one of EPyT-Control's, both over Pendulum-v1."""
    for theirs in (figure for figure in figures if "EPyT-Control" in figure.subject):
        env = gym.make(resolve(_network_files()[theirs.what]))
        ours = against_pendulum(theirs.what, "one", episodes(env), seconds)
        lead = ours.ratio / theirs.ratio
        yield Figure(theirs.what, "over EPyT-Control", ours.ours, theirs.ours, lead, at_least=20)


def _network_files() -> dict[str, Path]:
    folder = Path(str(metadata.distribution("epyt").locate_file("epyt/networks/asce-tf-wdst")))
    return {name: folder / f"{name}.inp" for name in ("Net1", "Net3")}
