"""Johansson's quadruple tank, integrated by SciPy and logged in float32."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import odeint

from baselines.identification import Record

LEVELS = ("level_1", "level_2", "level_3", "level_4")
VOLTAGES = ("voltage_1", "voltage_2")
AREAS = np.array([28.0, 32.0, 28.0, 32.0])
DRAINS = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981)
POINTS = {
    "minimum phase": ([12.4, 12.7, 1.8, 1.4], 3.0, (3.33, 3.35), (0.7, 0.6)),
    "non-minimum phase": ([12.6, 13.0, 4.8, 4.9], 3.15, (3.14, 3.29), (0.43, 0.34)),
}


class FourTanks:
    def __init__(self, point):
        self.start, self.voltage, (k1, k2), (g1, g2) = POINTS[point]
        pumps = [[g1 * k1, 0], [0, g2 * k2], [0, (1 - g2) * k2], [(1 - g1) * k1, 0]]
        self.pumps = np.array(pumps) / AREAS[:, None]
        self.roots = (np.eye(4, k=2) - np.eye(4)) * DRAINS / AREAS[:, None]
        names = [f"sqrt({level})" for level in LEVELS] + list(VOLTAGES)
        self.coefficients = {
            level: {name: value for name, value in zip(names, row, strict=True) if value}
            for level, row in zip(LEVELS, np.hstack([self.roots, self.pumps]), strict=True)
        }

    def rates(self, levels, _, voltages):
        return self.roots @ np.sqrt(np.maximum(levels, 0)) + self.pumps @ voltages

    def run(self, voltages, step=0.1):
        levels = [np.array(self.start)]
        changes = [0, *np.flatnonzero(np.diff(voltages, axis=0).any(axis=1)) + 1, len(voltages)]
        for first, last in pairwise(changes):
            times = step * np.arange(last - first + 1)
            path = odeint(self.rates, levels[-1], times, (voltages[first],), rtol=1e-10, atol=1e-10)
            levels.extend(path[1:])
        return self.record(np.array(levels[:-1]), voltages, step)

    @staticmethod
    def record(levels, voltages, step=0.1):
        return Record(
            dict(zip(LEVELS, np.float32(levels).T, strict=True)),
            dict(zip(VOLTAGES, np.float32(voltages).T, strict=True)),
            step=step,
        )

    def triangles(self, seconds=100, periods=(20, 33), low=2, high=4):
        phase = np.arange(round(seconds / 0.1))[:, None] * 0.1 / periods % 1
        return self.run(low + (high - low) * (1 - abs(2 * phase - 1)))

    def squares(self, seconds=1200, periods=(130, 210), low=1.5, high=4.0, step=0.1):
        phase = np.arange(round(seconds / step))[:, None] * step / periods % 1
        return self.run(np.where(phase < 0.5, high, low), step)

    def validation(self):
        voltages = np.repeat([self.voltage, 4, 2.2, 2.7, self.voltage], [1000, 200, 300, 200, 300])
        return self.run(np.column_stack([voltages, voltages]))

    def with_noise(self, record, seed, deviation=0.05):
        noise = np.random.default_rng(seed).normal(0, deviation, record.x.shape)
        return self.record(record.x + noise, record.u, record.time[1])


@pytest.fixture(scope="session", params=POINTS)
def either_point(request):
    return FourTanks(request.param)


@pytest.fixture(scope="session")
def tanks():
    return FourTanks("minimum phase")
