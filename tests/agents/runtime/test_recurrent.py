"""An exported agent with memory."""

import ctypes
import json
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import expit

import agents
import water_bench
from agents.runtime import storage
from agents.runtime.recurrent import RecurrentAgent, RecurrentNetwork, weight_shapes
from water_bench.service.c_export.c_source import c_files
from water_envs import InputError

pytestmark = pytest.mark.filterwarnings("ignore:This policy relies")
ENV, UNITS = "SurgeTank-v0", 6


def random_agent(stride=1, units=UNITS):
    """On the surge tank, whose observations are level, setpoint, inflow, outflow and elapsed."""
    shapes = {
        "whitening": (5, 4), "shift": (4,), "differencing": (5, 2), "frequencies": (2,),
        "phases": (2,), **weight_shapes(8, units, 1),
    }  # fmt: skip
    generator = np.random.default_rng(0)
    arrays = {name: 0.3 * generator.standard_normal(shape) for name, shape in shapes.items()}
    arrays["differencing"][-1] = 0
    arrays |= {"last_action": np.eye(5)[:, [3]], "rest": [0.001], "scale": [0.01], "stride": stride}
    network = RecurrentNetwork({name: np.array(z, np.float32) for name, z in arrays.items()})
    return RecurrentAgent(ENV, gym.make(ENV).unwrapped.plant, network, {})


def observations(steps, rows=1):
    seen = np.random.default_rng(1).uniform(-0.8, 0.8, (steps, rows, 5)).astype(np.float32)
    seen[..., -1] = np.arange(steps)[:, None] / 100
    return seen


def actions(agent, seen):
    return np.array([agent.predict(each)[0] for each in seen])


def test_it_acts_by_the_textbook_equations_of_its_layers():
    agent, seen = random_agent(), observations(20)[:, 0]
    a, h, expected = agent.network.arrays, np.zeros(UNITS), []
    for before, now in zip([seen[0], *seen], seen, strict=False):
        change = (now - before) @ a["differencing"]
        waves = np.sin(now[-1] * a["frequencies"] + a["phases"])
        x = np.r_[now @ a["whitening"] + a["shift"], change / (1 + change**2) ** 0.25, waves]
        gate, candidate = np.split(np.r_[x, h] @ a["cell"], 2)
        h = (1 - expit(2 * gate)) * h + expit(2 * gate) * np.tanh(candidate)
        y = np.r_[x, h]
        for layer in ("first", "second"):
            y = 2 * y @ a[layer]
            y = y * expit(y)
        expected.append(now[3] + 0.001 + 0.01 * np.r_[x, h, y] @ a["output"])
    np.testing.assert_allclose(actions(agent, seen), expected, atol=2e-7)


def test_with_a_stride_each_memory_meets_every_third_step():
    seen = observations(20)
    for turn, first in ((0, []), (1, [seen[0]]), (2, [seen[0]])):
        plain = random_agent()
        actions(plain, first)  # It gives the last observation, and must leave the memory blank.
        for _, memory in getattr(plain, "_memories", ()):
            memory[:] = 0
        expected = actions(plain, seen[turn::3])
        np.testing.assert_array_equal(actions(random_agent(3), seen)[turn::3], expected)


def test_a_row_that_starts_again_forgets_and_the_others_do_not():
    seen = observations(16, rows=2)
    unbroken = actions(random_agent(2), seen)
    seen[7:, 1] = seen[:9, 1]
    agent, buffer, broken = random_agent(2), np.zeros((2, 5), np.float32), []
    for each in seen:
        buffer[:] = each  # A caller may use one array for every step.
        broken.append(agent.predict(buffer)[0])
    np.testing.assert_array_equal(np.array(broken)[:, 0], unbroken[:, 0])
    np.testing.assert_array_equal(np.array(broken)[7:, 1], unbroken[:9, 1])


@pytest.mark.slow
def test_it_loads_and_acts_without_jax_or_torch(tmp_path):
    storage.save(random_agent(), tmp_path)
    program = (
        "import sys, agents; print(agents.load(sys.argv[1]).predict([0.0] * 5)[0][0]);"
        "assert not {'jax', 'torch'} & set(sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, tmp_path])
    assert float(printed) == pytest.approx(random_agent().predict(np.zeros(5))[0][0])


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("cell", np.zeros((3, 3), np.float32), "cell has shape"),
        ("scale", np.array([np.nan], np.float32), "not all finite"),
        ("stride", np.float32(1e9), "at most 100"),
        ("stride", np.float32(1.5), "whole"),
        ("shift", np.float32(1), "damaged"),
        ("rest", None, "damaged"),
    ],
)
def test_spoilt_arrays_are_refused(name, array, message, tmp_path):
    storage.save(random_agent(), tmp_path)
    path = tmp_path / json.loads((tmp_path / "agent.json").read_text())["weights"]
    with np.load(path) as stored:
        arrays = {**stored, f"0.{name}": array}
    np.savez(path, **{key: value for key, value in arrays.items() if value is not None})
    with pytest.raises(InputError, match=message):
        agents.load(tmp_path)


def test_live_it_acts_as_on_the_bench_and_its_memory_survives_a_restart(tmp_path):
    storage.save(random_agent(2), tmp_path / "agent")
    env, twin, outflow = gym.make(ENV).unwrapped, random_agent(2), 0.5
    controller = water_bench.live(ENV, tmp_path / "agent", handover=0)
    for step in range(12):
        if step == 7:
            controller.save(tmp_path / "memory.npz")
            controller = water_bench.live(ENV, tmp_path / "agent", handover=0)
            controller.restore(tmp_path / "memory.npz")
        readings = {"level": 0.5 + 0.02 * step, "setpoint": 0.5, "inflow": 0.6 - 0.03 * step}
        seen = [2 * value - 1 for value in (*readings.values(), outflow)]
        outflow = controller.step(**readings, outflow=outflow)["outflow"]
        expected = env.plant.actions.decode(twin.predict([*seen, 0.5])[0])
        assert outflow == pytest.approx(expected[0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("cc") is None, reason="there is no C compiler")
def test_in_c_it_acts_as_in_numpy(tmp_path):
    agent = random_agent(2, units=32)
    for name, text in c_files(gym.make(ENV), agent).items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    command = ["cc", "-shared", "-fPIC", "-o", "law.so", "controller.c", "controller_law.c", "-lm"]
    subprocess.run(command, cwd=tmp_path, check=True)
    library, twin = ctypes.CDLL(str(tmp_path / "law.so")), random_agent(2, units=32)
    memory, outflow = np.zeros(10_000), np.array([0.5])
    library.controller_start(memory.ctypes, outflow.ctypes, 0)
    for seen in observations(30)[:, 0]:
        seen[3:] = 2 * outflow[0] - 1, 0.5
        readings = (seen[:3].astype(float) + 1) / 2
        readings = np.append(readings, 0.5)
        assert library.controller_step(memory.ctypes, readings.ctypes, outflow.ctypes) == 0
        assert 2 * outflow - 1 == pytest.approx(twin.predict(seen)[0], abs=1e-6)
