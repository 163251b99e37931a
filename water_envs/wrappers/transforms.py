"""What each wrapper does, apart from any environment, so that an exported agent can do it too."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from water_envs.errors import InputError, refuse_unknown
from water_envs.memory import remembers
from water_envs.plant.base import Plant
from water_envs.plant.parameters import checked_number

Scaled = NDArray[np.floating[Any]]
Shares = float | Sequence[float] | Mapping[str, float]


class Rule:
    """A fixed change to observations or actions. The base changes nothing.

    A rule is rebuilt as `cls(plant, **settings)`, and its settings go into JSON.
    """

    kind: ClassVar[str]
    settings: dict[str, Any]
    repeat = 1
    frames = 1
    """How many observations it stacks."""
    observation_size: int | None = None
    action_size: int | None = None
    """Given by a rule that changes actions."""
    choices: tuple[int, ...] | None = None
    """Given by a rule whose actions are whole numbers: how many each can be."""
    needs_every_step = False
    """Whether it must see every step, and so go inside any rule that repeats."""
    controller: str | None = None
    """The baseline that it acts through, if any. `help` then says what the agent learnt."""
    help = ""
    action_meaning: str | None = None
    """A label for the action space. A saved model keeps it, and is refused under any other."""

    def observe(self, observation: Scaled, new: NDArray[np.bool_] | None = None) -> Scaled:
        """The changed observation. Around a rule that repeats, `new` marks the rows that count."""
        return observation

    def act(self, action: Scaled, unwrapped_observation: Scaled) -> Scaled:
        return action

    def forget(self, rows: Any) -> None:
        """Clear any memory of the given rows, or with None of all."""

    def follow_episodes(self, steps: int) -> None:
        """Prepare for episodes of this length, if the rule depends on it."""


class Increments(Rule):
    """The rule of `IncrementalAction`.

    Args:
        plant: The plant whose signals it works on.
        max_change: A share of the range: one for all the actuators, one for each, or some by name.
    """

    kind = "incremental_action"

    def __init__(self, plant: Plant, max_change: Shares = 0.05) -> None:
        names = moved = plant.actions.names
        given: Any = max_change
        if isinstance(max_change, Mapping) and max_change:
            refuse_unknown("action", max_change, names)
            moved, given = tuple(max_change), [*max_change.values()]
        shares = dict(zip(moved, checked_shares("max_change", given, moved), strict=True))
        if hidden := [name for name in shares if name not in plant.observed]:
            raise InputError(f"Increments need the last {hidden[0]!r}. Add it to `observed`.")
        for name, share in shares.items():
            action = plant.actions[name]
            least = np.diff(action.levels or (0, 0)).max() / 2 / (action.high - action.low)
            if share <= least:
                raise InputError(
                    f"A max_change of {share:g} cannot take {action.name!r} from one level to the "
                    f"next. Give more than {least:g}."
                )
        stored = shares if isinstance(max_change, Mapping) else [*shares.values()]
        self.settings, self.action_size = {"max_change": stored}, len(names)
        # An actuator that is not named adds up to half its range to its centre: it is absolute.
        self._largest = 2 * np.array([shares.get(name, 0.5) for name in names], dtype=np.float32)
        self._adds = np.array([name in shares for name in names], dtype=np.float32)
        self._last = np.array([plant.observations.index(n) if n in shares else 0 for n in names])

    def act(self, action: Scaled, unwrapped_observation: Scaled) -> Scaled:
        last = self._adds * unwrapped_observation.take(self._last, axis=-1)
        return within_bounds(last + self._largest * within_bounds(action))


class Levels(Rule):
    """The rule of `DiscreteLevels`.

    Args:
        plant: The plant whose signals it works on.
    """

    kind = "discrete_levels"

    def __init__(self, plant: Plant) -> None:
        actions = plant.actions
        if free := [action.name for action in actions if action.levels is None]:
            raise InputError(
                f"Discrete actions need levels for every action, and {free[0]!r} has none. "
                "Declare them with Signal(..., levels=(...))."
            )
        levels = [action.levels or () for action in actions]
        self.settings, self.action_size = {}, len(actions)
        self._counts = tuple(map(len, levels))
        self.choices = self._counts
        self._firsts = np.cumsum([0, *self._counts[:-1]])
        centres, half_ranges = (
            np.repeat(z, self._counts) for z in (actions.centre, actions.half_range)
        )
        self._scaled = (np.concatenate(levels) - centres) / half_ranges

    def act(self, action: Scaled, unwrapped_observation: Scaled) -> Scaled:
        if ((action < 0) | (action >= self._counts) | (action != np.floor(action))).any():
            highest = ", ".join(str(count - 1) for count in self._counts)
            raise InputError(
                f"An action gives the positions of levels: whole numbers from 0 to {highest}."
            )
        return self._scaled[self._firsts + action.astype(np.intp)]


class Repeats(Rule):
    """The rule of `ActionRepeat`.

    Args:
        plant: The plant whose signals it works on.
        repeat: The number of steps for which each action is given.
    """

    kind = "action_repeat"

    def __init__(self, plant: Plant, repeat: int) -> None:
        self.repeat = checked_number("repeat", repeat, whole=True, at_least=1)
        self.settings = {"repeat": self.repeat}


@remembers(averages="_averages")
class Features(Rule):
    """The rule of `ObservationFeatures`.

    Args:
        plant: The plant whose signals it works on.
        features: For each feature, the weights of observations by name. By default, each
            observation but `elapsed` is a feature.
        trends: For each trend, weights and the number of steps over which to average.
        excesses: For each excess, weights and a threshold.
    """

    kind = "observation_features"

    def __init__(
        self,
        plant: Plant,
        features: Sequence[Mapping[str, float]] | None = None,
        trends: Sequence[tuple[Mapping[str, float], float]] = (),
        excesses: Sequence[tuple[Mapping[str, float], float]] = (),
    ) -> None:
        if features is None:
            features = [{name: 1.0} for name in plant.observations.names if name != "elapsed"]
        for kind, pairs, second in (("trend", trends, "time"), ("excess", excesses, "threshold")):
            if not all(isinstance(pair, Sequence) and len(pair) == 2 for pair in pairs):
                raise InputError(f"Give each {kind} as weights and a {second}: [{{NAME: 1.0}}, 5].")
        sums = [*features, *(weights for weights, _ in (*excesses, *trends))]
        if not sums or not all(isinstance(weights, Mapping) for weights in sums):
            raise InputError("Give features as a list of weights by name: [{NAME: 1.0}, ...].")
        self._weights = np.zeros((len(plant.observations), len(sums)))
        for i, weights in enumerate(sums):
            refuse_unknown("observation", weights, plant.observations.names)
            for name, weight in weights.items():
                row = plant.observations.index(name)
                self._weights[row, i] = checked_number(f"The weight of {name}", weight)
        times = [checked_number("A trend's time", steps, at_least=1) for _, steps in trends]
        thresholds = [checked_number("A threshold", threshold) for _, threshold in excesses]
        plain = ({name: float(weight) for name, weight in weights.items()} for weights in sums)
        self.settings = {
            "features": [next(plain) for _ in features],
            "excesses": [[next(plain), threshold] for threshold in thresholds],
            "trends": [[next(plain), steps] for steps in times],
        }
        self._excesses = slice(len(features), len(features) + len(excesses))
        self._thresholds = np.array(thresholds)
        self.observation_size, self.needs_every_step = len(sums), bool(trends)
        self._rates = 1 / np.array(times)
        self._averages = np.zeros(0)

    @property
    def reads(self) -> Any:
        """For each of the plant's observations, whether any feature depends on it."""
        return self._weights.any(axis=1)

    def observe(self, observation: Scaled, new: NDArray[np.bool_] | None = None) -> Scaled:
        sums = observation @ self._weights
        if len(self._thresholds):
            sums[..., self._excesses] = np.maximum(sums[..., self._excesses] - self._thresholds, 0)
        if self.needs_every_step:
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
        elif self.needs_every_step:
            self._averages[rows] = np.nan


def checked_shares(option: str, given: Any, names: Sequence[str]) -> list[float]:
    """A share of each named signal's range, from one for all or one for each."""
    shares = list(given) if np.ndim(given) else [given] * len(names)
    if len(shares) != len(names):
        raise InputError(f"Give one {option}, or one for each of: {', '.join(names)}.")
    return [checked_number(option, share, above=0, at_most=1) for share in shares]


def within_bounds(action: Scaled) -> Scaled:
    """Clip to [-1, 1], in a fraction of the time that `np.clip` takes."""
    return np.minimum(np.maximum(action, -1.0), 1.0)
