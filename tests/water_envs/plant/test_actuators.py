"""Levels, largest moves, delays and lost readings, against a plain simulation of each."""

import copy
import pickle
from collections import deque
from dataclasses import dataclass
from itertools import product

import casadi as ca
import numpy as np
import pytest
from gymnasium.spaces import MultiDiscrete

from water_envs import (
    DiscreteLevels,
    Episode,
    IncrementalAction,
    InputError,
    Parameters,
    Plant,
    Scenario,
    Signal,
    Signals,
    Transition,
)
from water_envs.core.env import PlantEnv
from water_envs.core.trace.engine import COMPILED_FROM
from water_envs.core.trace.step import coefficients, trace_step
from water_envs.core.vector_env import PlantVectorEnv

STEPS, START = 30, 2.0
LOST = (0, 1, 5, 6, 7, 20)


@dataclass(frozen=True)
class Short(Parameters):
    steps: int = STEPS


def steady(plant, draws):
    return Episode({"total": 1.0}, {"flow": START})


def dropping_out(plant, draws):
    errors = {"total": lambda k: np.where(np.isin(k, LOST), np.nan, 0.25)}
    return Episode({"total": 1.0}, {"flow": START}, errors=errors)


class Adder(Plant):
    """Shows what its step was given."""

    Parameters = Short
    scenarios = {"default": Scenario("", steady), "lossy": Scenario("", dropping_out)}  # noqa: RUF012
    states = Signals(Signal("total", "-", 0, 100))
    outputs = Signals(Signal("given", "-", 0, 4), Signal("given_before", "-", 0, 4))
    actions = Signals(Signal("flow", "-", 0, 4))

    def step(self, state, action, previous, disturbance, c):
        outputs = {"given": action.flow, "given_before": previous.flow}
        return Transition({"total": state.total + action.flow}, action.flow, outputs=outputs)


def adder(observed=Plant.observed, **rules):
    actions = Signals(Signal("flow", "-", 0, 4, **rules))
    return type("Adder", (Adder,), {"actions": actions, "observed": observed})


def commands_for(requests, levels=None, max_move=np.inf, delay=0):
    last, commands = START, []
    for request in np.clip(requests, 0, 4):
        if levels:
            reachable = [level for level in levels if abs(level - last) <= max_move + 1e-12]
            last = min(reachable, key=lambda level: abs(level - request))
        else:
            last = np.clip(request, last - max_move, last + max_move)
        commands.append(last)
    return np.array(commands)


RULES = [
    {"levels": (0, 0.5, 2, 4)},
    {"max_move": 0.3},
    {"delay": 1},
    {"delay": 4, "max_move": 0.7},
    {"levels": (0, 1, 2, 2.5, 3, 4), "max_move": 1},
    {"levels": tuple(np.arange(41) / 10), "max_move": 0.1},
    {"levels": (4, 2, 0), "max_move": 2, "delay": 3},
]


@pytest.mark.parametrize("rules", RULES, ids=lambda rules: "+".join(rules))
@pytest.mark.parametrize("rows", [1, 3, COMPILED_FROM])
def test_the_step_gets_what_the_actuator_makes_of_each_request(rules, rows):
    envs = PlantVectorEnv(adder(**rules), rows)
    envs.reset(seed=0)
    actions = np.random.default_rng(rows).uniform(-1.2, 1.2, (STEPS, rows, 1))
    infos = [envs.step(action)[4] for action in actions]
    for row in {0, rows - 1}:
        commands = commands_for(2 + 2 * actions[:, row, 0], **rules)
        given = np.concatenate([np.full(1 + rules.get("delay", 0), START), commands])
        for name, expected in ("flow", commands), ("given", given[1:]), ("given_before", given):
            np.testing.assert_allclose([info[name][row] for info in infos], expected[:STEPS])


@pytest.mark.parametrize("observed", [Plant.observed, ("total",)])
def test_a_policy_observes_what_is_on_its_way(observed):
    env = PlantEnv(adder(observed, delay=3))
    env.reset(seed=0)
    line, signals = deque([START] * 4, maxlen=4), env.plant.observations
    for flow in (0.0, 1.0, 3.0, 4.0, 0.5):
        observation, *_, info = env.step([flow / 2 - 1])
        line.append(flow)
        seen = signals.named(signals.decode(observation))
        names = ("flow_arrived", "flow_pending_1", "flow_pending_2", "flow_pending_3")
        assert [seen[name] for name in names] == list(line)
        assert not set(names) & set(info)


def test_a_relaxed_trace_keeps_the_delay_and_leaves_out_the_rest():
    plant = adder(levels=(0, 2, 4), max_move=2, delay=1)()
    assert plant.states.names == ("total", "flow_arrived", "flow_pending_1")
    inputs = (ca.SX([10, 4, 2]), ca.SX(3.5), ca.SX(0), ca.SX(0, 1), coefficients(plant))
    for relaxed, sent in (False, 2), (True, 3.5):
        state = trace_step(plant, *inputs, relaxed=relaxed).state
        assert ca.evalf(state).elements() == [12, 2, sent]


def test_a_starting_action_between_levels_takes_the_nearest():
    assert PlantEnv(adder(levels=(0, 3))).reset(seed=0)[1]["flow"] == 3


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"levels": (1,)}, "from 2 to 256 values"),
        ({"levels": 3}, "from 2 to 256 values"),
        ({"levels": (0, 5)}, "at most 4, not 5"),
        ({"levels": (0, 1, 1)}, "a level twice"),
        ({"levels": (0, np.nan)}, "finite number"),
        ({"levels": (0, 1, 4), "max_move": 2}, "max_move of at least 3"),
        ({"max_move": 0}, "above 0"),
        ({"delay": 1.5}, "whole number"),
        ({"delay": -1}, "at least 0"),
        ({"delay": 10**9}, "at most 1000"),
    ],
)
def test_an_impossible_actuator_is_refused(rules, message):
    with pytest.raises(InputError, match=message):
        adder(**rules)


def test_only_an_action_takes_an_actuators_rules():
    class Late(Adder):
        states = Signals(Signal("total", "-", 0, 100, delay=2))

    with pytest.raises(InputError, match="'total' is not an action"):
        PlantEnv(Late)


@pytest.mark.parametrize("rows", [1, 3, COMPILED_FROM])
def test_the_last_good_reading_holds_while_readings_are_lost(rows):
    envs = PlantVectorEnv(Adder, rows, scenario="lossy")
    for _ in range(2):  # Nothing is held over from one episode to the next.
        observations = [envs.reset(seed=0)[0]]
        observations += [envs.step(np.zeros((rows, 1)))[0] for _ in range(STEPS)]
        expected = [1.0]
        for k in range(1, STEPS + 1):
            expected.append(expected[-1] if k in LOST else 1 + START * k + 0.25)
        read = envs.plant.observations.decode(observations)[:, -1, 0]
        np.testing.assert_allclose(read, expected, atol=1e-5)


class Delayed(Adder):
    actions = Signals(Signal("flow", "-", 0, 4, max_move=1, delay=3))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_what_is_on_its_way_and_the_held_reading(clone):
    env = PlantEnv(Delayed, scenario="lossy")
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (STEPS, 1))
    for action in actions[:5]:
        env.step(action)
    twin = clone(env)
    for action in actions[5:]:
        np.testing.assert_equal(twin.step(action), env.step(action))


class TwoPumps(Adder):
    actions = Signals(
        Signal("flow", "-", 0, 4, levels=(0, 0.1, 2, 4)), Signal("spare", "-", 0, 1, levels=(0, 1))
    )
    scenarios = {  # noqa: RUF012
        "default": Scenario("", lambda plant, draws: Episode({"total": 0}, {"flow": 0, "spare": 0}))
    }


def test_discrete_actions_choose_levels():
    env, envs = DiscreteLevels(PlantEnv(TwoPumps)), DiscreteLevels(PlantVectorEnv(TwoPumps, 2))
    assert env.action_space == envs.single_action_space == MultiDiscrete([4, 2])
    env.reset(seed=0)
    envs.reset(seed=0)
    for (i, flow), spare in product(enumerate((0, 0.1, 2, 4)), (0, 1)):
        info = env.step(np.array([i, spare]))[4]
        assert (info["flow"], info["spare"]) == (flow, spare)
        assert np.array([[0, 0], [i, spare]]) in envs.action_space
        assert envs.step([[0, 0], [i, spare]])[4]["flow"].tolist() == [0, flow]
    for bad in ([4, 0], [-1, 0], [0.5, 0], [0, np.inf]):
        with pytest.raises(InputError, match="from 0 to 3, 1"):
            env.step(bad)


def test_wrappers_refuse_actuators_that_they_could_not_move():
    with pytest.raises(InputError, match="'flow' has none"):
        DiscreteLevels(PlantEnv(Adder))
    with pytest.raises(InputError, match=r"more than 0\.25"):
        IncrementalAction(PlantEnv(adder(levels=(0, 2, 4))))


def test_increments_build_on_the_last_command_despite_a_delay():
    env = IncrementalAction(PlantEnv(Delayed), 0.125)
    env.reset(seed=0)
    assert [env.step([1.0])[4]["flow"] for _ in range(3)] == [2.5, 3, 3.5]
