"""A plant's step as a CasADi function, for optimisers and for derivatives."""

from typing import Any

import casadi as ca

from water_envs.core.env_base import plant_env
from water_envs.core.trace.model import PlantModel


def symbolic_step(env: Any, *, relaxed: bool = False) -> ca.Function:
    """One step of an environment's nominal plant, in physical units.

    The inputs are the columns `state`, `action`, `previous` and `disturbance`, in the order of
    `plant.states`, `plant.actions` (twice) and `plant.disturbances`. The action is not clipped to
    its range. The outputs are:

    - `next_state`;
    - `cost`, which is minus the reward, and `violation`;
    - `outputs`, in the order of `plant.outputs`;
    - `applied`, which is the next step's `previous`;
    - `penalty`, the part of the cost that the limits add, and `margins`, in the order of
      `plant.margin_signals`;
    - `terminal_cost`, which an episode that ends in `next_state` pays besides.

    Args:
        env: One of our environments, single or batch. Any wrappers around it are left out.
        relaxed: Whether to leave out the actions' `levels` and `max_move`, whose derivatives are
            zero, for an optimiser that imposes them as constraints.

    Returns:
        A function that takes numbers or CasADi symbols.
    """
    model = PlantModel(plant_env(env).plant)
    trace = model.relaxed_step if relaxed else model.step
    (state, action, previous, disturbance), moved = trace.inputs, trace.moved
    inputs = {"state": state, "action": action, "previous": previous, "disturbance": disturbance}
    outputs = {
        "next_state": moved.state,
        "cost": moved.cost,
        "violation": moved.violation,
        "outputs": moved.outputs,
        "applied": moved.applied,
        "penalty": moved.penalty,
        "margins": moved.margins,
        "terminal_cost": model.terminal_cost(moved.state, disturbance),
    }
    return ca.Function("step", inputs | outputs, list(inputs), list(outputs), {"cse": True})
