"""Named physical quantities, and their fixed scaling onto [-1, 1]."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from water_envs.errors import InputError, refuse_unknown
from water_envs.plant.parameters import checked_number

Scalar = Any
"""A CasADi scalar symbol, or a number."""

Array = NDArray[np.float64]

MOST_LEVELS = 256
LONGEST_DELAY = 1000  # steps
MOVE_TOLERANCE = 1e-9
"""A level is within reach if it is beyond `max_move` by no more than this share, as by rounding."""


class Values(dict[str, Any]):
    """Values by name: `values.level` is `values["level"]`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"There is no {name!r} among: {', '.join(self)}.") from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


@dataclass(frozen=True)
class Signal:
    """A named quantity, with its unit and its usual range.

    `levels`, `max_move` and `delay` describe a real actuator, and only an action may have them.

    Attributes:
        name: The name in observations, in `info` and in the plant's equations.
        unit: The unit, such as "m³/min", or "-" for none.
        low: The lower end of the usual range, which is scaled to -1. For an action it is the least
            that the actuator can give.
        high: The upper end, which is scaled to 1. For an action it is the most.
        description: A few words on what it is.
        valid: What is physically possible. Data or a starting state outside it is refused.
        scaled: False leaves an observation in its own unit.
        levels: The only values that the actuator can take. It takes the one nearest to a request.
        max_move: The most by which the actuator can change in one step, in its unit.
        delay: How many steps pass before the plant's `step` gets a command.
        columns: Names under which data files often give this signal, the best first.
    """

    name: str
    unit: str
    low: float
    high: float
    description: str = ""
    valid: tuple[float, float] = (-math.inf, math.inf)
    scaled: bool = True
    _: KW_ONLY
    levels: tuple[float, ...] | None = None
    max_move: float | None = None
    delay: int = 0
    columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not -math.inf < self.low < self.high < math.inf:
            raise InputError(
                f"The range of {self.name!r} is {self.low} to {self.high}. "
                "Give finite ends, the low one first."
            )
        if self.max_move is not None:
            move = checked_number(f"The max_move of {self.name!r}", self.max_move, above=0)
            object.__setattr__(self, "max_move", move)
        delay = checked_number(
            f"The delay of {self.name!r}, in steps,",
            self.delay,
            whole=True,
            at_least=0,
            at_most=LONGEST_DELAY,
        )
        object.__setattr__(self, "delay", delay)
        if self.levels is not None:
            object.__setattr__(self, "levels", self._checked_levels(self.levels))
        columns: Any = self.columns
        object.__setattr__(self, "columns", (columns,) if isinstance(columns, str) else (*columns,))

    def _checked_levels(self, given: Any) -> tuple[float, ...]:
        if not isinstance(given, Collection) or not 2 <= len(given) <= MOST_LEVELS:
            raise InputError(
                f"The levels of {self.name!r} must be from 2 to {MOST_LEVELS} values, as in "
                f"levels=({self.low:g}, {self.high:g})."
            )
        levels = sorted(
            checked_number(f"A level of {self.name!r}", level, at_least=self.low, at_most=self.high)
            for level in given
        )
        gaps = [above - below for below, above in pairwise(levels)]
        if not min(gaps):
            raise InputError(f"{self.name!r} has a level twice. Give each once.")
        if self.max_move is not None and max(gaps) > self.max_move * (1 + MOVE_TOLERANCE):
            raise InputError(
                f"{self.name!r} cannot move between levels that are {max(gaps):g} apart, since its "
                f"max_move is {self.max_move:g}. Give a max_move of at least {max(gaps):g}."
            )
        return tuple(levels)


class Signals:
    """An ordered set of signals, indexed by position or by name.

    Args:
        *signals: The signals, each with a name of its own.

    Attributes:
        names: The signals' names.
        low: The lower ends of their ranges.
        high: The upper ends.
        centre: The physical values that are scaled to 0.
        half_range: The physical differences that are scaled to 1.
    """

    def __init__(self, *signals: Signal) -> None:
        self._signals = signals
        self.names = tuple(signal.name for signal in signals)
        if repeated := {name for name in self.names if self.names.count(name) > 1}:
            raise InputError(f"Two signals are named {min(repeated)!r}. Rename one.")
        self.low = np.array([signal.low for signal in signals], dtype=float)
        self.high = np.array([signal.high for signal in signals], dtype=float)
        scaled = np.array([signal.scaled for signal in signals], dtype=bool)
        self.centre = np.where(scaled, (self.high + self.low) / 2, 0.0)
        self.half_range = np.where(scaled, (self.high - self.low) / 2, 1.0)

    def __len__(self) -> int:
        return len(self._signals)

    def __iter__(self) -> Iterator[Signal]:
        return iter(self._signals)

    def __getitem__(self, key: int | str) -> Signal:
        return self._signals[self.index(key) if isinstance(key, str) else key]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Signals) and self._signals == other._signals

    def __hash__(self) -> int:
        return hash(self._signals)

    def __repr__(self) -> str:
        return f"Signals({', '.join(self.names)})"

    def index(self, name: str) -> int:
        """The position of a signal.

        Args:
            name: The signal's name.
        """
        refuse_unknown("signal", [name], self.names)
        return self.names.index(name)

    def encode(self, physical: ArrayLike | Mapping[str, ArrayLike]) -> NDArray[np.float32]:
        """Scale physical values, so that each range becomes [-1, 1]. Nothing is clipped.

        Args:
            physical: A value for every signal, by name or along the last axis.
        """
        values = self.stack(physical) if isinstance(physical, Mapping) else self._sized(physical)
        return ((values - self.centre) / self.half_range).astype(np.float32)

    def decode(self, encoded: ArrayLike) -> Array:
        """The physical values of scaled ones.

        Args:
            encoded: A scaled value for every signal, along the last axis.
        """
        return self._sized(encoded) * self.half_range + self.centre

    def named(self, values: Array) -> Values:
        """Split an array by name.

        Args:
            values: A value for every signal, along the last axis.
        """
        return Values(zip(self.names, values.transpose(-1, *range(values.ndim - 1)), strict=True))

    def stack(self, values: Mapping[str, ArrayLike]) -> Array:
        """Join named values along a new last axis.

        Args:
            values: A number or an array for every signal, by name.
        """
        if len(values) != len(self.names) or not all(name in values for name in self.names):
            refuse_unknown("signal", values, self.names)
            missing = ", ".join(name for name in self.names if name not in values)
            raise InputError(f"Give a value for {missing} too.")
        if len(self.names) == 1:
            return np.asarray(values[self.names[0]], dtype=float)[..., None]
        columns = np.broadcast_arrays(*(values[name] for name in self.names))
        return np.stack(columns, axis=-1, dtype=float)

    def _sized(self, values: ArrayLike) -> Array:
        array = np.asarray(values, dtype=float)
        if array.shape[-1:] != self.centre.shape:
            raise InputError(
                f"Expected {len(self)} values ({', '.join(self.names)}) along the last axis, "
                f"but the shape is {array.shape}."
            )
        return array
