"""Readings from a plant: which are believed, and what stands in for the others."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from water_envs import InputError, Plant, Signal, Signals
from water_envs.core.trace.kernel import OBSERVATION_BOUND
from water_envs.memory import remembers
from water_envs.plant.base import step_seconds

NOISE_SHARE = 0.02
"""A sensor's noise may take a reading this share of its range past what is physically possible."""
_FARTHEST = 1000
"""In halves of the usual range: a price spike or a flood is within it, and an overflow is not."""
_ERROR_CODES = (-999999, -99999, -32768, -32767, -9999, -999, 9999, 32767, 65535, 99999, 999999)
_GRACE, _MOST_GRACE_STEPS = 1800, 5  # s, steps


def grace_steps(plant: Plant) -> int:
    """The default of `patience` and of `handover`: the steps in half an hour, from 1 to 5."""
    steps = _GRACE / step_seconds(plant)
    return min(max(math.floor(steps + 1e-9), 1), _MOST_GRACE_STEPS)


class Believable(NamedTuple):
    """The readings of a signal that are taken for measurements."""

    low: float
    high: float
    error_codes: tuple[int, ...] = ()
    """Numbers between those two that loggers write for a lost reading."""
    is_switch: bool = False
    """Whether True and False stand for 1 and 0."""


def believable(signal: Signal, plant: Plant) -> Believable:
    """What a reading can be: anything physically possible, however far from its usual range."""
    name, width = signal.name, signal.high - signal.low
    slack, is_state = NOISE_SHARE * width, name in plant.states.names
    is_flag = (signal.unit, signal.low, signal.high) == ("-", 0, 1) and not is_state
    is_switch = is_flag or signal.levels == (0, 1)
    if name in plant.actions.names:
        return Believable(signal.low - slack, signal.high + slack, (), is_switch)
    low, high = signal.valid
    if controlled := _controlled_by(signal, plant):
        low = max(low, signal.low - width, min(each.valid[0] for each in controlled))
        high = min(high, signal.high + width, max(each.valid[1] for each in controlled))
        return Believable(low - slack, high + slack)
    centre, half = (signal.low + width / 2, width / 2) if signal.scaled else (0.0, 1.0)
    # A plant's own signal that declares nothing of what is possible is held to the space.
    is_own = is_state or name in plant.outputs.names
    reach = OBSERVATION_BOUND if is_own and math.isinf(low) and math.isinf(high) else _FARTHEST
    low, high = max(low - slack, centre - reach * half), min(high + slack, centre + reach * half)
    unusual = (code for code in _ERROR_CODES if abs(code - centre) > OBSERVATION_BOUND * half)
    return Believable(low, high, tuple(code for code in unusual if low <= code <= high), is_switch)


def _controlled_by(signal: Signal, plant: Plant) -> list[Signal]:
    """The signals that a set point may be for, by the plant's loops or else by name and unit."""
    if looped := [plant.signals[x.measure] for x in plant.loops if x.setpoint == signal.name]:
        return looped
    if "setpoint" not in signal.name.replace("_", "").lower():
        return []
    measured = (*plant.process_states, *plant.outputs)
    return [each for each in measured if each.unit == signal.unit] or [signal]


def fault_in(reading: Any, signal: Signal, believed: Believable) -> str | None:
    """What is wrong with a reading, as words that follow its name. None if nothing is."""
    if reading is None:
        return "is missing"
    kind = "b" if isinstance(reading, bool) else getattr(getattr(reading, "dtype", 0), "kind", "f")
    try:
        if kind in "cmM" or (kind == "b" and not believed.is_switch):
            raise TypeError
        number = math.nan if np.ma.is_masked(reading) else float(reading)
    except (TypeError, ValueError, OverflowError):
        return f"is {reading!r:.40}, which is not a number"
    if not math.isfinite(number):
        return f"is {number}"
    if not believed.low <= number <= believed.high:
        unit = "" if signal.unit == "-" else f" {signal.unit}"
        return f"is {number:g}, which is outside {believed.low:g} to {believed.high:g}{unit}"
    if number in believed.error_codes:
        return f"is {number:g}, which is a logger's code for a lost reading"
    return None


def position_fault(reading: Any, action: Signal, plant: Plant) -> str | None:
    """What is wrong with a reading of an actuator's position, if anything."""
    return fault_in(reading, action, believable(action, plant))


@remembers(good="good", held="held")
class Readings:
    """The last good value of each signal, and for how many steps in a row it has had none.

    A signal is watched if it is `needed`, or once it has been given. One that is `lasting` need
    not be given again.
    """

    def __init__(
        self, plant: Plant, signals: Signals, needed: Collection[str], lasting: Collection[str]
    ) -> None:
        self._signals, self._needed, self._lasting = signals, tuple(needed), tuple(lasting)
        self._believed = {signal.name: believable(signal, plant) for signal in signals}
        self.good: dict[str, float] = {}
        self.held: dict[str, int] = {}

    def sorted_out(self, given: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, str]]:
        """This step's believable readings, and what is wrong with each of the others."""
        numbers, faults = {}, {}
        for signal in self._signals:
            name = signal.name
            if name not in given:
                known = name in self.good
                if (name in self._lasting) if known else (name not in self._needed):
                    continue
            if fault := fault_in(given.get(name), signal, self._believed[name]):
                faults[name] = fault
            else:
                numbers[name] = float(given[name])
        return numbers, faults

    def take(self, numbers: Mapping[str, float], faults: Collection[str]) -> None:
        """Keep this step's good readings, and count the steps of the bad ones."""
        self.good |= {name: number for name, number in numbers.items() if name not in faults}
        self.held = {name: self.held.get(name, 0) + 1 for name in faults}

    def refuse_lost(self, faults: Mapping[str, str], patience: int) -> None:
        """Raise if a needed reading has never been good, or has been bad for too long."""
        if never := [n for n in faults if n not in self.good and n in self._needed]:
            signal = self._signals[never[0]]
            what = ", ".join(filter(None, [signal.description, f"in {signal.unit}"]))
            raise InputError(
                f"{described({name: faults[name] for name in never})}, and there is no earlier "
                f"reading to hold. Give {signal.name} ({what})."
            )
        if lost := {n: faults[n] for n in faults if n in self._needed and self.held[n] > patience}:
            raise InputError(
                f"{described(lost)}. There has been no good reading for "
                f"{max(self.held[name] for name in lost)} steps, and at most {patience} may be "
                "held, so no action was chosen. Control the plant by other means for now."
            )


def described(faults: Mapping[str, str]) -> str:
    """A sentence on some faults, without its full stop."""
    first = [f"{name} {fault}" for name, fault in list(faults.items())[:3]]
    more = f", and {len(faults) - 3} more are bad" if len(faults) > 3 else ""
    return f"The reading {'; '.join(first)}{more}"
