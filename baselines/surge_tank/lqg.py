"""The linear-quadratic law for the tank's own cost, with a model of the inflow's sinusoid.

Away from the limits the plant is linear and its cost quadratic, so the optimum has a closed form
once the inflow is known. An extended Kalman filter supplies that.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from baselines.controller import Controller
from baselines.surge_tank.classical import GUARD_STEPS, guarded, simc
from water_envs import Plant, Values
from water_envs.plant.parameters import checked_number
from water_envs.surge_tank.scenarios import FREQUENCIES

# The filter's state: the inflow is base + wave, as shares of `max_outflow`. The wave and its
# quadrature turn by the frequency (rad/step) in each step.
_STATES = ("base", "wave", "quadrature", "frequency")
_PAIRS = tuple(combinations_with_replacement(range(len(_STATES)), 2))
_AMPLITUDE, _JUMP_SIZE = 0.025, 0.15
_FIRST_NOISE, _LEAST_NOISE = 0.005, 1e-4
_LEAST_WEIGHT = 1e-9


class Lqg(Controller):
    """The level's estimate moves by `state_gain` of its error, and an offset on the inflow by
    `offset_gain`. The filter learns the meter's noise at the rate `noise_gain`, takes a reading
    more than `jump` standard deviations off as a step, and lets its states wander by `drift` of
    that noise. The guards of `pipp` keep the limits.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        state_gain: float = 0.3827,
        offset_gain: float = 0.003619,
        noise_gain: float = 0.02806,
        jump: float = 3.715,
        drift: float = 0.1029,
    ) -> None:
        from scipy.linalg import solve_discrete_are

        super().__init__(plant)
        self._state_gain = checked_number("state_gain", state_gain, above=0, at_most=1)
        self._offset_gain = checked_number("offset_gain", offset_gain, at_least=0, at_most=1)
        self._noise_gain = checked_number("noise_gain", noise_gain, above=0, at_most=1)
        self._jump = checked_number("jump", jump, above=1)
        self._drift = checked_number("drift", drift, at_least=0)
        self._guard_gain, _ = simc(plant, "guard_steps", GUARD_STEPS)
        p = plant.parameters
        self._slope = p.step / p.area  # m for each m³/min
        # With the level's error counted in steps of net flow, one ratio sets the whole law.
        level_price = p.level_weight * (self._slope * p.max_outflow / p.height) ** 2
        self._ratio = max(p.move_weight, _LEAST_WEIGHT) / max(level_price, _LEAST_WEIGHT)
        a, b = np.array([[1.0, -1.0], [0.0, 1.0]]), np.array([[-1.0], [1.0]])
        value = solve_discrete_are(a, b, np.diag([1.0, 0.0]), [[self._ratio]])
        self._gains = (b.T @ value @ a / (self._ratio + b.T @ value @ b))[0]

    def start(self, observed: Values) -> Values:
        low, high = FREQUENCIES
        spreads = (2 * _AMPLITUDE, _AMPLITUDE, _AMPLITUDE, (high - low) / 12**0.5)
        return Values(
            {_covariance(i, j): spreads[i] ** 2 * (i == j) for i, j in _PAIRS},
            base=observed.outflow / self.plant.parameters.max_outflow,
            wave=0.0,
            quadrature=0.0,
            frequency=(low + high) / 2,
            noise=_FIRST_NOISE**2,
            offset=0.0,
            # As if the last step were still to be taken.
            level=observed.level + self._slope * observed.outflow,
        )

    def act(self, observed: Values, memory: Values) -> Values:
        flow = self.plant.parameters.max_outflow
        predicted = memory.level - self._slope * observed.outflow
        error = observed.level - predicted
        level = predicted + self._state_gain * error
        memory.offset = memory.offset + self._offset_gain * error / self._slope
        self._correct(memory, observed.inflow / flow)
        cos, sin = np.cos(memory.frequency), np.sin(memory.frequency)
        base, wave = flow * memory.base + memory.offset, flow * memory.wave
        last_wave = cos * wave - sin * flow * memory.quadrature
        # The best periodic response passes a share of the wave, and the level takes the rest.
        difference = 2 - 2 * cos
        passed = 1 / (1 + self._ratio * difference**2)
        swing = (1 - passed) * (last_wave - wave) / difference
        outflow = (
            observed.outflow
            + passed * (wave - last_wave)
            - self._gains[0] * ((level - observed.setpoint) / self._slope - swing)
            - self._gains[1] * (observed.outflow - base - passed * last_wave)
        )
        memory.level = level + self._slope * (base + wave)
        self._predict(memory, cos, sin)
        return Values(outflow=guarded(self.plant, outflow, observed.level, self._guard_gain))

    def _correct(self, memory: Values, inflow: Any) -> None:
        shared = [memory[_covariance(i, 0)] + memory[_covariance(i, 1)] for i in range(4)]
        variance, news = shared[0] + shared[1] + memory.noise, inflow - memory.base - memory.wave
        usual = np.minimum(news**2, self._jump**2 * variance)
        jump = _JUMP_SIZE**2 * (news**2 > usual)
        memory.noise = memory.noise + self._noise_gain * (usual + _LEAST_NOISE**2 - memory.noise)
        memory[_covariance(0, 0)] = memory[_covariance(0, 0)] + jump
        shared[0] = shared[0] + jump
        gains = [part / (variance + jump) for part in shared]
        for name, gain in zip(_STATES, gains, strict=True):
            memory[name] = memory[name] + gain * news
        for i, j in _PAIRS:
            memory[_covariance(i, j)] = memory[_covariance(i, j)] - gains[i] * shared[j]
        memory.frequency = np.clip(memory.frequency, *FREQUENCIES)

    def _predict(self, memory: Values, cos: Any, sin: Any) -> None:
        wave = cos * memory.wave + sin * memory.quadrature
        quadrature = cos * memory.quadrature - sin * memory.wave
        memory.wave, memory.quadrature = wave, quadrature

        def turned(z: Any) -> list[Any]:
            """The step's Jacobian, times z."""
            first = cos * z[1] + sin * z[2] + quadrature * z[3]
            return [z[0], first, cos * z[2] - sin * z[1] - wave * z[3], z[3]]

        once = [turned([memory[_covariance(i, j)] for i in range(4)]) for j in range(4)]
        twice = [turned(row) for row in zip(*once, strict=True)]
        for i, j in _PAIRS:
            memory[_covariance(i, j)] = twice[i][j]
        for i in range(4):
            memory[_covariance(i, i)] = twice[i][i] + self._drift**2 * memory.noise


class GuardedLqg(Lqg):
    """With guards that can be tuned, for flows that often carry the level to its limits."""

    def __init__(
        self,
        plant: Plant,
        *,
        state_gain: float,
        offset_gain: float,
        noise_gain: float,
        jump: float,
        drift: float,
        guard_steps: float,
    ) -> None:
        filters = {"state_gain": state_gain, "offset_gain": offset_gain, "noise_gain": noise_gain}
        super().__init__(plant, **filters, jump=jump, drift=drift)
        self._guard_gain, _ = simc(plant, "guard_steps", guard_steps)


def _covariance(i: int, j: int) -> str:
    return f"covariance_{min(i, j)}{max(i, j)}"
