"""No integral winds up while something else takes effect than its controller asked for."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import water_bench
import water_envs
from water_envs import Episode, Loop, Scenario, Signal, Signals, Transition, ops
from water_envs.core.env import PlantEnv

HIGH_LEVEL = {"level": 0.52, "setpoint": 0.5, "inflow": 0.4}


def under_an_interlock(env_id, policy, readings, stopped, steps=200):
    """The actions of each step, as shares of their ranges, while the actuators stay stopped."""
    live = water_bench.live(env_id, policy, handover=0)
    readings = {name: readings[name] for name in live.needs}
    asked = [live.step(**readings, **stopped) for _ in range(steps)]
    return np.array([[step[a.name] / a.high for a in live.plant.actions] for step in asked])


@pytest.mark.parametrize(
    "policy",
    ["pi-slow", "pi-fast", "pipp", "tuned-pi", "pid,measure=level,setpoint=setpoint,gain=-1"],
)
def test_a_stopped_pump_is_asked_for_no_more_than_at_first(policy):
    asked = under_an_interlock("SurgeTank-v0", policy, HIGH_LEVEL, {"outflow": 0.0})
    assert asked.max() <= asked[0] + 0.03 < 0.1


@pytest.mark.filterwarnings("ignore:This (policy|agent)")
@pytest.mark.parametrize(
    ("plant_id", "policy", "shifts"),
    [
        ("QuadrupleTank-v0", "pi", {"level_1": -0.1, "level_2": -0.1}),
        ("Nitrification-v0", "pi", {"conductivity_1": 1.0}),
        ("Nitrification-v0", "tuned-pi,integral_time=100,margin=0", {"conductivity_1": 1.0}),
    ],
)
def test_no_plants_own_pi_winds_up(plant_id, policy, shifts):
    env = gym.make(plant_id)
    plant = env.unwrapped.plant
    start = plant.observations.named(plant.observations.decode(env.reset(seed=0)[0]))
    readings = {name: float(value) + shifts.get(name, 0) for name, value in start.items()}
    readings |= {f"setpoint_{i}": float(start.get(f"level_{i}", 0)) for i in (1, 2)}
    asked = under_an_interlock(plant_id, policy, readings, dict.fromkeys(plant.actions.names, 0.0))
    assert (asked[-1] <= asked[1] + 0.03).all()
    assert (asked < 0.9).all()


def test_a_guard_that_is_overridden_does_not_drain_the_integral():
    live = water_bench.live("SurgeTank-v0", "tuned-pi", handover=0)
    for _ in range(200):
        assert live.step(level=0.95, setpoint=0.5, outflow=0.0)["outflow"] > 0.99
    assert 0 < live.step(level=0.55, setpoint=0.5, outflow=0.0)["outflow"] < 0.1


@pytest.mark.parametrize(
    "rules", [{}, {"delay": 3}, {"max_move": 0.1}, {"levels": tuple(np.linspace(0, 10, 21))}]
)
def test_pid_does_not_wind_up_in_a_power_cut(rules):
    """The cut holds y at 1 below its set point. In the end a wound-up integral would ask for 10."""

    def step(self, state, action, previous, disturbance, c):
        u = ops.where(disturbance.cut > 0, 2.0, action.u)
        return Transition({"y": 0.5 * state.y + 0.5 * u}, 0.0, applied={"u": u})

    episode = Episode({"y": 3.0}, {"u": 3.0}, {"cut": 1.0})
    members = {
        "states": Signals(Signal("y", "-", 0, 10)),
        "actions": Signals(Signal("u", "-", 0, 10, **rules)),
        "disturbances": Signals(Signal("cut", "-", 0, 1)),
        "loops": (Loop("y", "u", 3.0),),
        "scenarios": {"default": Scenario("a cut", lambda plant, draws: episode)},
        "step": step,
    }
    plant_class = type("Cut", (water_envs.Plant,), members)
    env = PlantEnv(plant_class, parameters={"step": 1, "steps": 100})
    policy = baselines.make("pid", env, gain=1.0, integral_time=5)
    observation = env.reset(seed=0)[0]
    for _ in range(100):
        action = policy.predict(observation)[0]
        observation = env.step(action)[0]
    assert 2 < env.plant.actions.decode(action)[0] < 3.5
