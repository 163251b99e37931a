"""How well a twin follows EPANET, on days that it was not fitted on."""

from dataclasses import dataclass

import numpy as np

from water_envs.plant.signals import Array, Signals

_MOST_LEVEL_ERROR = 0.03
"""As a share of a tank's range. A plan keeps about this far from a floor."""
_MOST_ENERGY_ERROR = 0.03
"""As a share of the energy. The savings that a ranking tells apart are about this size."""


@dataclass(frozen=True)
class Accuracy:
    """The errors of a twin that runs through whole days on EPANET's actions, with no correction.

    Attributes:
        days: How many days were compared.
        mean_level_error: Over all hours and tanks, m.
        worst_level_error: In any hour and tank, m.
        worst_tank: The name of the level whose mean error is the largest share of its range.
        worst_tank_error: That share.
        energy_error: The mean error of a day's energy, as a share of the mean energy.
    """

    days: int
    mean_level_error: float
    worst_level_error: float
    worst_tank: str
    worst_tank_error: float
    energy_error: float

    @property
    def warning(self) -> str | None:
        """What a ranking must say if the twin is too poor to trust."""
        if self.worst_tank_error > _MOST_LEVEL_ERROR:
            miss = f"{self.worst_tank} by {self.worst_tank_error:.0%} of its range"
        elif self.energy_error > _MOST_ENERGY_ERROR:
            miss = f"the energy by {self.energy_error:.0%}"
        else:
            return None
        return (
            f"The twin is too poor to trust: over a day it misses {miss}. The costs are still "
            "EPANET's, but the rows that rely on the twin may save much less than is possible."
        )

    def lines(self) -> list[str]:
        return [
            f"On {self.days} days that it was not fitted on, the twin's levels were "
            f"{100 * self.mean_level_error:.1f} cm from EPANET's on average, and "
            f"{100 * self.worst_level_error:.0f} cm at worst. A day's energy was "
            f"{self.energy_error:.1%} off.",
            self.warning or "That is close enough to plan on.",
        ]


def compared(tanks: Signals, level_errors: Array, energy: Array, true_energy: Array) -> Accuracy:
    """The errors (m) have the shape (hours, tanks, days). Energies (kWh) are for each day."""
    errors = np.abs(level_errors)
    shares = errors.mean(axis=(0, 2)) / (tanks.high - tanks.low)
    return Accuracy(
        days=len(energy),
        mean_level_error=float(errors.mean()),
        worst_level_error=float(errors.max()),
        worst_tank=tanks.names[shares.argmax()],
        worst_tank_error=float(shares.max()),
        energy_error=float(np.abs(energy - true_energy).sum() / max(true_energy.sum(), 1e-9)),
    )
