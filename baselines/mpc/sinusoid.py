"""Forecasting a signal that is a level with occasional jumps, plus a sinusoid, plus noise."""

from itertools import product

import numpy as np

from water_envs.core.signals import Array

# All as shares of the signal's range. Each pair is a hypothesis: the measurement's noise, and
# the level's drift in a step.
_NOISE_AND_DRIFT = (
    (1e-4, 1e-5),
    (3e-3, 1e-5),
    (1e-2, 1e-5),
    (3e-2, 1e-5),
    (1e-3, 3e-3),
    (3e-3, 2e-2),
)
_AMPLITUDE = 0.03
_JUMP = 0.15
_JUMP_CHANCE = 0.003
_FREQUENCIES = 48
_FORGETTING = 0.995


class SinusoidFilter:
    """A bank of Kalman filters, one for each frequency and noise, weighted by their likelihoods.

    Each holds the level and the sinusoid's two components. It takes a reading as a jump in the
    level when that explains it better than noise does.
    """

    def __init__(self, span: float, frequencies: tuple[float, float]) -> None:
        grid, spacing = np.linspace(*frequencies, _FREQUENCIES, retstep=True)  # rad/step
        table = np.array([(w, *pair) for w, pair in product(grid, _NOISE_AND_DRIFT)])
        self._frequency, count = table[:, 0], len(table)
        self._noise = (span * table[:, 1]) ** 2
        self._jump = (span * _JUMP) ** 2
        cos, sin = np.cos(self._frequency), np.sin(self._frequency)
        self._turn = np.zeros((count, 3, 3))
        self._turn[:, 0, 0] = 1
        self._turn[:, 1:, 1:] = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
        self._turn_back = self._turn.transpose(0, 2, 1).copy()
        # The components wander enough to follow a frequency between two on the grid.
        wander = np.full(count, span * _AMPLITUDE * spacing)
        drift = np.column_stack([span * table[:, 2], wander, wander])
        self._drift = drift[:, :, None] ** 2 * np.eye(3)
        self._mean = np.zeros((count, 3))
        spread = np.diag([span, span * _AMPLITUDE, span * _AMPLITUDE]) ** 2
        self._covariance = np.tile(spread, (count, 1, 1))
        self._score = np.zeros(count)

    def observe(self, reading: float) -> None:
        mean = (self._turn @ self._mean[:, :, None])[:, :, 0]
        covariance = self._turn @ self._covariance @ self._turn_back + self._drift
        error = reading - mean[:, 0] - mean[:, 1]
        shared = covariance[:, 0] + covariance[:, 1]
        variance = shared[:, 0] + shared[:, 1] + self._noise
        calm = _log_density(error, variance)
        jumped = _log_density(error, variance + self._jump) + np.log(_JUMP_CHANCE)
        jump = self._jump * (jumped > calm)
        covariance[:, 0, 0] += jump
        shared[:, 0] += jump
        gain = shared / (variance + jump)[:, None]
        self._mean = mean + gain * error[:, None]
        self._covariance = covariance - gain[:, :, None] * shared[:, None, :]
        self._score = _FORGETTING * self._score + np.maximum(calm, jumped)

    def forecast(self, steps: int) -> Array:
        """The signal at the last reading, and at the steps after it."""
        weights = np.exp(self._score - self._score.max())
        likely = np.flatnonzero(weights > 1e-3)
        angle = np.arange(steps)[:, None] * self._frequency[likely]
        level, first, second = self._mean[likely].T
        each = level + first * np.cos(angle) + second * np.sin(angle)
        return each @ weights[likely] / weights[likely].sum()


def _log_density(error: Array, variance: Array) -> Array:
    return -0.5 * (error**2 / variance + np.log(variance))
