"""Plants whose truth is an outside simulator, and whose equations are only a model of it.

A *request* is all that a step of the process depends on: the states, the actions, the previous
actions, the disturbances, the plant's `process_parameters`, and a flag that is 1 if the process is
to follow its own rules. The *results* are whatever the plant's `settle` needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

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
    """A plant whose environments step a `Process`. Its traced `step` is the model of that.

    It has no terminal cost, and its actions have no delays.
    """

    process_parameters: ClassVar[tuple[str, ...]] = ()
    """The parameters whose true values the process reads."""
    simulator: ClassVar[str]
    """The simulator's name, for reports."""
    result_count: int

    @abstractmethod
    def process(self) -> Process:
        """A new instance of the truth."""

    @abstractmethod
    def predict(self, state: Values, action: Values, disturbance: Values) -> Sequence[Scalar]:
        """The model's results, on symbols."""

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

    @abstractmethod
    def model_warning(self) -> str | None:
        """A sentence if the model follows the truth too poorly to trust. This may fit the model."""

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        return self.settle(
            state, self.predict(state, action, disturbance), previous, disturbance, c
        )

    def longest_step(self, parameters: Values) -> float:
        """since a process takes its own steps. So nothing traces the model to find out."""
        return np.inf
