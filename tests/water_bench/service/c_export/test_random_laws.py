"""Laws built at random from what can be traced act alike in C and in `live`."""

import math
import os

import gymnasium as gym
import numpy as np
import pytest

import baselines
import water_bench
from baselines.elementwise import ON_NUMBERS
from water_bench.service.law import UntraceableError, trace_law
from water_envs import Episode, InputError, Scenario, Signal, Signals

OK, HELD, FAILED = range(3)
LAWS, STEPS = 60, 12
SEEDS = range(5, 5 + int(os.environ.get("RANDOM_LAW_SEEDS", 1)))  # 5 has a NaN in the memory.
# Sums of few powers of two, so that scaling is exact, and ties, 0/0 and 1/0 all come up.
NUMBERS = [-2.0, -0.5, 0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0]
# Two maths libraries may differ in these by a last digit, which a later `floor` would magnify.
INEXACT = {
    np.power, np.hypot, np.exp, np.expm1, np.log, np.log1p, np.log10, np.sin, np.cos, np.tan,
    np.tanh, np.arctan, np.arctan2,
}  # fmt: skip


def coarse(function):
    return lambda *x: np.round(function(*(1.0 * z + 0.0 for z in x)), 6)


def into_bools(x, y):
    flags = x > 1
    flags[0] = y[0]
    return flags


OPERATIONS = {
    f.__name__: (coarse(f) if f in INEXACT else f, getattr(f, "nin", 3)) for f in ON_NUMBERS
} | {
    # A zero's sign is not kept, so no infinity may take its sign from one.
    "divide": (lambda x, y: x / (y + 0.0), 2),
    "floor_divide": (lambda x, y: x // (y + 0), 2),
    "clip": (np.clip, 3),
    "cap": (lambda x: x.clip(None, 1), 1),
    "round": (lambda x: np.round(x * 1.0, 1), 1),
    "interp": (lambda x: np.interp(x, [-1, 0.5, 0.5, 2], [3, 1, -1, 2]), 1),
    "select": (lambda x, y, z: np.select([x < y, y < z], [z, x], 2), 3),
    "tenths": (lambda x: x // 0.1 + x % 0.1, 1),
    "either": (lambda x, y, z: (x < y) + (z < y), 3),
    "whole": (lambda x: np.fmin(np.fmax(x, -9.0), 9).astype(int), 1),
    "bool": (lambda x: x.astype(bool), 1),
    "full_like": (lambda x: np.full_like(x, 1.5), 1),
    "into_bools": (into_bools, 2),
    "weighted": (lambda x, y: np.stack([x, y], axis=1) @ np.array([0.0, 2.0]), 2),
    **{
        f.__name__: (lambda *x, f=f: f(np.stack(x), axis=0), 3)
        for f in (np.sum, np.max, np.min, np.any, np.all, np.mean, np.std)
    },
}
LEAVES = ("x", "y", "x", "y", "a", "b", "constant")


def draw(random, depth):
    if depth == 0 or random.random() < 0.1:
        return str(random.choice(LEAVES)), float(random.choice(NUMBERS))
    name = str(random.choice(list(OPERATIONS)))
    return name, *(draw(random, depth - 1) for _ in range(OPERATIONS[name][1]))


def value(tree, known):
    name, *operands = tree
    if name == "constant":
        return np.full(1, operands[0])
    if name in known:
        return known[name]
    return OPERATIONS[name][0](*(value(operand, known) for operand in operands))


def controller(laws):
    """All the laws in one, so that one build serves. The inflow says whose turn it is."""

    class Drawn(baselines.Controller):
        def start(self, observed):
            return {f"{item}{i}": 0 if item == "a" else True for i in laws for item in "ab"}

        def act(self, observed, memory):
            pump = 1.0
            for i, (output, a, b) in laws.items():
                known = {"x": observed.level, "y": observed.depth}
                known |= {item: memory[f"{item}{i}"] for item in "ab"}
                squashed = 1 + np.arctan(1.0 * value(output, known)) / 2
                pump = np.where(observed.inflow == i, squashed, pump)
                memory[f"a{i}"], memory[f"b{i}"] = value(a, known), value(b, known)
            return {"pump": pump}

    return Drawn


@pytest.fixture
def env(well):
    episode = Episode({"level": 2.0}, {"pump": 1.0}, {"inflow": -1.0, "depth": 1.0})
    members = {
        "disturbances": Signals(Signal("inflow", "-", -128, 128), Signal("depth", "m", -4, 4)),
        "scenarios": {"default": Scenario("", lambda plant, draws: episode)},
    }
    return gym.make(well(members=members), parameters={"steps": 2})


def is_traceable(law, plant):
    """NumPy refuses some laws, such as a difference of comparisons, and a trace a few more."""
    try:
        trace_law(controller({0: law})(plant))
    except UntraceableError:
        return False
    return True


def in_python(python, readings):
    try:
        action = python.step(**readings)["pump"]
    except InputError:
        return FAILED, None
    return HELD if python.held else OK, action


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:The reading")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_law_gives_the_same_actions_and_status_in_c(compiled, env, seed):
    random, plant = np.random.default_rng(seed), env.unwrapped.plant
    drawn = [(draw(random, 3), draw(random, 1), draw(random, 1)) for _ in range(LAWS)]
    laws = {i: law for i, law in enumerate(drawn) if is_traceable(law, plant)}
    assert len(laws) > LAWS / 4
    c, statuses = compiled(env, controller(laws), "-O1"), set()
    for i, law in laws.items():
        python = water_bench.live("Well-v0", controller({i: law}), handover=2)
        c.start([0.5], handover=2)
        python.take_over(pump=0.5)
        for step in range(STEPS):
            level, depth = random.choice([*NUMBERS, math.nan], 2).tolist()
            readings = {"inflow": i, "level": level, "depth": depth}
            if "level" not in python.needs or "depth" not in python.needs or not step:
                readings = {name: np.nan_to_num(z) for name, z in readings.items()}
            status, action = in_python(python, readings)
            assert c.step(readings) == status, (law, step, readings)
            if status != FAILED:
                assert c.actions[0] == pytest.approx(action, abs=1e-6), (law, step, readings)
            statuses.add(status)
    assert statuses == {OK, HELD, FAILED}
