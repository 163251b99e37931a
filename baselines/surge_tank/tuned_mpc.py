"""The surge tank's `tuned-mpc`, without and with a forecast of the inflow."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from baselines.baseline import EQUATIONS, PATTERN, Budget, Span
from baselines.mpc.declaration import tuned_mpc
from baselines.mpc.estimation.disturbances import DisturbanceModel
from baselines.mpc.estimation.jumps import BRIEF_SHARE
from baselines.mpc.forecast_defaults import MARGIN
from baselines.mpc.solvers.fatrop import fast_solver
from baselines.mpc.tuned import Design
from baselines.surge_tank.inflow_filter import SinusoidFilter
from baselines.surge_tank.storm_watch import StormWatch
from water_envs import Plant, Values
from water_envs.durations import HOUR
from water_envs.forecasts.plants import layout_of
from water_envs.memory import remembers
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array
from water_envs.surge_tank.parameters import SurgeTankParameters
from water_envs.surge_tank.scenarios import FREQUENCIES

_MOST_STRETCH = 8.0
"""Longer stages would blur the inflow's sinusoid."""
_HORIZON, _LONGEST_STAGE, _LEAST_STAGES = 36 * HOUR, 0.75 * HOUR, 20


@remembers(filter="_filter")
class InflowModel(DisturbanceModel):
    """Learns the inflow's sinusoid as it goes, so that the MPC lets the tank absorb it."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self._filter = SinusoidFilter(plant.parameters.max_outflow, FREQUENCIES)

    def observe(self, observed: Values) -> None:
        super().observe(observed)
        self._filter.expect(observed.outflow)  # A tank usually starts in balance.
        self._filter.observe(observed.inflow)

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        return {**super().forecast(steps), "inflow": self._filter.forecast(steps)}


def _inside_limits(plant: Plant, margin: Any) -> dict[str, Any]:
    """The level limits moved inwards by the margin, which is a share of the height."""
    p = plant.parameters
    return {
        "level_min": p.level_min + margin * p.height,
        "level_max": p.level_max - margin * p.height,
    }


def _response_steps(p: SurgeTankParameters) -> float:
    """The time scale of the law that is best for the cost, away from the limits."""
    filling = p.step * p.max_outflow / (p.area * p.height)  # Of the height, in a step.
    return float((max(p.move_weight, 1e-9) / max(p.level_weight, 1e-9)) ** 0.25 / filling**0.5)


def _follow_response(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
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


_DESIGN = Design(
    InflowModel,
    tighten=_inside_limits,
    solver=fast_solver(tolerance=1e-6, first_barrier=1e-4, push=1e-4),
)
TUNED_MPC = replace(
    tuned_mpc(
        _DESIGN,
        {
            "state_gain": Span(0.02, 1, log=True),
            "offset_gain": Span(1e-4, 0.05, log=True),
            "surprise": Span(0.003, 0.1, log=True),
        },
        Budget(simulator_steps=516_000, cpu_seconds=717, scenarios="noisy+mismatch"),
        adaptations=(_follow_response,),
        horizon=45,
        replan_interval=5,
        surprise=0.003306,
        state_gain=0.1179,
        offset_gain=0.00561,
        estimate=("area",),
    ),
    given=(EQUATIONS, PATTERN),
)


def _in_hours(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
    layout = layout_of(plant)
    return {
        "horizon": max(_LEAST_STAGES, round(_HORIZON / layout.step)),
        "prediction_step": max(1, round(_LONGEST_STAGE / layout.step)),
        "replan_interval": layout.tick_steps,
    }


def _forecast_design(plant: Plant, *, brief_share: float = BRIEF_SHARE) -> Design:
    share = checked_number("brief_share", brief_share, at_least=0, at_most=1)
    return Design(
        partial(StormWatch, brief_share=share),
        tighten=_inside_limits,
        estimated=("level_weight",),
        cautious=True,
        solver=fast_solver(first_barrier=1e-4, push=1e-4),
    )


FORECAST_MPC = tuned_mpc(
    _forecast_design,
    {
        "brief_share": Span(0, 1),
        "state_gain": Span(0.05, 1, log=True),
        "offset_gain": Span(1e-3, 0.3, log=True),
        "margin": Span(0.002, 0.1, log=True),
    },
    Budget(53_800_000, 690, "default+noisy+mismatch", ("SewageBasin-v0", "DistrictTank-v0")),
    adaptations=(_in_hours,),
    horizon=144,
    surprise=0.02,
    state_gain=0.5,
    offset_gain=0.02,
    margin=MARGIN,
    estimate=("area",),
    disturbance_model=None,
)


def _expecting_spikes(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {"brief_share": 1.0}


DISTRICT_MPC = replace(FORECAST_MPC, adaptations=(*FORECAST_MPC.adaptations, _expecting_spikes))
"""Doubting jumps costs least on the districts, and a week is too short to learn that."""
