"""Plants whose truth is an outside simulator, and whose equations are only a model of it.

A *request* is all that a step of the process depends on: the states, the actions, the previous
actions, the disturbances, the plant's `process_parameters`, and a flag that is 1 if the process is
to follow its own rules. The *results* are whatever the plant's `settle` needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from water_envs.errors import InputError
from water_envs.plant.base import Plant, Transition
from water_envs.plant.signals import Array, Scalar, Values

OWN_RULES = 2.0**-100
"""The scaled action which, for every actuator at once, hands a step to the process's own rules.

It lies within the action space and is exact in float32, so it passes through any loop unchanged.
"""


class Process(ABC):
    """Something that takes a plant's steps outside the symbolic trace."""

    memory_size = 0
    """How many values it carries from step to step in each row, besides the plant's states."""

    @abstractmethod
    def run(self, requests: Array, memory: Array) -> Array:
        """The results of one step. All three tables have the shape (values, rows).

        `memory` is NaN at an episode's start, and is updated in place. The process keeps nothing
        else, so it can be run from any state, and a new one carries on where this one stopped.
        """


class SimulatedPlant(Plant):
    """A plant whose environments step a `Process`. Its traced `step` is the model of that."""

    process_parameters: ClassVar[tuple[str, ...]] = ()
    """The parameters whose true values the process reads."""
    result_count: int

    @abstractmethod
    def process(self) -> Process:
        """A new instance of the truth."""

    @abstractmethod
    def predict(self, requests: Any, xp: Any = np) -> Any:
        """The model's results, with values along the last axis. `xp` is NumPy or `jax.numpy`."""

    @abstractmethod
    def predict_traced(self, request: ca.SX) -> ca.SX:
        """The model's results for one request, as a column of symbols."""

    @abstractmethod
    def settle(
        self,
        state: Values,
        results: Sequence[Scalar],
        previous: Values,
        disturbance: Values,
        c: Values,
    ) -> Transition:
        """The step, with its cost, from the results of the process or of the model."""

    def request(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> list[Scalar]:
        """The request for a step, without its last flag."""
        signals = (*state.values(), *action.values(), *previous.values(), *disturbance.values())
        return [*signals, *(c[name] for name in self.process_parameters)]

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        request = ca.vertcat(*self.request(state, action, previous, disturbance, c), 0)
        results = ca.vertsplit(self.predict_traced(request))
        return self.settle(state, results, previous, disturbance, c)

    def longest_step(self, parameters: Values) -> float:
        """Any, since a process takes its own steps. So nothing traces the model to find out."""
        return np.inf


class ModelProcess(Process):
    """A simulated plant's model, in place of its truth."""

    def __init__(self, plant: SimulatedPlant) -> None:
        self._plant = plant

    def run(self, requests: Array, memory: Array) -> Array:
        if requests[-1].any():
            raise InputError(
                "The plant's own rules run only in its simulator, and this environment steps a "
                "model of that. Run them on an environment from gym.make."
            )
        return np.asarray(self._plant.predict(requests.T)).T
