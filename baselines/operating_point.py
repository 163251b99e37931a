"""A typical moment of a plant's `default` scenario, for whatever needs a point to start from."""

from dataclasses import dataclass

import numpy as np

from water_envs import Draws, Plant
from water_envs.plant.actuators import at_rest
from water_envs.plant.scenario import values_at
from water_envs.plant.signals import Array

_SAMPLES = 50


@dataclass(frozen=True)
class Typical:
    """The starting process state and action of one fixed episode, and its mean disturbances."""

    state: Array
    action: Array
    disturbance: Array


def typical(plant: Plant) -> Typical:
    draws = Draws(np.zeros(1, dtype=np.uint64))
    episode = at_rest(plant.actions, plant.scenarios["default"].draw(plant, draws))
    steps = np.linspace(0, plant.parameters.steps, _SAMPLES, dtype=np.int64)[:, None]
    return Typical(
        np.array([np.mean(episode.state[name]) for name in plant.process_states.names]),
        np.array([np.mean(episode.action[name]) for name in plant.actions.names]),
        np.array([
            np.mean(values_at(episode.disturbances.get(signal.name, centre), steps))
            for signal, centre in zip(plant.disturbances, plant.disturbances.centre, strict=True)
        ]),
    )  # fmt: skip
