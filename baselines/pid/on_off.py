"""`on-off`: a switch with a dead band, such as a thermostat or a pair of floats."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.baseline import Baseline, Span
from baselines.pid.loops import (
    LoopController,
    PerLoop,
    by_option,
    check_in_range,
    chosen_loops,
    per_loop,
    setpoint_of,
)
from baselines.pid.step_test import step_response
from water_envs import InputError, Loop, Plant, Values

_BAND_SHARE = 0.2
"""The usual dead band, as a share of the measurement's range."""


@dataclass(frozen=True)
class Switch:
    """One loop's settings, in the measurement's unit. An end that is None follows the set point."""

    low: float | None
    high: float | None
    band: float
    stage_gap: float
    levels: tuple[float, ...]
    """What the actuator is set to, from off to fully on."""
    raises: bool
    """Whether turning it on raises the measurement."""

    def ends(self, setpoint: Any) -> tuple[Any, Any]:
        return (
            setpoint - self.band / 2 if self.low is None else self.low,
            setpoint + self.band / 2 if self.high is None else self.high,
        )


class OnOff(LoopController):
    """Switches on at one end of the dead band, and off at the other. In between, nothing changes.

    Each further level of the actuator has the same band, `stage_gap` further out.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        measure: str | None = None,
        actuator: str | None = None,
        setpoint: float | str | None = None,
        low: PerLoop = None,
        high: PerLoop = None,
        band: PerLoop = None,
        stage_gap: PerLoop = None,
    ) -> None:
        loops = chosen_loops(plant, measure, actuator, setpoint, needs_setpoint=False)
        super().__init__(plant, loops)
        given = zip(
            loops,
            per_loop("low", low, loops),
            per_loop("high", high, loops),
            per_loop("band", band, loops, at_least=0),
            per_loop("stage_gap", stage_gap, loops, at_least=0),
            strict=True,
        )
        self.switches = [_switch(plant, *each) for each in given]

    def act(self, observed: Values, memory: Values) -> Values:
        for loop, switch in zip(self.loops, self.switches, strict=True):
            low, high = switch.ends(setpoint_of(loop, observed))
            reading = observed[loop.measure]
            # How far the reading is past the end that switches on, and past the other.
            to_start, to_stop = (low - reading, reading - high)[:: 1 if switch.raises else -1]
            output = switch.levels[0]
            for stage, level in enumerate(switch.levels[1:]):
                gap = stage * switch.stage_gap
                running = memory[loop.actuator] > (switch.levels[stage] + level) / 2
                on = (to_start >= gap) | (running & (to_stop < -gap))
                output = np.where(on, level, output)  # type: ignore[assignment]
            memory[loop.actuator] = output
        return self._outputs(memory)


def _switch(
    plant: Plant,
    loop: Loop,
    low: float | None,
    high: float | None,
    band: float | None,
    stage_gap: float | None,
) -> Switch:
    measured, action = plant.signals[loop.measure], plant.actions[loop.actuator]
    if band is not None and low is not None and high is not None:
        raise InputError("low and high set the dead band, so leave band out.")
    check_in_range("low", low, measured)
    check_in_range("high", high, measured)
    width = measured.high - measured.low
    for option, distance in (("band", band), ("stage_gap", stage_gap)):
        if distance is not None and distance > width:
            raise InputError(
                f"{option} is {distance:g}, and the whole range of {measured.name} is {width:g} "
                f"[{measured.unit}]. Give at most that, in that unit."
            )
    switch = Switch(
        low,
        high,
        _BAND_SHARE * width if band is None else band,
        stage_gap or 0.0,
        action.levels or (action.low, action.high),
        step_response(plant, loop.actuator, loop.measure).slope > 0,
    )
    if not isinstance(loop.setpoint, str) or None not in (low, high):
        low, high = switch.ends(0.0 if isinstance(loop.setpoint, str) else loop.setpoint)
        if low > high:
            raise InputError(f"low is {low:g} and high is {high:g}. Give both, with low the lower.")
    return switch


def _spans(plant: Plant, fixed: Mapping[str, Any]) -> dict[str, Any]:
    """Each end on its own side of the set point, or the band's width if the set point moves."""
    controller = OnOff(plant, **fixed)

    def of_loop(loop: Loop, switch: Switch) -> dict[str, Span]:
        measured = plant.signals[loop.measure]
        width, spans = measured.high - measured.low, {}
        if not isinstance(loop.setpoint, str) and "band" not in fixed:
            low, high = switch.ends(loop.setpoint)
            # With one end fixed, the other may go right up to it.
            middle = next(
                end for end in (switch.low, switch.high, loop.setpoint) if end is not None
            )
            low, middle, high = np.clip([low, middle, high], measured.low, measured.high).tolist()
            spans["low"] = Span(measured.low, middle, start=low)
            spans["high"] = Span(middle, measured.high, start=high)
            spans = {end: span for end, span in spans.items() if span.low < span.high}
        elif switch.low is None or switch.high is None:
            spans["band"] = Span(0.0, width, start=switch.band)
        if len(switch.levels) > 2:
            spans["stage_gap"] = Span(0.0, width / 2, start=switch.stage_gap)
        return spans

    return by_option(list(map(of_loop, controller.loops, controller.switches)))


ON_OFF = Baseline(OnOff, "switches on and off at the ends of a dead band", _spans)
