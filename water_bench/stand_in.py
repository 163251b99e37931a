"""The environment that a user's factory gets, which knows nothing of the scored episodes.

A planner may copy it, reset it and roll it out. It has the nominal plant, which is all that a
baseline is told. Its scenario is `default`, since another may fix the future or the true plant.
Its recorded data is never the part that is scored, and no seed gives a scored episode on it.
"""

import copy
import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import gymnasium as gym
import numpy as np

from water_envs.core.draws import Keys
from water_envs.core.scenario import Episode
from water_envs.core.simulator import Simulator
from water_envs.core.task import Member, Task

_SALT = np.uint64(0x9E3779B97F4A7C15)
_made: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


@dataclass(frozen=True)
class _OtherEpisodes(Task):
    def draw(self, keys: Keys, state: Mapping[str, float]) -> Episode:
        return super().draw(keys ^ _SALT, state)


def private_seed(seed: int) -> int:
    """A seed for a policy's own generators, which does not give the episode's seed away."""
    digest = hashlib.blake2b(str(seed).encode(), digest_size=4).digest()
    return int.from_bytes(digest) | 2**31


def stand_in(scored: Any, seed: int) -> Any:
    """Another environment with the same signals, which has been reset and seeded."""
    inner = scored.unwrapped
    if inner not in _made:
        _made[inner] = _another(inner)
    env = copy.deepcopy(_made[inner])
    env.reset(seed=seed)
    env.action_space.seed(seed)
    env.observation_space.seed(seed)
    return env


def _another(scored: Any) -> Any:
    keywords = {n: value for n, value in scored.spec.kwargs.items() if n != "randomise"}
    split = keywords.get("split") or ("train" if scored.plant.own_data else None)
    if split is not None:
        keywords["split"] = "validation" if split.startswith("train") else "train"
    with warnings.catch_warnings(action="ignore"):  # Making the scored one has warned.
        env = gym.make(replace(scored.spec, kwargs=keywords)).unwrapped
    plant = copy.deepcopy(scored.plant)
    members = (Member("default", plant.scenarios["default"], plant, {}),)
    dataset = None if split is None else env.task.dataset  # Without a split, all of it is scored.
    env.plant, env.task = plant, _OtherEpisodes("default", members, dataset)
    env.simulator = Simulator(env.task, 1)
    told = {"plant": keywords["plant"], "parameters": plant.parameters.as_dict()}
    env.spec = replace(env.spec, kwargs=told)
    return env
