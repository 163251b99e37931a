"""Finding where a signal sits at a limit, as the level of an overflowing tank does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from baselines.identification.record import Mask, runs
from baselines.identification.slopes import noise, resolution
from water_envs.core.signals import Array

_SHORTEST_STAY_IN_ROWS = 3
_SHORTEST_NOISY_STAY_IN_ROWS = 10
_ABRUPT_IN_RESOLUTIONS = 20
_BAND_IN_DEVIATIONS = 4


@dataclass(frozen=True)
class Limit:
    """A value that a signal stays at and does not pass. Readings within `band` are at it."""

    name: str
    side: Literal["lower", "upper"]
    value: float
    band: float = 0.0

    @property
    def outward(self) -> int:
        return 1 if self.side == "upper" else -1

    def holds(self, values: Array) -> Mask:
        return self.outward * (self.value - values) <= self.band


def rows_at(limits: Sequence[Limit], names: Sequence[str], table: Array) -> Mask:
    at = np.zeros(len(table), dtype=bool)
    for limit in limits:
        at |= limit.holds(table[:, names.index(limit.name)])
    return at


def bounds(limits: Sequence[Limit], names: Sequence[str]) -> tuple[Array, Array]:
    """The lowest and the highest value that each signal can take."""
    ends = {"lower": np.full(len(names), -np.inf), "upper": np.full(len(names), np.inf)}
    for limit in limits:
        ends[limit.side][names.index(limit.name)] = limit.value
    return ends["lower"], ends["upper"]


def find_limits(names: Sequence[str], table: Array) -> tuple[list[Limit], list[Limit]]:
    """The sure limits, and the plateaus that may be either a limit or a state at rest.

    A sure limit is an extreme reading that repeats exactly, and that the signal ran into at speed.
    """
    sure, doubtful = [], []
    for name, column in zip(names, table.T, strict=True):
        values = column[np.isfinite(column)]
        if not len(values) or not np.ptp(values):
            continue
        for extreme in (
            Limit(name, "lower", float(values.min())),
            Limit(name, "upper", float(values.max())),
        ):
            if _is_run_into(extreme, values):
                sure.append(extreme)
            elif plateau := _plateau(extreme, values):
                doubtful.append(plateau)
    return sure, doubtful


def _is_run_into(extreme: Limit, values: Array) -> bool:
    abrupt = max(_ABRUPT_IN_RESOLUTIONS * resolution(values), 1e-4 * np.ptp(values))
    return any(
        end - start >= _SHORTEST_STAY_IN_ROWS
        and start >= 2
        and abs(values[start - 2] - extreme.value) > abrupt
        for start, end in runs(extreme.holds(values))
    )


def _plateau(extreme: Limit, values: Array) -> Limit | None:
    """A band at the extreme that holds far more rows than the band beside it."""
    band = _BAND_IN_DEVIATIONS * noise(values[~extreme.holds(values)])
    depth = np.abs(values - extreme.value)
    near = values[depth <= 2 * band]
    limit = Limit(extreme.name, extreme.side, float(np.median(near)), band)
    beside = np.sum((depth > 2 * band) & (depth <= 4 * band))
    longest = max(end - start for start, end in runs(limit.holds(values)))
    crowded = len(near) > 1.5 * beside and longest >= _SHORTEST_NOISY_STAY_IN_ROWS
    return limit if crowded else None
