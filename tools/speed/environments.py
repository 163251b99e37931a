"""How fast the environments step and start, and how their cost grows."""

import sys
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import gymnasium as gym

import water_bench
from speed.processes import python
from speed.timing import Figure, Work, against_pendulum, episodes, rates

LARGE, TRAINING = 4096, 64
BEST_BATCH = "the best batch"
_SIZES = (1024, 2048, LARGE)
_BEST_BATCH_TARGETS = {
    **dict.fromkeys(("SurgeTank-v0", "QuadrupleTank-v0", "Nitrification-v0"), 150),
    "TreatmentPlant-v0": 120,
}
_ABOUT_TEN = 12

FIRST_STEP = """
{imports}
env = gymnasium.make({env_id!r})
env.reset(seed=0)
env.step(env.action_space.sample())
"""
_PEAK_MEMORY = """
import gymnasium, water_envs
envs = gymnasium.make_vec({env_id!r}, {rows}, scenario={scenario!r})
envs.reset(seed=0)
actions = envs.action_space.sample()
for _ in range(envs.plant.parameters.steps + 2):
    envs.step(actions)
"""


def steps(env_id: str, seconds: float) -> Iterator[Figure]:
    """Steps a second, against Pendulum-v1's. The papers' plants have targets."""

    def measured(what: str, work: Work, target: float | None) -> Figure:
        return against_pendulum(env_id, what, work, seconds, target if paper else None)

    def batch(rows: int, scenario: str, target: float | None) -> Figure:
        work = episodes(gym.make_vec(env_id, rows, scenario=scenario), least_steps=1)
        return measured(f"batch of {rows:,}, {scenario}", work, target)

    paper = env_id in _BEST_BATCH_TARGETS
    for what, mode in (("one", None), ("one, rgb_array", "rgb_array")):
        yield measured(what, episodes(gym.make(env_id, render_mode=mode)), 1.5)
    yield measured(f"batch of {TRAINING}", episodes(gym.make_vec(env_id, TRAINING)), 35)
    figures = {rows: batch(rows, "default", _BEST_BATCH_TARGETS.get(env_id)) for rows in _SIZES}
    best = max(figures, key=lambda rows: figures[rows].ratio)
    yield replace(figures[best], what=f"{BEST_BATCH}: {best:,}")
    for scenario in ("noisy", "mismatch"):
        yield batch(best, scenario, 35)


def memory(env_id: str, seconds: float) -> Iterator[Figure]:
    """The peak of a whole process that runs a large batch through an episode. Linux only."""
    if sys.platform == "linux":
        megabytes = max(
            python(_PEAK_MEMORY.format(env_id=env_id, rows=LARGE, scenario=scenario)).megabytes
            for scenario in ("noisy", "mismatch")
        )
        what = f"batch of {LARGE:,}"
        yield Figure(env_id, what, f"{megabytes:.0f} MB", "1 GB", megabytes / 1000, at_most=1)


def start(env_id: str, seconds: float) -> Iterator[Figure]:
    """From the start of Python to the end of a first step, in CPU time."""
    programs = (
        FIRST_STEP.format(imports="import gymnasium, water_envs", env_id=env_id),
        FIRST_STEP.format(imports="import gymnasium", env_id="Pendulum-v1"),
    )
    turns = [
        [python(program).seconds for program in programs] for _ in range(1 + round(4 * seconds))
    ]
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
