"""BSM1's open loop, its default PI loops, and an ammonium cascade."""

from dataclasses import replace

import numpy as np

from baselines.controller import Controller
from water_envs import Plant, Values
from water_envs.bsm1.default_loops import DEFAULT_LOOPS, OPEN_LOOP, VelocityPI
from water_envs.bsm1.influent import CONSTANT_INFLUENT
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

_USUAL_LOAD = CONSTANT_INFLUENT["inflow"] * CONSTANT_INFLUENT["snh_in"]  # g/d


class OpenLoop(Controller):
    """The benchmark's fixed aeration and recycle."""

    def act(self, observed: Values, memory: Values) -> Values:
        return Values(OPEN_LOOP)


class DefaultLoops(Controller):
    """Holds tank 5's oxygen by its aeration, and tank 2's nitrate by the recycle."""

    def __init__(self, plant: Plant, *, oxygen: float = 2.0, nitrate: float = 1.0) -> None:
        super().__init__(plant)
        self._setpoints = {
            "kla_5": checked_number("oxygen", oxygen, above=0, at_most=8),
            "recycle": checked_number("nitrate", nitrate, above=0),
        }
        self._loops = DEFAULT_LOOPS

    def setpoints(self, observed: Values) -> dict[str, Array]:
        """The set point of each loop, by its actuator."""
        return self._setpoints

    def start(self, observed: Values) -> Values:
        return self._errors(observed)

    def act(self, observed: Values, memory: Values) -> Values:
        errors, step, asked = self._errors(observed), self.plant.parameters.step, Values(OPEN_LOOP)
        for name, loop in self._loops.items():
            asked[name] = observed[name] + loop.move(errors[name], memory[name], step)
        memory.update(errors)
        return asked

    def _errors(self, observed: Values) -> Values:
        setpoints = self.setpoints(observed)
        return Values({n: setpoints[n] - observed[pi.measure] for n, pi in self._loops.items()})


class Cascade(DefaultLoops):
    """Ammonium in tank 5, and its load in the influent, set the oxygen in all three aerated tanks.

    Tank 4's set point is `oxygen` (g/m³), plus `gain` times the ammonium, plus `feedforward` times
    the load's relative excess over its mean, kept within `least_oxygen` and `most_oxygen`. Tanks 3
    and 5 get their shares of that. The outer law has no integral, since no fixed ammonium is best.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        oxygen: float = 0.74,
        gain: float = 0.53,
        feedforward: float = 1.38,
        least_oxygen: float = 0.21,
        most_oxygen: float = 5.22,
        share_3: float = 1.07,
        share_5: float = 0.86,
        nitrate: float = 2.44,
        oxygen_gain: float = 1.77,
        oxygen_integral_gain: float = 104.0,
    ) -> None:
        super().__init__(plant, nitrate=nitrate)
        self._oxygen = checked_number("oxygen", oxygen)
        self._gain = checked_number("gain", gain, at_least=0)
        self._feedforward = checked_number("feedforward", feedforward, at_least=0)
        least = checked_number("least_oxygen", least_oxygen, at_least=0)
        self._range = least, checked_number("most_oxygen", most_oxygen, at_least=least)
        self._shares = {
            "kla_3": checked_number("share_3", share_3, at_least=0),
            "kla_4": 1.0,
            "kla_5": checked_number("share_5", share_5, at_least=0),
        }
        inner: VelocityPI = replace(
            DEFAULT_LOOPS["kla_5"],
            gain=checked_number("oxygen_gain", oxygen_gain, at_least=0),
            integral_gain=checked_number("oxygen_integral_gain", oxygen_integral_gain, above=0),
        )
        aeration = {f"kla_{i}": replace(inner, measure=f"so_{i}") for i in (3, 4, 5)}
        self._loops = DEFAULT_LOOPS | aeration

    def setpoints(self, observed: Values) -> dict[str, Array]:
        surplus = observed.inflow * observed.snh_in / _USUAL_LOAD - 1
        wanted = self._oxygen + self._gain * observed.snh_5 + self._feedforward * surplus
        oxygen = np.clip(wanted, *self._range)
        return self._setpoints | {name: share * oxygen for name, share in self._shares.items()}
