"""Noticing a reading that stays put, or jumps to an end of its range, against the model.

While a reading stays the same, each step adds what the model cannot explain to a cumulative sum,
one for each direction. For a state or an output that is its own expected move. For a disturbance,
it is the error in the responses that it drives. Whatever might explain it is taken off first: the
signals that are not measured, over their whole ranges, the other sensors' resolutions, and the
model's error as it was when the reading last changed. A false alarm stops the controller, so in
doubt there is none. Every quantity is a share of its signal's range.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from water_bench.service.live.step_model import Expectation, StepModel
from water_envs import Plant
from water_envs.memory import remembers
from water_envs.plant.actuators import arrived_name
from water_envs.plant.signals import Array

Flags = NDArray[np.bool_]

_LEAST_EVIDENCE = 0.02
_LEAST_JUMP = 0.1
_LEAST_STEPS, _SLOWEST_SCAN = 3, 30
_AT_END = 0.005
_FINE, _LIVELY_CAUTION = 0.001, 0.55
_COARSEST = 0.1
"""The resolution that a sensor is taken to have until it shows a finer one."""
_COARSEST_INPUT = 0.03
"""A larger change of another signal is taken as real, such as a step in an inflow."""
_LEAST_ERROR, _FIRST_ERROR = 0.03, 0.15
"""The model's error as a share of the turnover: at best, and before it has been measured."""
_BIAS_TURNOVER, _ERROR_TURNOVER = 1.0, 3.0
"""The turnover over which the bias is averaged, and over which its peak is forgotten."""
_DIRECTIONS = np.array([1.0, -1.0])[:, None, None]

_STAYED, _UNBALANCED, _JUMPED = 1, 2, 3
_FAULTS = {
    _STAYED: "has stayed at {:g}, though by the model and the actuators it must have moved",
    _UNBALANCED: "has stayed at {:g}, though by the model the other readings show a change",
    _JUMPED: "has jumped to {:g}, an end of its range, which by the model it cannot have reached",
}


@remembers(
    last="_last",
    still="_still",
    longest="_longest",
    shortest="_shortest",
    finest="_finest",
    leap="_leap",
    verdicts="_verdicts",
    estimate="_estimate",
    doubt="_doubt",
    bias="_bias",
    noise="_noise",
    error="_error",
    error_then="_error_then",
    evidence="_evidence",
    follows="_follows",
)
class StuckSensors:
    """Judges each step's readings against the model. A verdict stands until the reading moves."""

    def __init__(self, plant: Plant) -> None:
        self._model = model = StepModel(plant)
        n, sensed = model.responses, len(model.signals) - len(plant.actions)
        self._names = model.signals.names[:sensed]
        self._arriving = [arrived_name(a) if a.delay else a.name for a in plant.actions]
        self._low, self._width = model.low[:sensed], model.width[:sensed]
        valid = np.array([signal.valid for signal in model.signals]).T[:, :sensed]
        self._valid = (valid - self._low) / self._width
        # A tank may spill, or a sensor saturate, anywhere beyond these.
        self._floor, self._ceiling = self._valid.clip(0, 1)
        for i, name in enumerate(self._names):
            for limit in (np.array(plant.limit_values(name)) - self._low[i]) / self._width[i]:
                ends = self._ceiling if limit > 0.5 else self._floor
                ends[i] = limit if abs(limit - 0.5) < abs(ends[i] - 0.5) else ends[i]
        self._is_own = np.eye(sensed, n, dtype=bool)
        self._is_disturbance = np.arange(sensed) >= n

        self._last = np.full(sensed, np.nan)
        self._still, self._longest = np.zeros(sensed), np.full(sensed, -1.0)
        """The steps for which a reading has held, and its longest such spell if it has moved."""
        self._shortest = np.zeros(sensed)
        """Its shortest spell of late. An analyser or a slow scan reports only so often."""
        self._finest, self._leap = np.full(sensed, _COARSEST), np.zeros(sensed)
        """The smallest change of a reading, and the largest of late that ended a spell."""
        self._verdicts = np.zeros(sensed, dtype=np.int64)
        self._estimate, self._doubt = np.full(sensed, 0.5), np.full(sensed, 0.5)
        self._bias, self._noise = np.zeros(n), np.zeros(n)
        self._error, self._error_then = np.full(n, _FIRST_ERROR), np.full((sensed, n), _FIRST_ERROR)
        self._evidence = np.zeros((len(_DIRECTIONS), sensed, n))
        self._follows = False
        """Whether the coming readings are one step after the last."""

    def interrupt(self) -> None:
        """Note that the plant has run unseen since the last readings."""
        self._follows = False

    def acquit(self) -> None:
        """Believe every sensor again, as when someone has seen to the plant."""
        self.interrupt()
        self._verdicts[:] = 0

    def check(
        self, readings: Mapping[str, float], positions: Mapping[str, float]
    ) -> dict[str, str]:
        """What is wrong with each stuck reading. `positions` are those after the last step."""
        now = (np.array([readings.get(n, np.nan) for n in self._names]) - self._low) / self._width
        end = np.where(now <= _AT_END, -1, now >= 1 - _AT_END) * (np.abs(now - 0.5) < 0.55)
        change = np.abs(now - self._last)
        is_same = (change == 0) | ((end != 0) & (change < 4 * _AT_END) & (self._verdicts > 0))
        self._count(change, is_same)
        self._verdicts[(change > 0) & ~is_same] = 0
        believed = ~np.isnan(now) & (self._verdicts == 0)
        n = self._model.responses
        estimate, doubt = np.full(len(now), 0.5), np.full(len(now), 0.5)
        if self._follows and positions:
            actions = np.array([positions[name] for name in self._arriving])
            actions = (actions - self._model.low[len(now) :]) / self._model.width[len(now) :]
            with np.errstate(all="ignore"):
                expected = self._model.expect(np.append(self._estimate, actions))
            if np.isfinite(expected.slopes).all():
                estimate[:n] = expected.value.clip(*self._valid[:, :n])
                doubt[:n] = self._judge(now, believed, end, expected).clip(max=0.5)
        else:
            self._evidence[:] = 0
        believed &= self._verdicts == 0
        self._estimate, self._doubt = (
            np.where(believed, now, estimate),
            np.where(believed, 0, doubt),
        )
        self._last, self._follows = np.where(np.isnan(now), self._last, now), True
        stuck = ((self._names[i], self._verdicts[i]) for i in np.flatnonzero(self._verdicts))
        return {n: _FAULTS[verdict].format(readings[n]) for n, verdict in stuck if n in readings}

    def _count(self, change: Array, is_same: Flags) -> None:
        """Learn how finely and how often each sensor reports."""
        moved = (change > 0) & ~is_same
        sound = moved & (self._verdicts == 0)
        np.minimum(self._finest, change, out=self._finest, where=sound)
        leap = np.where(self._still > 0, np.minimum(change, _COARSEST), 0)
        np.maximum(0.99 * self._leap, leap, out=self._leap, where=sound)
        np.maximum(0.99 * self._longest, self._still, out=self._longest, where=sound)
        longer = np.minimum(3 * self._shortest + _LEAST_STEPS, _SLOWEST_SCAN)
        np.minimum(longer, self._still, out=self._shortest, where=sound)
        self._still = np.where(moved, 0, self._still + is_same)
        self._error_then[moved] = self._error
        self._evidence[:, moved] = 0

    def _judge(self, now: Array, believed: Flags, end: Array, expected: Expectation) -> Array:
        """Give the verdicts, and say by how much the expected responses may be off."""
        n, sensed = self._model.responses, len(now)
        slopes, turnover, before = expected.slopes[:, :sensed], expected.turnover, self._estimate
        sizes, kept = np.abs(slopes), slopes.diagonal().clip(0, 1)
        resolution = np.maximum(self._finest, self._leap)
        # A disturbance may have changed at any time within the step.
        within = np.where(believed & self._is_disturbance, np.abs(now - before), 0)
        unknown = sizes @ (self._doubt + within)
        coarse = (sizes * ~self._is_own.T) @ np.minimum(resolution, _COARSEST_INPUT)
        known = believed & (self._doubt == 0)
        residual = np.where(known[:n], now[:n] - expected.value, 0)
        margin = _LEAST_EVIDENCE + 2 * resolution[:n]
        is_high, is_low = now >= self._ceiling - resolution, now <= self._floor + resolution
        is_free = known[:n] & ~(is_high | is_low)[:n] & (np.abs(expected.value - 0.5) < 0.5)

        if (suspect := known & (self._still > 0)).any():
            # By suspect and response: the sign of the suspect's true move, if the response is high.
            signs = np.where(self._is_own, -1.0, np.sign(slopes.T) * is_free)
            signs[:n] *= self._is_own[:n]
            # A fine sensor that has always moved has less excuse than a coarse one.
            is_lively = (resolution < _FINE) & (self._longest < _LEAST_STEPS)
            caution = np.where(is_lively, _LIVELY_CAUTION, 1)[:, None]
            allowed = unknown + coarse + caution * (_LEAST_ERROR + 2 * self._error_then) * turnover
            evidence = kept * self._evidence + _DIRECTIONS * signs * residual - allowed
            has_room = (suspect & ~np.array([is_high, is_low]))[..., None]
            self._evidence = np.where(has_room, evidence.clip(0), 0)
            needed = np.where(self._is_own, margin, margin + 5 * self._noise)
            self._accuse((self._evidence > needed).any(axis=(0, 2)))
        if end[:n].any():
            reach = np.abs(expected.slopes[:, n:]).sum(axis=1) + unknown + _LEAST_JUMP
            far = end[:n] * residual > reach + 2 * self._leap[:n] + 5 * self._noise
            self._verdicts[:n][far & (self._still[:n] == 0)] = _JUMPED

        is_sound = known[:n] & (self._verdicts[:n] == 0)
        unexplained = residual - residual.clip(-unknown, unknown)
        self._bias = np.exp(-turnover / _BIAS_TURNOVER) * self._bias + unexplained * is_sound
        # The bias is a leaky sum of errors. This is the same sum of the turnover.
        whole = np.maximum(turnover, 1e-12) / -np.expm1(
            -np.maximum(turnover, 1e-12) / _BIAS_TURNOVER
        )
        jitter = self._noise - np.abs(self._bias) * turnover / whole  # Noise that is no bias.
        fading = np.exp(-turnover * is_free / _ERROR_TURNOVER)
        self._error = np.maximum(
            fading * self._error, (np.abs(self._bias) - 2 * jitter.clip(0)) / whole
        )
        self._noise += is_sound * 0.05 * (np.abs(unexplained) - self._noise)
        return unknown + (_LEAST_ERROR + 2 * self._error) * turnover + 1e-9

    def _accuse(self, has_evidence: Flags) -> None:
        has_moved, is_disturbance = self._longest >= 0, self._is_disturbance
        # A disturbance may well hold, so it must also hold for longer than it used to. And if no
        # reading has ever moved, they come from a test bench and not from a plant.
        is_odd = has_moved & (self._still > 2 * self._longest)
        accused = has_evidence & (self._still >= self._shortest + _LEAST_STEPS)
        accused &= np.where(is_disturbance, is_odd, has_moved.any())
        self._verdicts[accused] = np.where(is_disturbance, _UNBALANCED, _STAYED)[accused]
