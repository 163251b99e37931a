"""Finding where a signal sits at a limit, as the level of an overflowing tank does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from baselines.identification.record import Mask, runs
from baselines.identification.slopes import noise, resolution
from water_envs.plant.signals import Array

_SHORTEST_STAY_IN_ROWS = 3
_SHORTEST_NOISY_STAY_IN_ROWS = 10
_ABRUPT_IN_RESOLUTIONS = 20
_BAND_IN_DEVIATIONS = 4
_APPROACH_IN_BANDS = 5
_LONGEST_APPROACH_IN_ROWS = 10_000
_LEVEL_IN_DEVIATIONS = 0.25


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


def find_limits(names: Sequence[str], pieces: Sequence[Array]) -> tuple[list[Limit], list[Limit]]:
    """The sure limits, and the plateaus that may be limits, in the unbroken pieces of a log.

    A sure limit is an extreme reading that repeats exactly, and that the signal ran into at speed.
    """
    sure, doubtful = [], []
    for position, name in enumerate(names):
        stretches = [column[np.isfinite(column)] for column in (p[:, position] for p in pieces)]
        values = np.concatenate(stretches)
        if not len(values) or not np.ptp(values):
            continue
        for extreme in (
            Limit(name, "lower", float(values.min())),
            Limit(name, "upper", float(values.max())),
        ):
            if _is_sure_limit(extreme, values, stretches):
                sure.append(extreme)
            elif (plateau := _plateau(extreme, values)) and _has_corner(plateau, stretches):
                doubtful.append(plateau)
    return sure, doubtful


def _is_sure_limit(extreme: Limit, values: Array, stretches: Sequence[Array]) -> bool:
    abrupt = max(_ABRUPT_IN_RESOLUTIONS * resolution(values), 1e-4 * np.ptp(values))
    # A sensor that is slower than its logger repeats every reading, and the extreme one too.
    inner = values[(values.min() < values) & (values < values.max())]
    repeats = len(inner) / (1 + np.count_nonzero(np.diff(inner)))
    return any(
        end - start >= max(_SHORTEST_STAY_IN_ROWS, 2 * repeats)
        and start >= 2
        and abs(stretch[start - 2] - extreme.value) > abrupt
        for stretch in stretches
        for start, end in runs(extreme.holds(stretch))
    )


def _plateau(extreme: Limit, values: Array) -> Limit | None:
    """A band at the extreme that holds far more rows than the band beside it."""
    band = _BAND_IN_DEVIATIONS * noise(values[~extreme.holds(values)])
    depth = np.abs(values - extreme.value)
    near = values[depth <= 2 * band]
    beside = np.sum((depth > 2 * band) & (depth <= 4 * band))
    limit = Limit(extreme.name, extreme.side, float(np.median(near)), band)
    return limit if band and len(near) > 1.5 * beside else None


def _has_corner(plateau: Limit, stretches: Sequence[Array]) -> bool:
    """Whether the signal mostly keeps its speed up to the plateau, and is level from there on.

    A state that comes to rest, or turns round, slows down first, and creeps on inside the band.
    """
    verdicts = []
    for stretch in stretches:
        depth = plateau.outward * (plateau.value - stretch) / plateau.band
        verdicts += [
            _stops_abruptly(depth[:start], depth[start:end])
            for start, end in runs(depth <= 1)
            if end - start >= _SHORTEST_NOISY_STAY_IN_ROWS and _is_arrival(depth[:start])
        ]
    return sum(verdicts) > len(verdicts) / 2


def _rows_since(depth: float, before: Array) -> int:
    """How many rows ago the signal was last further from the plateau than `depth`, or 0."""
    further = before[-_LONGEST_APPROACH_IN_ROWS:][::-1] > depth
    return int(np.argmax(further)) + 1 if further.any() else 0


def _is_arrival(before: Array) -> bool:
    """Whether the signal comes from afar, and has not just strayed out of the band."""
    rows = _rows_since(_APPROACH_IN_BANDS, before)
    return rows > 0 and len(before) > 1 and bool(np.mean(before[-rows:] <= 1) < 0.5)


def _stops_abruptly(before: Array, stay: Array) -> bool:
    """Whether a signal stops abruptly, from its distances (in bands) before and on a plateau."""
    approach = before[-max(2, _rows_since(_APPROACH_IN_BANDS, before)) :]
    slope, at_entry = np.polyfit(np.arange(-len(approach), 0), approach, 1)
    rows = min(len(before), max(_rows_since(4 * approach[0], before), len(approach) + 1))
    earlier_speed = (before[-rows] - approach[0]) / max(1, rows - len(approach))
    if -slope <= max(earlier_speed / 2, _APPROACH_IN_BANDS / len(stay)):
        return False
    # Half as long again allows for an approach that slows a little, as to a rest beyond the limit.
    arrived = stay[max(0, int(np.ceil(-1.5 * at_entry / slope))) + len(approach) // 8 :]
    if len(arrived) < max(_SHORTEST_NOISY_STAY_IN_ROWS, len(approach)) / 2:
        return False
    count = max(3, len(approach) // 2)
    means = np.convolve(arrived, np.ones(count) / count, "valid") * _BAND_IN_DEVIATIONS
    error = 1 / np.sqrt(count)
    # Later means may fall, as the signal leaves. None may lie beyond the limit.
    return bool(
        means[0] < _LEVEL_IN_DEVIATIONS + 3 * error
        and -means.min() < _LEVEL_IN_DEVIATIONS + 4 * error
    )
