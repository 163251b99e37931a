"""Mixtures of scenarios, in which each episode draws one of them."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from water_envs.errors import InputError
from water_envs.plant.base import Plant
from water_envs.plant.draws import Series, Steps
from water_envs.plant.scenario import Episode, PerRow, values_at
from water_envs.plant.signals import Array

MOST_SCENARIOS = 100
Choice = NDArray[np.int64]
"""For each row, the position of the scenario that it drew."""


def is_file(name: str) -> bool:
    return name.lower().endswith(".toml")


def scenario_names(given: Any, known: Collection[str]) -> list[str]:
    """The scenarios and files in a name, a path, text such as "a+b", or a list of those."""
    items = given if isinstance(given, list | tuple) else [given]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(
            f"A scenario is a name, a TOML file, or a list of those, not {given!r:.80}. "
            f"Choose from: {', '.join(known)}."
        )
    names = [name for item in items for name in _parts(item, known)]
    if len(names) > MOST_SCENARIOS:
        raise InputError(f"A mixture has at most {MOST_SCENARIOS} scenarios, not {len(names):,}.")
    return names


def _parts(item: str | os.PathLike[str], known: Collection[str]) -> list[str]:
    """The scenarios that plus signs join. A plus sign may also be part of a name or a path."""
    text = os.fspath(item)
    if "+" not in text or text in known:
        return [text]
    parts = [part.strip() for part in text.split("+")]
    joined = all(part in known or is_file(part) for part in parts)
    return [text] if is_file(text) and (not joined or Path(text).is_file()) else parts


def check_alike(names: Sequence[str], plants: Sequence[Plant]) -> None:
    """Refuse a mixture whose scenarios differ in step, episode length or signals' ranges."""
    first = plants[0]
    for name, plant in zip(names, plants, strict=True):
        ours, theirs = first.parameters.as_dict(), plant.parameters.as_dict()
        differing = [n for n in ours if ours[n] != theirs[n]]
        if plant.signals == first.signals:
            differing = [n for n in differing if n == "step" or isinstance(ours[n], int)]
        if differing:
            values = ", ".join(f"{n} ({ours[n]:g} and {theirs[n]:g})" for n in differing)
            raise InputError(
                f"The scenarios {names[0]!r} and {name!r} cannot be mixed, since they differ in "
                f"{values}. The scenarios of a mixture share one step, one episode length and the "
                "ranges of their signals. Give one value for all of them in `parameters`."
            )


def mixed(episodes: Sequence[Episode], choice: Choice, nominal: Mapping[str, float]) -> Episode:
    """One episode, in which each row is taken from the scenario that it drew.

    It has the errors and parameters of every scenario, so that all batches have one layout.
    """

    def merged(part: str, absent: Callable[[str], float] | None = None) -> dict[str, Any]:
        mappings = [getattr(episode, part) for episode in episodes]
        names = dict.fromkeys(name for mapping in mappings for name in mapping)
        if absent is None:  # What any scenario lacks is left out, and so reported as missing.
            names = {name: None for name in names if all(name in each for each in mappings)}
        else:
            mappings = [{name: absent(name) for name in names} | dict(each) for each in mappings]
        return {name: _chosen([each[name] for each in mappings], choice) for name in names}

    return Episode(
        state=merged("state"),
        action=merged("action"),
        disturbances=merged("disturbances"),
        parameters=merged("parameters", lambda name: nominal.get(name, np.nan)),
        errors=merged("errors", lambda _: 0.0),
        previews=merged("previews"),
        previews_exact=all(episode.previews_exact for episode in episodes),
    )


def _chosen(options: Sequence[Series | PerRow], choice: Choice) -> Series | PerRow:
    drawn = np.unique(choice).tolist()

    def select(value_of: Callable[[Any], Array]) -> Array:
        values = value_of(options[drawn[0]])
        for i in drawn[1:]:
            values = np.where(choice == i, value_of(options[i]), values)
        return values

    def series(steps: Steps) -> Array:
        values = select(lambda option: values_at(option, steps))
        return np.broadcast_to(values, (len(steps), len(choice)))

    return series if any(map(callable, options)) else select(np.asarray)
