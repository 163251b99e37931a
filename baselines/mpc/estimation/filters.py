"""Estimating a process's state, and what its model lacks, from the observations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from baselines.mpc.batched import Linearised, is_large
from baselines.mpc.problem.offsets import with_offsets
from water_envs import Plant, Signals, Values
from water_envs.core.trace.buffered import Buffered
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column, process_trace, symbolic
from water_envs.memory import memory_record
from water_envs.plant.signals import Array

LONGEST_HOLD = 200
"""Steps. A reading that stays exactly the same for longer is believed."""
_UNKNOWN = 1e3
"""The variance of what is not measured, at the start. A reading's is under 1."""
_OFFSET_SHARES = (0.1, 1e-3)
"""Of a steady error, the share put down to the model, where hidden disturbances could explain part
of it and where they could explain all."""
_JUMP, _AFTER_JUMP = 12.0, 100.0
"""A squared error this many times the usual one is taken for a jump in what is not measured."""
_LEAST_ERROR, _ERROR_MEMORY = 1e-3, 0.95


@memory_record("estimate")
@dataclass
class Estimate:
    """A filter's estimate. `correction` is added to the forecast of each disturbance.

    Only the Kalman filter uses the fields that have defaults.
    """

    state: Array
    offset: Array
    correction: Array
    covariance: Array | None = None
    readings: Array | None = None
    repeats: Array | None = None
    """For how many steps each reading has stayed the same or, if negative, has been moving."""
    usual_error: float = 0.0
    """The mean squared error of recent predictions, of which there have been `errors`."""
    errors: int = 0


@dataclass(frozen=True)
class Taken:
    """One step's inputs as they reached the process. `learnt` is the varying coefficients."""

    action: Array
    previous: Array
    disturbance: Array
    learnt: Any


class Innovation(NamedTuple):
    """How a filter corrected its prediction, in physical units."""

    fresh: Any
    """The positions, among its sensors, of the readings that it used."""
    errors: Array
    gain: NDArray[np.floating]
    """From those errors to the states, and then to any offsets and hidden disturbances."""


class FixedGainFilter:
    """Moves each measured state, and its offset, by fixed shares of the prediction's error.

    Attributes:
        sensors: The states and outputs that it reads.
        hidden: The positions of the disturbances that it estimates.
        noise_gain: About how many times it magnifies the variance of noise on a state's change.
    """

    offsets_in_cost, has_offsets = False, True

    def __init__(self, plant: Plant, c: Values, state_gain: float, offset_gain: float) -> None:
        self.states = states = plant.process_states
        self._state_gain, self._offset_gain = state_gain, offset_gain
        model = PlantModel(plant)
        self._point, self._valid = model.operating_point, _valid(states)
        symbols, learnt = symbolic(c)
        trace = model.process if c is model.coefficients else process_trace(plant, symbols)
        (x, u, last, d), moved = trace.inputs, trace.moved
        offset = ca.SX.sym("offset", len(states))
        following, outputs = moved.state + offset, moved.outputs
        if self.offsets_in_cost:
            following, outputs = with_offsets(moved.state, offset, [outputs])
        arguments = [x, offset, u, last, d, learnt]
        self._predict = Buffered(ca.Function("predict", arguments, [following, moved.applied]))
        self._step = ca.Function("step", arguments, [following, moved.applied, outputs])
        self._results = (*states.names, *plant.outputs.names)
        self.sensors = Signals(*(state for state in states if state.name in plant.observed))
        self.hidden: list[int] = []
        self.noise_gain = 1 / (state_gain * (2 - state_gain))
        self._measured = np.isin(states.names, self.sensors.names)
        shares = np.kron([[state_gain], [offset_gain]], np.eye(len(states)))
        self._gain = shares[:, self._measured]
        self._prepare(plant, arguments, following, outputs)

    def _prepare(self, plant: Plant, arguments: list[ca.SX], state: ca.SX, outputs: ca.SX) -> None:
        """Build whatever else a subclass needs from the traced step."""

    def start(self, observed: Values, disturbance: Array) -> Estimate:
        """The first estimate. `disturbance` is the forecast for the first step."""
        state = seen(observed, self.states.names, self._point.state)
        return Estimate(state, np.zeros(len(state)), np.zeros(len(disturbance)))

    def predict(self, state: Array, offset: Array, step: Taken) -> tuple[Array, Array]:
        """The next state, and the action that takes effect."""
        following, applied = self._predict(
            state, offset, step.action, step.previous, step.disturbance, step.learnt
        )
        return following.copy(), applied.copy()

    def simulate(
        self, estimate: Estimate, actions: Array, previous: Array, disturbances: Array, learnt: Any
    ) -> dict[str, Array]:
        """The states after each of some steps, and their outputs, by name."""
        step, state, rows = Buffered(self._step), estimate.state, []
        for action, disturbance in zip(actions, disturbances, strict=True):
            state, previous, outputs = step(
                state, estimate.offset, action, previous, disturbance, learnt
            )
            rows.append(np.append(state, outputs))
        return dict(zip(self._results, np.transpose(rows), strict=True))

    def readings_function(self) -> ca.Function:
        """The next state and the readings, from one vector.

        That holds the state, the offset, the disturbance, both actions and `learnt`.
        """
        x, offset, u, last, d, learnt = arguments = self._step.sx_in()
        following, _, outputs = self._step(*arguments)
        results = column([following, outputs])
        read = (results[self._results.index(name)] for name in self.sensors.names)
        given = column([x, offset, d, u, last, learnt])
        return ca.Function("readings", [given], [column([following, *read])])

    def shift(self, estimate: Estimate, change: Array) -> None:
        """Move the states, their offsets and the hidden disturbances."""
        count = len(self.states)
        estimate.state = (estimate.state + change[:count]).clip(*self._valid)
        estimate.offset = estimate.offset + change[count : 2 * count]
        if self.hidden:
            estimate.correction[self.hidden] += change[2 * count :]

    def update(self, estimate: Estimate, step: Taken, observed: Values) -> Innovation | None:
        """Predict the step just taken, and correct it by what was measured, if that can be done."""
        predicted, _ = self.predict(estimate.state, estimate.offset, step)
        error = seen(observed, self.states.names, predicted) - predicted
        estimate.state = (predicted + self._state_gain * error).clip(*self._valid)
        estimate.offset = estimate.offset + self._offset_gain * error
        return Innovation(range(len(self.sensors)), error[self._measured], self._gain)


class KalmanFilter(FixedGainFilter):
    """An extended Kalman filter on the states, their offsets and the hidden disturbances.

    It reads outputs as well as states, and skips a reading that is held because it was lost. It
    learns faster from an unusually large error, which marks a jump. Otherwise its
    noise levels are those that would give the fixed gains on one measured state that integrates.
    It works on signals scaled to their usual ranges.
    """

    offsets_in_cost = True

    def _prepare(self, plant: Plant, arguments: list[ca.SX], state: ca.SX, outputs: ca.SX) -> None:
        states, observed = self.states, plant.observations.names
        x, offset, _, _, d, _ = arguments
        self.hidden = [i for i, n in enumerate(plant.disturbances.names) if n not in observed]
        hidden = Signals(*(plant.disturbances[i] for i in self.hidden))
        predicted = dict(
            zip((*states, *plant.outputs), ca.vertsplit(column([state, outputs])), strict=True)
        )
        self.sensors = sensors = Signals(*(s for s in predicted if s.name in observed))
        self._hidden_valid = _valid(hidden)
        unknowns = column([x, offset, *(d[i] for i in self.hidden)])
        self._scales = np.concatenate([_spans(states), _spans(states), _spans(hidden)])
        results = column([state, unknowns[len(states) :, 0], *(predicted[s] for s in sensors)])
        scaled = results / np.append(self._scales, _spans(sensors))
        self._linearise: Buffered | Linearised
        if is_large(self._predict.function, len(states)):
            self._linearise = Linearised(arguments, results, scaled, unknowns, self._scales)
        else:
            slopes = ca.densify(ca.vec((ca.jacobian(scaled, unknowns) @ ca.diag(self._scales)).T))
            self._linearise = Buffered(ca.Function("linearise", arguments, [results, slopes]))

        a, b = self._state_gain, self._offset_gain
        self._sensor_noise = max(1 - a, 1e-6)
        # A state that only stores another signal has no error of its own.
        moving = np.array([not entry.is_leaf() for entry in ca.vertsplit(_bare(state, offset))])
        self._state_noise = moving * max(a * a + a * b - 2 * b, 0.1 * a * a)
        self._offset_noise = moving * b * b

    def start(self, observed: Values, disturbance: Array) -> Estimate:
        estimate = super().start(observed, disturbance)
        # The forecast of a hidden disturbance is zero unless the plant or the user knows better.
        unknown = [i for i in self.hidden if not disturbance[i]]
        estimate.correction[unknown] = self._point.disturbance[unknown]
        self._restart(estimate)
        estimate.readings = np.array([observed[name] for name in self.sensors.names])
        estimate.repeats = np.full(len(self.sensors), LONGEST_HOLD)
        return estimate

    def _restart(self, estimate: Estimate) -> None:
        states = np.where(self._measured, self._sensor_noise, _UNKNOWN)
        hidden = np.full(len(self.hidden), _UNKNOWN * (self._offset_gain > 0))
        offsets = self._offset_noise * (0 if self.hidden else 10)
        estimate.covariance = np.diag(np.concatenate([states, offsets, hidden]))

    def update(self, estimate: Estimate, step: Taken, observed: Values) -> Innovation | None:
        count, size = len(self.states), len(self._scales)
        readings = np.array([observed[name] for name in self.sensors.names])
        fresh = size + np.flatnonzero(self._fresh(estimate, readings))
        mean, slopes = self._linearise(
            estimate.state,
            estimate.offset,
            step.action,
            step.previous,
            step.disturbance,
            step.learnt,
        )
        if not np.isfinite(mean.sum() + slopes.sum()):  # The estimate has left the model's domain.
            estimate.state = seen(observed, self.states.names, self._point.state)
            estimate.offset = np.zeros(count)
            estimate.correction[self.hidden] += (self._point.disturbance - step.disturbance)[
                self.hidden
            ]
            self._restart(estimate)
            return None

        slopes = slopes.reshape(-1, size)
        through_offsets = slopes[:, count : 2 * count].copy()
        through_offsets[count:size] = 0
        errors = ((readings - mean[size:]) / _spans(self.sensors))[fresh - size]
        wandering = self._wandering(slopes, step.disturbance[self.hidden]) * _jump(estimate, errors)
        assert estimate.covariance is not None
        before = estimate.covariance + np.diag(np.append(np.zeros(count), wandering))
        joint = slopes @ before @ slopes.T + through_offsets * self._state_noise @ through_offsets.T
        shared = joint[:size, fresh]
        spread = joint[np.ix_(fresh, fresh)] + self._sensor_noise * np.eye(len(fresh))
        gain = np.linalg.solve(spread, shared.T).T
        state, estimate.offset, hidden = np.split(
            mean[:size] + self._scales * (gain @ errors), [count, 2 * count]
        )
        covariance = joint[:size, :size] - gain @ shared.T

        estimate.state, possible = (
            np.clip(state, *self._valid),
            np.clip(hidden, *self._hidden_valid),
        )
        estimate.correction[self.hidden] += possible - step.disturbance[self.hidden]
        # What a disturbance at the end of its range cannot explain is left to the offsets.
        free = np.append(np.ones(2 * count), possible == hidden)
        estimate.covariance = np.outer(free, free) * (covariance + covariance.T) / 2
        spans = _spans(self.sensors)[fresh - size]
        return Innovation(fresh - size, errors * spans, self._scales[:, None] * gain / spans)

    def _wandering(self, slopes: Array, hidden: Array) -> Array:
        """The variance that a step adds to each offset and each hidden disturbance."""
        if not self.hidden:
            return self._offset_noise
        count, (low, high) = len(self.states), self._hidden_valid
        effects = np.delete(slopes[:, 2 * count :], np.s_[count : len(self._scales)], axis=0)
        # A disturbance wanders as fast as gives the effect of an offset's wandering.
        steepest = np.maximum((effects**2).max(axis=0), self._offset_gain / _UNKNOWN + 1e-30)
        explained = np.linalg.matrix_rank(effects * ((low < hidden) & (hidden < high)))
        share = _OFFSET_SHARES[int(explained >= len(self.sensors))]
        return np.append(share * self._offset_noise, self._offset_gain**2 / steepest)

    def _fresh(self, estimate: Estimate, readings: Array) -> Array:
        """Which readings are new. One that stops moving is lost, unless its range ends there.

        One that only moves now and then comes from a coarse sensor, and is believed.
        """
        assert estimate.repeats is not None
        sensors, slack = self.sensors, 1e-6 * _spans(self.sensors)
        count = estimate.repeats
        repeated = np.select([count > 0, count < -1], [count + 1, 1], LONGEST_HOLD + 1)
        estimate.repeats = np.where(
            readings == estimate.readings, repeated, np.minimum(count, 0) - 1
        )
        estimate.readings = readings
        inside = (sensors.low + slack < readings) & (readings < sensors.high - slack)
        return ~inside | (estimate.repeats < 0) | (estimate.repeats > LONGEST_HOLD)


def _jump(estimate: Estimate, errors: Array) -> float:
    """How many times faster than usual to learn from these errors. It notes their size too."""
    if not len(errors):
        return 1.0
    squared, usual = float(np.mean(errors**2)), max(estimate.usual_error, _LEAST_ERROR**2)
    estimate.errors += 1
    weight = max(1 - _ERROR_MEMORY, 1 / estimate.errors)
    if estimate.errors < 1 / (1 - _ERROR_MEMORY):
        estimate.usual_error += weight * (squared - estimate.usual_error)
        return 1.0
    estimate.usual_error += weight * (min(squared, _JUMP * usual) - estimate.usual_error)
    return _AFTER_JUMP if squared > _JUMP * usual else 1.0


def seen(observed: Mapping[str, float], names: tuple[str, ...], otherwise: Array) -> Array:
    return np.array([observed.get(name, otherwise[i]) for i, name in enumerate(names)])


def _bare(state: ca.SX, offset: ca.SX) -> ca.SX:
    return ca.substitute(state, offset, ca.SX.zeros(offset.numel()))


def _spans(signals: Signals) -> Array:
    return (signals.high - signals.low) / 2


def _valid(signals: Signals) -> Array:
    return np.array([signal.valid for signal in signals]).reshape(-1, 2).T
