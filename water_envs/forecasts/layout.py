"""How a day's forecast is laid out over a plant's steps."""

import math
from dataclasses import dataclass

from water_envs.durations import DAY, HOUR


@dataclass(frozen=True)
class Layout:
    """A forecast is a day of hourly means, and is renewed in every tick, about four times an hour.

    Where the step does not divide an hour, an "hour" is the nearest whole number of steps.
    """

    step: float
    """The length of the plant's step, s."""

    @property
    def hour_steps(self) -> int:
        return max(1, round(HOUR / self.step))

    @property
    def hour_ticks(self) -> int:
        return next(n for n in (4, 5, 3, 6, 7, 2, 1) if self.hour_steps % n == 0)

    @property
    def tick_steps(self) -> int:
        return self.hour_steps // self.hour_ticks

    @property
    def tick(self) -> float:
        """The length of a tick, s."""
        return self.tick_steps * self.step

    @property
    def hour(self) -> float:
        """The length of a forecast's hour, s."""
        return self.hour_steps * self.step

    @property
    def leads(self) -> int:
        """How many hours a forecast has."""
        return max(1, math.floor(DAY / self.hour + 1e-9))

    @property
    def day_ticks(self) -> int:
        return max(1, round(DAY / self.tick))

    @property
    def memory(self) -> int:
        """How many ticks a forecast from history looks back."""
        return 7 * self.day_ticks + self.hour_ticks

    def names(self, signal: str) -> tuple[str, ...]:
        """The observations that hold a signal's forecast, by lead."""
        return tuple(f"{signal}_forecast_{lead}" for lead in range(self.leads))
