"""`pid`: a PID controller for any plant, tuned by the SIMC rules unless it is given its gains."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from baselines.baseline import Baseline, Span
from baselines.pid import PI
from baselines.pid.loops import (
    LoopController,
    PerLoop,
    by_option,
    chosen_loops,
    per_loop,
    setpoint_of,
)
from baselines.pid.step_test import Response, step_response
from baselines.pid.windup import first_requests, note_requests, override_of
from water_envs import InputError, Loop, Plant, Values
from water_envs.plant.parameters import checked_number

_FASTEST_LOOP_STEPS = 3.0
"""Without a dead time, the rules would remove an error in one step, and pass on all the noise."""
_SEARCH_RATIO = 10.0


@dataclass(frozen=True)
class Gains:
    """One loop's settings. Times are in the plant's time unit, and 0 turns a term off."""

    gain: float
    integral_time: float
    derivative_time: float
    feedforward_gain: float


def simc(response: Response, closed_loop_steps: float | None = None) -> tuple[float, float]:
    """The gain, and the integral time in steps, by Skogestad (2003)."""
    dead_steps = response.dead_steps + 0.5  # Holding the output for a step delays it by half one.
    if closed_loop_steps is None:
        closed_loop_steps = max(dead_steps, _FASTEST_LOOP_STEPS)
    total_steps = closed_loop_steps + dead_steps
    return 1 / (response.slope * total_steps), min(response.lag_steps, 4 * total_steps)


class Pid(LoopController):
    """The ideal form, with the derivative on the filtered measurement, and back-calculation.

    `gains` holds each loop's settings. The first output continues from where the actuator is.
    """

    _told: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self,
        plant: Plant,
        *,
        measure: str | None = None,
        actuator: str | None = None,
        setpoint: float | str | None = None,
        feedforward: str | bool | None = None,
        gain: PerLoop = None,
        integral_time: PerLoop = None,
        derivative_time: PerLoop = None,
        feedforward_gain: PerLoop = None,
        closed_loop_time: PerLoop = None,
        derivative_filter: float = 10.0,
    ) -> None:
        loops = chosen_loops(plant, measure, actuator, setpoint, feedforward)
        super().__init__(plant, loops)
        self._filter_ratio = checked_number("derivative_filter", derivative_filter, above=0)
        given = zip(
            loops,
            per_loop("gain", gain, loops),
            per_loop("integral_time", integral_time, loops, at_least=0),
            per_loop("derivative_time", derivative_time, loops, at_least=0),
            per_loop("feedforward_gain", feedforward_gain, loops),
            per_loop("closed_loop_time", closed_loop_time, loops, above=0),
            strict=True,
        )
        self.gains = [_completed(plant, *each) for each in given]

    def start(self, observed: Values) -> Values:
        observed = self._with_positions(observed)
        memory = super().start(observed)
        for loop, gains in zip(self.loops, self.gains, strict=True):
            # Without integral action, what is taken off here would stay as an offset.
            error = setpoint_of(loop, observed) - observed[loop.measure]
            kick = gains.gain * error if gains.integral_time else 0.0
            bias = memory[loop.actuator] - kick - _fed_forward(loop, gains, observed)
            memory[f"{loop.actuator} integral"] = bias
            memory[f"{loop.actuator} filtered"] = observed[loop.measure]
        return Values(memory, **first_requests(self.plant, observed))

    def act(self, observed: Values, memory: Values) -> Values:
        observed, step = self._with_positions(observed), self.plant.parameters.step
        for loop, gains in zip(self.loops, self.gains, strict=True):
            name, reading = loop.actuator, observed[loop.measure]
            filtered = memory[f"{name} filtered"]
            rate = (reading - filtered) / (step + gains.derivative_time / self._filter_ratio)
            memory[f"{name} filtered"] = filtered + step * rate
            added = _fed_forward(loop, gains, observed) - gains.gain * gains.derivative_time * rate
            override = override_of(self.plant.actions[name], observed, memory)
            last = np.where(override.active, observed.get(name, memory[name]), memory[name])
            low, high = self._reach(name, last)
            integral_steps = gains.integral_time / step or np.inf
            law = PI(gains.gain, integral_steps, (low - added, high - added))
            error = setpoint_of(loop, observed) - reading
            output, memory[f"{name} integral"] = law.update(
                memory[f"{name} integral"], error, override.less(added)
            )
            memory[name] = output + added
        note_requests(self.plant, memory, observed, memory)
        return self._outputs(memory)

    def _with_positions(self, observed: Values) -> Values:
        return Values(self._told, **observed) if self._told else observed

    def _reach(self, name: str, last: Any) -> tuple[Any, Any]:
        """Where the actuator can get to in this step, so that a rate limit winds nothing up."""
        action = self.plant.actions[name]
        if action.max_move is None:
            return action.low, action.high
        lowest, highest = last - action.max_move, last + action.max_move
        return np.maximum(lowest, action.low), np.minimum(highest, action.high)


@contextmanager
def knowing_positions(policy: Any, positions: Any) -> Iterator[None]:
    """Let a `pid` see where the actuators stand, even those that the plant does not observe.

    `positions` is a batch of one, in physical units. Any other policy is left as it is.
    """
    if not isinstance(policy, Pid):
        yield
        return
    policy._told = policy.plant.actions.named(positions)
    try:
        yield
    finally:
        del policy._told


def _fed_forward(loop: Loop, gains: Gains, observed: Values) -> Any:
    return 0.0 if loop.feedforward is None else gains.feedforward_gain * observed[loop.feedforward]


def _completed(
    plant: Plant,
    loop: Loop,
    gain: float | None,
    integral_time: float | None,
    derivative_time: float | None,
    feedforward_gain: float | None,
    closed_loop_time: float | None,
) -> Gains:
    """The settings that were given, and the rest from step tests."""
    step = plant.parameters.step
    if loop.feedforward is None:
        if feedforward_gain:
            raise InputError("Give feedforward, the name of the signal for feedforward_gain.")
        feedforward_gain = 0.0
    if gain is None or integral_time is None or feedforward_gain is None:
        response = step_response(plant, loop.actuator, loop.measure)
        by_rule, integral_steps = simc(response, closed_loop_time and closed_loop_time / step)
        gain = by_rule if gain is None else gain
        integral_time = integral_steps * step if integral_time is None else integral_time
        if feedforward_gain is None:
            upset = step_response(plant, str(loop.feedforward), loop.measure)
            # Over a finite time, so that the ratio holds for an integrating process too.
            steps = 4 * integral_steps
            feedforward_gain = -float(upset.after(steps) / response.after(steps))
    return Gains(gain, integral_time, derivative_time or 0.0, feedforward_gain)


def _spans(plant: Plant, fixed: Mapping[str, Any]) -> dict[str, Any]:
    """Around the settings that the controller would take untuned."""

    def around(value: float) -> Span:
        low, high = sorted((value / _SEARCH_RATIO, value * _SEARCH_RATIO))
        return Span(low, high, log=True, start=value)

    def of_loop(gains: Gains) -> dict[str, Span]:
        spans = {o: around(value) for o in ("gain", "integral_time") if (value := vars(gains)[o])}
        if gains.integral_time:
            spans["derivative_time"] = Span(0.0, gains.integral_time / 4, start=0.0)
        if fed := gains.feedforward_gain:
            spans["feedforward_gain"] = Span(min(0.0, 2 * fed), max(0.0, 2 * fed), start=fed)
        return spans

    return by_option([of_loop(gains) for gains in Pid(plant, **fixed).gains])


PID = Baseline(Pid, "PID control, with settings from a step test unless it is given them", _spans)
