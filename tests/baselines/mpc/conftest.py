from typing import ClassVar

import numpy as np
import pytest

import water_envs
from water_envs import Episode, Scenario, Signal, Signals
from water_envs.core.env import PlantEnv


@pytest.fixture
def plant_env():
    """An environment of a small plant. Its states run from -2 to 2, and its actions start at 0."""

    def make(step, actions, start=None, disturbances=None, errors=None, steps=30, **declared):
        start, disturbances = start or {"x": 1.0}, disturbances or {}
        episode = Episode(start, {a.name: 0.0 for a in actions}, disturbances, errors=errors or {})

        class Small(water_envs.Plant):
            states = Signals(*(Signal(name, "-", -2, 2) for name in start))
            scenarios: ClassVar = {"default": Scenario("", lambda *_: episode)}

            def step(self, state, action, previous, disturbance, c):
                return step(state, action, previous, disturbance)

        Small.actions = Signals(*actions)
        Small.disturbances = Signals(*(Signal(name, "-", -1, 1) for name in disturbances))
        for name, value in declared.items():
            setattr(Small, name, value)
        return PlantEnv(Small, parameters={"steps": steps})

    return make


@pytest.fixture
def play():
    """The `info` of an episode by name, under a policy or a table of physical requests."""

    def run(env, policy):
        observation, infos = env.reset(seed=0)[0], []
        for k in range(env.plant.parameters.steps):
            if hasattr(policy, "predict"):
                action = policy.predict(observation)[0]
            else:
                action = env.plant.actions.encode(policy[k])
            observation, *_, info = env.step(action)
            infos.append(info)
        return water_envs.Values({name: np.array([i[name] for i in infos]) for name in infos[0]})

    return run
