"""What other libraries' wrappers do, as rules that an agent applies itself and stores in JSON.

Observations are kept flat throughout, so a stack of frames is one row, the oldest frame first.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents.runtime.residual import Residual
from baselines.mpc_actions import MpcSettings
from water_envs import InputError, Plant
from water_envs.errors import refuse_unknown
from water_envs.memory import remembers
from water_envs.plant.parameters import checked_number
from water_envs.wrappers.transforms import Features, Increments, Repeats, Rule, Scaled

MOST_WRAPPERS = 100
MOST_FRAMES = 1000
MOST_INPUTS = 100_000


class Normalisation(Rule):
    """Standardises observations with a frozen mean and standard deviation."""

    kind = "normalise_observation"

    def __init__(self, plant: Plant, mean: ArrayLike, deviation: ArrayLike) -> None:
        self._mean, self._deviation = _numbers("mean", mean), _numbers("deviation", deviation)
        if not self._deviation.all():
            raise InputError("A normalisation's deviation cannot be zero.")
        self.settings = {"mean": self._mean.tolist(), "deviation": self._deviation.tolist()}

    def observe(self, observation: Scaled, new: NDArray[np.bool_] | None = None) -> Scaled:
        return ((observation - self._mean) / self._deviation).astype(np.float32)


class Clipping(Rule):
    """Clips observations to a range."""

    kind = "clip_observation"

    def __init__(self, plant: Plant, low: ArrayLike, high: ArrayLike) -> None:
        self._low, self._high = _numbers("low", low), _numbers("high", high)
        self.settings = {"low": self._low.tolist(), "high": self._high.tolist()}

    def observe(self, observation: Scaled, new: NDArray[np.bool_] | None = None) -> Scaled:
        return np.minimum(np.maximum(observation, self._low), self._high).astype(np.float32)


@remembers(stack="_stack")
class FrameStack(Rule):
    """Stacks the latest observations.

    `padding` stands for the frames before an episode. With None, its first frame does.
    """

    kind = "frame_stack"

    def __init__(self, plant: Plant, frames: int, padding: ArrayLike | None = None) -> None:
        self.frames = checked_number("frames", frames, whole=True, at_least=1, at_most=MOST_FRAMES)
        self._padding = None if padding is None else _numbers("padding", padding)
        stored = None if self._padding is None else self._padding.tolist()
        self.settings = {"frames": self.frames, "padding": stored}
        self._stack: Scaled = np.zeros(0)

    def observe(self, observation: Scaled, new: NDArray[np.bool_] | None = None) -> Scaled:
        first = observation if self._padding is None else 0 * observation + self._padding
        start = np.tile(first, (1, self.frames))
        if self._stack.shape != start.shape:
            self._stack = start
        before = np.where(np.isnan(self._stack), start, self._stack)
        after = np.concatenate([before[:, observation.shape[1] :], observation], axis=1)
        self._stack = after if new is None else np.where(new[:, None], after, before)
        return self._stack.astype(np.float32)

    def forget(self, rows: Any) -> None:
        if rows is None:
            self._stack = np.zeros(0)
        else:
            self._stack[rows] = np.nan


class Rescaling(Rule):
    """Maps a model's actions linearly to the plant's scaled ones."""

    kind = "rescale_action"

    def __init__(self, plant: Plant, gain: ArrayLike, offset: ArrayLike) -> None:
        self._gain, self._offset = _numbers("gain", gain), _numbers("offset", offset)
        self.settings = {"gain": self._gain.tolist(), "offset": self._offset.tolist()}

    def act(self, action: Scaled, unwrapped_observation: Scaled) -> Scaled:
        return (self._gain * action + self._offset).astype(np.float32)


IN_RECIPES = (Increments, Repeats, Features, Residual, MpcSettings)
STORED = (*IN_RECIPES, Normalisation, Clipping, FrameStack, Rescaling)


def make_rule(plant: Plant, description: Mapping[str, Any], among: Sequence[Any] = STORED) -> Rule:
    """A wrapper's rule from its `kind` and its settings."""
    settings, rules = dict(description), {rule.kind: rule for rule in among}
    kind = str(settings.pop("kind", ""))
    refuse_unknown("kind of wrapper", [kind], rules)
    try:
        return rules[kind](plant, **settings)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The settings of the wrapper {kind!r} do not fit: {error}.") from error


def sizes(plant: Plant, rules: Sequence[Rule]) -> tuple[int, int]:
    """How many observations and actions a model has under the rules, which come outermost first."""
    observations, actions = len(plant.observations), len(plant.actions)
    for rule in reversed(rules):
        if not isinstance(rule, IN_RECIPES):
            size = actions if isinstance(rule, Rescaling) else observations
            if any(isinstance(v, list) and len(v) != size for v in rule.settings.values()):
                raise InputError(f"The wrapper {rule.kind!r} is not for {size} values.")
        observations = (rule.observation_size or observations) * rule.frames
        actions = rule.action_size or actions
        if observations > MOST_INPUTS:
            raise InputError(
                f"The wrappers give {observations:,} observations, and the limit is "
                f"{MOST_INPUTS:,}. Stack fewer frames, or take fewer features."
            )
    return observations, actions


def _numbers(name: str, given: ArrayLike) -> NDArray[np.float64]:
    array = np.array(given, dtype=np.float64).ravel()
    if not np.isfinite(array).all():
        raise InputError(f"A wrapper's {name} holds a number that is not finite.")
    return array
