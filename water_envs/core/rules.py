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
    remembers = False
    """Such a rule must see every step, so it goes inside any rule that repeats."""

    def observe(self, observation: Scaled) -> Scaled:
        return observation

    def act(self, action: Scaled, unwrapped_observation: Scaled) -> Scaled:
        return action

    def forget(self, rows: Any) -> None:
        """Clear any memory of the given rows, or with None of all."""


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

    def __init__(
        self,
        plant: Plant,
        features: Sequence[Mapping[str, float]],
        trends: Sequence[tuple[Mapping[str, float], float]] = (),
    ) -> None:
        if not all(isinstance(trend, Sequence) and len(trend) == 2 for trend in trends):
            raise InputError("Give each trend as weights and a time: [{NAME: 1.0}, STEPS].")
        sums = [*features, *(weights for weights, _ in trends)]
        if not sums or not all(isinstance(weights, Mapping) for weights in sums):
            raise InputError("Give features as a list of weights by name: [{NAME: 1.0}, ...].")
        self._weights = np.zeros((len(plant.observations), len(sums)))
        for i, weights in enumerate(sums):
            refuse_unknown("observation", weights, plant.observations.names)
            for name, weight in weights.items():
                row = plant.observations.index(name)
                self._weights[row, i] = checked_number(f"The weight of {name}", weight)
        times = [checked_number("A trend's time", steps, at_least=1) for _, steps in trends]
        plain = [{name: float(weight) for name, weight in weights.items()} for weights in sums]
        self.settings = {
            "features": plain[: len(features)],
            "trends": [list(trend) for trend in zip(plain[len(features) :], times, strict=True)],
        }
        self.observation_size, self.remembers = len(sums), bool(trends)
        self._rates = 1 / np.array(times)
        self._averages = np.zeros(0)

    def observe(self, observation: Scaled) -> Scaled:
        sums = observation @ self._weights
        if self.remembers:
            latest = sums[..., -len(self._rates) :]
            if self._averages.shape != latest.shape:
                self._averages = latest.copy()
            fresh = (observation[..., -1:] == 0) | np.isnan(self._averages)
            averages = np.where(fresh, latest, self._averages)
            latest -= averages
            self._averages = averages + self._rates * latest
        return sums.astype(np.float32)

    def forget(self, rows: Any) -> None:
        if rows is None:
            self._averages = np.zeros(0)
        elif self.remembers:
            self._averages[rows] = np.nan


def within_bounds(action: Scaled) -> Scaled:
    """Clip to [-1, 1], in a fraction of the time that `np.clip` takes."""
    return np.minimum(np.maximum(action, -1.0), 1.0)
