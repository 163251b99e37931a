"""Experiments on an environment, logged as an operator would log a real plant."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from baselines.identification.record import Record
from water_envs import Plant, Values


@dataclass(frozen=True)
class Experiment:
    """The rows to fit, the rows to test on, and the threshold that suits them, if any does."""

    description: str
    record: Record
    test: Record
    threshold: float | None = None


class Procedure(Protocol):
    def __call__(self, plant: Plant, scenario: str, seed: int) -> Experiment:
        """Run the experiment on the plant, with the scenario's noise and drawn parameters."""


@dataclass(frozen=True)
class Experiments:
    """A plant's experiments: open loop for its equations, and closed loop for a feedback law."""

    open_loop: Procedure
    closed_loop: Procedure


def log_episode(
    env: Any,
    law: Callable[[int, Values], ArrayLike],
    states: Sequence[str],
    *,
    seed: int,
    start: Mapping[str, float],
) -> Record:
    """The observations named by `states`, and the actions, over one episode.

    `law` gives the action from the step's number and its observation, all in physical units.
    """
    plant = env.unwrapped.plant
    observations, actions = plant.observations, plant.actions
    steps = plant.parameters.steps
    seen, taken = np.empty((steps, len(observations))), np.empty((steps, len(actions)))
    observation, _ = env.reset(seed=seed, options={"state": start})
    for step in range(steps):
        seen[step] = observations.decode(observation)
        action = actions.encode(law(step, observations.named(seen[step]))).clip(-1, 1)
        taken[step] = actions.decode(action)
        observation = env.step(action)[0]
    columns = observations.named(seen)
    return Record(
        {name: columns[name] for name in states},
        actions.named(taken),
        step=plant.parameters.step,
        time_unit=plant.time_unit,
    )
