"""The random changes that `mppi` makes to a plan. Tables are by stage, action and sample."""

import math

import numpy as np
from numpy.typing import NDArray

from water_envs.plant.signals import Array

_Indices = NDArray[np.intp]
_SIZES = 300.0
"""The largest perturbation over the smallest."""
_POOLS, _MOST_IN_A_POOL = 16, 4_000_000
"""The pool holds the shapes of this many rounds, unless they are more values than the most."""


class Waves:
    """Noise with more or less power in slow waves, and of any size.

    Drawing the shapes would take most of a round's time, so they are drawn once, into a pool. Each
    round takes a run of them from a random place, and draws only their sizes and signs.
    """

    def __init__(self, stages: int, actions: int, samples: int, noise: float, seed: int) -> None:
        self._noise = noise
        count = samples * min(max(_MOST_IN_A_POOL // (stages * actions * samples), 2), _POOLS)
        random = np.random.default_rng(seed)
        powers = np.arange(1, stages + 2)[:, None] ** -random.uniform(0.5, 2, count)
        powers /= np.sqrt((powers**2).sum(axis=0) / 2)
        self._pool = np.empty((actions, stages, count), dtype=np.float32)
        for shapes in self._pool:
            phases = random.standard_normal((stages + 1, count, 2)).view(complex)[..., 0]
            shapes[...] = np.fft.irfft(powers * phases, axis=0, norm="forward")[:stages] / 3

    def fill(self, random: np.random.Generator, changes: Array) -> None:
        stages, actions, count = changes.shape
        shared, *own = random.random((1 + actions, count))
        sizes = 2 * self._noise * _SIZES**-shared * (2 * np.array(own) - 1)
        first = int(random.random() * (self._pool.shape[2] - count))
        shapes = self._pool[:, :, first : first + count].transpose(1, 0, 2)
        if stages < len(shapes):  # The horizon has shrunk at an episode's end.
            shapes = shapes[np.arange(stages) * len(shapes) // stages]
        np.multiply(shapes, sizes, out=changes)


def mixtures(random: np.random.Generator, elite: Array, count: int) -> Array:
    """Random sums of the last round's best changes, each of about their size."""
    members = elite.shape[-1]
    weights = random.uniform(-1, 1, (members, count)) * math.sqrt(3 / members)
    weights *= random.uniform(0.3, 3, count)
    return (elite.reshape(-1, members) @ weights).reshape(*elite.shape[:-1], count)


class Switches:
    """Puts up to two runs of an action's stages on one of its `levels`.

    Noise alone would make a switch chatter, and seldom finds a brief, large move.
    """

    def __init__(self, levels: list[Array]) -> None:
        self._levels, self._counts = np.concatenate(levels), np.array(list(map(len, levels)))

    def __call__(self, random: np.random.Generator, plan: Array, actions: _Indices) -> Array:
        """A changed copy of the plan's column for each of the `actions`."""
        stages = len(plan)
        at_switch, place, length, forward, level, used = random.random((6, 2, len(actions)))
        is_switch = np.ones((plan.shape[1], stages + 1), dtype=bool)
        is_switch[:, 1:-1] = (plan[1:] != plan[:-1]).T
        switches = is_switch.nonzero()[1][_picked(is_switch.sum(axis=1), actions, place)]
        # Half the runs start or end at a switch, which moves or removes that switch.
        anchors = np.where(at_switch < 0.5, switches, np.floor(place * (stages + 1)))
        lengths = np.copysign(stages**length, forward - 0.5)
        lengths[1] *= used[1] < 0.5
        others = np.ceil(anchors + lengths)
        starts, ends = (end(anchors, others).astype(np.int16) for end in (np.minimum, np.maximum))
        values = self._levels[_picked(self._counts, actions, level)]
        copies, each = plan[:, actions], np.arange(stages, dtype=np.int16)[:, None]
        for start, end, value in zip(starts, ends, values, strict=True):
            copies = np.where((start <= each) & (each < end), value, copies)
        return copies


def _picked(counts: _Indices, groups: _Indices, shares: Array) -> _Indices:
    """A member of each of the `groups`, in a list that holds all groups one after another."""
    return (counts.cumsum() - counts)[groups] + (shares * counts[groups]).astype(int)
