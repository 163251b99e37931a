"""`PlantModel`: the nominal plant as controllers are told it."""

import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from water_envs.core.trace.step import (
    Trace,
    coefficients,
    process_trace,
    step_trace,
    trace_terminal_cost,
)
from water_envs.plant.actuators import at_rest
from water_envs.plant.base import Plant
from water_envs.plant.draws import Draws
from water_envs.plant.scenario import Episode, values_at
from water_envs.plant.signals import Array, Values

_DISTURBANCE_SAMPLES = 50
_CACHES: dict[int, dict[str, Any]] = {}
"""By the id of a living plant. No cached value may refer to its plant, or that never dies."""


@dataclass(frozen=True)
class OperatingPoint:
    """An episode's starting process state and action, and its mean disturbances."""

    state: Array
    action: Array
    disturbance: Array


class PlantModel:
    """A plant's equations with its nominal parameters, and its operating point.

    Making one costs nothing. Each part is worked out when first needed, and then shared by all
    models of the same plant object, so callers must not change it. The operating point comes from
    one fixed episode of the `default` scenario.
    """

    __slots__ = ("__dict__", "plant")

    def __init__(self, plant: Plant) -> None:
        self.plant, key = plant, id(plant)
        if key not in _CACHES:
            weakref.finalize(plant, _CACHES.pop, key)
        if key not in _CACHES or _CACHES[key]["parameters"] is not plant.parameters:
            _CACHES[key] = {"parameters": plant.parameters}
        self.__dict__ = _CACHES[key]  # This is where `cached_property` keeps its values.

    def __reduce__(self) -> tuple[Any, ...]:
        """CasADi's symbols cannot be pickled, so a copy traces its own plant again."""
        return PlantModel, (self.plant,)

    @cached_property
    def coefficients(self) -> Values:
        """The nominal parameters, and what the plant prepares from them."""
        return coefficients(self.plant)

    @cached_property
    def process(self) -> Trace:
        """A step of `plant.process_states`, without the actions' levels, rates and delays."""
        return process_trace(self.plant, self.coefficients)

    @cached_property
    def relaxed_step(self) -> Trace:
        """A step with the delays, for optimisers that impose levels and rates as constraints."""
        if not self.plant.delay_states:
            return self.process
        return step_trace(self.plant, self.coefficients, relaxed=True)

    @cached_property
    def step(self) -> Trace:
        """A step of the actuators and the process, as the environment takes it."""
        if not any(action.levels or action.max_move for action in self.plant.actions):
            return self.relaxed_step
        return step_trace(self.plant, self.coefficients)

    @cached_property
    def transition(self) -> ca.Function:
        """The next process state, from the state, a held action and the disturbance."""
        return self.process.transition()

    @cached_property
    def terminal_cost(self) -> ca.Function:
        """The cost of ending an episode, from all the states and the disturbance. It may be 0."""
        plant = self.plant
        state, disturbance = (ca.SX.sym("z", len(g)) for g in (plant.states, plant.disturbances))
        cost = trace_terminal_cost(plant, state, disturbance, self.coefficients)
        return ca.Function("terminal", [state, disturbance], [ca.SX(0) if cost is None else cost])

    @cached_property
    def start(self) -> Values:
        """The starting states and actions by name: the guess for those that are not observed."""
        episode = self._episode()
        return Values(
            {name: float(np.mean(v)) for name, v in {**episode.state, **episode.action}.items()}
        )

    @cached_property
    def first_disturbances(self) -> Values:
        """The disturbances in the first step, by name."""
        first, courses = np.zeros((1, 1), dtype=np.int64), self._episode().disturbances
        return Values({name: float(np.mean(values_at(v, first))) for name, v in courses.items()})

    @cached_property
    def operating_point(self) -> OperatingPoint:
        plant, courses = self.plant, self._episode().disturbances
        steps = np.linspace(0, plant.parameters.steps, _DISTURBANCE_SAMPLES, dtype=np.int64)
        centres = zip(plant.disturbances.names, plant.disturbances.centre, strict=True)
        means = [
            np.mean(values_at(courses.get(n, centre), steps[:, None])) for n, centre in centres
        ]
        return OperatingPoint(
            np.array([self.start[name] for name in plant.process_states.names]),
            np.array([self.start[name] for name in plant.actions.names]),
            np.array(means),
        )

    def _episode(self) -> Episode:
        plant, draws = self.plant, Draws(np.zeros(1, dtype=np.uint64))
        return at_rest(plant.actions, plant.scenarios["default"].draw(plant, draws))
