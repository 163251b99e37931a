"""An identified model as an MPC's prediction model."""

import os

import casadi as ca

from baselines.identification.model import Model
from water_envs import InputError, Plant, ops
from water_envs.core.trace.step import by_name, column
from water_envs.data.tables.units import seconds_in
from water_envs.files import StrPath

_RENAME = "Name the log's columns after the plant's signals, as in --states NAME=COLUMN."


def prediction_model(plant: Plant, model: Model | StrPath) -> ca.Function:
    """One RK4 step of a model, or of a saved one. The plant lends only its names and its step."""
    if isinstance(model, str | os.PathLike):
        model = Model.load(model)
    if not isinstance(model, Model):
        raise InputError(
            f"The model is a {type(model).__name__}. Give an identified Model, such as "
            "identify(...).model, or the file that `water-bench identify --out` saved."
        )
    if model.delays:
        raise InputError(
            f"The model has a dead time on {', '.join(model.delays)}, which this controller cannot "
            "plan with. Identify it with --delay 0, or write a plant file (--plant) for tuned-mpc."
        )
    states, drivers = plant.states.names, (*plant.actions.names, *plant.disturbances.names)
    if set(model.states) != set(states):
        raise InputError(
            f"The model's states are {', '.join(model.states)}, and the plant's are "
            f"{', '.join(states)}. {_RENAME}"
        )
    if not set(plant.actions.names) <= set(model.inputs) <= set(drivers):
        raise InputError(
            f"The model's inputs are {', '.join(model.inputs) or 'none'}, and the plant's are "
            f"{', '.join(plant.actions.names)}. {_RENAME.replace('states', 'inputs')}"
        )
    x, u, d = (ca.SX.sym("z", len(s)) for s in (plant.states, plant.actions, plant.disturbances))
    given = {**by_name(plant.states, x), **by_name(plant.actions, u)}
    given |= by_name(plant.disturbances, d)
    start, held = (column(given[name] for name in names) for names in (model.states, model.inputs))
    rates = model.rates()
    step = plant.parameters.step * seconds_in(plant.time_unit) / seconds_in(model.time_unit)
    (moved,) = ops.rk4(lambda at: [rates(at[0], held)], [start], step)
    if not ca.depends_on(moved, u):
        raise InputError(
            "No input appears in the model's equations, so it cannot control the plant. "
            "Identify it again, with larger changes of input or a lower threshold."
        )
    return ca.Function("model", [x, u, d], [column(moved[model.states.index(n)] for n in states)])
