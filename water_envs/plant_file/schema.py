"""The schema of a plant file: its states, actions and disturbances."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from water_envs.errors import InputError
from water_envs.plant.base import SECONDS
from water_envs.plant.parameters import checked_number
from water_envs.plant_file.terms import checked_sums
from water_envs.schemas import Check, Number, Table, number, one_of, validated, without_format

FORMAT = 1
KIND = "plant"
NAME = re.compile("[A-Za-z][A-Za-z0-9_]{0,59}")
RESERVED = ("time", "cost", "violation", "terminal_cost", "elapsed", "start")
UNBOUNDED = (-math.inf, math.inf)

Range = tuple[float, float]
_NotNegative = Annotated[float, number(at_least=0)]
_Positive = Annotated[float, number(above=0)]
_DERIVED: Any = None
"""The default of an entry that `_completed` works out from the others."""


def _range(*, or_number: bool = False, open_ended: bool = False) -> Check:
    """A marker for a low and a high number. An open end is infinite in TOML, and null in JSON."""

    def check(name: str, value: Any) -> Range:
        ends = [value, value] if or_number and not isinstance(value, list) else value
        if isinstance(ends, list) and len(ends) == 2:
            low, high = (
                endless if open_ended and end in (endless, None) else checked_number(name, end)
                for end, endless in zip(ends, UNBOUNDED, strict=True)
            )
            if low < high or (or_number and low == high):
                return low, high
        raise InputError(
            f"{name} is {value!r:.60}. Give two numbers, the low one first, as in [1, 4]."
        )

    return Check(check)


@dataclass(frozen=True, kw_only=True)
class Variable(Table):
    """What states and inputs have in common. `logged` is the range that the log covered."""

    name: str = _DERIVED
    column: str = _DERIVED
    unit: str = "-"
    range: Annotated[Range, _range()]
    logged: Annotated[Range, _range()] = _DERIVED
    start: Number

    @classmethod
    def entry_names(cls) -> list[str]:
        return [name for name in super().entry_names() if name != "name"]  # It heads the table.

    @property
    def span(self) -> float:
        return self.range[1] - self.range[0]


@dataclass(frozen=True, kw_only=True)
class State(Variable):
    rate: Mapping[str, Number]
    stops: Annotated[Range, _range(open_ended=True)] = UNBOUNDED
    setpoint: Annotated[Range | None, _range(or_number=True)] = None
    weight: _NotNegative = 1.0
    limits: Annotated[Range, _range(open_ended=True)] = UNBOUNDED
    limit_weight: _NotNegative = 1.0
    noise: _NotNegative = 0.0
    upset: _NotNegative = 0.0


@dataclass(frozen=True, kw_only=True)
class Action(Variable):
    delay: _NotNegative = 0.0
    controls: str | None = None
    move_weight: _NotNegative = 0.0
    max_move: Annotated[float | None, number(above=0)] = None
    levels: tuple[Number, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Disturbance(Variable):
    delay: _NotNegative = 0.0
    varies: Annotated[Range, _range(or_number=True)] = _DERIVED


@dataclass(frozen=True, kw_only=True)
class _PlantFile(Table):
    kind: str
    name: str = KIND
    time_unit: Annotated[str, one_of(SECONDS)]
    step: _Positive
    steps: Annotated[int, number(whole=True, at_least=1)]
    hold: _Positive
    states: dict[str, State]
    actions: dict[str, Action]
    disturbances: dict[str, Disturbance] = field(default_factory=dict)


@dataclass(frozen=True)
class Definition:
    """A checked plant file, with every default filled in."""

    name: str
    time_unit: str
    step: float
    steps: int
    hold: float
    states: tuple[State, ...]
    actions: tuple[Action, ...]
    disturbances: tuple[Disturbance, ...]

    @property
    def inputs(self) -> tuple[Action | Disturbance, ...]:
        return (*self.actions, *self.disturbances)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (*self.states, *self.inputs)


def parse(content: object) -> Definition:
    """The definition in a plant file's tables, or an error that names the entry at fault."""
    if not isinstance(content, Mapping) or content.get("kind") != KIND:
        raise InputError(
            f'It lacks kind = "{KIND}", so it is not a plant file. `water-bench identify LOG '
            "--plant FILE` writes one. A scenario file goes after --scenario."
        )
    if "format" not in content:
        raise InputError(f"The entry format is missing. Add format = {FORMAT}.")
    file = validated(_PlantFile, without_format(content, FORMAT))
    if not file.states or not file.actions:
        raise InputError("It needs a [states.NAME] and an [actions.NAME]. Add one of each.")
    rates = checked_sums(
        {name: state.rate for name, state in file.states.items()},
        list(file.states),
        [*file.actions, *file.disturbances],
    )
    definition = Definition(
        name=re.sub("[^A-Za-z0-9_]+", "-", file.name)[:60].strip("-") or KIND,
        time_unit=file.time_unit,
        step=file.step,
        steps=file.steps,
        hold=file.hold,
        states=tuple(_completed(s, name, rate=rates[name]) for name, s in file.states.items()),
        actions=tuple(_completed(action, name) for name, action in file.actions.items()),
        disturbances=tuple(
            _completed(d, name, varies=d.varies or (d.start, d.start))
            for name, d in file.disturbances.items()
        ),
    )
    _check_starts(definition)
    _check_loops(definition)
    return definition


def _completed(variable: Any, name: str, **derived: Any) -> Any:
    if not NAME.fullmatch(name) or name in RESERVED:
        raise InputError(
            f"{name!r:.80} cannot name a signal. Use up to 60 letters, digits and underscores, "
            f"with a letter first, and none of: {', '.join(RESERVED)}."
        )
    column = name if variable.column is None else variable.column
    logged = variable.logged or variable.range
    return replace(variable, name=name, column=column, logged=logged, **derived)


def reach(state: State) -> Range:
    """A state's simulated range: wide enough for a run to fail, short of where terms explode."""
    low, high = state.range[0] - 2 * state.span, state.range[1] + 2 * state.span
    return max(low, state.stops[0]), min(high, state.stops[1])


def _check_starts(definition: Definition) -> None:
    for state in definition.states:
        low, high = reach(state)
        for key, values in (("start", [state.start]), ("setpoint", state.setpoint or ())):
            if not all(low <= value <= high for value in values):
                raise InputError(
                    f"states.{state.name}.{key} is outside {low:g} to {high:g}, where {state.name} "
                    "is simulated. Move it, or widen the range and any stops."
                )
    for action in definition.actions:
        low, high = action.range
        checked_number(f"actions.{action.name}.start", action.start, at_least=low, at_most=high)


def _check_loops(definition: Definition) -> None:
    targeted = [state.name for state in definition.states if state.setpoint]
    for action in definition.actions:
        if action.controls is not None and action.controls not in targeted:
            raise InputError(
                f"actions.{action.name}.controls is {action.controls!r:.80}, which is not a state "
                "with a set point. Name one, or remove the entry."
            )
    if not targeted and all(state.limits == UNBOUNDED for state in definition.states):
        raise InputError("No state has a setpoint or limits, so there is nothing to control.")
