"""The benchmark's open-loop settings, and its two default PI loops."""

from dataclasses import dataclass

from water_envs.bsm1.parameters import STEPS_A_DAY
from water_envs.plant.signals import Scalar

OPEN_LOOP = {"kla_3": 240.0, "kla_4": 240.0, "kla_5": 84.0, "recycle": 55_338.0}


@dataclass(frozen=True)
class VelocityPI:
    """A PI law that moves an actuator from where it stands, and so cannot wind up.

    `integral_gain` is the move in 15 minutes for a unit of error.
    """

    measure: str
    setpoint: float
    gain: float
    integral_gain: float

    def move(self, error: Scalar, last_error: Scalar, step: float) -> Scalar:
        return self.gain * (error - last_error) + self.integral_gain * STEPS_A_DAY * step * error


DEFAULT_LOOPS = {
    "kla_5": VelocityPI("so_5", 2.0, 5.0, 25.0),
    "recycle": VelocityPI("sno_2", 1.0, 8000.0, 4000.0),
}
"""By actuator. The published gains are for continuous control, and oscillate at 15 minutes."""
