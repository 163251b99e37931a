"""`tuned-mpc` on a network: every hour it searches for the next day's schedule on the twin."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from baselines.mpc.estimation.priors import asked_for
from baselines.mpc.planner import UNSTEERED, NamedPlan, Planner, Settings, steered_parameters
from baselines.mpc.problem.terminal_cost import TerminalCost
from baselines.network.costs import Outlook, TwinCosts
from baselines.network.search import beam_search, local_search
from baselines.network.trigger_levels import HOURS_A_DAY
from water_envs import InputError, Values
from water_envs.core.task.randomising import Ranges
from water_envs.core.trace.step import coefficients
from water_envs.memory import memory_record
from water_envs.network.plant import NetworkPlant
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

_MARGINS = {"margin": (0.0, 0.5), "pressure_margin": (0.0, 2.0)}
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
    settings: dict[str, float] = field(default_factory=dict)


class NetworkMpc(Planner):
    """Plans `horizon` hours ahead with no end in sight, on the forecasts and the true cost.

    Every `beam_interval` hours a beam search of `beam_width` proposes a new schedule. Every hour,
    `rounds` of local search improve the schedule. Floors are raised by `margin`, a share of each
    tank's range, and the pressures needed by `pressure_margin` (m). An offset on the twin's levels
    moves by `offset_gain` of its error. The last three keywords are as on other plants.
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
        estimate: Any = (),
        terminal_cost: TerminalCost | None = None,
        steered: Ranges = UNSTEERED,
    ) -> None:
        super().__init__(plant)
        if asked_for(estimate):
            raise InputError(
                "On a network, tuned-mpc can estimate no parameter. Its twin is fitted at one "
                "friction, and the others act only on costs, which it does not observe. An offset "
                "on the levels follows what the twin lacks: leave estimate out, or set offset_gain."
            )
        count = partial(checked_number, whole=True, at_least=1)
        self._horizon = count("horizon", horizon, at_most=7 * HOURS_A_DAY)
        self._rounds = count("rounds", rounds, at_most=1000)
        self._width = count("beam_width", beam_width, at_most=2000)
        self._interval = count("beam_interval", beam_interval)
        self._gain = checked_number("offset_gain", offset_gain, at_least=0, at_most=1)
        self._usual = plant.parameters.as_dict()
        for (name, (least, most)), given in zip(
            _MARGINS.items(), (margin, pressure_margin), strict=True
        ):
            self._usual[name] = checked_number(name, given, at_least=least, at_most=most)
        self._steered = steered_parameters(plant, steered, _MARGINS)
        usual = {name: self._usual[name] for name in steered}
        self._costs = TwinCosts(plant, *self._values(usual), terminal_cost)

    def _values(self, settings: Settings) -> tuple[Values, Any, Any]:
        """The cost's coefficients and the two margins, with an array for each that is steered."""
        values = self._usual | {name: np.array([value]) for name, value in settings.items()}
        c = coefficients(self.plant, {name: values[name] for name in self._steered})
        return c, values["margin"], values["pressure_margin"]

    def start_row(self, observation: Array) -> _Memory:
        previous = self._now(observation)[1]
        return _Memory(np.tile(previous.T, (self._horizon, 1)), np.zeros(len(self.plant.states)))

    def act_row(self, observation: Array, memory: _Memory, settings: Settings = UNSTEERED) -> Array:
        levels, previous = self._now(observation)
        if memory.last is not None:
            self._learn_offset(memory, memory.last, levels, previous)
            # The new last hour is like the same hour a day earlier.
            memory.schedule = memory.schedule[
                [*range(1, self._horizon), -min(self._horizon, HOURS_A_DAY)]
            ]
        outlook, memory.settings = self._outlook(observation, memory), dict(settings)
        costs = self._costs.with_values(*self._values(settings)) if settings else self._costs

        generator, starts = np.random.default_rng(memory.hours), [memory.schedule]
        if memory.hours % self._interval == 0:
            # Without a search of its own, a new schedule seldom beats one that has had many.
            proposed = beam_search(costs, outlook, starts[0], self._width, generator)
            starts.append(local_search(costs, outlook, [proposed], self._rounds, generator))
        memory.schedule = local_search(costs, outlook, starts, self._rounds, generator)
        memory.last, memory.hours = observation.copy(), memory.hours + 1
        return memory.schedule[0]

    def _outlook(self, observation: Array, memory: _Memory) -> Outlook:
        offsets = np.zeros((self._horizon, len(self._costs.twin.layout.least), 1))
        fading = _OFFSET_PERSISTENCE ** np.arange(self._horizon)
        offsets[:, : len(memory.offset), 0] = np.outer(fading, memory.offset)
        return Outlook(*self._now(observation), self._forecast(observation, self._horizon), offsets)

    def _plan_of(self, memory: _Memory) -> NamedPlan | None:
        if memory.last is None:
            return None
        plant, outlook = self.plant, self._outlook(memory.last, memory)
        results = self._costs.results(outlook, memory.schedule[..., None])
        signals = {
            **plant.states.named(results[:, : len(plant.states), 0]),
            **plant.disturbances.named(outlook.disturbances[..., 0]),
            **plant.actions.named(memory.schedule.copy()),
        }
        steered = {name: x for name, x in memory.settings.items() if name in self._steered}
        return NamedPlan(signals, plant.parameters.as_dict() | steered)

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
