"""What `pid` and `on-off` share: which loops they close, and options with a value for each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from baselines.controller import Controller
from water_envs import InputError, Loop, Plant, Signal, Values
from water_envs.core.trace.model import PlantModel
from water_envs.errors import refuse_unknown
from water_envs.plant.parameters import checked_number

PerLoop = float | Sequence[float | None] | None
"""One number for all loops, or a list with one for each. None is left to the controller."""


def chosen_loops(
    plant: Plant,
    measure: str | None,
    actuator: str | None,
    setpoint: float | str | None,
    feedforward: str | bool | None = None,
    *,
    needs_setpoint: bool = True,
) -> list[Loop]:
    """The plant's loops that fit the names given, or else a new one between those names."""
    refuse_unknown("observation to measure:", _given(measure), plant.observed)
    refuse_unknown("actuator", _given(actuator), plant.actions.names)
    loops = [
        loop
        for loop in plant.loops
        if measure in (None, loop.measure) and actuator in (None, loop.actuator)
    ]
    if not loops:
        if actuator is None and len(plant.actions) == 1:
            actuator = plant.actions.names[0]
        if measure is None or actuator is None:
            raise InputError(
                f"Say which loop to close. Give measure (one of {', '.join(plant.observed)}) and "
                f"actuator (one of {', '.join(plant.actions.names)})."
            )
        if setpoint is None and needs_setpoint:
            raise InputError(
                f"Give a setpoint for {measure}: a number, or the name of an observation or of a "
                "parameter."
            )
        usual = PlantModel(plant).start.get(measure, _middle(plant, measure))
        loops = [Loop(measure, actuator, usual)]
    if setpoint is not None:
        if len({loop.measure for loop in loops}) > 1:
            raise InputError("The plant has several loops. Give the measure that setpoint is for.")
        value = _setpoint(plant, setpoint)
        if not isinstance(value, str):
            check_in_range("setpoint", value, plant.signals[loops[0].measure])
        loops = [replace(loop, setpoint=value) for loop in loops]
    if feedforward is not None:
        signal = None if feedforward is False else str(feedforward)
        refuse_unknown("observation to feed forward:", _given(signal), plant.observed)
        loops = [replace(loop, feedforward=signal) for loop in loops]
    return [replace(loop, setpoint=_setpoint(plant, loop.setpoint)) for loop in loops]


def per_loop(name: str, given: PerLoop, loops: Sequence[Loop], **bounds: float) -> list[Any]:
    """An option's checked value for each loop."""
    values = list(given) if isinstance(given, list | tuple) else [given] * len(loops)
    if len(values) != len(loops):
        actuators = ", ".join(loop.actuator for loop in loops)
        raise InputError(f"{name} needs one number, or a list with one for each of: {actuators}.")
    return [None if v is None else checked_number(name, v, whole=False, **bounds) for v in values]


def check_in_range(option: str, value: float | None, signal: Signal) -> None:
    """Refuse an option that is meant as a value of a signal, and lies outside its range."""
    if value is not None and not signal.low <= value <= signal.high:
        raise InputError(
            f"{option} is {value:g}, and the range of {signal.name} is {signal.low:g} to "
            f"{signal.high:g} [{signal.unit}]. Give a value in that range, in that unit."
        )


def by_option(each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """From each loop's spans to the tuner's, for the options that all the loops have."""
    shared = [option for option in each[0] if all(option in spans for spans in each)]
    return {o: each[0][o] if len(each) == 1 else tuple(spans[o] for spans in each) for o in shared}


class LoopController(Controller):
    """Closes some loops, and holds every other actuator where it started."""

    def __init__(self, plant: Plant, loops: Sequence[Loop]) -> None:
        super().__init__(plant)
        self.loops = loops
        self._guess = PlantModel(plant).start

    def start(self, observed: Values) -> Values:
        """The memory holds each actuator's last output under its name."""
        known = {**self._guess, **observed}
        return Values({name: known[name] for name in self.plant.actions.names})

    def _outputs(self, memory: Values) -> Values:
        return Values({name: memory[name] for name in self.plant.actions.names})


def setpoint_of(loop: Loop, observed: Values) -> Any:
    return observed[loop.setpoint] if isinstance(loop.setpoint, str) else loop.setpoint


def _setpoint(plant: Plant, given: float | str) -> float | str:
    """A number, or the name of an observation. A parameter becomes its nominal value."""
    if not isinstance(given, str):
        return checked_number("setpoint", given)
    parameters = plant.parameters.as_dict()
    refuse_unknown("set point", [given], dict.fromkeys([*plant.observed, *parameters]))
    return given if given in plant.observed else parameters[given]


def _middle(plant: Plant, name: str) -> float:
    return (plant.signals[name].low + plant.signals[name].high) / 2


def _given(name: str | None) -> list[str]:
    return [] if name is None else [name]
