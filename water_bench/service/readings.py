"""Readings from a plant: which are believed, and what stands in for the others."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from water_envs import InputError, Signal, Signals
from water_envs.core.trace.kernel import OBSERVATION_BOUND
from water_envs.memory import remembers

PATIENCE_STEPS = 5
_NOISE_SHARE = 0.02
"""A sensor's noise may take a reading this share of its range past what is physically possible."""


def believable(signal: Signal) -> tuple[float, float]:
    """The least and the most that a reading can be, and still be taken for a measurement."""
    width = signal.high - signal.low
    centre, half = ((signal.low + signal.high) / 2, width / 2) if signal.scaled else (0.0, 1.0)
    return (
        max(signal.valid[0] - _NOISE_SHARE * width, centre - OBSERVATION_BOUND * half),
        min(signal.valid[1] + _NOISE_SHARE * width, centre + OBSERVATION_BOUND * half),
    )


def fault_in(reading: Any, signal: Signal, bounds: tuple[float, float]) -> str | None:
    """What is wrong with a reading, as words that follow its name. None if nothing is."""
    if reading is None:
        return "is missing"
    try:
        number = float(reading)
    except (TypeError, ValueError, OverflowError):
        return f"is {reading!r:.40}, which is not a number"
    if not math.isfinite(number):
        return f"is {number}"
    if not bounds[0] <= number <= bounds[1]:
        unit = "" if signal.unit == "-" else f" {signal.unit}"
        return f"is {number:g}, which is outside {bounds[0]:g} to {bounds[1]:g}{unit}"
    return None


def position_fault(reading: Any, action: Signal) -> str | None:
    """What is wrong with a reading of an actuator's position, if anything."""
    slack = _NOISE_SHARE * (action.high - action.low)
    return fault_in(reading, action, (action.low - slack, action.high + slack))


@remembers(good="good", held="held")
class Readings:
    """The last good value of each signal, and for how many steps in a row it has had none.

    A signal is watched if it is `needed`, or once it has been given. One that is `lasting` need
    not be given again.
    """

    def __init__(self, signals: Signals, needed: Collection[str], lasting: Collection[str]) -> None:
        self._signals, self._needed, self._lasting = signals, tuple(needed), tuple(lasting)
        self.good: dict[str, float] = {}
        self.held: dict[str, int] = {}

    def take(self, given: Mapping[str, Any]) -> dict[str, str]:
        """Keep this step's good readings, and say what is wrong with each of the others."""
        faults = {}
        for signal in self._signals:
            name = signal.name
            if name not in given:
                known = name in self.good
                if (name in self._lasting) if known else (name not in self._needed):
                    continue
            if fault := fault_in(given.get(name), signal, believable(signal)):
                faults[name] = fault
            else:
                self.good[name] = float(given[name])
        self.held = {name: self.held.get(name, 0) + 1 for name in faults}
        return faults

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
