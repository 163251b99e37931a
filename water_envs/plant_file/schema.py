"""What a plant file holds, checked entry by entry."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from water_envs.errors import InputError, refuse_unknown
from water_envs.files import check_format
from water_envs.plant.base import SECONDS
from water_envs.plant.parameters import checked_number
from water_envs.plant_file.terms import checked_sums

FORMAT = 1
KIND = "plant"
NAME = re.compile("[A-Za-z][A-Za-z0-9_]{0,59}")
RESERVED = ("time", "cost", "violation", "terminal_cost", "elapsed", "start")
UNBOUNDED = (-math.inf, math.inf)

Range = tuple[float, float]


@dataclass(frozen=True)
class Variable:
    """What states and inputs have in common. `logged` is the range that the log covered."""

    name: str
    column: str
    unit: str
    range: Range
    logged: Range
    start: float

    @property
    def span(self) -> float:
        return self.range[1] - self.range[0]


@dataclass(frozen=True)
class State(Variable):
    rate: Mapping[str, float]
    stops: Range
    setpoint: Range | None
    weight: float
    limits: Range
    limit_weight: float
    noise: float
    upset: float


@dataclass(frozen=True)
class Action(Variable):
    delay: float
    controls: str | None
    move_weight: float
    max_move: float | None
    levels: tuple[float, ...] | None


@dataclass(frozen=True)
class Disturbance(Variable):
    delay: float
    varies: Range


@dataclass(frozen=True)
class Definition:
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
    top = _Table("", content)
    if top.take("kind", None) != KIND:
        raise InputError(
            f'It lacks kind = "{KIND}", so it is not a plant file. `water-bench identify LOG '
            "--plant FILE` writes one. A scenario file goes after --scenario."
        )
    check_format("It", top.number("format", whole=True), FORMAT)
    time_unit = top.text("time_unit")
    refuse_unknown("time_unit", [time_unit], SECONDS)
    states, actions = top.tables("states"), top.tables("actions")
    disturbances = top.tables("disturbances", {})
    if not states or not actions:
        raise InputError("It needs a [states.NAME] and an [actions.NAME]. Add one of each.")
    rates = checked_sums(
        {name: table.take("rate") for name, table in states.items()},
        list(states),
        [*actions, *disturbances],
    )
    definition = Definition(
        name=re.sub("[^A-Za-z0-9_]+", "-", top.text("name", KIND))[:60].strip("-") or KIND,
        time_unit=time_unit,
        step=top.number("step", above=0),
        steps=top.number("steps", whole=True, at_least=1),
        hold=top.number("hold", above=0),
        states=tuple(_state(name, table, rates[name]) for name, table in states.items()),
        actions=tuple(_action(name, table) for name, table in actions.items()),
        disturbances=tuple(_disturbance(name, table) for name, table in disturbances.items()),
    )
    for table in (top, *states.values(), *actions.values(), *disturbances.values()):
        table.refuse_the_rest()
    _check_loops(definition)
    return definition


def _variable(name: str, table: "_Table") -> dict[str, Any]:
    if not NAME.fullmatch(name) or name in RESERVED:
        raise InputError(
            f"{name!r:.80} cannot name a signal. Use up to 60 letters, digits and underscores, "
            f"with a letter first, and none of: {', '.join(RESERVED)}."
        )
    usual = table.range("range")
    return {
        "name": name,
        "column": table.text("column", name),
        "unit": table.text("unit", "-"),
        "range": usual,
        "logged": table.range("logged", usual),
        "start": table.number("start"),
    }


def _state(name: str, table: "_Table", rate: Mapping[str, float]) -> State:
    state = State(
        **_variable(name, table),
        rate=rate,
        stops=table.range("stops", UNBOUNDED, open_ended=True),
        setpoint=table.range("setpoint", None, or_number=True),
        weight=table.number("weight", 1.0, at_least=0),
        limits=table.range("limits", UNBOUNDED, open_ended=True),
        limit_weight=table.number("limit_weight", 1.0, at_least=0),
        noise=table.number("noise", 0.0, at_least=0),
        upset=table.number("upset", 0.0, at_least=0),
    )
    low, high = reach(state)
    for key, values in (("start", [state.start]), ("setpoint", state.setpoint or ())):
        if not all(low <= value <= high for value in values):
            raise InputError(
                f"{table.path(key)} is outside {low:g} to {high:g}, where {name} is simulated. "
                "Move it, or widen the range and any stops."
            )
    return state


def reach(state: State) -> Range:
    """Where a state is simulated: far enough to lose a run, short of where curved terms explode."""
    low, high = state.range[0] - 2 * state.span, state.range[1] + 2 * state.span
    return max(low, state.stops[0]), min(high, state.stops[1])


def _action(name: str, table: "_Table") -> Action:
    levels = table.take("levels", None)
    if levels is not None and not isinstance(levels, list):
        raise InputError(f"{table.path('levels')} must be a list of numbers, as in [0, 1].")
    action = Action(
        **_variable(name, table),
        delay=table.number("delay", 0.0, at_least=0),
        controls=table.text("controls", None),
        move_weight=table.number("move_weight", 0.0, at_least=0),
        max_move=table.number("max_move", None, above=0),
        levels=None
        if levels is None
        else tuple(checked_number(table.path("levels"), x) for x in levels),
    )
    low, high = action.range
    checked_number(table.path("start"), action.start, at_least=low, at_most=high)
    return action


def _disturbance(name: str, table: "_Table") -> Disturbance:
    common = _variable(name, table)
    return Disturbance(
        **common,
        delay=table.number("delay", 0.0, at_least=0),
        varies=table.range("varies", (common["start"],) * 2, or_number=True),
    )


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


_REQUIRED: Any = object()


class _Table:
    """A table whose entries are taken one by one, so that a misspelt one is noticed."""

    def __init__(self, place: str, entries: object) -> None:
        if not isinstance(entries, Mapping):
            raise InputError(f"{place or 'It'} must be a table. Start it with [{place}].")
        self._place, self._entries = place, entries
        self._taken: list[str] = []

    def path(self, key: str) -> str:
        return f"{self._place}.{key}".lstrip(".")

    def take(self, key: str, default: Any = _REQUIRED) -> Any:
        self._taken.append(key)
        if key not in self._entries and default is _REQUIRED:
            raise InputError(f"The entry {self.path(key)} is missing. Add it, or mend its name.")
        return self._entries.get(key, default)

    def number(self, key: str, default: Any = _REQUIRED, **rules: Any) -> Any:
        value = self.take(key, default)
        return checked_number(self.path(key), value, **rules) if key in self._entries else value

    def text(self, key: str, default: Any = _REQUIRED) -> Any:
        value = self.take(key, default)
        if key in self._entries and not isinstance(value, str):
            raise InputError(f"{self.path(key)} must be text in quotes, not {value!r:.60}.")
        return value

    def range(
        self,
        key: str,
        default: Any = _REQUIRED,
        *,
        or_number: bool = False,
        open_ended: bool = False,
    ) -> Any:
        value = self.take(key, default)
        if key not in self._entries:
            return value
        ends = [value, value] if or_number and not isinstance(value, list) else value
        if isinstance(ends, list) and len(ends) == 2:
            low, high = (
                endless
                if open_ended and end in (endless, None)
                else checked_number(self.path(key), end)
                for end, endless in zip(ends, UNBOUNDED, strict=True)
            )
            if low < high or (or_number and low == high):
                return low, high
        raise InputError(
            f"{self.path(key)} is {value!r:.60}. Give two numbers, the low one first, as in [1, 4]."
        )

    def tables(self, key: str, default: Any = _REQUIRED) -> dict[str, "_Table"]:
        inner = _Table(key, self.take(key, default))._entries
        return {name: _Table(f"{key}.{name}", entries) for name, entries in inner.items()}

    def refuse_the_rest(self) -> None:
        where = f" in [{self._place}]:" if self._place else ""
        refuse_unknown(f"entry{where}", self._entries, self._taken)
