"""Series on the plant's steps, and the window of them that each episode draws."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from water_envs.core.signals import Array

Indices: TypeAlias = NDArray[np.integer]
Uniform: TypeAlias = Callable[[str], Array]
Series: TypeAlias = Callable[[Indices], Array]


class Span(NamedTuple):
    """The steps from `start` up to `stop` of the series whose values as read give `digest`."""

    digest: str
    start: int
    stop: int

    def overlaps(self, other: "Span") -> bool:
        return self.digest == other.digest and self.start < other.stop and other.start < self.stop


@dataclass(frozen=True, eq=False)
class Choice:
    """The windows that some series draw together: where each starts, in each series.

    `time_of_day` (in steps, ascending) is given when it must agree with another choice's.
    """

    starts: dict[str, Indices]
    time_of_day: Indices | None = None

    def __len__(self) -> int:
        return len(next(iter(self.starts.values())))


@dataclass(frozen=True, eq=False)
class _Window:
    values: Array
    starts: Indices
    last_step: int

    def __call__(self, steps: Indices) -> Array:
        return self.values.take(np.minimum(steps, self.last_step) + self.starts)


@dataclass(frozen=True, eq=False)
class Dataset:
    """A user's series, ready for episodes of `steps` steps in `windows` distinct windows."""

    steps: int
    windows: int
    notes: tuple[str, ...]
    fingerprint: str
    spans: dict[str, Span]
    _values: dict[str, Array] = field(repr=False)
    _choices: tuple[Choice, ...] = field(repr=False)

    def __deepcopy__(self, memo: dict[int, object]) -> "Dataset":
        return self  # Nothing in it changes, and it can be large.

    def starts(self, uniform: Uniform) -> dict[str, Indices]:
        """For each series, the step at which each row's window starts."""
        starts: dict[str, Indices] = {}
        time_of_day = None
        for choice in self._choices:
            share = uniform(f"window of {min(choice.starts)}")
            if choice.time_of_day is None or time_of_day is None:
                picked = (share * len(choice)).astype(np.intp)
            else:
                first = choice.time_of_day.searchsorted(time_of_day, "left")
                stop = choice.time_of_day.searchsorted(time_of_day, "right")
                picked = first + (share * (stop - first)).astype(np.intp)
            if choice.time_of_day is not None:
                time_of_day = choice.time_of_day[picked]
            starts |= {name: at[picked].astype(np.intp) for name, at in choice.starts.items()}
        return starts

    def draw(self, uniform: Uniform) -> dict[str, Series]:
        """For each series, a function from steps (T, 1) to values (T, rows), or (T, 1) if alike."""
        starts = self.starts(uniform)
        return {
            name: _Window(
                self._values[name], starts[name][: 1 if len(choice) == 1 else None], self.steps - 1
            )
            for choice in self._choices
            for name in choice.starts
        }
