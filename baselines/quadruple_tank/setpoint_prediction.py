"""The expected set points, which move towards their average while a change is likely.

The predictor knows when the one change of `default` can come and the middle of its range, as a
trained agent does, and nothing that was drawn.
"""

from typing import Any

import numpy as np

from water_envs import Plant, Values
from water_envs.plant.parameters import checked_number
from water_envs.quadruple_tank.scenarios import LOWER_LEVELS, change_window
from water_envs.quadruple_tank.signals import SETPOINTS
from water_envs.quadruple_tank.steady_states import level_scale, steady_states

TIMING = "it was tuned to expect one change of set point in an episode"


class SetpointPredictor:
    """Gives the set points that are expected `anticipation` steps later. At 0, the present ones."""

    def __init__(self, plant: Plant, anticipation: float) -> None:
        p = plant.parameters
        self._lead = checked_number("anticipation", anticipation, at_least=0)
        self._steps, (self._earliest, self._latest) = p.steps, change_window(plant)
        middle = level_scale(p) * np.full((2, 1), np.mean(LOWER_LEVELS))
        self._average = steady_states(p).near(middle).levels[:, 0]

    def start(self, observed: Values) -> Values:
        return Values(first_1=observed.setpoint_1, first_2=observed.setpoint_2, awaited=1.0)

    def observe(self, observed: Values, memory: Values) -> None:
        """Stop awaiting a change once one has come, or the time for one has passed."""
        moved = abs(observed.setpoint_1 - memory.first_1) + abs(
            observed.setpoint_2 - memory.first_2
        )
        in_time = observed.elapsed * self._steps < self._latest - 0.5
        memory.awaited = memory.awaited * (moved < 1e-9 * self._average[0]) * in_time

    def setpoints(self, observed: Values, memory: Values, ahead: Any = 0) -> Values:
        """The expected set points `ahead` steps from now, if no change has come by then."""
        if not self._lead:
            return Values({name: observed[name] for name in SETPOINTS})
        step = np.minimum(observed.elapsed * self._steps + ahead, self._latest - 1)
        opens = np.maximum(step, self._earliest - 1)
        chance = memory.awaited * np.clip(
            (step + self._lead - opens) / (self._latest - opens), 0, 1
        )
        pairs = zip(SETPOINTS, self._average, strict=True)
        return Values({n: observed[n] + chance * (average - observed[n]) for n, average in pairs})
