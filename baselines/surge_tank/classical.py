"""The surge tank's P and PI controllers.

Tunings are in steps and in shares of the ranges, so that they follow the tank's parameters.
"""

from baselines.controller import Controller
from baselines.pid import PI, median, simc_integrating
from baselines.pid.windup import first_requests, note_requests, override_of
from water_envs import Plant, Values
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

_SLOW_STEPS, FAST_STEPS = 30.0, 5.0
GUARD_STEPS = _SLOW_STEPS / 20


def simc(plant: Plant, option: str, closed_loop_steps: float) -> tuple[float, float]:
    slope = plant.parameters.step / plant.parameters.area
    return simc_integrating(slope, checked_number(option, closed_loop_steps, above=0))


def guarded(plant: Plant, outflow: Array, level: Array, gain: float) -> Array:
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
        guard_steps: float = GUARD_STEPS,
    ) -> None:
        super().__init__(plant)
        self._gain, _ = simc(plant, "closed_loop_steps", closed_loop_steps)
        self._guard_gain, _ = simc(plant, "guard_steps", guard_steps)

    def act(self, observed: Values, memory: Values) -> Values:
        error = observed.level - observed.setpoint
        gentle = self.plant.parameters.max_outflow / 2 + self._gain * error
        return Values(outflow=guarded(self.plant, gentle, observed.level, self._guard_gain))


class LevelPI(Controller):
    """Equation 4, with anti-windup."""

    def __init__(self, plant: Plant, *, closed_loop_steps: float = _SLOW_STEPS) -> None:
        super().__init__(plant)
        tuning = simc(plant, "closed_loop_steps", closed_loop_steps)
        self._pi = PI(*tuning, limits=(0.0, plant.parameters.max_outflow))

    def start(self, observed: Values) -> Values:
        return Values(integral=observed.outflow, **first_requests(self.plant, observed))

    def act(self, observed: Values, memory: Values) -> Values:
        requests = Values(outflow=self._outflow(observed, memory))
        note_requests(self.plant, requests, observed, memory)
        return requests

    def _outflow(self, observed: Values, memory: Values) -> Array:
        error = observed.level - observed.setpoint
        override = override_of(self.plant.actions["outflow"], observed, memory)
        outflow, memory.integral = self._pi.update(memory.integral, error, override)
        return outflow


class Pipp(LevelPI):
    """Section 4: a PI between two guards. It must wind up against them, to take over again."""

    def __init__(
        self,
        plant: Plant,
        *,
        closed_loop_steps: float = _SLOW_STEPS,
        integral_ratio: float = 4.0,
        guard_steps: float = GUARD_STEPS,
    ) -> None:
        super().__init__(plant, closed_loop_steps=closed_loop_steps)
        ratio = checked_number("integral_ratio", integral_ratio, above=0)
        self._pi = PI(self._pi.gain, ratio * closed_loop_steps)
        self._guard_gain, _ = simc(plant, "guard_steps", guard_steps)

    def _outflow(self, observed: Values, memory: Values) -> Array:
        gentle = super()._outflow(observed, memory)
        return guarded(self.plant, gentle, observed.level, self._guard_gain)
