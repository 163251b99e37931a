"""Two PI loops, one for each lower tank."""

from dataclasses import dataclass, replace

import numpy as np

from baselines.controller import Controller
from baselines.pid import PI
from baselines.pid.windup import first_requests, note_requests, override_of
from baselines.quadruple_tank.setpoint_prediction import TIMING, SetpointPredictor
from water_envs import Plant, Values
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array
from water_envs.quadruple_tank.parameters import QuadrupleTankParameters
from water_envs.quadruple_tank.signals import LEVELS, SETPOINTS, VOLTAGES
from water_envs.quadruple_tank.steady_states import operating_point, steady_states, time_constants


@dataclass(frozen=True)
class _Tuning:
    gain_1: float
    gain_2: float
    integral_time: float
    feedforward: float


_MINIMUM_PHASE = _Tuning(gain_1=23.19, gain_2=12.97, integral_time=11.56, feedforward=0.6019)
_NON_MINIMUM_PHASE = _Tuning(gain_1=1.296, gain_2=1.069, integral_time=14.07, feedforward=0.6172)


def paired_tanks(p: QuadrupleTankParameters) -> tuple[int, int]:
    """The lower tank, from 0, that each pump controls, so that the relative gain is positive."""
    return (0, 1) if p.minimum_phase else (1, 0)


class PairedPI(Controller):
    """Each pump holds a lower tank, with anti-windup and feedforward from the set points.

    The options have no units, so that they suit a rig of any size. A gain is the loop's: the
    controller's times the process's at rest. `integral_time` is in time constants of the tank.
    `feedforward` is the share of the set point's steady voltage that is applied at once. Those
    left out take the values tuned for the valve setting. `anticipation` is that of `tuned-mpc`.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        gain_1: float | None = None,
        gain_2: float | None = None,
        integral_time: float | None = None,
        feedforward: float | None = None,
        anticipation: float = 0,
    ) -> None:
        super().__init__(plant)
        p = plant.parameters
        positive = {"gain_1": gain_1, "gain_2": gain_2, "integral_time": integral_time}
        chosen = {n: checked_number(n, v, above=0) for n, v in positive.items() if v is not None}
        if feedforward is not None:
            chosen["feedforward"] = checked_number("feedforward", feedforward, at_least=0)
        tuning = replace(_MINIMUM_PHASE if p.minimum_phase else _NON_MINIMUM_PHASE, **chosen)
        self._tanks, self._steady = paired_tanks(p), steady_states(p)
        self._feedforward, self._predictor = (
            tuning.feedforward,
            SetpointPredictor(plant, anticipation),
        )
        self.timing = TIMING if anticipation else ""
        roots, lags = np.sqrt(operating_point(p).levels), time_constants(p) / p.step
        self._loops = []
        for pump, gain in enumerate((tuning.gain_1, tuning.gain_2)):
            tank = self._tanks[pump]
            cm_per_volt = 2 * roots[tank] * self._steady.roots_per_volt[tank, pump]
            # With a long step, a higher gain would overshoot within it.
            volts_per_cm = min(gain, lags[tank]) / cm_per_volt
            integral_steps = tuning.integral_time * lags[tank]
            self._loops.append(PI(volts_per_cm, integral_steps, (0.0, p.max_voltage)))

    def start(self, observed: Values) -> Values:
        """The integrals start so that, with the set points at the levels, nothing would move."""
        ahead = self._ahead(observed, LEVELS)
        integrals = {name: observed[name] - ahead[i] for i, name in enumerate(VOLTAGES)}
        requests = first_requests(self.plant, observed)
        return Values(self._predictor.start(observed), **integrals, **requests)

    def act(self, observed: Values, memory: Values) -> Values:
        self._predictor.observe(observed, memory)
        aims = self._predictor.setpoints(observed, memory)
        voltages, ahead = Values(), self._ahead(aims, SETPOINTS)
        for name, loop, tank, bias in zip(VOLTAGES, self._loops, self._tanks, ahead, strict=True):
            error = aims[SETPOINTS[tank]] - observed[LEVELS[tank]]
            override = override_of(self.plant.actions[name], observed, memory)
            voltages[name], integral = loop.update(memory[name] + bias, error, override)
            memory[name] = integral - bias
        note_requests(self.plant, voltages, observed, memory)
        return voltages

    def _ahead(self, observed: Values, names: tuple[str, ...]) -> list[Array]:
        first, second = (np.sqrt(np.maximum(observed[name], 0)) for name in names[:2])
        return [a * first + b * second for a, b in self._feedforward * self._steady.volts_per_root]
