"""The windows of recorded data on which a ranking's episodes run. No two of them overlap."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from water_envs.core.env import PlantEnv
from water_envs.core.vector_env import PlantVectorEnv
from water_envs.data import Dataset
from water_envs.data.datasets.dataset import Period
from water_envs.seeds import LEADERBOARD

_GOLDEN = (5**0.5 - 1) / 2
_windows: WeakKeyDictionary[Dataset, list[Period]] = WeakKeyDictionary()


def separate_windows(dataset: Dataset) -> list[Period]:
    """The windows that do not overlap, ordered so that any first few span all sites and dates."""
    if dataset not in _windows:
        periods = dataset.separate_windows()
        _windows[dataset] = [periods[i] for i in np.argsort(np.arange(len(periods)) * _GOLDEN % 1)]
    return _windows[dataset]


def windows_of(dataset: Dataset, seeds: range) -> list[Period]:
    periods = separate_windows(dataset)
    return [periods[(seed - LEADERBOARD) % len(periods)] for seed in seeds]


def env_for(env: Any, seeds: range, as_ranked: bool) -> Any:
    """An environment for these seeds' episodes: a single one for one seed, and otherwise a batch.

    `as_ranked` gives each episode the separate window of its seed, and not a random one.
    """
    task = env.unwrapped.task
    if as_ranked and task.dataset is not None:
        task = replace(task, dataset=task.dataset.only(*windows_of(task.dataset, seeds)))
    elif len(seeds) == 1:
        return env
    made = PlantEnv(task) if len(seeds) == 1 else PlantVectorEnv(task, len(seeds))
    made.spec = env.spec
    return made
