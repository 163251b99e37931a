import sys

import pytest

from water_bench.leaderboard import run
from water_bench.leaderboard.play import episodes, oracle_restart
from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.leaderboard.report import files

OWN = """
import os, pathlib, re, time
import numpy as np
import baselines

GAIN = 1.0

class Follow(baselines.Controller):
    def act(self, observed, memory):
        return {"outflow": GAIN * observed.inflow}

def from_file(env):
    value = float(pathlib.Path("weights.txt").read_text())
    return lambda observation: np.full(1, value * (observation[-1] > 0.5))

def dice(env):
    print("rolling")
    return lambda observation: np.random.uniform(-0.1, 0.1, 1) + 0.1 * env.action_space.sample()

def nan(env):
    return lambda observation: np.full(1, np.nan)

def raising(env):
    return lambda observation: 1 / 0

def unbuilt(env):
    raise RuntimeError("no licence")

def late(act):
    return lambda observation: act() if observation[-1] > 0.5 else np.zeros(1)

def dying(env):
    return late(lambda: os._exit(3))

def crashing(env):
    return late(lambda: os.kill(os.getpid(), 9))

def dying_when_made(env):
    os._exit(0)

def hanging(env):
    # In compiled code, which holds the interpreter's lock.
    return late(lambda: re.compile("(a*)*b").match("a" * 99))

def waiting(env):
    return late(lambda: pathlib.Path("waiting").touch() or time.sleep(600))

SEEN = set()

def remembering(env):
    def act(observation):
        known = observation.tobytes() in SEEN
        SEEN.add(observation.tobytes())
        return np.full(1, 0.5 * known)
    return act
"""


@pytest.fixture
def board(cli, tmp_path):
    """Rank the surge tank's policies and the given entries on short episodes."""
    (tmp_path / "brief.toml").write_text("[parameters]\nsteps = 30\n")
    (tmp_path / "entrants.py").write_text(OWN)
    (tmp_path / "weights.txt").write_text("0.1")

    def run(*arguments, own=(), jobs=("--jobs", 1)):
        entries = [part for entry in own for part in ("--policy", entry)]
        count = () if "--episodes" in arguments else ("--episodes", 3)
        given = ("SurgeTank-v0", "--scenario", "brief.toml", *entries, *jobs, *count)
        sys.modules.pop("entrants", None)
        result = cli("leaderboard", *given, *arguments, "--json")
        result.rows = {row["policy"]: row for row in result.json["rows"]} if result.json else None
        return result

    yield run
    sys.modules.pop("entrants", None)


@pytest.fixture
def few(monkeypatch):
    """Leave out most of the built-in policies, where a test is not about them."""
    built_in, kept = run.built_in, ("oracle", "pipp", "constant")
    monkeypatch.setattr(run, "built_in", lambda env, _: built_in(env, kept))


@pytest.fixture
def here(monkeypatch):
    """Play in this process and draw no page, where a test is about neither workers nor figures."""
    monkeypatch.setattr(files, "_drawn", lambda boards: {files.PAGE: "", f"{files.FIGURES}/a": ""})
    monkeypatch.setattr(PortableEnv, "is_portable", False)


@pytest.fixture
def played(monkeypatch):
    """The policy and seed of each episode that has been scored."""
    scored, play_jobs = [], episodes.play_jobs

    def spy(*arguments):
        for job, outcome in play_jobs(*arguments):
            seeds = job.seeds if isinstance(outcome, str) else job.seeds[: len(outcome)]
            scored.extend((job.entry.policy, seed) for seed in seeds if not job.keeps_trace)
            yield job, outcome

    for module in (episodes, oracle_restart):
        monkeypatch.setattr(module, "play_jobs", spy)
    return scored
