"""Planning through dead time.

A planner works on the actions as they arrive at the process, so that a delay adds no states to its
problem. Those that are already on their way are fixed, and the rest are sent early.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from water_envs import Signals
from water_envs.core.trace.commands import command
from water_envs.plant.actuators import arrived_name, pending_names
from water_envs.plant.signals import Array


class DeadTimes:
    """The delays of a plant's actions, in steps. Tables have a row for each step from now."""

    def __init__(self, actions: Signals) -> None:
        self._actions = actions
        self._delays = np.array([action.delay for action in actions])
        self.shortest, self.longest = int(self._delays.min()), int(self._delays.max())

    def arrived(self, known: Mapping[str, float], commands: Array) -> Array:
        """What took effect in the last step, given the last commands."""
        arrived = commands.copy()
        for i, action in enumerate(self._actions):
            if action.delay:
                arrived[i] = known[arrived_name(action)]
        return on_levels(self._actions, arrived)

    def pending(self, known: Mapping[str, float]) -> Array:
        """What will arrive in each step, and NaN where that is not yet decided."""
        if not self.longest:
            return np.empty((0, len(self._actions)))
        table = np.full((self.longest, len(self._actions)), np.nan)
        for i, action in enumerate(self._actions):
            table[: action.delay, i] = [known[name] for name in pending_names(action)]
        return on_levels(self._actions, table)

    def arrivals(self, pending: Array, commands: Array, steps: NDArray[Any]) -> Array:
        """What arrives in the given steps, if the last of the commands is held."""
        sent = np.clip(steps[:, None] - self._delays, 0, len(commands) - 1)
        fixed = fixed_in(pending, steps)
        return np.where(np.isnan(fixed), np.take_along_axis(commands, sent, axis=0), fixed)

    def commands(self, arrivals: Array, first: int = 0) -> Array:
        """The commands that give arrivals, which start `first` steps from now."""
        due = np.arange(len(arrivals))[:, None] + self._delays - first
        return np.take_along_axis(arrivals, np.minimum(due, len(arrivals) - 1), axis=0)


def fixed_in(pending: Array, steps: NDArray[Any]) -> Array:
    """The rows of `pending` for the given steps, which may lie beyond it."""
    undecided = np.full((1, pending.shape[1]), np.nan)
    return np.vstack([pending, undecided])[np.minimum(steps, len(pending))]


def on_levels(actions: Signals, values: Array) -> Array:
    """Actions put back exactly on their levels, which an observation in float32 rounds."""
    values = values.copy()
    for i, action in enumerate(actions):
        if action.levels:
            levels, asked = np.array(action.levels), values[..., i]
            nearest = levels[np.abs(asked[..., None] - levels).argmin(axis=-1)]
            values[..., i] = np.where(np.isnan(asked), asked, nearest)
    return values


def obeying(actions: Signals, request: Array, last: Array) -> Array:
    """The commands that the actuators make of a request."""
    within = np.minimum(np.maximum(request, actions.low), actions.high)
    return np.array(list(map(command, actions, within.tolist(), last.tolist())))
