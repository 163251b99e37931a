"""The paper's MPC, and the parts of `tuned-mpc` that are the surge tank's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.mpc.disturbances import DisturbanceModel
from baselines.mpc.models import linearised, nominal_model
from baselines.mpc.sinusoid import SinusoidFilter
from baselines.mpc.tracking import TrackingMpc, TrackingProblem
from baselines.mpc.tuned import Design
from water_envs.core.parameters import checked_number
from water_envs.core.plant import Plant
from water_envs.core.signals import Array, Values
from water_envs.surge_tank.scenarios import FREQUENCIES


def paper_mpc(
    plant: Plant,
    *,
    horizon: int = 50,
    level_weight: float | None = None,
    move_weight: float | None = None,
    backend: str = "qp",
) -> TrackingMpc:
    """Equation 7, with soft level limits. The weights are by default those of the cost."""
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


class InflowModel(DisturbanceModel):
    """Learns the inflow's sinusoid as it goes, so that the MPC lets the tank absorb it."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self._filter = SinusoidFilter(plant.parameters.max_outflow, FREQUENCIES)

    def observe(self, observed: Values) -> None:
        super().observe(observed)
        self._filter.observe(observed.inflow)

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        return {**super().forecast(steps), "inflow": self._filter.forecast(steps)}


def inside_limits(plant: Plant, margin: Any) -> dict[str, Any]:
    """The margin is a share of the height."""
    p = plant.parameters
    return {
        "level_min": p.level_min + margin * p.height,
        "level_max": p.level_max - margin * p.height,
    }


DESIGN = Design(InflowModel, tighten=inside_limits)
