"""Every policy declares all that it remembers.

Two copies of a policy see different pasts. One is given the other's declared memory, and both then
take the same steps. Whatever still differs between them, by inspection, was not declared.
"""

import copy
import inspect
from types import SimpleNamespace

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
from agents.runtime.agent import Agent
from agents.runtime.network import Network
from agents.runtime.transforms import make_rule
from baselines.generic import Constant
from water_bench.service.saving.codec import Codec
from water_bench.state.snapshot import capture, put_back
from water_envs import Plant, seeds
from water_envs.memory import is_ours

SURGE = "SurgeTank-v0"
NOT_MEMORY = {"_arguments", "_results", "_rollouts", "_sure"}
"""Compiled functions' buffers, filled before each call, and a solver that is built when needed."""


def contents(value, path="", within=()):
    """All the numbers that an object holds, by path, whether it declares them or not."""
    if isinstance(value, ca.DM):
        value = value.full()
    if isinstance(value, bool | int | float | str | np.ndarray | np.generic | None):
        return {path: repr(np.asarray(value).tolist())}
    if isinstance(value, np.random.Generator):
        value = value.bit_generator.state
    if isinstance(value, dict | list | tuple | set):
        items = value.items() if isinstance(value, dict) else enumerate(value)
    elif is_ours(type(value)) and not isinstance(value, Plant) and not inspect.isclass(value):
        items = [x for x in getattr(value, "__dict__", {}).items() if x[0] not in NOT_MEMORY]
    else:
        items = ()
    if id(value) in within:
        return {}
    inner = (contents(item, f"{path}/{key}", (*within, id(value))) for key, item in items)
    return {place: content for each in inner for place, content in each.items()}


def undeclared(env, make, steps=7):
    used, other = make(), make()
    observation, _ = env.reset(seed=seeds.VALIDATION + 1)
    for _ in range(2):
        observation = env.step(other.predict(observation)[0])[0]
    observation, _ = env.reset(seed=seeds.VALIDATION)
    for _ in range(steps):
        observation = env.step(used.predict(observation)[0])[0]
    arrays = {}
    stored = Codec(tree := capture(used), arrays).write(tree)
    put_back(Codec(capture(other), arrays).read(stored))
    for _ in range(2):  # These overwrite the other buffers that only serve within a step.
        action = used.predict(observation)[0]
        np.testing.assert_array_equal(other.predict(observation)[0], action)
        observation = env.step(action)[0]
    first, second = contents(used), contents(other)
    return {path for path in first | second if first.get(path) != second.get(path)}


def test_something_undeclared_is_caught():
    def act(self, observed, memory):
        self.tally.calls += 1
        return memory

    def make():
        policy = counting(env.unwrapped.plant)
        policy.tally = copy.copy(tally)
        return policy

    env, as_ours = gym.make(SURGE), {"__module__": "baselines.generic"}
    counting = type("Counting", (Constant,), {"act": act, **as_ours})
    tally = type("Tally", (SimpleNamespace,), as_ours)(calls=0)
    assert undeclared(env, make) == {"/tally/calls"}


@pytest.mark.slow
def test_every_baseline_declares_its_memory(env_id, baseline):
    if baseline.startswith("sindy"):
        pytest.skip("it is the MPC beside it, on a model that takes seconds to identify")
    env = gym.make(env_id, scenario="noisy")
    assert not undeclared(env, lambda: baselines.make(baseline, env))


@pytest.mark.slow
def test_every_agent_declares_its_memory(env_id, agent):
    env = gym.make(env_id, scenario="noisy")
    assert not undeclared(env, lambda: agents.load(env_id, agent))


@pytest.mark.slow
@pytest.mark.parametrize("track", ["SewageBasin-v0", "TariffPlant-v0"])
def test_tuned_mpc_with_forecasts_declares_its_memory(track):
    env = gym.make(track)
    assert not undeclared(env, lambda: baselines.make("tuned-mpc", env))


@pytest.mark.parametrize("name", ["tuned-mpc", "pid", "on-off"])
def test_the_filter_and_the_controllers_of_any_plant_declare_their_memory(well, name):
    env = gym.make(well(delay=2))
    plant = env.unwrapped.plant
    assert not undeclared(env, lambda: baselines.SafetyFilter(baselines.make(name, env), plant))


def test_a_stack_of_frames_is_declared():
    env = gym.make(SURGE)
    plant = env.unwrapped.plant
    weight = np.full((5 * len(plant.observations), 1), 0.01, dtype=np.float32)

    def make():
        rules = [make_rule(plant, {"kind": "frame_stack", "frames": 5})]
        network = Network([("linear", {"weight": weight, "bias": np.zeros(1, np.float32)})])
        return Agent(SURGE, plant, rules, network, {})

    assert not undeclared(env, make)
