"""How fast the environments step and start, and how their cost grows."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from statistics import median

import gymnasium as gym

import water_bench
from speed.timing import Figure, Work, against_pendulum, episodes, rates

LARGE, TRAINING = 4096, 64
_ABOUT_TEN = 12

_FIRST_STEP = """
{imports}
env = gymnasium.make({env_id!r})
env.reset(seed=0)
env.step(env.action_space.sample())
"""
_PEAK_MEMORY = """
import gymnasium, pathlib, water_envs
envs = gymnasium.make_vec({env_id!r}, {rows}, scenario={scenario!r})
envs.reset(seed=0)
actions = envs.action_space.sample()
for _ in range(envs.plant.parameters.steps + 2):
    envs.step(actions)
print(pathlib.Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
"""


def steps(env_id: str, seconds: float) -> Iterator[Figure]:
    """Steps a second, against Pendulum-v1's."""
    for what, mode in (("one", None), ("one, rgb_array", "rgb_array")):
        work = episodes(gym.make(env_id, render_mode=mode))
        yield against_pendulum(env_id, what, work, seconds, 1.5)
    work = episodes(gym.make_vec(env_id, TRAINING))
    yield against_pendulum(env_id, f"batch of {TRAINING}", work, seconds, 8)
    for scenario, target in (("default", 60), ("noisy", 35), ("mismatch", 35)):
        work = episodes(gym.make_vec(env_id, LARGE, scenario=scenario), least_steps=1)
        yield against_pendulum(env_id, f"batch of {LARGE:,}, {scenario}", work, seconds, target)


def memory(env_id: str, seconds: float) -> Iterator[Figure]:
    """The peak of a whole process that runs a large batch through an episode. Linux only."""
    if sys.platform == "linux":
        kilobytes = max(
            int(_python(_PEAK_MEMORY.format(env_id=env_id, rows=LARGE, scenario=scenario)))
            for scenario in ("noisy", "mismatch")
        )
        megabytes, what = kilobytes * 1024 / 1e6, f"batch of {LARGE:,}"
        yield Figure(env_id, what, f"{megabytes:.0f} MB", "1 GB", megabytes / 1000, at_most=1)


def start(env_id: str, seconds: float) -> Iterator[Figure]:
    """From the start of Python to the end of a first step, by the clock."""
    programs = (
        _FIRST_STEP.format(imports="import gymnasium, water_envs", env_id=env_id),
        _FIRST_STEP.format(imports="import gymnasium", env_id="Pendulum-v1"),
    )

    def taken(program: str) -> float:
        began = time.perf_counter()
        _python(program)
        return time.perf_counter() - began

    turns = [[taken(program) for program in programs] for _ in range(1 + round(4 * seconds))]
    ours, theirs = (median(times) for times in zip(*turns, strict=True))
    times = f"{1e3 * ours:.0f} ms", f"{1e3 * theirs:.0f} ms"
    yield Figure(env_id, "import and first step", *times, ours / theirs, at_most=3)


def scaling(env_id: str, seconds: float) -> Iterator[Figure]:
    """What ten times the steps, environments or episodes cost, from making them to the end."""

    def batch(rows: int, length: int) -> Work:
        def work() -> int:
            envs = gym.make_vec(env_id, rows, scenario="noisy", parameters={"steps": length})
            envs.reset(seed=0)
            actions = envs.action_space.sample()
            for _ in range(length):
                envs.step(actions)
            return 1

        return work

    def scored(count: int) -> Work:
        short = {"steps": 200}
        return lambda: bool(water_bench.evaluate(env_id, "constant", count, parameters=short))

    for what, small, large in (
        ("steps", batch(TRAINING, 1000), batch(TRAINING, 10_000)),
        ("environments", batch(1024, 200), batch(10_240, 200)),
        ("episodes", scored(3), scored(30)),
    ):
        times = [1e3 / rate for rate in rates(large, small, seconds)]
        peaks = [_peak_megabytes(work) for work in (large, small)]
        for kind, (more, less), unit in (("time", times, "ms"), ("memory", peaks, "MB")):
            both = f"{more:,.1f} {unit}", f"{less:,.1f} {unit}"
            yield Figure(env_id, f"10× {what}: {kind}", *both, more / less, at_most=_ABOUT_TEN)


def _peak_megabytes(work: Work) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _python(program: str) -> str:
    return subprocess.check_output([sys.executable, "-c", program], text=True)
