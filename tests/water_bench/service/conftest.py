import gymnasium as gym
import numpy as np
import pytest

import water_envs
from water_envs import Episode, Limit, Loop, Scenario, Signal, Signals, Transition


@pytest.fixture
def well():
    """Register a well, whose level rises by 0.1 m for each unit that is not pumped out.

    Keywords declare the pump's rules. `members` replaces any part of the plant's class.
    """

    def register(inflow=None, members=None, **rules):
        def step(self, state, action, previous, disturbance, c):
            level = state.level + 0.1 * (disturbance.inflow - action.pump)
            return Transition({"level": level}, (level - 2) ** 2)

        def draw(plant, draws):
            flow = (lambda k: 0.9 + 0.4 * np.sin(k / 7)) if inflow is None else inflow
            return Episode(
                {"level": 2.0}, dict.fromkeys(plant.actions.names, 1.0), {"inflow": flow}
            )

        parts = {
            "states": Signals(Signal("level", "m", 0, 4, "water level", (-10, 10))),
            "actions": Signals(Signal("pump", "L/s", 0, 2, **rules)),
            "disturbances": Signals(Signal("inflow", "L/s", 0, 2)),
            "limits": (Limit("level", 1.5, 2.5),),
            "loops": (Loop("level", "pump", 2.0),),
            "scenarios": {"default": Scenario("a swell", draw)},
            "step": step,
        }
        gym.registry.pop("Well-v0", None)
        water_envs.register("Well-v0", type("Well", (water_envs.Plant,), parts | (members or {})))
        return "Well-v0"

    yield register
    gym.registry.pop("Well-v0", None)


@pytest.fixture
def physical():
    """An environment's observation by name and in physical units, without `elapsed`."""

    def named(env, observation):
        signals = env.unwrapped.plant.observations
        return dict(zip(signals.names[:-1], signals.decode(observation).tolist(), strict=False))

    return named
