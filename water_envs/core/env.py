"""The Gymnasium environment that serves every plant."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from water_envs.core.env_base import (
    METADATA,
    PlantInterface,
    action_box,
    checked_actions,
    observation_box,
)
from water_envs.core.task.task import Task
from water_envs.plant.base import Plant

Observation = NDArray[np.float32]


class PlantEnv(PlantInterface, gym.Env[Observation, Any]):
    """One plant, with its cost as the negative reward.

    ## Actions
    `Box(-1, 1)`, mapped linearly onto the ranges in `plant.actions`. Values outside are clipped.

    ## Observations
    The signals in `plant.observations`, each usual range mapped onto [-1, 1]. The last is
    `elapsed`, from 0 at reset to 1 at the end.

    ## Reward
    Minus the cost of the step. `info` describes the step in physical units.

    ## Start
    The scenario draws it. `reset(options={"state": {NAME: VALUE}})` sets it.

    ## End
    After `plant.parameters.steps` steps, never sooner: terminated if the plant has a terminal
    cost, and otherwise truncated.

    ## Arguments
    `scenario` is a name, a TOML file, or a list of those from which each episode draws one.
    `parameters` change the nominal plant, and `randomise` gives ranges from which each episode
    draws true values. `data` gives recorded signals, and `split` takes the "train", "validation"
    or "test" part of them.
    """

    metadata = METADATA

    def __init__(
        self, plant: str | type[Plant] | Task, render_mode: str | None = None, **keywords: Any
    ) -> None:
        super().__init__(plant, 1, render_mode, **keywords)
        self.action_space = action_box(self.plant)
        self.observation_space = observation_box(self.plant)
        self._action_shape = (len(self.plant.actions),)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        state = self._chosen_state(options)
        super().reset(seed=seed)
        simulator = self.simulator
        simulator.reset(self.np_random.bit_generator.random_raw(1), state)
        values = simulator.first_info.tolist()
        if self.render_mode is not None:
            self._history = []
            self._remember(values)
        return simulator.observation()[0], dict(zip(simulator.info_names, values, strict=True))

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        simulator = self.simulator
        if not simulator.steps_left:
            raise ResetNeeded("No episode is running. Call reset() first.")
        simulator.step(checked_actions(action, self._action_shape))
        values = simulator.first_info.tolist()
        if self.render_mode is not None:
            self._remember(values)
        ended = not simulator.steps_left
        return (
            simulator.observation()[0],
            -values[-2],
            ended and simulator.terminates,
            ended and not simulator.terminates,
            dict(zip(simulator.info_names, values)),  # noqa: B905 (the check slows the step)
        )

    def render(self) -> Any:
        frames = self._frames()
        return frames[0] if frames else None

    def close(self) -> None:
        self._release()
