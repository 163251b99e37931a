"""Estimating all of BSM1's states, and three errors of its model, from seven sensors."""

from dataclasses import replace
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from baselines.mpc.batched import Linearised
from baselines.mpc.estimation.filters import Estimate, FixedGainFilter, Innovation, Taken
from water_envs import Draws, Episode, Plant, Scenario, Signal, Signals, Transition, Values
from water_envs.bsm1.scenarios import SENSOR_NOISE
from water_envs.core.trace.step import column
from water_envs.plant.signals import Array

FACTORS = Signals(
    Signal("growth", "-", 0, 2, "on the nitrifiers' growth", (0.2, 3)),
    Signal("transfer", "-", 0, 2, "on the oxygen transfer", (0.2, 3)),
    Signal("load", "-", 0, 2, "on the influent's organic matter", (0.2, 3)),
)
_ORGANIC = ("ss_in", "xi_in", "xs_in", "xbh_in")

_FIRST_DOUBT, _SLUDGE_DRIFT = 0.2, 0.1
"""A component's relative error at the start, and the sludge's drift as a share of the others'."""
_SLUDGE = ("xi", "xp", "xbh", "xba", "tss")
_LOAD_DRIFT = 10.0
"""The load changes with the weather, this many times as fast as the other factors."""
_FLOOR = 0.02
"""The share of its usual range that is added to a state, so that one at 0 is still in doubt."""


def _at_nominal_factors(plant: Any, draws: Draws) -> Episode:
    episode = plant.real.scenarios["default"].draw(plant.real, draws)
    return replace(episode, state={**episode.state, **dict.fromkeys(FACTORS.names, 1.0)})


class Uncertain(Plant):
    """BSM1 as its MPC sees it: with unknown factors as further states."""

    scenarios: ClassVar = {"default": Scenario("the plant's own", _at_nominal_factors)}
    time_unit = "d"

    def __init__(self, real: Plant) -> None:
        super().__init__(real.parameters)
        self.real, self.states = real, Signals(*real.process_states, *FACTORS)
        self.actions, self.disturbances = real.actions, real.disturbances
        self.outputs, self.previews, self.limits = real.outputs, real.previews, real.limits

    @property
    def observed(self) -> tuple[str, ...]:
        return self.real.observed

    def prepare(self, parameters: Values) -> Any:
        return self.real.prepare(parameters)

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        factors = {name: state.pop(name) for name in FACTORS.names}
        growth, transfer, load = factors.values()
        c = Values(c, mu_a=c.mu_a * growth, oxygen_transfer=c.oxygen_transfer * transfer)
        influent = Values(disturbance, **{name: load * disturbance[name] for name in _ORGANIC})
        moved = self.real.step(state, action, previous, influent, c)
        return replace(moved, state={**moved.state, **factors})


class SludgeFilter(FixedGainFilter):
    """An extended Kalman filter in which a component errs by the same share throughout the plant.

    Independent errors would let a sensor move one tank's biomass against the next's, which mixing
    undoes within the hour. `state_gain` is the relative drift of a soluble in a step, and
    `offset_gain` that of the factors on growth and on oxygen transfer.
    """

    has_offsets = False

    def _prepare(self, plant: Plant, arguments: list[ca.SX], state: ca.SX, outputs: ca.SX) -> None:
        states = self.states
        predicted = dict(
            zip(
                (*states.names, *plant.outputs.names),
                ca.vertsplit(column([state, outputs])),
                strict=True,
            )
        )
        self._sensors = [name for name in SENSOR_NOISE if name in predicted]
        self.sensors, self.noise_gain = Signals(*map(plant.signals.__getitem__, self._sensors)), 1.0
        self._sensor_noise = np.diag([SENSOR_NOISE[name] ** 2 for name in self._sensors])
        results = column([state, *(predicted[name] for name in self._sensors)])
        self._linearise = Linearised(
            arguments, results, results, arguments[0], np.ones(len(states))
        )

        kinds = np.array([name.partition("_")[0] for name in states.names])
        self._correlation = 0.9 * (kinds[:, None] == kinds) + 0.1 * np.eye(len(kinds))
        self._floor = _FLOOR * (states.high - states.low)
        self._drift = self._state_gain * np.where(np.isin(kinds, _SLUDGE), _SLUDGE_DRIFT, 1.0)
        self._drift[-len(FACTORS) :] = self._offset_gain * np.array([1, 1, _LOAD_DRIFT])

    def start(self, observed: Values, disturbance: Array) -> Estimate:
        """The steady state, with nitrate and ammonium shifted throughout as they are in tank 5."""
        estimate, usual = (
            super().start(observed, disturbance),
            self.states.named(self._point.state),
        )
        for i, name in enumerate(self.states.names):
            last_tank = f"{name.partition('_')[0]}_5"
            if last_tank in ("sno_5", "snh_5") and name not in observed:
                estimate.state[i] += observed[last_tank] - usual[last_tank]
        estimate.state = estimate.state.clip(*self._valid)
        estimate.covariance = self._errors(estimate.state, _FIRST_DOUBT)
        return estimate

    def update(self, estimate: Estimate, step: Taken, observed: Values) -> Innovation:
        count = len(self.states)
        inputs = step.action, step.previous, step.disturbance, step.learnt
        mean, slopes = self._linearise(estimate.state, estimate.offset, *inputs)
        assert estimate.covariance is not None
        before = estimate.covariance + self._errors(estimate.state, self._drift)
        slopes = np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)
        joint = slopes @ before @ slopes.T
        shared = joint[:count, count:]
        gain = np.linalg.solve(joint[count:, count:] + self._sensor_noise, shared.T).T
        errors = np.array([observed[name] for name in self._sensors]) - mean[count:]
        estimate.state = (mean[:count] + gain @ errors).clip(*self._valid)
        covariance = joint[:count, :count] - gain @ shared.T
        estimate.covariance = (covariance + covariance.T) / 2
        return Innovation(range(len(errors)), errors, gain)

    def _errors(self, state: Array, shares: float | Array) -> Array:
        """The covariance of relative errors of these sizes."""
        sizes = shares * (state + self._floor)
        return np.outer(sizes, sizes) * self._correlation
