"""One column of numbers and its times, as read and before any resampling."""

import contextlib
import enum
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from water_envs.durations import DAY, HOUR, MINUTE
from water_envs.errors import InputError
from water_envs.plant.signals import Array

Indices: TypeAlias = NDArray[np.integer]


class DataWarning(UserWarning):
    """Something was assumed, filled in or left out while reading a user's data."""


class Zone(enum.Enum):
    """What is known of the clock that stamped a series."""

    UNSTATED = enum.auto()
    UTC = enum.auto()  # The instants are known, but not the local time.
    LOCAL = enum.auto()  # Both are known.


@dataclass(frozen=True, eq=False)
class Times:
    """When each row was sampled; NaN where a row does not say.

    For time stamps, `values` are seconds since 1970 that run evenly through clock changes, and
    adding `offsets` (s) gives the local clock. Otherwise they are the table's own numbers.

    `ends` are the times as written, if they ended intervals and `values` are now the starts.
    `repeats` says how many of the table's rows had each time.
    """

    values: Array
    unit: str | None
    offsets: Array | None = None
    notes: tuple[str, ...] = ()
    zone: Zone = Zone.UNSTATED
    ends: Array | None = None
    repeats: Indices | None = None

    def take(self, rows: NDArray[np.integer] | NDArray[np.bool_]) -> "Times":
        each = {name: getattr(self, name) for name in ("values", "offsets", "ends", "repeats")}
        return replace(self, **{name: z[rows] for name, z in each.items() if z is not None})


@dataclass(frozen=True, eq=False)
class Samples:
    """Values (NaN where missing) in time order, with the row of the table that each came from.

    If `held`, each value lasts until the next. If `on_change`, a value was stored only when it
    changed, so that no quiet spell is a gap.
    """

    label: str
    values: Array
    unit: str | None
    times: Times | None
    rows: NDArray[np.integer]
    notes: tuple[str, ...] = ()
    held: bool = False
    on_change: bool = False

    def take(self, rows: NDArray[np.integer] | NDArray[np.bool_]) -> "Samples":
        times = None if self.times is None else self.times.take(rows)
        return replace(self, values=self.values[rows], times=times, rows=self.rows[rows])


@contextlib.contextmanager
def errors_labelled(label: str, notes: Iterable[str] = ()) -> Iterator[None]:
    """Give any InputError a label for its source, and the notes so far, which may explain it."""
    try:
        yield
    except InputError as error:
        told = "".join(f"\nNote: {note}" for note in dict.fromkeys(notes))
        raise InputError(f"{label}{': ' if label else ''}{error}{told}") from None


def duration_text(seconds: float) -> str:
    """A duration as text, in the unit that suits it."""
    for unit, length in (("days", DAY), ("h", HOUR), ("min", MINUTE)):
        if seconds >= 2 * length:
            return f"{seconds / length:.4g} {unit}"
    return f"{seconds:.4g} s"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
