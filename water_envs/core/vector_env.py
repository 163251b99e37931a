"""The native batch environment that serves every plant."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from water_envs.core.env import Observation
from water_envs.core.env_base import (
    METADATA,
    PlantInterface,
    action_box,
    checked_actions,
    observation_box,
)
from water_envs.core.task.task import Task
from water_envs.errors import InputError
from water_envs.plant.base import Plant
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

Flags = NDArray[np.bool_]


class PlantVectorEnv(PlantInterface, VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `PlantEnv`, which start and end together.

    After a reset with seed s, row i equals a single environment reset with s + i. The step after
    an episode's last ignores its actions and starts the next episode.
    """

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        plant: str | type[Plant] | Task,
        num_envs: int = 1,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.num_envs = checked_number("num_envs", num_envs, whole=True, at_least=1)
        super().__init__(plant, self.num_envs, render_mode, **keywords)
        self.single_action_space = action_box(self.plant)
        self.single_observation_space = observation_box(self.plant)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._action_shape = (self.num_envs, len(self.plant.actions))
        self._generators: list[Any] = [None] * self.num_envs

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError(
                "The rows of a batch start and end together, so some cannot be reset alone. "
                "Reset them all, or make it with vectorization_mode='sync'."
            )
        state = self._chosen_state(options)
        if seed is not None or not self.simulator.started:
            self._seed_rows(seed)
        keys = np.array([bits.random_raw() for bits in self._generators], dtype=np.uint64)
        self.simulator.reset(keys, state)
        self._history = []
        return self.simulator.observation(), self._info()

    def step(self, actions: Any) -> tuple[Observation, Array, Flags, Flags, dict[str, Any]]:
        simulator = self.simulator
        if not simulator.started:
            raise ResetNeeded("No episode is running. Call reset() first.")
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        if not simulator.steps_left:
            observation, info = self.reset()
            return observation, np.zeros(self.num_envs), terminated, truncated, info
        simulator.step(checked_actions(actions, self._action_shape))
        if not simulator.steps_left:
            (terminated if simulator.terminates else truncated)[...] = True
        info = self._info()
        return simulator.observation(), -info["cost"], terminated, truncated, info

    def render(self) -> Any:
        return tuple(self._frames()) or None

    def close_extras(self, **_: Any) -> None:
        self._release()

    def _seed_rows(self, seed: int | Sequence[int | None] | None) -> None:
        if seed is None:
            seeds: Sequence[int | None] = [None] * self.num_envs
        elif isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = seed
        if len(seeds) != self.num_envs:
            raise InputError(f"Give one seed, or {self.num_envs} of them, not {len(seeds)}.")
        self._generators = [
            seeding.np_random(own)[0].bit_generator if own is not None or old is None else old
            for own, old in zip(seeds, self._generators, strict=True)
        ]

    def _info(self) -> dict[str, Any]:
        values = self.simulator.info
        if self.render_mode is not None:
            self._remember(values.copy())
        names = self.simulator.info_names
        info = _info_with_masks(names, self.num_envs).copy()
        info.update(zip(names, values.copy()))  # noqa: B905 (the check slows the step)
        return info


@lru_cache(64)
def _info_with_masks(names: tuple[str, ...], rows: int) -> dict[str, Any]:
    """Gymnasium's masks of the rows that have each value. All do, so one locked array serves."""
    every_row = np.ones(rows, dtype=bool)
    every_row.flags.writeable = False
    return dict.fromkeys(names) | {f"_{name}": every_row for name in names}
