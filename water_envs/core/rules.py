"""What each wrapper does, apart from any environment, so that an exported agent can do it too."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from water_envs.core.parameters import checked_number
from water_envs.core.plant import Plant
from water_envs.errors import InputError, refuse_unknown

Scaled = NDArray[np.floating[Any]]


class Rule:
    """A fixed change to observations or actions. The base changes nothing.

    A rule is rebuilt as `cls(plant, **settings)`, and its settings go into JSON.
    """

    kind: ClassVar[str]
    settings: dict[str, Any]
    repeat = 1
    observation_size: int | None = None
    action_size: int | None = None

    def observe(self, observation: Scaled) -> Scaled:
        return observation

    def act(self, action: Scaled, unwrapped_observation: Scaled) -> Scaled:
        return action


class Increments(Rule):
    kind = "incremental_action"

    def __init__(self, plant: Plant, max_change: float | Sequence[float] = 0.05) -> None:
        names = plant.actions.names
        shares = list(max_change) if np.ndim(max_change) else [max_change] * len(names)  # type: ignore[arg-type]
        if len(shares) != len(names):
            raise InputError(f"Give one max_change, or one for each of: {', '.join(names)}.")
        if hidden := [name for name in names if name not in plant.observed]:
            raise InputError(f"Increments need the last {hidden[0]!r}. Add it to `observed`.")
        shares = [checked_number("max_change", share, above=0, at_most=1) for share in shares]
        self.settings = {"max_change": shares}
        self._largest = 2 * np.array(shares, dtype=np.float32)
        self._last = np.array([plant.observations.index(name) for name in names])

    def act(self, action: Scaled, unwrapped_observation: Scaled) -> Scaled:
        last = unwrapped_observation.take(self._last, axis=-1)
        return within_bounds(last + self._largest * within_bounds(action))


class Repeats(Rule):
    kind = "action_repeat"

    def __init__(self, plant: Plant, repeat: int) -> None:
        self.repeat = checked_number("repeat", repeat, whole=True, at_least=1)
        self.settings = {"repeat": self.repeat}


class Features(Rule):
    kind = "observation_features"

    def __init__(self, plant: Plant, features: Sequence[Mapping[str, float]]) -> None:
        if not features or not all(isinstance(feature, Mapping) for feature in features):
            raise InputError("Give features as a list of weights by name: [{NAME: 1.0}, ...].")
        self._weights = np.zeros((len(plant.observations), len(features)))
        for i, feature in enumerate(features):
            refuse_unknown("observation", feature, plant.observations.names)
            for name, weight in feature.items():
                row = plant.observations.index(name)
                self._weights[row, i] = checked_number(f"The weight of {name}", weight)
        self.settings = {"features": [{n: float(w) for n, w in f.items()} for f in features]}
        self.observation_size = len(features)

    def observe(self, observation: Scaled) -> Scaled:
        return (observation @ self._weights).astype(np.float32)


def within_bounds(action: Scaled) -> Scaled:
    """Clip to [-1, 1], in a fraction of the time that `np.clip` takes."""
    return np.minimum(np.maximum(action, -1.0), 1.0)
