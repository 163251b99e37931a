"""This source against a copy of release 0.2.0, each running the same program in turns."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import baselines
from speed.environments import FIRST_STEP
from speed.processes import TOOLS, python
from speed.timing import Figure
from water_envs import seeds

_SAME_TIME = 1.05
"""Two runs of the same code differ by up to about this ratio."""
_ONE_ENVIRONMENT = """
import gymnasium, water_envs
from speed.timing import episodes, pendulum, rates
ours, theirs = rates(episodes(gymnasium.make({env_id!r})), pendulum(), {seconds})
print(ours / theirs)
"""
_MPPI = """
import time, baselines, gymnasium, water_envs
env = gymnasium.make({env_id!r})
policy, taken, cost = baselines.make("mppi", env), 0.0, 0.0
observation, _ = env.reset(seed={seed})
for step in range(policy.plant.parameters.steps):
    began = time.process_time()
    action, _ = policy.predict(observation)
    taken += (time.process_time() - began) * (step > 0)
    observation, reward, *_ = env.step(action)
    cost -= reward
print(1e6 * taken / step, cost, sep="\\n")
"""
_RANKING = """
import subprocess, sys
command = ["-m", "water_bench", "leaderboard", {file!r}, "--jobs", "1"]
subprocess.run([sys.executable, *command], check=True)
"""


def environment(env_id: str, seconds: float, earlier: Path) -> Iterator[Figure]:
    """One environment's steps as multiples of Pendulum-v1's, and the CPU time to a first step."""
    program = _ONE_ENVIRONMENT.format(env_id=env_id, seconds=seconds)
    ours, theirs = (float(run.printed[0]) for run in (python(program), python(program, earlier)))
    yield Figure(env_id, "one", f"{ours:.3g}", f"{theirs:.3g}", ours / theirs, 1 / _SAME_TIME)
    program = FIRST_STEP.format(imports="import gymnasium, water_envs", env_id=env_id)
    turns = [(python(program).seconds, python(program, earlier).seconds) for _ in range(5)]
    ours, theirs = np.median(turns, axis=0)
    times = f"{1e3 * ours:.0f} ms", f"{1e3 * theirs:.0f} ms"
    yield Figure(env_id, "import and first step", *times, ours / theirs, at_most=_SAME_TIME)


def mppi(env_id: str, seconds: float, earlier: Path) -> Iterator[Figure]:
    """The decisions of one validation episode, but for the first, and what the episode costs."""
    if "mppi" in baselines.names(env_id):
        program = _MPPI.format(env_id=env_id, seed=seeds.VALIDATION)
        (ours, cost), (theirs, their_cost) = (
            map(float, run.printed) for run in (python(program), python(program, earlier))
        )
        yield Figure(env_id, "a decision", f"{ours:,.0f} µs", f"{theirs:,.0f} µs", theirs / ours, 2)
        yield Figure(env_id, "its cost", f"{cost:.5g}", f"{their_cost:.5g}", cost / their_cost)


def ranking(earlier: Path) -> Iterator[Figure]:
    """A whole ranking on a plant file with two states and two actions. It takes many minutes."""
    program = _RANKING.format(file=str(TOOLS / "speed/two_tanks.toml"))
    ours, theirs = python(program).seconds, python(program, earlier).seconds
    yield Figure(
        "two_tanks.toml", "a ranking", f"{ours:.0f} s", f"{theirs:.0f} s", theirs / ours, 4
    )
