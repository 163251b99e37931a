"""`tuned-mpc` on a network: every hour it searches for the next day's schedule on the twin."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from baselines.controller import RowController
from baselines.network.costs import Outlook, TwinCosts
from baselines.network.search import beam_search, local_search
from water_envs.core.trace.model import PlantModel
from water_envs.memory import memory_record
from water_envs.network.plant import NetworkPlant
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

_DAY = 24  # h
_OFFSET_PERSISTENCE = 0.8
"""The share of an error in the levels' movement that is expected to remain an hour later."""
_LARGEST_ERROR = 0.1
"""As a share of a tank's range. A larger one is a bad reading, or a missed hour."""


@memory_record("network plan")
@dataclass
class _Memory:
    schedule: Array
    offset: Array
    """How much further than the twin says each level is moving, m/h."""
    last: Array | None = None
    """The last hour's observation."""
    hours: int = 0


class NetworkMpc(RowController):
    """Plans `horizon` hours ahead with no end in sight, on the forecasts and the true cost.

    Every `beam_interval` hours a beam search of `beam_width` proposes a new schedule. Every hour,
    `rounds` of local search improve the schedule. Floors are raised by `margin`, a share of each
    tank's range, and the pressures needed by `pressure_margin` (m). An offset on the twin's levels
    moves by `offset_gain` of its error.
    """

    def __init__(
        self,
        plant: NetworkPlant,
        *,
        horizon: int = 24,
        rounds: int = 4,
        beam_width: int = 48,
        beam_interval: int = 4,
        margin: float = 0.02,
        pressure_margin: float = 0.0,
        offset_gain: float = 0.3,
    ) -> None:
        super().__init__(plant)
        count = partial(checked_number, whole=True, at_least=1)
        self._horizon = count("horizon", horizon, at_most=7 * _DAY)
        self._rounds = count("rounds", rounds, at_most=1000)
        self._width = count("beam_width", beam_width, at_most=2000)
        self._interval = count("beam_interval", beam_interval)
        self._gain = checked_number("offset_gain", offset_gain, at_least=0, at_most=1)
        margin = checked_number("margin", margin, at_least=0, at_most=0.5)
        pressure = checked_number("pressure_margin", pressure_margin, at_least=0, at_most=2)
        self._costs = TwinCosts(plant, PlantModel(plant).coefficients, margin, pressure)

    def start_row(self, observation: Array) -> _Memory:
        previous = self._now(observation)[1]
        return _Memory(np.tile(previous.T, (self._horizon, 1)), np.zeros(len(self.plant.states)))

    def act_row(self, observation: Array, memory: _Memory) -> Array:
        levels, previous = self._now(observation)
        if memory.last is not None:
            self._learn_offset(memory, memory.last, levels, previous)
            # The new last hour is like the same hour a day earlier.
            memory.schedule = memory.schedule[[*range(1, self._horizon), -min(self._horizon, _DAY)]]
        offsets = np.zeros((self._horizon, len(self._costs.twin.layout.least), 1))
        fading = _OFFSET_PERSISTENCE ** np.arange(self._horizon)
        offsets[:, : len(levels), 0] = np.outer(fading, memory.offset)
        outlook = Outlook(levels, previous, self._forecast(observation, self._horizon), offsets)

        generator, starts = np.random.default_rng(memory.hours), [memory.schedule]
        if memory.hours % self._interval == 0:
            # Without a search of its own, a new schedule seldom beats one that has had many.
            proposed = beam_search(self._costs, outlook, starts[0], self._width, generator)
            starts.append(local_search(self._costs, outlook, [proposed], self._rounds, generator))
        memory.schedule = local_search(self._costs, outlook, starts, self._rounds, generator)
        memory.last, memory.hours = observation.copy(), memory.hours + 1
        return memory.schedule[0]

    def _learn_offset(self, memory: _Memory, last: Array, levels: Array, taken: Array) -> None:
        """Compare the levels with the twin's, under the actions that really took effect."""
        (conditions,) = self._costs.conditions(self._forecast(last, 1))
        expected = self._costs.twin.step(self._now(last)[0], taken, conditions)[: len(levels)]
        largest = _LARGEST_ERROR * self._costs.level_ranges
        error = np.clip(levels - expected, -largest, largest)[:, 0]
        memory.offset = memory.offset + self._gain * (error - memory.offset)

    def _now(self, observation: Array) -> tuple[Array, Array]:
        """The levels and the last actions, as columns."""
        states, observed = self.plant.states, self.plant.observations.named(observation)
        levels = np.clip([observed[name] for name in states.names], states.low, states.high)
        previous = np.array([observed[name] > 0.5 for name in self.plant.actions.names], float)
        return levels[:, None], previous[:, None]

    def _forecast(self, observation: Array, hours: int) -> Array:
        plant = self.plant
        expected = plant.forecast(plant.observations.named(observation), hours)
        return plant.disturbances.stack(expected)[..., None]
