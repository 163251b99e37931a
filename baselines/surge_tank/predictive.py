"""The paper's MPC, and the parts of `tuned-mpc` that are the surge tank's own."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.mpc.estimation.disturbances import DisturbanceModel
from baselines.mpc.solvers.fatrop import fast_solver
from baselines.mpc.tuned import Design
from baselines.nominal_model import linearised, nominal_model
from baselines.surge_tank.inflow_filter import SinusoidFilter
from baselines.tracking_mpc.controller import TrackingMpc, TrackingProblem
from water_envs import Plant, Values
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array
from water_envs.surge_tank.parameters import SurgeTankParameters
from water_envs.surge_tank.scenarios import FREQUENCIES

_MOST_STRETCH = 8.0
"""Longer stages would blur the inflow's sinusoid."""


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


def _response_steps(p: SurgeTankParameters) -> float:
    """The time scale of the law that is best for the cost, away from the limits."""
    filling = p.step * p.max_outflow / (p.area * p.height)  # Of the height, in a step.
    return float((max(p.move_weight, 1e-9) / max(p.level_weight, 1e-9)) ** 0.25 / filling**0.5)


def follow_response(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A tank that responds in more steps gets a longer horizon, and one in fewer acts sooner."""
    ratio = _response_steps(plant.parameters) / _response_steps(SurgeTankParameters())
    if math.isclose(ratio, 1):
        return {}
    if ratio < 1:
        gains = {
            n: min(1 - (1 - defaults[n]) ** ratio**-2, 0.9) for n in ("state_gain", "offset_gain")
        }
        return gains | {"replan_interval": max(1, round(defaults["replan_interval"] * ratio**2))}
    ratio = min(ratio, _MOST_STRETCH)
    return {"horizon": round(defaults["horizon"] * ratio), "prediction_step": round(ratio)}


DESIGN = Design(
    InflowModel,
    tighten=inside_limits,
    solver=fast_solver(tolerance=1e-6, first_barrier=1e-4, push=1e-4),
)
