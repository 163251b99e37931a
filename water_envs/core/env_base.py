"""What the single and the batch environment have in common."""

from collections.abc import Mapping
from math import isnan
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from numpy.typing import NDArray

from water_envs.core.simulator import Simulator
from water_envs.core.task.task import Task, build_task
from water_envs.core.trace.kernel import OBSERVATION_BOUND
from water_envs.errors import InputError, refuse_unknown
from water_envs.plant.base import Plant
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array, Values

if TYPE_CHECKING:
    from water_envs.plots.screen import Screen

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 30}


def load_plant_class(plant: str | type[Plant]) -> type[Plant]:
    loaded: Any = load_env_creator(plant) if isinstance(plant, str) else plant
    return loaded


def action_box(plant: Plant) -> Box:
    return Box(-1.0, 1.0, (len(plant.actions),), np.float32)


def observation_box(plant: Plant) -> Any:
    return Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (len(plant.observations),), np.float32)


def holds_nan(array: NDArray[Any]) -> bool:
    """A faster `np.isnan(array).any()`, since this runs in every step."""
    if array.ndim == 1:
        return any(map(isnan, array.tolist()))
    return isnan(np.vdot(array, array))


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    try:
        array = np.asarray(actions, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"An action is an array of numbers of shape {shape}: {error}") from error
    if array.shape != shape:
        raise InputError(f"The action has shape {array.shape}. Give one of shape {shape}.")
    if holds_nan(array):
        raise InputError("The action holds NaN. Check the policy that gave it.")
    return array


class PlantInterface:
    """The task, the options of `reset`, and rendering.

    `plant` is a plant's class or its "module:Class", or else a task that has already been built.
    """

    render_mode: str | None
    _screen: "Screen | None" = None
    """Set on the class, since older Gymnasium closes even a batch that failed to be made."""

    def __init__(
        self, plant: str | type[Plant] | Task, rows: int, render_mode: str | None, **keywords: Any
    ) -> None:
        if render_mode is not None:
            refuse_unknown("render mode", [render_mode], METADATA["render_modes"])
        self.render_mode = render_mode
        if isinstance(plant, Task):
            refuse_unknown("keyword", keywords, ["render_mode"])
            self.task = plant
        else:
            self.task = build_task(load_plant_class(plant), **keywords)
        self.plant = self.task.plant
        self.simulator = Simulator(self.task, rows)
        self._history: list[Any] = []

    def drawn(self, row: int = 0) -> tuple[str, dict[str, float]]:
        """The name of the scenario that the running episode drew, and its true parameters.

        Args:
            row: The row of a batch.
        """
        if not self.simulator.started:
            raise ResetNeeded("No episode is running. Call reset() first.")
        return self.simulator.drawn(row)

    def _chosen_state(self, options: Mapping[str, Any] | None) -> dict[str, float]:
        refuse_unknown("option of reset", options or {}, ["state"])
        state = (options or {}).get("state", {})
        if not isinstance(state, Mapping):
            raise InputError("Give the state by name, as in options={'state': {NAME: VALUE}}.")
        refuse_unknown("state", state, self.plant.states.names)
        return {
            name: checked_number(
                f"The starting {name}",
                value,
                at_least=self.plant.states[name].valid[0],
                at_most=self.plant.states[name].valid[1],
            )
            for name, value in state.items()
        }

    def _remember(self, info: Any) -> None:
        self._history.append(info)
        if self.render_mode == "human":
            self._frames()

    def _frames(self) -> list[Any]:
        """One picture for each row, or none when the first row is shown in a window."""
        if self.render_mode is None:
            raise InputError("Nothing is recorded to draw. Make it with render_mode='rgb_array'.")
        if not self.simulator.started:
            raise ResetNeeded("Call reset() before render().")
        if self._screen is None:
            from water_envs.plots.screen import Screen

            self._screen = Screen(self.plant, window=self.render_mode == "human")
        names, rows = self.simulator.info_names, self.simulator.rows

        def trace(row: int) -> Values:
            history = np.reshape(self._history, (-1, len(names), rows))
            return Values(zip(names, history[:, :, row].T, strict=True))

        if self.render_mode == "rgb_array":
            return [self._screen.picture(trace(row)) for row in range(rows)]
        if self._screen.due() or not self.simulator.steps_left:
            self._screen.show(trace(0))
        return []

    def _release(self) -> None:
        if simulator := vars(self).get("simulator"):
            simulator.close()
        if self._screen is not None:
            self._screen.close()
            self._screen = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_screen": None}


def plant_env(env: Any) -> PlantInterface:
    """The plant's own environment, from under any wrappers."""
    inner = getattr(env, "unwrapped", env)
    if isinstance(inner, SyncVectorEnv | AsyncVectorEnv):
        raise InputError(
            f"This cannot see into {type(inner).__name__}, which holds separate environments. Use "
            "gym.make_vec without vectorization_mode, which is faster too. Or give a policy one "
            "environment from gym.make, and give wrappers to gym.make_vec as wrappers=[...]."
        )
    if not isinstance(inner, PlantInterface):
        raise InputError(
            f"This needs one of our environments, not {type(inner).__name__} {inner!r:.60}. "
            "Make it with gym.make or gym.make_vec."
        )
    return inner
