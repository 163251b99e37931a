"""The paper's equation 17, with each of its three prediction models."""

import casadi as ca
import numpy as np

from baselines.identification import Model
from baselines.identification.prediction import prediction_model
from baselines.nominal_model import linearised, nominal_model
from baselines.quadruple_tank.experiments import default_model
from baselines.tracking_mpc.controller import TrackingMpc
from baselines.tracking_mpc.problem import Form, TrackingProblem
from water_envs import Plant
from water_envs.files import StrPath
from water_envs.plant.parameters import checked_number
from water_envs.quadruple_tank.signals import SETPOINTS
from water_envs.quadruple_tank.steady_states import operating_point


def nominal_mpc(
    form: Form,
    plant: Plant,
    *,
    horizon: int = 10,
    move_weight: float | None = None,
    backend: str = "qp",
) -> TrackingMpc:
    """The paper's MPC on the plant's equations. The move weight is by default the cost's."""
    return _mpc(form, plant, nominal_model(plant), horizon, move_weight, backend)


def sindy_mpc(
    form: Form,
    plant: Plant,
    *,
    model: Model | StrPath | None = None,
    horizon: int = 10,
    move_weight: float | None = None,
    backend: str = "qp",
) -> TrackingMpc:
    """The paper's MPC on an identified model or its file, by default the paper experiment's."""
    predict = prediction_model(plant, default_model(plant) if model is None else model)
    return _mpc(form, plant, predict, horizon, move_weight, backend)


def _mpc(
    form: Form,
    plant: Plant,
    model: ca.Function,
    horizon: int,
    move_weight: float | None,
    backend: str,
) -> TrackingMpc:
    p = plant.parameters
    if form == "linear":
        point = operating_point(p)
        model = linearised(model, point.levels, point.voltages, point.levels)
    moves = p.move_weight if move_weight is None else move_weight
    problem = TrackingProblem(
        model=model,
        form=form,
        horizon=checked_number("horizon", horizon, whole=True, at_least=1),
        state_weights=np.full(4, p.level_weight),
        move_weights=np.full(2, checked_number("move_weight", moves, at_least=0)),
        state_limits=(np.full(4, p.level_min), np.full(4, p.level_max)),
        action_limits=(plant.actions.low, plant.actions.high),
        limit_weight=p.violation_weight,
    )
    return TrackingMpc(plant, problem, SETPOINTS, backend)
