"""Many plans at once, against one at a time."""

import numpy as np
import pytest

from baselines.mpc.problem.plan import Problem, Scorer, given_table, scaled_start
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.rollouts import Rollouts
from water_envs import Signal, Transition
from water_envs.core.trace.model import PlantModel


@pytest.mark.parametrize("inflows", [[1, 1, 1, 0, 0, 1], [0, 1, 0, 1, 1, 1, 0], [1, 0]])
def test_each_plan_costs_what_it_does_alone(plant_env, inflows):
    def step(state, action, previous, disturbance):
        x = state.x + disturbance.inflow - action.u
        return Transition({"x": x}, x**2 + (action.u - previous.u) ** 2)

    plant = plant_env(
        step,
        [Signal("u", "-", -1, 1, max_move=0.5)],
        disturbances={"inflow": 0.0},
        terminal_cost=lambda self, state, disturbance, c: state.x * (2 + disturbance.inflow),
    ).plant
    c, stages = PlantModel(plant).coefficients, len(inflows) - 1
    stage, free = Stage(plant, c), np.full((stages, 1), np.nan)
    problem = Problem(np.ones(1), np.zeros(1), np.c_[inflows], c, np.ones(stages), free)
    plans = np.random.default_rng(0).uniform(-1.5, 1.5, (stages, 1, 37))
    alone = [Scorer(stage, stages)(problem, plan, "") for plan in plans.transpose(2, 0, 1)]
    start, given = scaled_start(stage, problem), given_table(stage, problem)
    assert Rollouts(stage, 37).follow(plans, start, given) == pytest.approx([p.cost for p in alone])
    assert plans == pytest.approx(np.stack([p.actions for p in alone], axis=-1))
