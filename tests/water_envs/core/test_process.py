"""The seam for a truth outside the trace, with a tank's balance as that truth."""

import copy
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest

from water_envs import (
    Episode,
    InputError,
    Limit,
    Parameters,
    Plant,
    Scenario,
    Signal,
    Signals,
    parameter,
    symbolic_step,
)
from water_envs.core.env import PlantEnv
from water_envs.core.process import OWN_RULES, Process, SimulatedPlant
from water_envs.core.vector_env import PlantVectorEnv
from water_envs.plant.base import Transition


@dataclass(frozen=True)
class TankParameters(Parameters):
    area: float = parameter(5.0, "m²", above=0)


def _draw(plant, draws):
    noise = {"level": draws.noise("noise", 0.1)}
    return Episode({"level": 1.0}, {"pump": 0.0}, {"inflow": draws.noise("inflow")}, errors=noise)


class Tank(Plant):
    Parameters = TankParameters
    scenarios: ClassVar = {"default": Scenario("random inflow", _draw)}
    states = Signals(Signal("level", "m", 0, 2))
    actions = Signals(Signal("pump", "m³/s", -1, 1, max_move=0.5))
    disturbances = Signals(Signal("inflow", "m³/s", -3, 3))
    limits = (Limit("level", high=1.2),)
    observed = reported = ("level", "pump")

    def step(self, state, action, previous, disturbance, c):
        level = state.level + (disturbance.inflow - action.pump) / c.area
        return Transition({"level": level}, cost=level**2)


class Balance(Process):
    """Under its own rules it pumps the inflow of the step before."""

    memory_size = 1

    def run(self, requests, memory):
        level, pump, _, inflow, area, own_rules = requests
        pump = np.where(own_rules, np.nan_to_num(memory[0]), pump)
        memory[0] = inflow
        return np.array([level + (inflow - pump) / area])


class SimulatedTank(SimulatedPlant, Tank):
    process_parameters, result_count = ("area",), 1

    def process(self):
        return Balance()

    def predict(self, state, action, disturbance):
        return [state.level - action.pump]

    def settle(self, state, results, previous, disturbance, c):
        return Transition({"level": results[0]}, cost=results[0] ** 2)

    def model_warning(self):
        return None


def test_a_process_gives_the_episodes_of_the_same_equations_in_a_trace():
    traced, simulated = (
        PlantVectorEnv(plant, 3, randomise={"area": (2, 8)}) for plant in (Tank, SimulatedTank)
    )
    assert (traced.reset(seed=1)[0] == simulated.reset(seed=1)[0]).all()
    for actions in np.random.default_rng(0).uniform(-1, 1, (120, 3, 1)):
        for expected, got in zip(traced.step(actions)[:4], simulated.step(actions), strict=False):
            assert got == pytest.approx(expected, rel=1e-6)


def test_a_processs_memory_starts_afresh_and_is_copied():
    env = PlantEnv(SimulatedTank)
    for _ in range(2):
        env.reset(seed=0)
        inflow = env.simulator.truth().disturbances[:, 0]
        assert env.step([OWN_RULES])[4]["level"] == pytest.approx(1 + inflow[0] / 5)
        assert copy.deepcopy(env).step([OWN_RULES])[4]["level"] == pytest.approx(1 + inflow[1] / 5)


def test_planners_and_a_task_on_the_model_get_the_model():
    env = PlantEnv(replace(PlantEnv(SimulatedTank).task, on_model=True))
    assert float(symbolic_step(env)(1, 0.25, 0, 3)[0]) == 0.75
    env.reset(seed=0)
    assert env.step([0.25])[4]["level"] == 0.75
    with pytest.raises(InputError, match="own rules run only in its simulator"):
        env.step([OWN_RULES])
