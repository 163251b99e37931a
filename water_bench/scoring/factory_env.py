"""The environment that a user's factory gets, which knows nothing of the scored episodes.

A planner may copy it, reset it and roll it out. It has the nominal plant, which is all that a
baseline is told. Its scenario is `default`, since another may fix the future or the true plant.
It has the training part of any recorded data if a later part is scored, and else none of it. No
seed gives a scored episode on it. For a simulated plant it steps the model, and not the truth.
"""

import copy
import hashlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from water_envs import Episode, Plant, Signal
from water_envs.core.env import PlantEnv
from water_envs.core.task.task import Member, Task
from water_envs.data import Dataset
from water_envs.data.datasets.dataset import Record
from water_envs.plant.draws import Keys

_SALT = np.uint64(0x9E3779B97F4A7C15)
_tasks: WeakKeyDictionary[Plant, Task] = WeakKeyDictionary()
"""By the scored environment's plant, so that its data is loaded only once."""


@dataclass(frozen=True)
class _OtherEpisodes(Task):
    def draw(self, keys: Keys, state: Mapping[str, float]) -> Episode:
        return super().draw(keys ^ _SALT, state)


def private_seed(seed: int) -> int:
    """A seed for a policy's own generators, which does not give the episode's seed away."""
    digest = hashlib.blake2b(str(seed).encode(), digest_size=4).digest()
    return int.from_bytes(digest) | 2**31


def factory_plant(scored: Any) -> Plant:
    """The plant of a `factory_env`."""
    return copy.deepcopy(scored.unwrapped.plant)


def factory_env(scored: Any, seed: int) -> PlantEnv:
    """A new environment with the signals of the scored one, which has been reset and seeded."""
    plant, spec = scored.unwrapped.plant, scored.unwrapped.spec
    if plant not in _tasks:
        _tasks[plant] = _unscored_task(plant, spec)
    env = PlantEnv(copy.deepcopy(_tasks[plant]))
    told = {"plant": spec.kwargs["plant"], "parameters": plant.parameters.as_dict()}
    env.spec = replace(spec, kwargs=told)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    env.observation_space.seed(seed)
    return env


def _unscored_task(nominal: Plant, spec: EnvSpec) -> Task:
    keywords = {n: value for n, value in spec.kwargs.items() if n != "randomise"}
    training_is_free = keywords.get("split") in ("validation", "test")
    if training_is_free:
        keywords["split"] = "train"
    with warnings.catch_warnings(action="ignore"):  # Making the scored one has warned.
        env: Any = gym.make(replace(spec, kwargs=keywords)).unwrapped
        if not env.task.scenario.uses_own_data:  # `default` needs the data that this leaves aside.
            env = gym.make(replace(spec, kwargs=keywords | {"scenario": "default"})).unwrapped
    plant, dataset = copy.deepcopy(nominal), env.task.dataset
    if training_is_free:
        dataset = _changed(dataset, lambda _, record: _only_for_training(record))
    elif plant.forecasted or plant.own_data:  # Such a plant cannot run without data.
        dataset = _changed(dataset, lambda name, record: _flat(record, plant.data[name]))
    else:
        dataset = None
    members = (Member("default", plant.scenarios["default"], plant, {}),)
    return _OtherEpisodes("default", members, dataset, on_model=True)


def _changed(dataset: Dataset, change: Callable[[str, Record], Record]) -> Dataset:
    sites = (
        replace(site, records={name: change(name, record) for name, record in site.records.items()})
        for site in dataset.sites
    )
    return replace(dataset, sites=tuple(sites), varied=False)


def _only_for_training(record: Record) -> Record:
    steps = np.arange(len(record.values))
    hidden = (steps >= record.part[1]) | record.withholds(steps)
    issued = None if record.issued is None else np.where(hidden, np.nan, record.issued)
    covariates = tuple(replace(c, record=_only_for_training(c.record)) for c in record.covariates)
    values = np.where(hidden, np.nan, record.values)
    return replace(record, values=values, issued=issued, covariates=covariates)


def _flat(record: Record, signal: Signal) -> Record:
    middle = np.full(len(record.values), (signal.low + signal.high) / 2)
    covariates = tuple(replace(c, record=_flat(c.record, c.signal)) for c in record.covariates)
    return replace(record, values=middle, issued=None, filled=None, covariates=covariates)
