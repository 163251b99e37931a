"""The paper's MPC for the surge tank."""

import numpy as np

from baselines.nominal_model import linearised, nominal_model
from baselines.tracking_mpc.controller import TrackingMpc, TrackingProblem
from water_envs import Plant
from water_envs.plant.parameters import checked_number


def level_mpc(
    plant: Plant,
    *,
    horizon: int = 50,
    level_weight: float | None = None,
    move_weight: float | None = None,
    backend: str = "qp",
) -> TrackingMpc:
    """The MPC of equation 7, with soft level limits. The weights are by default the cost's."""
    weights = {"level_weight": level_weight, "move_weight": move_weight}
    p = plant.parameters.updated({name: w for name, w in weights.items() if w is not None})
    point = (plant.states.centre, plant.actions.centre, plant.disturbances.centre)
    problem = TrackingProblem(
        model=linearised(nominal_model(plant), *point),
        form="linear",
        horizon=checked_number("horizon", horizon, whole=True, at_least=1),
        state_weights=np.array([p.level_weight / p.height**2]),
        move_weights=np.array([p.move_weight / p.max_outflow**2]),
        state_limits=(np.array([p.level_min]), np.array([p.level_max])),
        action_limits=(plant.actions.low, plant.actions.high),
        limit_weight=p.violation_weight / p.height,
    )
    return TrackingMpc(plant, problem, ["setpoint"], backend)
