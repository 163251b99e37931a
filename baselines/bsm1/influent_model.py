"""What BSM1's MPC expects of the influent, of which it measures the flow and the ammonium."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from baselines.mpc.estimation.disturbances import DisturbanceModel
from water_envs import Plant, Values
from water_envs.bsm1.influent import INFLUENT, LONG_FILE
from water_envs.bsm1.parameters import STEPS_A_DAY
from water_envs.data.datasets.packaged import read_packaged
from water_envs.data.datasets.windows import part_of
from water_envs.memory import remembers
from water_envs.plant.signals import Array

_MEASURED = [INFLUENT.index(name) for name in ("inflow", "snh_in")]
_WEEK = 7 * STEPS_A_DAY
_MEMORIES = np.array([1e-6, 1 / 24, 1 / 6, 1.0])[:, None]  # d
"""The time constants of the smoothed departures. The first is the reading itself."""
_LEAST = 0.01 * INFLUENT.high
"""Stands in for a lower reading, whose logarithm would count for too much."""


class _Regression(NamedTuple):
    """In logarithms, by quarter-hours, with the signals last."""

    week: Array
    """The usual course from Monday's midnight."""
    weights: Array
    """By lead: the coming departures from that course, from the smoothed ones and a constant."""


@functools.cache
def _fitted() -> _Regression:
    """Least squares on the whole weeks of the long influent's training part."""
    from scipy.signal import lfilter

    table = read_packaged(LONG_FILE)
    steps = part_of(0, len(table["time"]), "train")[1] // _WEEK * _WEEK
    logs = np.log(np.maximum(np.column_stack([table[n][:steps] for n in INFLUENT.names]), _LEAST))
    week = logs.reshape(-1, _WEEK, len(INFLUENT)).mean(axis=0)
    departures = logs - np.resize(week, logs.shape)
    smoothed = [
        lfilter([1 - kept], [1, -kept], departures[:, _MEASURED], axis=0)
        for kept in np.exp(-1 / STEPS_A_DAY / _MEMORIES[:, 0])
    ]
    features = np.column_stack([*smoothed, np.ones(steps)])[:-STEPS_A_DAY]
    inverse, weights = np.linalg.pinv(features), []
    for lead in range(STEPS_A_DAY):
        coming = departures[lead : lead + len(features)]
        weights.append(inverse @ coming)
        # The mean of a log-normal lies half its variance above the median.
        weights[-1][-1] += np.var(coming - features @ weights[-1], axis=0) / 2
    return _Regression(week, np.array(weights))


@remembers(smoothed="_smoothed")
class InfluentModel(DisturbanceModel):
    """A weekly profile of all nine signals, moved by how the measured two have lately left it."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self._smoothed: Array | None = None

    def observe(self, observed: Values) -> None:
        super().observe(observed)
        readings = np.maximum([observed.inflow, observed.snh_in], _LEAST[_MEASURED])
        departures = np.log(readings) - self._usual(np.zeros(1, dtype=int))[0, _MEASURED]
        if self._smoothed is None:
            self._smoothed = np.zeros((len(_MEMORIES), len(_MEASURED)))
        kept = np.exp(-self.plant.parameters.step / _MEMORIES)
        self._smoothed = kept * self._smoothed + (1 - kept) * departures

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        assert self._smoothed is not None
        leads = np.rint(np.arange(steps) * self.plant.parameters.step * STEPS_A_DAY).astype(int)
        departures = np.append(self._smoothed, 1) @ _fitted().weights.take(leads, 0, mode="clip")
        expected = INFLUENT.named(np.exp(self._usual(leads) + departures))
        return {**expected, "inflow": expected.inflow.clip(*INFLUENT["inflow"].valid)}

    def _usual(self, leads: Array) -> Array:
        turn = np.arctan2(self.observed.week_sin, self.observed.week_cos) / (2 * np.pi)
        return _fitted().week.take(round(turn * _WEEK) + leads, axis=0, mode="wrap")
