import copy
import gc
import pickle
import weakref

import numpy as np
import pytest

import baselines.catalogue
from baselines.mpc.problem.stage import MARGIN, Stage
from water_envs import Episode, Limit, Plant, Scenario, Signal, Signals, Transition, Values, ops
from water_envs.core.trace.model import PlantModel


def _draw(plant, draws):
    return Episode({"level": 2.0}, {"pump": 1.0}, {"inflow": lambda steps: 1.0 + (steps > 0)})


class Tank(Plant):
    """Besides the penalty, it pays for each metre above the high limit, and for time."""

    scenarios = {"default": Scenario("a step in the inflow", _draw)}  # noqa: RUF012
    states = Signals(Signal("level", "m", 0, 10, "level"))
    disturbances = Signals(Signal("inflow", "m/s", 0, 4, "inflow"))
    limits = (Limit("level", 0, 6, weight=100),)
    traces = 0

    def __init__(self, **rules):
        super().__init__()
        self.actions = Signals(Signal("pump", "m/s", 0, 4, "outflow", **rules))

    def step(self, state, action, previous, disturbance, c):
        self.traces += 1
        level = state.level + disturbance.inflow - action.pump
        return Transition({"level": level}, ops.excess(level - 6) + c.step)


def test_only_the_full_step_obeys_a_largest_move():
    model = PlantModel(Tank(max_move=0.5))
    assert float(model.step(2, 4, 1, 3).state) == 2 + 3 - 1.5
    assert float(model.relaxed_step(2, 4, 1, 3).state) == float(model.transition(2, 4, 3)) == 1
    assert float(model.terminal_cost(2, 3)) == 0


def test_the_operating_point_has_the_mean_disturbance():
    model = PlantModel(Tank())
    assert dict(model.start) == {"level": 2, "pump": 1}
    assert dict(model.first_disturbances) == {"inflow": 1}
    assert model.operating_point.disturbance == pytest.approx([2], abs=0.03)


def test_controllers_share_one_trace_of_a_plant():
    plant = Tank()
    baselines.SafetyFilter(baselines.catalogue.build("constant", plant), plant, horizon=3)
    assert plant.traces == 1
    baselines.catalogue.build("tuned-mpc", plant)
    assert plant.traces == 2  # The planner's own trace has slack variables.


def test_new_parameters_give_a_new_model():
    plant = Tank()
    assert float(PlantModel(plant).step(2, 1, 1, 1).cost) == plant.parameters.step
    plant.parameters = plant.parameters.updated({"step": 7.0})
    assert float(PlantModel(plant).step(2, 1, 1, 1).cost) == 7


@pytest.mark.slow
def test_a_model_can_be_copied_and_keeps_no_plant_alive():
    model = PlantModel(Tank())
    assert float(model.transition(2, 4, model.operating_point.action)) == -1
    for other in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert float(other.transition(2, 4, 3)) == 1
    plant = weakref.ref(model.plant)
    del model
    gc.collect()
    assert plant() is None


@pytest.mark.parametrize(("level", "penalty"), [(0.25, 75), (3, 0), (5.5, 50), (7, 200 + 1)])
def test_a_margin_moves_the_declared_limits_and_no_other_cost(level, penalty):
    plant = Tank()
    stage = Stage(plant, Values({**PlantModel(plant).coefficients, MARGIN: 0.1}))
    _, _, cost = stage.advance(level / 5 - 1, 0, np.array([1, 1, 0, 2.0]))
    assert float(cost) == pytest.approx(penalty + plant.parameters.step)
