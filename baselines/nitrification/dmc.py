"""Dynamic matrix control: MPC on the outputs' response to a step in one input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from baselines.controller import RowController
from baselines.nominal_model import nominal_model
from water_envs import Plant
from water_envs.core.trace.buffered import Buffered
from water_envs.memory import memory_record
from water_envs.plant.signals import Array

_SETTLED = 1e-9
"""A response has settled when a step changes it by less than this share of its size."""


def step_response(
    plant: Plant,
    outputs: Sequence[str],
    *,
    state: Array,
    action: float,
    disturbance: Array,
    size: float,
    most_steps: int,
) -> Array:
    """The change in the named states for each unit of a step of `size` in the action.

    Row j is the change after j + 1 steps. The rows end when it has settled.
    """
    model = Buffered(nominal_model(plant))
    chosen = [plant.states.index(name) for name in outputs]
    held = stepped = state
    rows = [np.zeros(len(chosen))]
    for _ in range(most_steps):
        held = model(held, action, disturbance)[0].copy()
        stepped = model(stepped, action + size, disturbance)[0].copy()
        rows.append((stepped - held)[chosen] / size)
        if np.abs(rows[-1] - rows[-2]).max() < _SETTLED * np.abs(rows[-1]).max():
            break
    return np.array(rows[1:])


def dynamic_matrix(response: Array, horizon: int, moves: int) -> Array:
    """The effect of each planned input on the outputs, of shape (horizon, outputs, moves).

    It acts on the inputs' distances from the present one. The last is held to the horizon.
    """
    padded = np.vstack([np.zeros_like(response[:1]), response])
    ages = np.arange(1, horizon + 1)[:, None] - np.arange(moves)
    of_moves = padded[np.clip(ages, 0, len(response))].transpose(0, 2, 1)
    return of_moves @ (np.eye(moves) - np.eye(moves, k=-1))


class Objective(Protocol):
    def solve(self, errors: Array) -> Array | None:
        """The best inputs as shares of their range, or None on failure.

        `errors` are the outputs less the set point, by step and output, with all inputs at zero.
        """


@memory_record("dmc")
@dataclass
class _Memory:
    effects: Array
    """What past moves add to the outputs, now and in each coming step."""
    action: float


class DynamicMatrixControl(RowController):
    """Predicts from past moves, and adds the present prediction error as a bias.

    It reads only `outputs` and its own last input. `objective` is built from the dynamic matrix
    for inputs that are shares of their range. When the solver fails, the last input is held.
    """

    def __init__(
        self,
        plant: Plant,
        outputs: Sequence[str],
        setpoint: float,
        response: Array,
        horizon: int,
        moves: int,
        objective: Callable[[Array], Objective],
    ) -> None:
        super().__init__(plant)
        (self._input,) = plant.actions
        self._outputs = [plant.observations.index(name) for name in outputs]
        self._last = plant.observations.index(self._input.name)
        self._setpoint, self._horizon = setpoint, horizon
        lacking = max(0, horizon + 1 - len(response))
        self._response = np.pad(response, ((0, lacking), (0, 0)), mode="edge")
        self._range = self._input.high - self._input.low
        self._objective = objective(dynamic_matrix(response, horizon, moves) * self._range)

    def start_row(self, observation: Array) -> _Memory:
        return _Memory(np.zeros_like(self._response), observation[self._last])

    def act_row(self, observation: Array, memory: _Memory) -> Array:
        last, effects, horizon = observation[self._last], memory.effects, self._horizon
        effects[:-1] = effects[1:]
        effects += (last - memory.action) * self._response
        memory.action = last
        held = observation[self._outputs] + effects[1 : horizon + 1] - effects[0]
        at_zero = held + (self._input.low - last) * self._response[:horizon]
        shares = self._objective.solve(at_zero - self._setpoint)
        if shares is None or not np.isfinite(shares).all():
            self.solver_failures += 1
            return np.array([last])
        return self._input.low + self._range * shares[:1]
