"""Which episodes a policy is to meet."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from water_envs.core.registration import resolve
from water_envs.files import StrPath


@dataclass(frozen=True)
class Setting:
    """An environment's id and keywords, in a form that can be sent to another process."""

    env_id: str
    scenario: StrPath = "default"
    parameters: Mapping[str, float] | None = None
    data: Mapping[str, Any] | None = None
    split: str | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "env_id"}

    def make(self) -> Any:
        return gym.make(resolve(self.env_id), **self.keywords)

    def make_batch(self, rows: int) -> Any:
        return gym.make_vec(resolve(self.env_id), num_envs=rows, **self.keywords)
