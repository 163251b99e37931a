"""`pid` and `on-off`, on processes whose right settings are known in closed form."""

from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
import water_bench
import water_envs
from baselines.catalogue import build, catalogue
from baselines.pid.step_test import step_response
from water_envs import Episode, Loop, Scenario, Signal, Signals, Transition, ops, parameter


@dataclass(frozen=True)
class LagParameters(water_envs.Parameters):
    step: float = parameter(2.0, "min")
    steps: int = parameter(300, "-")
    gain: float = parameter(2.0, "-")
    lag: float = parameter(40.0, "min")
    delay: int = parameter(5, "-")
    max_move: float = parameter(10.0, "-")
    load: float = parameter(1.0, "-")
    target: float = parameter(10.0, "-")


class Lag(water_envs.Plant):
    """lag · dy/dt = 10 − y + gain · (u − 5) + 3 · load, where the load steps at step 20."""

    Parameters = LagParameters
    time_unit = "min"
    states = Signals(Signal("y", "-", 0, 20))
    disturbances = Signals(Signal("load", "-", -5, 5))
    loops = (Loop("y", "u", "target"),)

    def __init__(self, parameters=None):
        super().__init__(parameters)
        p = self.parameters
        self.actions = Signals(Signal("u", "-", 0, 10, delay=p.delay, max_move=p.max_move))

    def step(self, state, action, previous, disturbance, c):
        steady = 10 + c.gain * (action.u - 5) + 3 * disturbance.load
        y = steady + (state.y - steady) * ops.exp(-c.step / c.lag)
        return Transition({"y": y}, (y - c.target) ** 2)

    def loaded(self, draws):
        return Episode(
            {"y": 10.0}, {"u": 5.0}, {"load": lambda k: self.parameters.load * (k >= 20)}
        )

    scenarios: ClassVar = {"default": Scenario("a step in the load", loaded)}


class Well(water_envs.Plant):
    """Each pump lowers the level by 0.1 a step, and 0.13 flows in."""

    states = Signals(Signal("level", "m", 0, 4))
    actions = Signals(Signal("pumps", "-", 0, 2, levels=(0, 1, 2)))
    loops = (Loop("level", "pumps", 2.0),)

    def step(self, state, action, previous, disturbance, c):
        level = ops.clip(state.level + 0.13 - 0.1 * action.pumps, 0, 4)
        starts = ops.maximum(action.pumps - previous.pumps, 0)
        return Transition({"level": level}, 0.05 * (level - 2) ** 2 + starts)

    scenarios: ClassVar = {
        "default": Scenario("a steady inflow", lambda *_: Episode({"level": 2.0}, {"pumps": 0.0}))
    }


@pytest.fixture(autouse=True, scope="module")
def registered():
    water_envs.register("Lag-v0", Lag)
    water_envs.register("Well-v0", Well)
    yield
    del gym.registry["Lag-v0"], gym.registry["Well-v0"]


def trace(env_id, policy, **parameters):
    return (
        water_bench.evaluate(env_id, policy, 1, parameters=parameters, traces=True)
        .episodes[0]
        .trace
    )


@given(
    gain=st.floats(0.5, 3) | st.floats(-3, -0.5), lag=st.floats(4, 400), delay=st.integers(0, 30)
)
def test_the_step_test_finds_a_lag_and_its_dead_time(gain, lag, delay):
    found = step_response(Lag(LagParameters(gain=gain, lag=lag, delay=delay)), "u", "y")
    assert found.lag_steps == pytest.approx(lag / 2, rel=1e-2)
    assert found.slope * found.lag_steps == pytest.approx(gain, rel=1e-2)
    assert found.dead_steps == pytest.approx(delay, abs=0.01)


def test_the_settings_follow_the_simc_rules():
    """The dead time is 10 min, and the hold adds 1."""
    (gains,) = build("pid", Lag()).gains
    assert (gains.gain, gains.integral_time) == pytest.approx((40 / 2 / 22, 40), rel=1e-3)
    (gains,) = build("pid", Lag(LagParameters(lag=400)), closed_loop_time=19).gains
    assert (gains.gain, gains.integral_time) == pytest.approx((400 / 2 / 30, 120), rel=1e-3)


def test_an_integrating_process_gets_the_rules_for_one():
    env = gym.make("SurgeTank-v0")
    p = env.unwrapped.plant.parameters
    options = {"setpoint": "setpoint", "feedforward": "inflow", "closed_loop_time": 2.95}
    (gains,) = baselines.make("pid", env, measure="level", **options).gains
    found = (gains.gain, gains.integral_time, gains.feedforward_gain)
    assert found == pytest.approx((-p.area / 3, 12, 1), rel=1e-3)


def test_the_law_is_the_textbooks():
    options = {"gain": 0.3, "integral_time": 50, "derivative_time": 8, "derivative_filter": 4}
    run = trace("Lag-v0", build("pid", Lag(), **options))
    error = 10 - np.append(10, run.y[:-1])
    derivative, expected = 0.0, []
    for k, change in enumerate(np.diff(error, prepend=0)):
        derivative = (2 * derivative + 8 * change) / (2 + 2)  # A filter of 2 min.
        expected.append(5 + 0.3 * (error[k] + 2 / 50 * error[: k + 1].sum() + derivative))
    np.testing.assert_allclose(run.u, expected, atol=1e-4)


@pytest.mark.parametrize("gain", [2.0, -2.0])
def test_pid_removes_a_steady_error(gain):
    assert trace("Lag-v0", "pid", gain=gain).y[-1] == pytest.approx(10, abs=1e-3)


def test_feedforward_cancels_a_measured_load():
    assert np.abs(trace("Lag-v0", "pid,feedforward=load", delay=0).y - 10).max() < 0.01
    assert np.abs(trace("Lag-v0", "pid", delay=0).y - 10).max() > 0.1


@pytest.mark.parametrize("max_move", [10.0, 0.05])
def test_a_limited_actuator_winds_nothing_up(max_move):
    """However long the error has lasted, the output turns back as soon as it changes sign."""
    plant = Lag(LagParameters(delay=0, max_move=max_move))
    policy = build("pid", plant, gain=1.0, integral_time=20)
    sent = [5.0]

    def output(y):
        seen = plant.observations.encode({"y": y, "load": 0, "u": sent[-1], "elapsed": 0.5})
        sent.append(plant.actions.decode(policy.predict(seen)[0])[0])
        return sent[-1]

    output(10)
    outputs = np.array([output(6) for _ in range(500)])
    assert np.abs(np.diff(outputs)).max() <= max_move + 1e-5
    assert outputs[-1] == pytest.approx(10)
    assert output(10.5) <= 10 - min(max_move, 0.5) + 1e-5


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pid", {"setpoint": 50}),
        ("pid", {"setpoint": -0.1}),
        ("pid", {"setpoint": "lag"}),
        ("on-off", {"setpoint": 21}),
        ("on-off", {"low": -1, "high": 5}),
        ("on-off", {"high": 80}),
        ("on-off", {"band": 30}),
        ("on-off", {"stage_gap": 30}),
    ],
)
def test_an_option_outside_its_signals_range_is_refused(name, options):
    with pytest.raises(water_envs.InputError, match=r"range of y is (0 to )?20 "):
        build(name, Lag(), **options)


@pytest.mark.parametrize("setpoint", [0, 0.5, 20])
def test_on_off_is_tuned_within_the_range(setpoint):
    water_bench.tune("Lag-v0", f"on-off,setpoint={setpoint}", episodes=1, trials=4)


def test_pid_starts_without_a_bump():
    run = trace("Lag-v0", "pid,gain=2,integral_time=1000", target=12)
    assert run.u[0] == pytest.approx(5 + 2 * 2 / 1000 * 2, abs=1e-4)


def test_on_off_switches_only_at_the_ends_of_its_band():
    run = trace("Well-v0", "on-off,low=1,high=2.6")
    before, change = np.append(2, run.level[:-1]), np.diff(run.pumps, prepend=0)
    assert set(run.pumps) == {0, 2}
    np.testing.assert_array_equal(change > 0, (before >= 2.6) & (run.pumps - change == 0))
    np.testing.assert_array_equal(change < 0, (before <= 1) & (run.pumps - change == 2))
    assert np.count_nonzero(change) > 4


def test_on_off_brings_in_a_second_pump_further_out():
    run = trace("Well-v0", "on-off,low=1,high=2.2,stage_gap=0.6")
    assert set(run.pumps[10:]) == {1, 2}
    assert run.level[40:].min() == pytest.approx(1.6, abs=0.07)
    assert run.level.max() == pytest.approx(2.8, abs=0.03)


@pytest.mark.parametrize("gain", [2.0, -2.0])
def test_on_off_finds_which_way_its_actuator_works(gain):
    assert np.abs(trace("Lag-v0", "on-off,band=1", gain=gain, delay=0).y - 10).max() < 1.2


def test_only_a_plant_that_names_its_loops_lists_them():
    assert {"pid", "on-off"} <= set(baselines.names("Lag-v0"))
    assert not {"pid", "on-off"} & set(catalogue(gym.make("SurgeTank-v0").unwrapped.plant))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("pid", {}, "Say which loop"),
        ("pid", {"measure": "level"}, "Give a setpoint"),
        ("pid", {"measure": "levle", "setpoint": 1}, "Did you mean 'level'"),
        ("pid", {"measure": "inflow", "setpoint": 1}, "No actuator moves inflow"),
        ("pid", {"measure": "level", "setpoint": "top"}, "Unknown set point"),
        ("pid", {"measure": "level", "setpoint": 1, "gain": [1, 2]}, "gain needs one number"),
        ("pid", {"measure": "level", "setpoint": 1, "feedforward_gain": 1}, "Give feedforward"),
        ("pid", {"measure": "level", "setpoint": 1, "feedforward": "setpoint"}, "not respond"),
        ("on-off", {"measure": "level", "low": 0.7, "high": 0.3}, "low the lower"),
    ],
)
def test_a_loop_that_cannot_work_is_refused(name, options, message):
    with pytest.raises(water_envs.InputError, match=message):
        baselines.make(name, gym.make("SurgeTank-v0"), **options)
