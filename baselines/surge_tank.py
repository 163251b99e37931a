"""The surge tank's controllers, from Reyes-Lúa, Backi and Skogestad (2018).

Tunings are in steps and in shares of the ranges, so that they follow the tank's parameters.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from baselines.baseline import Baseline, Budget, Span
from baselines.controller import Controller
from baselines.mpc.models import linearised, nominal_model
from baselines.mpc.sinusoid import SinusoidFilter
from baselines.mpc.tracking import TrackingMpc, TrackingProblem
from baselines.mpc.tuned import Design, DisturbanceModel, tuned_mpc
from baselines.pid import PI, median, simc_integrating
from water_envs.core.parameters import checked_number
from water_envs.core.plant import Plant
from water_envs.core.signals import Array, Values
from water_envs.surge_tank.scenarios import FREQUENCIES

_SLOW_STEPS, _FAST_STEPS = 30.0, 5.0
_GUARD_STEPS = _SLOW_STEPS / 20


def _simc(plant: Plant, option: str, closed_loop_steps: float) -> tuple[float, float]:
    slope = plant.parameters.step / plant.parameters.area
    return simc_integrating(slope, checked_number(option, closed_loop_steps, above=0))


def _guarded(plant: Plant, outflow: Array, level: Array, gain: float) -> Array:
    """Equation 5: the outflow is fully open at the upper limit, and shut at the lower."""
    p = plant.parameters
    return median(
        outflow, p.max_outflow + gain * (level - p.level_max), gain * (level - p.level_min)
    )


class Proportional(Controller):
    """Equations 2 and 3: shut when empty, and fully open when full."""

    def act(self, observed: Values, memory: Values) -> Values:
        p = self.plant.parameters
        return Values(outflow=observed.level * p.max_outflow / p.height)


class ThreeProportional(Controller):
    """Figure 1: a low gain in the middle, and a high one near each limit."""

    def __init__(
        self,
        plant: Plant,
        *,
        closed_loop_steps: float = _SLOW_STEPS,
        guard_steps: float = _GUARD_STEPS,
    ) -> None:
        super().__init__(plant)
        self._gain, _ = _simc(plant, "closed_loop_steps", closed_loop_steps)
        self._guard_gain, _ = _simc(plant, "guard_steps", guard_steps)

    def act(self, observed: Values, memory: Values) -> Values:
        error = observed.level - observed.setpoint
        gentle = self.plant.parameters.max_outflow / 2 + self._gain * error
        return Values(outflow=_guarded(self.plant, gentle, observed.level, self._guard_gain))


class LevelPI(Controller):
    """Equation 4, with anti-windup."""

    def __init__(self, plant: Plant, *, closed_loop_steps: float = _SLOW_STEPS) -> None:
        super().__init__(plant)
        tuning = _simc(plant, "closed_loop_steps", closed_loop_steps)
        self._pi = PI(*tuning, limits=(0.0, plant.parameters.max_outflow))

    def start(self, observed: Values) -> Values:
        return Values(integral=observed.outflow)

    def act(self, observed: Values, memory: Values) -> Values:
        error = observed.level - observed.setpoint
        outflow, memory.integral = self._pi.update(memory.integral, error)
        return Values(outflow=outflow)


class Pipp(LevelPI):
    """Section 4: a PI between two guards. It must wind up, or it would never take over again."""

    def __init__(
        self,
        plant: Plant,
        *,
        closed_loop_steps: float = _SLOW_STEPS,
        integral_ratio: float = 4.0,
        guard_steps: float = _GUARD_STEPS,
    ) -> None:
        super().__init__(plant, closed_loop_steps=closed_loop_steps)
        ratio = checked_number("integral_ratio", integral_ratio, above=0)
        self._pi = PI(self._pi.gain, ratio * closed_loop_steps)
        self._guard_gain, _ = _simc(plant, "guard_steps", guard_steps)

    def act(self, observed: Values, memory: Values) -> Values:
        gentle = super().act(observed, memory).outflow
        return Values(outflow=_guarded(self.plant, gentle, observed.level, self._guard_gain))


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


def _inside_limits(plant: Plant, margin: float) -> dict[str, float]:
    """The margin is a share of the height."""
    p = plant.parameters
    return {
        "level_min": p.level_min + margin * p.height,
        "level_max": p.level_max - margin * p.height,
    }


_LOOP = {"closed_loop_steps": Span(2, 300, log=True)}
_GUARDED = {**_LOOP, "guard_steps": Span(1, 30, log=True)}
_PIPP = {**_GUARDED, "integral_ratio": Span(0.5, 100, log=True)}

BASELINES = {
    "p": Baseline(Proportional, "outflow in proportion to the level"),
    "three-p": Baseline(ThreeProportional, "a low gain between two high-gain guards", _GUARDED),
    "pi-slow": Baseline(LevelPI, "SIMC, with a closed loop of 30 steps", _LOOP),
    "pi-fast": Baseline(
        partial(LevelPI, closed_loop_steps=_FAST_STEPS),
        "SIMC, with a closed loop of 5 steps",
        _LOOP,
    ),
    "pipp": Baseline(Pipp, "the paper's proposal: the slow PI between two guards", _PIPP),
    "mpc": Baseline(
        paper_mpc,
        "the paper's MPC, which holds the measured inflow",
        {"horizon": Span(10, 100, log=True, whole=True), "move_weight": Span(10, 1e4, log=True)},
    ),
    "tuned-pi": Baseline(
        partial(Pipp, closed_loop_steps=9.86, guard_steps=3.056, integral_ratio=2.356),
        "pipp, with its gains tuned for this cost",
        _PIPP,
        Budget(simulator_steps=10_240_000, cpu_seconds=16),
    ),
    "tuned-mpc": tuned_mpc(
        Design(InflowModel, tighten=_inside_limits),
        {
            "state_gain": Span(0.02, 1, log=True),
            "offset_gain": Span(1e-4, 0.05, log=True),
            "surprise": Span(0.003, 0.1, log=True),
        },
        Budget(simulator_steps=310_000, cpu_seconds=370),
        horizon=50,
        prediction_step=4,
        replan_interval=5,
        surprise=0.003306,
        state_gain=0.1179,
        offset_gain=0.00561,
    ),
}
