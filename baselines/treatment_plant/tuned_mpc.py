"""The treatment plant's `tuned-mpc`: an economic MPC with an estimator and an inner law."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from baselines.baseline import Budget, Span
from baselines.mpc.declaration import tuned_mpc
from baselines.mpc.defaults import FollowStep
from baselines.mpc.estimation.disturbances import DisturbanceModel
from baselines.mpc.solvers.fatrop import fast_solver
from baselines.mpc.tuned import Design
from baselines.treatment_plant.booster import (
    holding_pressure,
    relief,
    start_estimate,
    update_estimate,
)
from water_envs import Plant, Values
from water_envs.memory import remembers
from water_envs.plant.signals import Array
from water_envs.treatment_plant.parameters import TreatmentPlantParameters

_OUTAGE_HOURS = 3
"""How much longer an outage is expected to last."""


@remembers(memory="_memory")
class Estimator(DisturbanceModel):
    """Filters the demand, learns the filter's resistance, and notices an outage."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self._memory = Values()

    def observe(self, observed: Values) -> None:
        p = self.plant.parameters
        if not self._memory:
            self._memory = start_estimate(p, observed)
        update_estimate(self.plant, observed, self._memory)
        super().observe(Values(observed, demand=max(float(self._memory.demand), 0.0)))

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        lasting = self._memory.outage * _OUTAGE_HOURS * self.plant.parameters.steps_per_hour
        return {**super().forecast(steps), "outage": 1.0 * (np.arange(steps) < lasting)}

    def parameters(self) -> Mapping[str, float]:
        return {"resistance": float(self._memory.resistance)}


class BoosterLaw:
    """Between plans: stops a tank at its limits, and sets the booster to hold the pressure."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def __call__(
        self, planned: Values, observed: Values, state: Values, disturbance: Values
    ) -> Mapping[str, float]:
        p, action = self._plant.parameters, Values(planned)
        flow_per_psi = p.capacitance / p.step
        for i, outlet in ((1, p.source_pressure), (2, p.pressure_setpoint)):
            tank = state[f"tank_{i}"]
            most = max(float(relief(1.0, tank, outlet)) / disturbance.resistance, 1e-9)  # GPM
            pump, valve = planned[f"pump_{i}"] * (1 - disturbance.outage), planned[f"valve_{i}"]
            # Half the way to a limit in a step, since the tank's size may be off.
            room = max(p.tank_max - tank, 0) * flow_per_psi / 2
            stock = max(tank - p.tank_min, 0) * flow_per_psi / 2
            action[f"pump_{i}"] = min(pump, valve * most + room)
            action[f"valve_{i}"] = min(valve, (pump + stock) / most)
        return holding_pressure(self._plant, disturbance, action, state.tank_2)


def _inside_limits(plant: Plant, margin: float) -> dict[str, float]:
    """The limits moved inwards by the margin: in psi on the tanks, and mg/gal on the chlorine."""
    p = plant.parameters
    return {
        "tank_min": p.tank_min + margin,
        "tank_max": p.tank_max - margin,
        "chlorine_min": p.chlorine_min + margin,
    }


_solver = partial(fast_solver, cost_unit=1e3, tolerance=1e-3, inside=0.97)
_DESIGN = Design(
    Estimator,
    BoosterLaw,
    _inside_limits,
    estimated=("resistance",),
    solver=_solver(first_barrier=1e-3),
)
_FORECAST_DESIGN = replace(_DESIGN, solver=_solver(first_barrier=1e-2))
"""A new forecast moves the best plan further from the last one."""
_IN_HOURS = FollowStep(TreatmentPlantParameters.step, times=())

TUNED_MPC = tuned_mpc(
    _DESIGN,
    {
        "state_gain": Span(0.02, 1, log=True),
        "offset_gain": Span(1e-5, 0.05, log=True),
        "margin": Span(0.005, 0.3, log=True),
    },
    Budget(simulator_steps=777_600, cpu_seconds=195),
    adaptations=(_IN_HOURS,),
    horizon=24,
    surprise=0.05,
    state_gain=0.2,
    offset_gain=0.001,
    margin=0.03,
)

# Planning beyond the forecast, on its day repeated, keeps the end of the horizon from mattering.
FORECAST_MPC = tuned_mpc(
    _FORECAST_DESIGN,
    TUNED_MPC.tunable,
    Budget(simulator_steps=705_600, cpu_seconds=110, envs=("TariffPlant-v0",)),
    adaptations=(_IN_HOURS,),
    horizon=72,
    growth=1.12,
    prediction_step=6,
    replan_interval=2,
    surprise=0.1,
    state_gain=0.2,
    offset_gain=0.001,
    margin=0.03,
)
