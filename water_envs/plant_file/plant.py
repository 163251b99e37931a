"""The plant that a file defines: identified equations, with a cost on errors, moves and limits."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from water_envs.core import ops
from water_envs.errors import InputError
from water_envs.plant.base import Panel, Plant, Transition
from water_envs.plant.limits import Limit
from water_envs.plant.loops import Loop
from water_envs.plant.parameters import parameter
from water_envs.plant.signals import LONGEST_DELAY, Array, Signal, Signals, Values
from water_envs.plant_file.scenarios import SCENARIOS
from water_envs.plant_file.schema import Action, Definition, Disturbance, Variable, reach
from water_envs.plant_file.terms import evaluated, library

_SUBSTEP_IN_TIME_CONSTANTS = 0.4
_LONGEST_SUBSTEP_IN_TIME_CONSTANTS = 1.6
_MOST_SUBSTEPS = 32
_BEYOND_LOG = 0.01
"""The share of a logged range by which a signal may leave it without a warning."""


def parameter_fields(file: Definition) -> Iterator[tuple[str, type, Any]]:
    """The numbers that a sweep, a scenario file or `parameters=` can change."""
    yield "step", float, parameter(file.step, file.time_unit, "length of a step")
    yield "steps", int, parameter(file.steps, "-", "length of an episode")

    def own(of: Variable, suffix: str, value: float, unit: str, what: str, **rules: float) -> Any:
        return f"{of.name}_{suffix}", float, parameter(value, unit, f"{what} {of.name}", **rules)

    for s in file.states:
        yield own(s, "speed", 1.0, "-", "factor on the rate of", above=0)
        if s.setpoint:
            yield own(s, "weight", s.weight, f"1/({s.unit})²", "cost of an error in", at_least=0)
        limits = {
            side: end
            for side, end in zip(("low", "high"), s.limits, strict=True)
            if math.isfinite(end)
        }
        for side, end in limits.items():
            yield own(s, side, end, s.unit, f"{side} limit of")
        if limits:
            what = "cost outside the limits of"
            yield own(s, "limit_weight", s.limit_weight, f"1/({s.unit})", what, at_least=0)
    for driver in file.inputs:
        yield own(driver, "gain", 1.0, "-", "factor on the effect of a change in")
    for a in file.actions:
        yield own(a, "move_weight", a.move_weight, f"1/({a.unit})²", "cost of moving", at_least=0)


class IdentifiedPlant(Plant):
    """Hold the set points of a process whose equations were identified from a log."""

    scenarios = SCENARIOS
    file: ClassVar[Definition]

    def __init__(self, parameters: Any = None) -> None:
        super().__init__(parameters)
        file = self.file
        self._terms = {
            term.name: term
            for term in library([s.name for s in file.states], [i.name for i in file.inputs])
        }
        self._fastest = self._fastest_rate()
        wanted = self.parameters.step * self._fastest / _SUBSTEP_IN_TIME_CONSTANTS
        self._substeps = math.ceil(np.clip(wanted, 1, _MOST_SUBSTEPS))
        self.on_the_way = {
            d.name: [f"{d.name}_pending_{i + 1}" for i in range(self._delay_in_steps(d))]
            for d in file.disturbances
        }
        """For each disturbance, the states that hold its values during its dead time."""
        targeted = [state for state in file.states if state.setpoint]
        self.states = Signals(
            *(_signal(s, valid=reach(s)) for s in file.states),
            *(
                Signal(name, d.unit, *d.range, f"{d.name} on its way")
                for d in file.disturbances
                for name in self.on_the_way[d.name]
            ),
        )
        self.actions = Signals(*(
            _signal(a, levels=a.levels, max_move=a.max_move, delay=self._delay_in_steps(a))
            for a in file.actions
        ))  # fmt: skip
        self.disturbances = Signals(
            *(Signal(f"{s.name}_setpoint", s.unit, *s.range, "set point") for s in targeted),
            *map(_signal, file.disturbances),
            *(
                Signal(f"{s.name}_upset", f"{s.unit}/{file.time_unit}", -most, most, "unmeasured")
                for s in file.states
                for most in [2 * s.upset or s.span / file.hold]
            ),
        )
        self.loops = tuple(
            Loop(a.controls, a.name, f"{a.controls}_setpoint") for a in file.actions if a.controls
        )
        self.limits = tuple(
            Limit(s.name, ends[0], ends[1], weight=f"{s.name}_limit_weight")
            for s in file.states
            for ends in [[self._if_parameter(f"{s.name}_{side}") for side in ("low", "high")]]
            if any(ends)
        )

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        file, arriving = self.file, dict(action)
        following: dict[str, ops.Scalar] = {}
        for name, held in self.on_the_way.items():
            arriving[name], *rest = [*(state[each] for each in held), disturbance[name]]
            following |= dict(zip(held, rest, strict=True))
        inputs = [i.start + c[f"{i.name}_gain"] * (arriving[i.name] - i.start) for i in file.inputs]

        def rates(at: Sequence[ops.Scalar]) -> list[ops.Scalar]:
            return [
                c[f"{s.name}_speed"] * rate + disturbance[f"{s.name}_upset"]
                for s, rate in zip(file.states, self._rates([*at, *inputs]), strict=True)
            ]

        x = unclipped = [state[s.name] for s in file.states]
        for _ in range(self._substeps):
            unclipped = ops.rk4(rates, x, c.step / self._substeps)
            x = [ops.clip(z, *reach(s)) for z, s in zip(unclipped, file.states, strict=True)]
        names = [s.name for s in file.states]
        following |= dict(zip(names, x, strict=True))
        errors = sum(
            c[f"{s.name}_weight"] * (following[s.name] - disturbance[f"{s.name}_setpoint"]) ** 2
            for s in file.states
            if s.setpoint
        )
        moves = sum(c[f"{n}_move_weight"] * (action[n] - previous[n]) ** 2 for n in action)
        limited = {limit.signal for limit in self.limits}
        judged = {name: z for name, z in zip(names, unclipped, strict=True) if name in limited}
        return Transition(following, errors + moves, unclipped=judged)

    def longest_step(self, parameters: Values) -> float | Array:
        speed = np.max(
            np.broadcast_arrays(*(parameters[f"{s.name}_speed"] for s in self.file.states)), axis=0
        )
        fastest = np.maximum(speed * self._fastest, 1e-300)
        return self._substeps * _LONGEST_SUBSTEP_IN_TIME_CONSTANTS / fastest

    @property
    def observed(self) -> tuple[str, ...]:
        upsets = {f"{state.name}_upset" for state in self.file.states}
        return tuple(name for name in super().observed if name not in upsets)

    @property
    def reported(self) -> tuple[str, ...]:
        held = {name for names in self.on_the_way.values() for name in names}
        return tuple(name for name in super().reported if name not in held)

    @property
    def panels(self) -> tuple[Panel, ...]:
        return (
            *(
                Panel(
                    s.name,
                    (s.name,),
                    (f"{s.name}_setpoint",) * bool(s.setpoint),
                    self.limit_values(s.name),
                )
                for s in self.file.states
            ),
            *(Panel(driver.name, (driver.name,)) for driver in self.file.inputs),
        )

    def metrics(self, trace: Values) -> dict[str, float]:
        """Each set point's RMS error, and the share of steps outside the log's range."""
        errors = {
            f"{s.name}_rmse": float(
                np.sqrt(np.mean((trace[s.name] - trace[f"{s.name}_setpoint"]) ** 2))
            )
            for s in self.file.states
            if s.setpoint
        }
        return {**errors, "outside_log": float(np.mean(self.extrapolates(trace)))}

    def extrapolates(self, values: Mapping[str, Any]) -> Any:
        """Whether any of the values lies outside the range that the log covered. It warns if so."""
        anywhere = np.False_
        for variable in (each for each in self.file.variables if each.name in values):
            if (outside := beyond_log(variable, values[variable.name])).any():
                warnings.warn(
                    f"A run took {variable.name} outside {logged_range(variable)}, the range that "
                    "the log covered. The model is only a guess there.",
                    stacklevel=2,
                )
            anywhere = anywhere | outside
        return anywhere

    def _rates(self, variables: Sequence[ops.Scalar]) -> list[ops.Scalar]:
        return [evaluated(state.rate, self._terms, variables) for state in self.file.states]

    def _fastest_rate(self) -> float:
        """The inverse of the shortest time constant, across the usual ranges."""
        variables = self.file.variables
        z = ca.SX.sym("z", len(variables))
        rates = ca.vertcat(*self._rates(ca.vertsplit(z)))
        slopes = ca.Function("slopes", [z], [ca.jacobian(rates, z[: len(self.file.states)])])
        # Not at the very ends: a root is infinitely steep where a tank is empty.
        points = [[v.range[0] + share * v.span for v in variables] for share in (0.05, 0.5, 0.95)]
        matrices = np.array([slopes(at).full() for at in points])
        if not np.isfinite(matrices).all():
            raise InputError("The rates are not finite in the usual ranges. Check their terms.")
        return float(np.abs(np.linalg.eigvals(matrices)).max())

    def _delay_in_steps(self, driver: Action | Disturbance) -> int:
        steps = driver.delay / self.parameters.step
        if steps > LONGEST_DELAY:
            raise InputError(
                f"The delay of {driver.name} takes {steps:,.0f} steps, and the most is "
                f"{LONGEST_DELAY:,}. Give a longer step."
            )
        return int(steps + 0.5)

    def _if_parameter(self, name: str) -> str | None:
        return name if name in self.parameters.as_dict() else None


def beyond_log(variable: Variable, values: Any) -> Any:
    low, high = variable.logged
    return np.abs(np.asarray(values) - (low + high) / 2) > (0.5 + _BEYOND_LOG) * (high - low)


def logged_range(variable: Variable) -> str:
    unit = "" if variable.unit == "-" else f" {variable.unit}"
    return f"{variable.logged[0]:g} to {variable.logged[1]:g}{unit}"


def _signal(variable: Variable, **rules: Any) -> Signal:
    column = variable.column
    return Signal(variable.name, variable.unit, *variable.range, column, columns=(column,), **rules)
