"""The tank's `tuned-mpc`, which plans for the set points that it expects."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from baselines.baseline import EQUATIONS, FORECASTS, PATTERN, Budget, Span
from baselines.mpc.declaration import tuned_mpc
from baselines.mpc.defaults import FollowStep
from baselines.mpc.estimation.disturbances import DisturbanceModel
from baselines.mpc.estimation.filters import FixedGainFilter, KalmanFilter
from baselines.mpc.solvers.fatrop import fast_solver
from baselines.mpc.tuned import Design
from baselines.quadruple_tank.setpoint_prediction import TIMING, SetpointPredictor
from water_envs import Plant, Values
from water_envs.memory import remembers
from water_envs.plant.signals import Array
from water_envs.quadruple_tank.parameters import QuadrupleTankParameters


@remembers(memory="_memory")
class SetpointForecast(DisturbanceModel):
    """Forecasts the expected set points while a change may come, and the present ones after."""

    def __init__(self, predictor: SetpointPredictor, plant: Plant) -> None:
        super().__init__(plant)
        self._predictor, self._memory = predictor, Values()

    def observe(self, observed: Values) -> None:
        super().observe(observed)
        self._memory = self._memory or self._predictor.start(observed)
        if self._memory.awaited:
            self._predictor.observe(observed, self._memory)

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        if not self._memory.awaited:
            return super().forecast(steps)
        return self._predictor.setpoints(self.observed, self._memory, np.arange(steps))


def _inside_limits(plant: Plant, margin: float) -> dict[str, float]:
    """The level limits moved inwards by the margin, which is a share of the upper limit."""
    p = plant.parameters
    return {
        "level_min": p.level_min + margin * p.level_max,
        "level_max": p.level_max - margin * p.level_max,
    }


def _follow_duration(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, float]:
    """`anticipation` keeps its duration. It is a bet, so a briefer episode gets less of it."""
    p, tuned = plant.parameters, QuadrupleTankParameters
    if p.step == tuned.step:
        return {}
    share = min(tuned.step / p.step, p.steps / tuned.steps)
    return {"anticipation": share * defaults["anticipation"]}


def _design(plant: Plant, *, anticipation: float = 40) -> Design:
    """The tank's design. `anticipation` is how many steps early it aims at expected set points."""
    # The fixed gains leave a steady error of one step's offset, which only a short step can afford.
    short = plant.parameters.step <= QuadrupleTankParameters.step
    return Design(
        partial(SetpointForecast, SetpointPredictor(plant, anticipation)),
        tighten=_inside_limits,
        filter=FixedGainFilter if short else KalmanFilter,
        solver=fast_solver(cost_unit=10, first_barrier=1e-3, push=1e-4),
        timing=TIMING if anticipation else "",
    )


TUNED_MPC = replace(
    tuned_mpc(
        _design,
        {
            "anticipation": Span(10, 300, log=True),
            "horizon": Span(300, 2000, log=True, whole=True),
            "state_gain": Span(0.01, 0.3, log=True),
            "offset_gain": Span(1e-5, 1e-2, log=True),
            "margin": Span(1e-4, 1e-2, log=True),
        },
        Budget(simulator_steps=28_026_000, cpu_seconds=327, scenarios="noisy+mismatch"),
        adaptations=(FollowStep(QuadrupleTankParameters.step), _follow_duration),
        margin=0.001,
        horizon=660,
        prediction_step=100,
        first_step=5,
        growth=1.25,
        replan_interval=25,
        surprise=0.005,
        state_gain=0.03411,
        offset_gain=0.002533,
    ),
    given=(EQUATIONS, PATTERN, FORECASTS),
)
