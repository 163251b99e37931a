"""Identified equations: printed, saved, loaded and evaluated, all without pysindy."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Annotated, Any, ClassVar, Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from baselines.identification.record import Record, arriving, known_time_unit
from water_envs import InputError, ops
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath, check_format, read_json, write_json
from water_envs.plant.signals import Array
from water_envs.plant_file.terms import checked_sums, evaluated, library
from water_envs.schemas import Number, naming, number, validated

Coefficients = dict[str, dict[str, float]]

_SUBSTEPS = 4


@dataclass(frozen=True)
class _EquationsSchema:
    states: Sequence[str]
    inputs: Sequence[str]
    coefficients: dict[str, dict[str, Number]]


@dataclass(frozen=True)
class _ModelSchema(_EquationsSchema):
    time_unit: str
    delays: dict[str, Annotated[float, number(at_least=0)]]


@dataclass(frozen=True)
class _Equations:
    """Sums of terms: the base of `Model` and `FeedbackLaw`. They are checked as they are made."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    coefficients: Coefficients

    _schema: ClassVar[type[_EquationsSchema]] = _EquationsSchema
    _kind: ClassVar[str]
    _format: ClassVar[int]
    _left_side: ClassVar[str]

    def __post_init__(self) -> None:
        remedy = "Give lists of names, and dictionaries of numbers by name."
        for name, value in vars(validated(self._schema, vars(self), remedy=remedy)).items():
            object.__setattr__(self, name, tuple(value) if isinstance(value, list) else value)
        if both := set(self.states) & set(self.inputs):
            raise InputError(f"{min(both)!r} is both a state and an input. Name it once.")
        subjects, drivers = self._subjects_and_drivers()
        given = self.coefficients
        if not subjects or set(given) != set(subjects):
            raise InputError(f"Give coefficients for each of, and only: {', '.join(subjects)}.")
        ordered = checked_sums({name: given[name] for name in subjects}, self.states, drivers)
        object.__setattr__(self, "coefficients", ordered)

    def _subjects_and_drivers(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The signals that have an equation, and the inputs that its terms may read."""
        raise NotImplementedError

    def _right_sides(self, variables: ca.SX) -> ca.SX:
        terms = {t.name: t for t in library(self.states, self._subjects_and_drivers()[1])}
        return ca.vertcat(*(evaluated(s, terms, variables) for s in self.coefficients.values()))

    def equations(self) -> list[str]:
        """One line of text an equation, with coefficients to four figures."""
        lines = []
        for subject, terms in self.coefficients.items():
            side = "".join(
                f" {'-' if value < 0 else '+'} {abs(value):.4g}{'' if term == '1' else ' ' + term}"
                for term, value in terms.items()
            )
            sign = "-" if side.startswith(" -") else ""
            lines.append(f"{self._left_side.format(subject)} = {sign}{side[3:] or '0'}")
        return lines

    def __str__(self) -> str:
        return "\n".join(self.equations())

    def stored(self) -> dict[str, Any]:
        """What `save` writes, as plain names and numbers."""
        return {"format": self._format, "kind": self._kind, **asdict(self)}

    def save(self, path: StrPath) -> None:
        """Write the equations as JSON.

        Args:
            path: The file, which is replaced if it exists.
        """
        write_json(path, self.stored())

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read what `save` wrote, in this release or an earlier one. It runs no code.

        Args:
            path: The JSON file.
        """
        wanted = f"an identified {cls._kind}"
        content = read_json(path, wanted, Model._format)
        if content.get("kind") != cls._kind:
            raise InputError(
                f"{path} is not {wanted}: its kind is {content.get('kind')!r}. "
                "Give a file that `water-bench identify --out` saved for one."
            )
        check_format(path, content["format"], cls._format)
        if content["format"] == 1:
            content["delays"] = {}
        with naming(path):
            return cls(
                **vars(validated(cls._schema, content, remedy="Identify and save it again."))
            )


@dataclass(frozen=True)
class Model(_Equations):
    """Each state's rate of change, as a sum of terms in the states and the inputs.

    Attributes:
        states: The states' names.
        inputs: The inputs' names.
        coefficients: For each state, a number for each of its terms, such as "sqrt(level)".
        time_unit: The unit of time that the rates are per: "s", "min", "h" or "d".
        delays: The dead time of each input that has one, in `time_unit`. The equations get the
            value that the input had that long ago.
    """

    time_unit: str = "s"
    delays: dict[str, float] = field(default_factory=dict)

    _schema = _ModelSchema
    _kind = "model"
    _format = 2
    _left_side = "d({})/dt"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "time_unit", known_time_unit(self.time_unit))
        refuse_unknown("input with a dead time:", self.delays, self.inputs)
        object.__setattr__(self, "delays", {name: d for name, d in self.delays.items() if d})

    def __str__(self) -> str:
        late = (
            f"{n} acts after a dead time of {d:.6g} {self.time_unit}"
            for n, d in self.delays.items()
        )
        return "\n".join([*self.equations(), *late])

    def _subjects_and_drivers(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self.states, self.inputs

    def rates(self) -> ca.Function:
        """The CasADi function (x, u) -> dx/dt, in the order of `states` and `inputs`.

        It knows nothing of `delays`: u holds the inputs as they arrive.
        """
        x, u = ca.SX.sym("x", len(self.states)), ca.SX.sym("u", len(self.inputs))
        slopes = self._right_sides(ca.vertcat(x, u))
        return ca.Function("rates", [x, u], [slopes], ["x", "u"], ["rates"])

    def simulate(
        self,
        start: ArrayLike,
        inputs: ArrayLike,
        time: ArrayLike,
        *,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
    ) -> Array:
        """The states at each time, with a row for each time and a column for each state.

        The method is RK4 with fixed steps, a quarter of a row each, so a diverging model takes no
        longer than any other: it gives inf or NaN.

        Args:
            start: The states at the first time.
            inputs: A column for each input. Row k is held from time k to time k + 1. An input with
                a dead time is taken to have had its first value before the start.
            time: The times, rising, in `time_unit`.
            low: The least that the states can be: one number, or one for each.
            high: The most that they can be.
        """
        try:
            first, held = np.asarray(start, dtype=float), np.asarray(inputs, dtype=float)
            floor, ceiling = (ca.DM(np.full(first.shape, end, float)) for end in (low, high))
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(
                f"Give numbers for the inputs, and for each state's start and bounds: {error}"
            ) from error
        times = Record({"time": time}, time=time).time
        steps = np.diff(times)
        if first.shape != (len(self.states),):
            raise InputError(f"Give one starting value for each of: {', '.join(self.states)}.")
        if held.shape not in [(len(steps) + spare, len(self.inputs)) for spare in (0, 1)]:
            raise InputError(
                f"The inputs have shape {held.shape}. Give {(len(steps), len(self.inputs))}: "
                "a row for each step, and a column for each input."
            )
        if not len(steps):
            return first[None]
        held = held[np.minimum(np.arange(len(times)), len(held) - 1)]
        for name, delay in self.delays.items():
            column = self.inputs.index(name)
            held[:, column] = arriving(held[:, column], times, delay, hold_first=True)
        rates = self.rates()
        x, u, step = rates.sx_in(0), rates.sx_in(1), ca.SX.sym("step")
        state = x
        for _ in range(_SUBSTEPS):
            (state,) = ops.rk4(lambda at: [rates(at[0], u)], [state], step / _SUBSTEPS)
            # Unlike a clip, comparisons let NaN through.
            state = ca.if_else(state < floor, floor, ca.if_else(state > ceiling, ceiling, state))
        advance = ca.Function("advance", [x, ca.vertcat(u, step)], [state])
        path = advance.mapaccum(len(steps))(first, np.vstack([held[: len(steps)].T, steps]))
        return np.vstack([first, path.full().T])


@dataclass(frozen=True)
class FeedbackLaw(_Equations):
    """Each input as a sum of terms in the states.

    Attributes:
        states: The names of what the law reads, set points among them.
        inputs: The names of what it sets.
        coefficients: For each input, a number for each of its terms, such as "sqrt(level)".
    """

    _kind = "feedback law"
    _format = 1
    _left_side = "{}"

    def _subjects_and_drivers(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self.inputs, ()

    def function(self) -> ca.Function:
        """The CasADi function x -> u, in the order of `states` and `inputs`."""
        x = ca.SX.sym("x", len(self.states))
        return ca.Function("law", [x], [self._right_sides(x)], ["x"], ["u"])
