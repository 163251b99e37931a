"""Finding the tank in a plant: its level, its pump, its flows and what its cost asks for."""

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from baselines.pid.loops import chosen_loops
from water_envs import InputError, Plant, Signal
from water_envs.core.trace.model import PlantModel
from water_envs.forecasts.plants import Forecasting
from water_envs.plant.signals import Array

_RESPONSE_STEPS = 100
"""How long a flow may take to reach the level, beyond the states that hold it on its way."""
_PROBE_SHARE = 0.1
"""The cost is probed this share of the level's band, or of the pump's range, to either side."""


@dataclass(frozen=True)
class Flow:
    """What one unit of an input adds to the level in each step, once `dead_steps` have passed."""

    slope: float
    dead_steps: float


@dataclass(frozen=True)
class Tank:
    """A plant's level as a linear balance, in the plant's own units.

    In one step the level gains `drift`, and each input's slope times its value, and loses the
    share `leak` of itself.

    Attributes:
        level: The state that stores the flows.
        pump: The action. It may fill the tank or empty it.
        pumping: The pump's effect on the level.
        flows: The effect of each disturbance that is measured or forecast, by name.
        leak: The share of the level that runs out by itself in a step.
        drift: The rest of the level's change in a step.
        limits: The level's lower and upper limit. Either may be infinite.
        setpoint: The desired level, or the name of the observation that holds it.
        level_weight: A step's cost for a squared error in the level.
        move_weight: A step's cost for a squared move of the pump.
    """

    level: Signal
    pump: Signal
    pumping: Flow
    flows: dict[str, Flow]
    leak: float
    drift: float
    limits: tuple[float, float]
    setpoint: float | str
    level_weight: float
    move_weight: float

    @property
    def band(self) -> float:
        """The room between the limits, within the level's range."""
        low, high = _within_range(self.level, self.limits)
        return high - low


def tank_of(plant: Plant) -> Tank:
    """The plant as a tank with a forecast. Any other plant is refused, with the reason."""
    if not isinstance(plant, Forecasting) or not plant.hourly:
        raise _unsuited("it observes no forecast of a flow. Give its data a `forecast`")
    if len(plant.actions) > 1:
        raise _unsuited(f"the law is for a tank with one pump, not {len(plant.actions)} actions")
    (pump,) = plant.actions
    if pump.levels:
        raise _unsuited(f"{pump.name} takes only set values, so it cannot follow a mean flow")
    level = _level(plant, plant.hourly)
    limits = _limits(plant, level)
    low, high = _within_range(level, limits)
    point = _Point(plant, {level.name: (low + high) / 2})
    told = [n for n in plant.disturbances.names if n in plant.hourly or n in plant.observed]
    effects = point.effects_on(level.name)
    flows = {name: effects[name] for name in told if name in effects}
    pumping = effects[pump.name]
    leak = max(1 - point.retained(level.name), 0.0)
    inputs = {pump.name: pumping, **flows}
    drift = point.following(level.name) - (1 - leak) * point.values[level.name]
    drift -= sum(flow.slope * point.values[name] for name, flow in inputs.items())
    reach = _PROBE_SHARE * (high - low)
    level_weight = point.curvature(level.name, reach)
    return Tank(
        level,
        pump,
        Flow(pumping.slope, pumping.dead_steps + pump.delay),
        flows,
        leak,
        drift,
        limits,
        _setpoint(plant, point, level, reach),
        level_weight,
        point.curvature(_PREVIOUS, _PROBE_SHARE * (pump.high - pump.low)),
    )


def _unsuited(reason: str) -> InputError:
    return InputError(f"feedforward does not suit this plant: {reason}.")


def _level(plant: Plant, forecast: Any) -> Signal:
    """The observed state that stores both the pump's flow and a forecast one."""
    states, pump = plant.process_states, plant.actions.names[0]
    point = _Point(plant, dict(zip(states.names, states.centre, strict=True)))
    levels = [
        name
        for name in states.names
        if name in plant.observed and point.retained(name) > 0
        if pump in (effects := point.effects_on(name)) and effects.keys() & forecast
    ]
    for named in ({loop.measure for loop in plant.loops}, {each.signal for each in plant.limits}):
        levels = [name for name in levels if name in named] or levels
    if not levels:
        flows = " or ".join(forecast)
        raise _unsuited(f"it observes no level that both {pump} and {flows} move")
    if len(levels) > 1:
        raise _unsuited(f"any of {', '.join(levels)} could be the level. Name it in a Loop")
    return states[levels[0]]


def _limits(plant: Plant, level: Signal) -> tuple[float, float]:
    """The declared limits, or else what the level cannot pass."""
    c = PlantModel(plant).coefficients
    bounds = [limit.bounds(c) for limit in plant.limits if limit.signal == level.name]
    low = max([level.valid[0], *(each["low"] for each in bounds if "low" in each)])
    high = min([level.valid[1], *(each["high"] for each in bounds if "high" in each)])
    return float(low), float(high)


def _within_range(level: Signal, limits: tuple[float, float]) -> tuple[float, float]:
    low, high = max(limits[0], level.low), min(limits[1], level.high)
    return (low, high) if low < high else (level.low, level.high)


def _setpoint(plant: Plant, point: "_Point", level: Signal, reach: float) -> float | str:
    """That of the plant's loop, or else the level that costs least."""
    if any(loop.measure == level.name for loop in plant.loops):
        return chosen_loops(plant, level.name, None, None)[0].setpoint
    middle, weight = point.values[level.name], point.curvature(level.name, reach)
    if not weight:
        return middle

    def cheapest(**moves: float) -> float:
        above, below = (point.cost(**moves, **{level.name: by}) for by in (reach, -reach))
        return middle - (above - below) / (4 * reach * weight)

    effects = point.effects_on(level.name)
    for name in plant.disturbances.names:
        if name in plant.observed and name not in effects:
            # A set point is the signal whose move takes the cheapest level along with it.
            together = point.cost(**{name: reach, level.name: reach})
            if math.isclose(together, point.cost(), rel_tol=0.05, abs_tol=0.05 * weight * reach**2):
                return name
    return float(np.clip(cheapest(), *_within_range(level, _limits(plant, level))))


_PREVIOUS = "previous action"


class _Point:
    """The plant's step near its start, with some states changed."""

    def __init__(self, plant: Plant, states: dict[str, float]) -> None:
        model, (pump,) = PlantModel(plant), plant.actions
        self._states = plant.process_states.names
        self._inputs = (pump.name, *plant.disturbances.names)
        centres = dict(zip(plant.disturbances.names, plant.disturbances.centre, strict=True))
        self.values = {**centres, **model.start, **model.first_disturbances, **states}
        # At an end of its range, a pump may have no slope.
        self.values[pump.name] = self.values[_PREVIOUS] = (pump.low + pump.high) / 2
        x, u, previous, d = model.process.inputs
        held, moved = model.process(x, u, u, d).state, model.process.moved
        slopes = (ca.jacobian(held, x), ca.jacobian(held, ca.vertcat(u, d)))
        self._step = ca.Function("step", [x, u, previous, d], [moved.cost - moved.penalty])
        linear = ca.Function("linear", [x, u, previous, d], [held, *slopes])
        self._following, self._by_state, self._by_input = (
            np.nan_to_num(each.full(), posinf=0, neginf=0) for each in linear(*self._arguments({}))
        )

    def following(self, state: str) -> float:
        return float(self._following[self._states.index(state), 0])

    def retained(self, state: str) -> float:
        """The share of a change in a state that is left after a step."""
        i = self._states.index(state)
        return float(self._by_state[i, i])

    def effects_on(self, state: str) -> dict[str, Flow]:
        """Each input that moves a state, from the state's response to a pulse of that input."""
        row, pulses = np.eye(len(self._states))[self._states.index(state)], []
        for _ in range(len(self._states) + _RESPONSE_STEPS * (len(self._states) > 1)):
            pulses.append(row @ self._by_input)
            row = row @ self._by_state
        effects = {}
        for name, pulse in zip(self._inputs, np.transpose(pulses), strict=True):
            if peak := float(pulse[at := np.abs(pulse).argmax()]):
                effects[name] = Flow(peak, float(np.sum(1 - pulse[:at] / peak)))
        return effects

    def cost(self, **moves: float) -> float:
        """A step's cost without the limits' penalty, with some signals moved from this point."""
        return float(self._step(*self._arguments(moves)))

    def curvature(self, name: str, reach: float) -> float:
        """The weight on a signal's square, in a parabola through the costs within `reach`."""
        costs = [self.cost(**{name: by}) for by in (-reach, 0.0, reach)]
        bend = costs[0] - 2 * costs[1] + costs[2]
        return bend / (2 * reach**2) if bend > 1e-12 * max(map(abs, costs)) else 0.0

    def _arguments(self, moves: dict[str, float]) -> list[Array]:
        groups = (self._states, self._inputs[:1], (_PREVIOUS,), self._inputs[1:])
        return [np.array([self.values[n] + moves.get(n, 0.0) for n in names]) for names in groups]
