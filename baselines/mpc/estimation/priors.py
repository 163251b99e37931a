"""What is believed of a parameter before it is estimated, and which ones can be."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.mpc.problem.influence import influence
from water_envs import Draws, InputError, Plant
from water_envs.core.task.randomising import checked_range
from water_envs.errors import refuse_unknown
from water_envs.plant.signals import Array

_SAMPLE = 256  # episodes
_USUAL_ERROR = 0.3
"""The most by which a parameter is taken to be off, if the plant's `mismatch` does not draw it."""
_BISECTIONS = 12


@dataclass(frozen=True)
class Prior:
    """The nominal value, its root mean square error, and the bounds of the estimate."""

    nominal: float
    spread: float
    low: float
    high: float


def drawn_in_mismatch(plant: Plant) -> dict[str, Array]:
    """A sample of each parameter that the plant's scenario `mismatch` makes differ."""
    if "mismatch" not in plant.scenarios:
        return {}
    episodes = plant.scenarios["mismatch"].draw(plant, Draws(np.arange(_SAMPLE, dtype=np.uint64)))
    return {
        name: np.atleast_1d(values)
        for name, values in episodes.parameters.items()
        if np.any(values != getattr(plant.parameters, name))
    }


def estimate_mismatch(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Estimate whatever the plant's `mismatch` draws, as far as the readings show it."""
    names = (name for name in drawn_in_mismatch(plant) if influence(plant, name).on_readings)
    return {"estimate": tuple(names)}


def asked_for(estimate: Any) -> dict[str, Any]:
    """The names in the option `estimate`, each with the range that it was given, or None."""
    if isinstance(estimate, str):  # As a shell leaves it: area, or [area,decay].
        estimate = re.findall(r"[^\s,+\[\]'\"]+", estimate)
    if estimate is None or estimate is False:
        return {}
    if isinstance(estimate, Mapping | list | tuple) and all(isinstance(n, str) for n in estimate):
        return dict(estimate) if isinstance(estimate, Mapping) else dict.fromkeys(estimate)
    raise InputError(
        'estimate names parameters, as in ["area"], or gives their ranges, as in '
        f'{{"area": (0.5, 2)}}. It cannot be {estimate!r:.60}.'
    )


def priors_of(plant: Plant, ranges: Mapping[str, Any], learnt: Collection[str]) -> dict[str, Prior]:
    """For each parameter to estimate, from its range or else from the plant's `mismatch`.

    Those that are `learnt` by the plant's own design need none.
    """
    nominal = plant.parameters.as_dict()
    for name in ranges:
        if name not in nominal or not influence(plant, name).on_readings:
            able = [each for each in nominal if influence(plant, each).on_readings]
            if not able:
                raise InputError(f"{name} cannot be estimated: no parameter of this plant can.")
            if name not in nominal:
                refuse_unknown("parameter to estimate", [name], able)
            raise InputError(
                f"{name} cannot be estimated: the readings do not show it, or the equations need "
                f"it as one number. Choose from: {', '.join(able)}."
            )
        if name in learnt and ranges[name] is not None:
            raise InputError(f"This plant's MPC has its own estimator of {name}. Give it no range.")
    drawn = drawn_in_mismatch(plant) if ranges else {}
    return {n: _prior(plant, n, ranges[n], drawn.get(n)) for n in ranges if n not in learnt}


def _prior(plant: Plant, name: str, given: Any, drawn: Array | None) -> Prior:
    nominal = float(getattr(plant.parameters, name))
    if given is not None:
        low, high = checked_range(name, given)
        if not low <= nominal <= high or low == high:
            raise InputError(
                f"The range of {name!r} is {low:g} to {high:g}. Give a wider one, which holds its "
                f"nominal value of {nominal:g}."
            )
        drawn = np.linspace(low, high, _SAMPLE)
    else:
        if drawn is None and not nominal:
            raise InputError(
                f"{name} is 0, which tells nothing of how large it may be. Give its range, as in "
                f'estimate={{"{name}": [0, 1]}}.'
            )
        if drawn is None:
            drawn = nominal * (1 + _USUAL_ERROR * np.linspace(-1, 1, _SAMPLE))
        # A real plant may be further off than a scenario is, but a parameter keeps its sign.
        ends = np.array([min(drawn.min(), nominal), max(drawn.max(), nominal)])
        wider = np.outer(ends, [0.5, 2] if ends.prod() > 0 else [2])
        low, high = wider.min(), wider.max()
    spread = float(np.sqrt(np.mean((drawn - nominal) ** 2)))
    return Prior(nominal, spread, *(_furthest(plant, name, nominal, end) for end in (low, high)))


def _furthest(plant: Plant, name: str, nominal: float, end: float) -> float:
    """The value nearest to `end` that the plant's rules and the length of its step allow."""
    allowed, trial = nominal, float(end)
    for _ in range(_BISECTIONS):
        try:
            plant.parameters.updated({name: trial})
            plant.check_step({name: trial})
        except InputError:
            end = trial
        else:
            allowed = trial
        if allowed == end:
            break
        trial = (allowed + end) / 2
    return allowed
