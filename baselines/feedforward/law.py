"""The law: a lag on the coming mean flow, a gain on the level, and a guard that looks ahead."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from baselines.baseline import FORECASTS, LINEAR_MODEL, Baseline, Budget, Span
from baselines.controller import Controller
from baselines.feedforward.outlook import Outlook
from baselines.feedforward.tank import tank_of
from baselines.pid.windup import first_requests, note_requests, override_of
from water_envs import Plant, Values
from water_envs.durations import DAY
from water_envs.forecasts.plants import layout_of
from water_envs.plant.actuators import arrived_name, pending_names
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

_FASTEST_STEPS = 2.0
"""A loop that is any faster would ring, and pass on all the noise."""
_ROAMING = 1.5 * DAY
"""The slowest good loop is the geometric mean of this and the time that the pump takes to cross
the band. Under a slower one the level roams to the limits, and the guard has to act sharply."""
_LONGEST_STEPS = 1e6
_LEVEL_FILTER = 15.0
"""The level's filter is this many times as fast as the loop."""


class Feedforward(Controller):
    """Averaging level control, with feedforward from the forecast.

    In each step the pump moves part of the way to the flow that would balance the coming mean
    inflow, and by a gain times the level's error. The two gains give a second-order loop with the
    time scale `closed_loop_steps` and the given `damping`. The mean weights the forecast as
    linear-quadratic control with preview does, for a loop of `preview_steps`.

    The guard is the ramp of McDonald, McAvoy and Tits (1986), on the forecast. If the present flow
    would take the level within `margin` of a limit in the next `guard_steps`, the pump moves at
    least `guard_gain` times as fast as the steady ramp that just avoids it. `margin` is a share of
    the level's range.

    Integral action comes from the tank's balance: whatever the measured flows leave unexplained is
    averaged over `offset_steps`, and taken as one more flow. So is the gap between the measured
    flows and their forecast.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        closed_loop_steps: float = 30.0,
        damping: float = 0.7,
        preview_steps: float = 30.0,
        offset_steps: float = 60.0,
        guard_steps: float = 60.0,
        guard_gain: float = 1.5,
        margin: float = 0.02,
    ) -> None:
        super().__init__(plant)
        self._tank = tank = tank_of(plant)
        loop, preview, offset, reach = (
            checked_number(name, steps, at_least=1, at_most=_LONGEST_STEPS)
            for name, steps in {
                "closed_loop_steps": closed_loop_steps,
                "preview_steps": preview_steps,
                "offset_steps": offset_steps,
                "guard_steps": guard_steps,
            }.items()
        )
        damping = checked_number("damping", damping, above=0)
        self._guard_gain = checked_number("guard_gain", guard_gain, at_least=0)
        margin = checked_number("margin", margin, at_least=0, at_most=0.5)
        room = min(margin * (tank.level.high - tank.level.low), tank.band / 2)
        self._limits = tank.limits[0] + room, tank.limits[1] - room

        self._follow = min(math.hypot(tank.leak, 2 * damping / loop) - tank.leak, 1.0)
        self._gain = (loop**-2 - tank.leak * self._follow) / tank.pumping.slope
        self._level_gain = min(_LEVEL_FILTER / loop, 1.0)
        self._averaging = 1 / offset
        self._ahead = Outlook(plant, tank, preview, reach)

    def start(self, observed: Values) -> Values:
        tank, name = self._tank, self._tank.pump.name
        zero = np.zeros_like(observed[tank.level.name])
        balancing = self._balancing(self._ahead.of(observed, zero, zero).mean, observed)
        command = observed.get(name, np.clip(balancing, tank.pump.low, tank.pump.high))
        return Values(
            command=command,
            level=observed[tank.level.name] - tank.pumping.slope * self._arrived(observed, command),
            offset=zero,
            gap=zero,
            **first_requests(self.plant, observed),
        )

    def act(self, observed: Values, memory: Values) -> Values:
        tank, pump, slope = self._tank, self._tank.pump, self._tank.pumping.slope
        override = override_of(pump, observed, memory)
        last = np.where(override.active, override.position, memory.command)

        expected = memory.level + slope * self._arrived(observed, last)
        surprise = observed[tank.level.name] - expected
        level = expected + self._level_gain * surprise
        memory.offset = offset = memory.offset + self._averaging * self._level_gain * surprise
        ahead = self._ahead.of(observed, offset, memory.gap)
        memory.gap = memory.gap + self._averaging * (ahead.gap - memory.gap)
        # What the pump adds is known only in the next step, since it may be overridden.
        memory.level = (1 - tank.leak) * level + ahead.present

        pending = [observed.get(name, last) - last for name in pending_names(pump)]
        levels = ahead.gains + self._ahead.levels(level + slope * sum(pending), slope * last)
        move = self._follow * (self._balancing(ahead.mean, observed) - last)
        move = move - self._gain * (levels[:, 0] - self._setpoint(observed))
        move = self._guarded(slope * move, levels[:, 1:]) / slope

        if pump.max_move is not None:
            move = np.clip(move, -pump.max_move, pump.max_move)
        memory.command = np.clip(last + move, pump.low, pump.high)
        requests = Values({pump.name: memory.command})
        note_requests(self.plant, requests, observed, memory)
        return requests

    def _guarded(self, filling: Array, levels: Array) -> Array:
        """A move's effect on the level in a step, within the ramps. The nearest check prevails."""
        low, high = self._limits
        for i, ramp in reversed(list(enumerate(self._ahead.ramps)) if self._guard_gain else []):
            if math.isfinite(low):
                filling = np.maximum(filling, self._guard_gain * (low - levels[:, i]) / ramp)
            if math.isfinite(high):
                filling = np.minimum(filling, self._guard_gain * (high - levels[:, i]) / ramp)
        return filling

    def _balancing(self, gained: Array, observed: Values) -> Array:
        """The pump's flow that holds the set point, while the level gains this much in a step."""
        return (self._tank.leak * self._setpoint(observed) - gained) / self._tank.pumping.slope

    def _setpoint(self, observed: Values) -> Any:
        setpoint = self._tank.setpoint
        return observed[setpoint] if isinstance(setpoint, str) else setpoint

    def _arrived(self, observed: Values, last: Array) -> Array:
        """The pump's flow in the step just taken."""
        pump = self._tank.pump
        return observed.get(arrived_name(pump), last) if pump.delay else last


def _from_the_tank(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The time scale that is best for the cost away from the limits, and the rest in proportion."""
    tank = tank_of(plant)
    crossing = tank.band / abs(tank.pumping.slope * (tank.pump.high - tank.pump.low))  # steps
    slowest = math.sqrt(crossing * _ROAMING / layout_of(plant).step)
    stiffness = tank.level_weight * tank.pumping.slope**2
    steps = (tank.move_weight / stiffness) ** 0.25 if stiffness else math.inf
    steps = max(min(steps, slowest), _FASTEST_STEPS)
    return {
        "closed_loop_steps": _rounded(steps),
        "preview_steps": _rounded(steps),
        "offset_steps": _rounded(2 * steps + 2 * tank.pumping.dead_steps),
        "guard_steps": _rounded(2 * steps),
    }


def _rounded(steps: float) -> float:
    return float(f"{min(steps, _LONGEST_STEPS):.3g}")


def _spans(plant: Plant, fixed: Mapping[str, Any]) -> dict[str, Span]:
    times = {
        option: Span(max(steps / 4, 1), min(4 * steps, _LONGEST_STEPS), log=True)
        for option, steps in _from_the_tank(plant, {}).items()
    }
    return times | {"damping": Span(0.5, 1.5), "guard_gain": Span(0.5, 4), "margin": Span(0, 0.1)}


FEEDFORWARD = Baseline(
    Feedforward,
    "follows the forecast's mean flow, with a gain on the level and a guard that looks ahead",
    _spans,
    adaptations=(_from_the_tank,),
    given=(LINEAR_MODEL, FORECASTS),
    check=tank_of,
)


def retuned_feedforward(factors: Mapping[str, float], budget: Budget) -> Baseline:
    """The entry with its defaults times tuned factors, so that they still follow the tank."""
    scaled = partial(_scaled, factors)
    return replace(FEEDFORWARD, adaptations=(_from_the_tank, scaled), budget=budget)


def _scaled(
    factors: Mapping[str, float], plant: Plant, defaults: Mapping[str, Any]
) -> dict[str, Any]:
    return {option: _rounded(factor * defaults[option]) for option, factor in factors.items()}
