"""The code behind a row, and its digest. A figure is reused only while that stays the same.

An entry declares the objects that make it, in `Entry.made_of`. Its code is their modules, those of
its plant and of the simulator, and all that these import.
"""

import inspect
from collections.abc import Mapping, Set
from functools import partial
from typing import Any

import numpy as np

from water_bench.scoring import fingerprints
from water_bench.scoring.entry import Entry
from water_bench.scoring.source import Source
from water_envs import Plant

_SIMULATOR = (
    "water_envs.core.env",
    "water_envs.core.vector_env",
    "water_envs.core.violations",
    "water_envs.rollout",
)
DISPATCHERS = (
    "agents.runtime.catalogue",
    "baselines.baseline",
    "baselines.catalogue",
    "baselines.family",
    "water_bench.leaderboard.play.oracle_restart",
    "water_bench.scoring.episodes",
    "water_bench.scoring.policies",
    "water_bench.scoring.windows",
)
"""Every row runs through these. They import the code of all rows, so only their own text counts."""
READERS = (
    "water_envs.data.datasets.packaged",
    "water_envs.data.series.reading",
    "water_envs.data.times",
)
"""These only read data, and an environment's fingerprint covers the values that they give."""
_NOT_FOLLOWED = (*DISPATCHERS, *READERS, "water_envs.plots")


def modules_behind(entry: Entry, plant: Plant, source: Source) -> set[str]:
    named = {*_SIMULATOR, *(ancestor.__module__ for ancestor in type(plant).__mro__)}
    _outline(entry.made_of(plant), named)
    return source.reached_from(named, but=_NOT_FOLLOWED) | set(DISPATCHERS)


def code_digest(entry: Entry, plant: Plant, source: Source) -> str:
    modules = source.digests(modules_behind(entry, plant, source))
    return fingerprints.digest(_outline(entry.made_of(plant), set()), modules)


def _outline(part: Any, modules: set[str]) -> Any:
    """How an object is put together, as names and numbers. The modules named join `modules`.

    This stands in for the text of a family's catalogue, which declares the other rows too.
    """
    inner = partial(_outline, modules=modules)
    if isinstance(part, float):
        return f"{part:.12g}"
    if isinstance(part, str | int | None):
        return part
    if isinstance(part, np.ndarray | np.generic):
        return inner(part.tolist())
    if isinstance(part, Mapping):
        return [inner(item) for item in part.items()]
    if isinstance(part, Set):
        return sorted(map(inner, part), key=str)
    if isinstance(part, list | tuple):
        return list(map(inner, part))
    if isinstance(part, partial):
        return inner([part.func, part.args, part.keywords])
    if inspect.ismethod(part):
        return inner([part.__func__, part.__self__])
    if not (inspect.isclass(part) or inspect.isroutine(part)):
        return inner([type(part), getattr(part, "__dict__", None)])
    modules.add(part.__module__)
    enclosed = [cell.cell_contents for cell in getattr(part, "__closure__", None) or ()]
    return [part.__qualname__, *(inner(each) for each in enclosed if each is not part)]
