"""The parts of classical controllers. Each works on a whole batch at once."""

from dataclasses import dataclass

import numpy as np

from baselines.pid.windup import Override
from water_envs.plant.signals import Array


@dataclass(frozen=True)
class PI:
    """output = integral + gain·error, where the integral starts at the bias.

    Times are in steps. With `limits`, back-calculation keeps the integral from winding up.
    While the actuator is overridden, the integral follows its position in place of the error.
    """

    gain: float
    integral_steps: float
    limits: tuple[float, float] | None = None

    def update(self, integral: Array, error: Array, override: Override) -> tuple[Array, Array]:
        """The output and the new integral, which is updated before it is used."""
        following = (override.position - integral) / max(1.0, self.integral_steps)
        integrating = self.gain / self.integral_steps * error
        integral = integral + np.where(override.active, following, integrating)
        output = integral + self.gain * error
        if self.limits is None:
            return output, integral
        limited = np.minimum(np.maximum(output, self.limits[0]), self.limits[1])
        return limited, integral + (limited - output) / max(1.0, self.integral_steps)


def simc_integrating(slope_per_step: float, closed_loop_steps: float) -> tuple[float, float]:
    """Skogestad's gain and integral time, in steps, for an integrating process without delay."""
    return 1 / (slope_per_step * closed_loop_steps), 4 * closed_loop_steps


def median(a: Array, b: Array, c: Array) -> Array:
    """The mid-selector."""
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
