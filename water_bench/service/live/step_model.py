"""What the nominal model expects of the next readings, and how much each input counts in that."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from water_envs import Plant, Signals
from water_envs.core.trace.buffered import Buffered
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column
from water_envs.plant.signals import Array

_NUDGE = 0.01  # of a range


class Expectation(NamedTuple):
    """For each response, which is a process state or an output. All are shares of their ranges."""

    value: Array
    slopes: Array
    """How the value follows each signal, by response and signal."""
    turnover: Array
    """The sizes of the terms that move it, added up: for a tank, what flows in and what out."""


class StepModel:
    """A plant's step on its `signals`: the responses, the disturbances and then the actions.

    Each signal is 0 at the low end of its range, and 1 at the high end.
    """

    def __init__(self, plant: Plant) -> None:
        states = plant.process_states
        self.signals = Signals(*states, *plant.outputs, *plant.disturbances, *plant.actions)
        self.responses = len(states) + len(plant.outputs)
        self.low, self.width = self.signals.low, self.signals.high - self.signals.low
        # A flow counts from zero, but a temperature or a pressure from the low end of its range.
        self._zero = np.maximum(-self.low / self.width, 0)
        shares = ca.SX.sym("shares", len(self.signals))
        physical, first_action = shares * self.width + self.low, len(self.low) - len(plant.actions)
        action = physical[first_action:]
        disturbance = column(physical.elements()[self.responses : first_action])
        moved = PlantModel(plant).process(physical[: len(states)], action, action, disturbance)
        n = self.responses
        result = (column([moved.state, moved.outputs]) - self.low[:n]) / self.width[:n]
        self._function = Buffered(ca.Function("step", [shares], [result]).map(len(self.low) + 1))
        self._each = np.eye(len(self.low) + 1, len(self.low))
        self._itself = np.eye(n, len(self.low))

    def expect(self, shares: Array) -> Expectation:
        nudges = np.where(shares > 0.5, -_NUDGE, _NUDGE)
        (results,) = self._function(shares + self._each * nudges)
        results = results.reshape(-1, self.responses)
        slopes = (results[:-1] - results[-1]).T / nudges
        turnover = np.abs(slopes - self._itself) @ np.abs(shares - self._zero)
        return Expectation(results[-1].copy(), slopes, turnover)
