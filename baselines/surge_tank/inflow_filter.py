"""Forecasting a signal: a level with occasional jumps, a sinusoid, passing swells, and noise."""

from itertools import product

import numpy as np

from water_envs.memory import remembers
from water_envs.plant.signals import Array

# All as shares of the signal's range. Each row is a hypothesis: the measurement's noise, and how
# far the level and the swell move at random in a step.
_ROUGHNESS = (
    (1e-4, 1e-5, 0.0),
    (3e-3, 1e-5, 0.0),
    (1e-2, 1e-5, 0.0),
    (3e-2, 1e-5, 0.0),
    (1e-3, 3e-3, 0.0),
    (1e-3, 1e-3, 1e-2),
    (3e-3, 2e-3, 3e-2),
)
_SWELL_DECAY = 0.85
_AMPLITUDE = 0.03
_METER_BIAS = 0.01
_JUMP = 0.15
_JUMP_CHANCE = 0.003
_FREQUENCIES = 48
_FORGETTING = 0.995


@remembers(mean="_mean", covariance="_covariance", score="_score")
class SinusoidFilter:
    """A bank of Kalman filters, one for each frequency and roughness, weighted by likelihood.

    Each holds the level, the swell and the sinusoid's two components. It takes a reading as a jump
    in the level when that explains it better than noise does. The filters are each array's
    last axis, which NumPy is quickest over.
    """

    def __init__(self, span: float, frequencies: tuple[float, float]) -> None:
        grid, spacing = np.linspace(*frequencies, _FREQUENCIES, retstep=True)  # rad/step
        table = np.array([(w, *roughness) for w, roughness in product(grid, _ROUGHNESS)])
        self._frequency, count = table[:, 0], len(table)
        self._noise = (span * table[:, 1]) ** 2
        self._jump, self._first_doubt = (span * _JUMP) ** 2, (span * _METER_BIAS) ** 2
        self._cos, self._sin = np.cos(self._frequency), np.outer([1, -1], np.sin(self._frequency))
        # The components wander enough to follow a frequency between two on the grid.
        wander = np.full((count, 2), _AMPLITUDE * spacing)
        self._drift = (span * np.hstack([table[:, 2:], wander])).T ** 2 * np.eye(4)[..., None]
        self._mean = np.zeros((4, count))
        spread = np.diag(span * np.array([1, 0, _AMPLITUDE, _AMPLITUDE])) ** 2
        self._covariance = np.repeat(spread[..., None], count, axis=-1)
        self._score = np.zeros(count)

    def expect(self, level: float) -> None:
        """Before the first reading, take the level to be near this one, unless it has jumped."""
        if not self._score.any():
            self._mean[0], self._covariance[0, 0] = level, self._first_doubt

    def observe(self, reading: float) -> None:
        mean, covariance = self._mean, self._covariance
        for each in (mean[None], covariance, covariance.swapaxes(0, 1)):
            each[:, 1] *= _SWELL_DECAY
            each[:, 2:] = self._cos * each[:, 2:] + self._sin * each[:, :1:-1]
        covariance += self._drift
        error = reading - _read(mean)
        shared = _read(covariance.swapaxes(0, 1))
        variance = _read(shared) + self._noise
        calm = _log_density(error, variance)
        jumped = _log_density(error, variance + self._jump) + np.log(_JUMP_CHANCE)
        jump = self._jump * (jumped > calm)
        covariance[0, 0] += jump
        shared[0] += jump
        gain = shared / (variance + jump)
        mean += gain * error
        covariance -= gain[:, None] * shared
        self._score = _FORGETTING * self._score + np.maximum(calm, jumped)

    def forecast(self, steps: int) -> Array:
        """The signal at the last reading, and at the steps after it."""
        weights = np.exp(self._score - self._score.max())
        likely = np.flatnonzero(weights > 1e-3)
        if steps == 1:
            return _read(self._mean)[None, likely] @ weights[likely] / weights[likely].sum()
        ahead = np.arange(steps)[:, None]
        angle = ahead * self._frequency[likely]
        level, swell, first, second = self._mean[:, likely]
        each = level + swell * _SWELL_DECAY**ahead + first * np.cos(angle) + second * np.sin(angle)
        return each @ weights[likely] / weights[likely].sum()


def _read(parts: Array) -> Array:
    return parts[0] + parts[1] + parts[2]


def _log_density(error: Array, variance: Array) -> Array:
    return -0.5 * (error**2 / variance + np.log(variance))
