"""The tank's `tuned-mpc`, which plans for the set points that it expects."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from baselines.mpc.estimation.disturbances import DisturbanceModel
from baselines.mpc.estimation.filters import FixedGainFilter, KalmanFilter
from baselines.mpc.solvers.fatrop import fast_solver
from baselines.mpc.tuned import Design, TunedMpc
from baselines.quadruple_tank.setpoint_anticipation import TIMING, Leaning
from water_envs import Plant, Values
from water_envs.plant.signals import Array
from water_envs.quadruple_tank.parameters import QuadrupleTankParameters


class SetpointForecast(DisturbanceModel):
    def __init__(self, leaning: Leaning, plant: Plant) -> None:
        super().__init__(plant)
        self._leaning, self._memory = leaning, Values()

    def observe(self, observed: Values) -> None:
        super().observe(observed)
        self._memory = self._memory or self._leaning.start(observed)
        if self._memory.awaited:
            self._leaning.observe(observed, self._memory)

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        if not self._memory.awaited:
            return super().forecast(steps)
        return self._leaning.setpoints(self.observed, self._memory, np.arange(steps))


def _inside_limits(plant: Plant, margin: float) -> dict[str, float]:
    """The margin is a share of the upper limit."""
    p = plant.parameters
    return {
        "level_min": p.level_min + margin * p.level_max,
        "level_max": p.level_max - margin * p.level_max,
    }


def follow_duration(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, float]:
    """Leaning keeps its lead in seconds. It is a bet, so a briefer episode gets less of it."""
    p, tuned = plant.parameters, QuadrupleTankParameters
    if p.step == tuned.step:
        return {}
    share = min(tuned.step / p.step, p.steps / tuned.steps)
    return {"anticipation": share * defaults["anticipation"]}


def anticipating_mpc(
    plant: Plant,
    *,
    anticipation: float = 40,
    margin: float = 0.001,
    horizon: int = 660,
    prediction_step: int = 100,
    first_step: int = 5,
    growth: float = 1.25,
    replan_interval: int = 25,
    surprise: float = 0.005,
    state_gain: float = 0.03411,
    offset_gain: float = 0.002533,
    **parts: Any,
) -> TunedMpc:
    """`anticipation` is in steps, and 0 turns it off. The other options are those of `TunedMpc`."""
    # The fixed gains leave a steady error of one step's offset, which only a short step can afford.
    short = plant.parameters.step <= QuadrupleTankParameters.step
    design = Design(
        partial(SetpointForecast, Leaning(plant, anticipation)),
        tighten=_inside_limits,
        filter=FixedGainFilter if short else KalmanFilter,
        solver=fast_solver(cost_unit=10, first_barrier=1e-3, push=1e-4),
    )
    policy = TunedMpc(
        design,
        plant,
        margin=margin,
        horizon=horizon,
        prediction_step=prediction_step,
        first_step=first_step,
        growth=growth,
        replan_interval=replan_interval,
        surprise=surprise,
        state_gain=state_gain,
        offset_gain=offset_gain,
        **parts,
    )
    policy.timing = TIMING if anticipation else ""
    return policy
