"""Prediction models: CasADi functions from (state, action, disturbance) to the next state."""

import casadi as ca

from water_envs import InputError, Plant
from water_envs.core.trace.model import PlantModel
from water_envs.plant.signals import Array


def arguments_of(model: ca.Function) -> list[ca.SX]:
    return [ca.SX.sym(name, model.numel_in(i)) for i, name in enumerate("xud")]


def nominal_model(plant: Plant) -> ca.Function:
    """The plant's own equations with its nominal parameters, for an MPC from a paper."""
    for action in plant.actions:
        if action.levels or action.max_move or action.delay:
            raise InputError(
                f"The paper's MPC cannot plan with the levels, max_move or delay of "
                f"{action.name!r}. Use tuned-mpc or mppi."
            )
    return PlantModel(plant).transition


def tangent(model: ca.Function) -> ca.Function:
    """A function from a point to the model's value there and its whole Jacobian."""
    point = arguments_of(model)
    following = model(*point)
    return ca.Function("tangent", point, [following, ca.jacobian(following, ca.vertcat(*point))])


def linearised(model: ca.Function, state: Array, action: Array, disturbance: Array) -> ca.Function:
    """The model's tangent at a point, with its affine term."""
    value, slope = tangent(model)(state, action, disturbance)
    point = arguments_of(model)
    away = ca.vertcat(*point) - ca.vertcat(state, action, disturbance)
    return ca.Function("linear", point, [value + slope @ away])
