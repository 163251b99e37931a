"""The environment on which a policy is scored or tuned."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import gymnasium as gym

from baselines.catalogue import plant_class
from water_bench.scoring import pending
from water_envs import env_ids
from water_envs.core.process import SimulatedPlant
from water_envs.core.registration import resolve
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath


@dataclass(frozen=True)
class Setting:
    """An environment's id and keywords, in a form that can be sent to another process."""

    env_id: str
    scenario: StrPath | Sequence[StrPath] = "default"
    parameters: Mapping[str, float] | None = None
    data: Mapping[str, Any] | None = None
    split: str | None = None
    randomise: Mapping[str, tuple[float, float]] | None = None

    @classmethod
    def of(cls, env_id: StrPath, **keywords: Any) -> "Setting":
        """A setting from a user's keywords, of which a misspelt one is refused."""
        refuse_unknown("keyword", keywords, [field.name for field in fields(cls)[1:]])
        return cls(os.fspath(env_id), **keywords)

    @property
    def keywords(self) -> dict[str, Any]:
        return {n: value for n, value in vars(self).items() if n != "env_id" and value is not None}

    @property
    def is_pending(self) -> bool:
        return resolve(self.env_id) in pending.TRACKS

    @property
    def is_always_split(self) -> bool:
        """Whether it has a real track's data, or data with the option `train_length`."""
        if has_own_data(self.env_id):
            return True
        if not self.data and self.scenario in tuple(plant_class(self.env_id).scenarios):
            return False
        with warnings.catch_warnings(action="ignore"):  # Making it for use warns.
            dataset = self.make().unwrapped.task.dataset
        return dataset is not None and dataset.train_length is not None

    def make(self) -> Any:
        return gym.make(resolve(self.env_id), **self.keywords)

    def make_batch(self, episodes: int) -> Any:
        return gym.make_vec(resolve(self.env_id), num_envs=episodes, **self.keywords)

    def for_ranking(self) -> "Setting":
        """Unless told otherwise, a real track is ranked on its test weeks, once it is published."""
        if self.split is None and not self.is_pending and self.is_always_split:
            return replace(self, split="test")
        return self.for_trying()

    def for_trying(self) -> "Setting":
        """Unless told otherwise, whoever tries out a policy is kept off a track's test weeks."""
        if self.split is None and self.is_always_split:
            return replace(self, split="validation")
        return self

    def for_tuning(self) -> "Setting":
        """Unless told otherwise, tuning keeps off the part of the data that is for testing."""
        if self.split is None and self.make().unwrapped.task.dataset is not None:
            return replace(self, split="validation")
        return self


def has_own_data(env_id: str) -> bool:
    """Whether a plant is a real track, which comes with recorded data."""
    return bool(plant_class(env_id).own_data)


def tracks_in_order() -> list[str]:
    """The ids as a report lists them: the tracks with data and the networks, and then the rest."""

    def comes_last(env_id: str) -> bool:
        return not (has_own_data(env_id) or issubclass(plant_class(env_id), SimulatedPlant))

    return sorted(env_ids(), key=comes_last)
