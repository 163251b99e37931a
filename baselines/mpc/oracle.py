"""The oracle: one optimisation of a whole episode, knowing the true plant and the future."""

import numpy as np

from baselines.mpc.planner import Plan, Planner
from water_envs.core.plant import Plant
from water_envs.core.simulator import Truth


def plan_episode(plant: Plant, truth: Truth) -> Plan:
    """A local optimum of the episode's cost, with one action for each step."""
    steps = plant.parameters.steps
    return Planner(plant, truth.coefficients, steps).solve(
        truth.state,
        truth.action,
        truth.disturbances,
        truth.coefficients,
        np.ones(steps),
        guess=truth.action,
    )
