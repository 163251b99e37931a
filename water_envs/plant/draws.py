"""The random numbers and recorded data that a scenario builds its episodes from.

Each episode takes one 64-bit key from its environment's generator. Every number that it needs is
then a hash (SplitMix64) of that key, a name and a position. So a batch draws for all its rows at
once, nothing depends on the order or size of the requests, and a new draw leaves the others as
they were. These streams define the episodes: to change them is to change every environment.
"""

import hashlib
from collections.abc import Callable, Mapping
from functools import cache
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from water_envs.plant.signals import Array

Steps = NDArray[np.int64]
Series = Callable[[Steps], Array]
"""From step numbers of shape (T, 1) to values that broadcast to (T, rows)."""

Keys = NDArray[np.uint64]
Bits = TypeVar("Bits", int, Keys)

_GOLDEN = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
_QUANTILE_BITS = 16
_FEW = 12
"""Up to this many draws for one row, Python's integers are quicker than arrays."""


def _mixed(z: Bits) -> Bits:
    """SplitMix64's output function. An array is changed in place, and wraps around by itself."""
    for shift, factor in _ROUNDS:
        z ^= z >> shift
        z *= factor
        if isinstance(z, int):
            z %= 2**64
    z ^= z >> 31
    return z


@cache
def _name_key(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")


@cache
def _normal_quantiles() -> Array:
    """Normal quantiles to 4.3 σ. A table is faster than a transform, and the same everywhere."""
    count, quantile = 2**_QUANTILE_BITS, NormalDist().inv_cdf
    lower = np.array([quantile((i + 0.5) / count) for i in range(count // 2)])
    return np.concatenate([lower, -lower[::-1]])


class Draws:
    """Named random draws, with one column for each episode of a batch. A scenario is given these.

    The same name gives the same draw, so give each draw a name of its own.

    Args:
        keys: One 64-bit key for each episode.
        recordings: The user's data for these episodes, by signal.

    Attributes:
        rows: The number of episodes.
    """

    def __init__(self, keys: Keys, recordings: Mapping[str, Series] | None = None) -> None:
        self.rows = len(keys)
        self._keys: Any = int(keys[0]) if self.rows == 1 else keys
        self._recordings = dict(recordings or {})
        self._unread = set(self._recordings)

    def uniform(
        self,
        name: str,
        low: float | Array = 0.0,
        high: float | Array = 1.0,
        count: int | None = None,
    ) -> Array:
        """Uniform in [low, high), of shape (rows,), or (count, rows).

        Args:
            name: The name of the draw.
            low: The lower end.
            high: The upper end.
            count: How many to draw for each episode, if more than one.
        """
        stream, size = self._stream(name), count or 1
        if self.rows == 1 and size <= _FEW:
            few = (_mixed((stream + i * _GOLDEN) % 2**64) for i in range(1, size + 1))
            fractions = np.array([[(bits >> 11) * 2.0**-53] for bits in few])
        else:
            fractions = (self._bits(stream, np.arange(size)[:, None]) >> 11) * 2.0**-53
        return low + (high - low) * (fractions if count else fractions[0])

    def integers(self, name: str, low: int, high: int, count: int | None = None) -> Steps:
        """Uniform over a range of whole numbers, of shape (rows,), or (count, rows).

        Args:
            name: The name of the draw.
            low: The least number.
            high: The greatest number, which is included.
            count: How many to draw for each episode, if more than one.
        """
        return np.floor(self.uniform(name, low, high + 1, count)).astype(np.int64)

    def noise(self, name: str, deviation: float | Array = 1.0) -> Series:
        """Gaussian white noise: one value for each step, or any other whole number.

        Args:
            name: The name of the draw.
            deviation: The standard deviation.
        """
        stream = self._stream(name)

        def series(steps: Steps) -> Array:
            index = self._bits(stream, steps) >> (64 - _QUANTILE_BITS)
            return _normal_quantiles().take(index.view(np.int64)) * deviation

        return series

    def recorded(self, name: str) -> Series | None:
        """The user's data for a signal, if any. A scenario that asks for it must apply it.

        Args:
            name: The name of the signal.
        """
        self._unread.discard(name)
        return self._recordings.get(name)

    def unread(self) -> dict[str, Series]:
        """The user's data that `recorded` was not asked for. It replaces those disturbances."""
        return {name: self._recordings[name] for name in sorted(self._unread)}

    def _stream(self, name: str) -> Any:
        return _mixed(self._keys ^ _name_key(name))

    @staticmethod
    def _bits(stream: Any, positions: Steps) -> Keys:
        return _mixed(stream + (positions + 1).astype(np.uint64) * _GOLDEN)
