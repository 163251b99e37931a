"""Identified equations: printed, saved, loaded and evaluated, all without pysindy."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import ClassVar, Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from baselines.identification.record import Record, known_time_unit
from baselines.identification.terms import library
from water_envs.core import ops
from water_envs.core.signals import Array
from water_envs.errors import InputError, refuse_unknown
from water_envs.files import StrPath, read_json, write_json

Coefficients = dict[str, dict[str, float]]

_FORMAT = 1
_SUBSTEPS = 4


@dataclass(frozen=True)
class _Equations:
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    coefficients: Coefficients

    _kind: ClassVar[str]
    _left_side: ClassVar[str]

    def __post_init__(self) -> None:
        for field in ("states", "inputs"):
            names = getattr(self, field)
            if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
                raise InputError(f"The {field} are {names!r}. Give a list of names.")
            object.__setattr__(self, field, tuple(names))
        subjects, drivers = self._subjects_and_drivers()
        given = self.coefficients
        if not subjects or not isinstance(given, Mapping) or set(given) != set(subjects):
            raise InputError(f"Give coefficients for each of, and only: {', '.join(subjects)}.")
        known = [term.name for term in library(self.states, drivers)]
        for subject, terms in given.items():
            if not isinstance(terms, Mapping) or not all(
                isinstance(value, Real) and math.isfinite(value) for value in terms.values()
            ):
                raise InputError(f"{subject!r} has {terms!r}. Give each term a finite number.")
            refuse_unknown("term", terms, known)
        ordered = {name: {t: float(c) for t, c in given[name].items()} for name in subjects}
        object.__setattr__(self, "coefficients", ordered)

    def _subjects_and_drivers(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """What has an equation, and what may appear in one besides the states."""
        raise NotImplementedError

    def _right_sides(self, variables: ca.SX) -> ca.SX:
        terms = {t.name: t for t in library(self.states, self._subjects_and_drivers()[1])}
        sides = [
            sum((c * terms[name].symbol(variables) for name, c in side.items()), ca.SX(0))
            for side in self.coefficients.values()
        ]
        return ca.vertcat(*sides)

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

    def save(self, path: StrPath) -> None:
        """Write the equations as JSON, replacing the file if it exists."""
        write_json(path, {"format": _FORMAT, "kind": self._kind, **asdict(self)})

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read what `save` wrote. The file holds names and numbers, and runs no code."""
        wanted = f"an identified {cls._kind}"
        content = read_json(path, wanted, _FORMAT)
        if content.get("kind") != cls._kind:
            raise InputError(
                f"{path} is not {wanted}: its kind is {content.get('kind')!r}. "
                "Give a file that `water-bench identify --out` saved for one."
            )
        try:
            return cls(**{field.name: content[field.name] for field in fields(cls)})
        except KeyError as error:
            raise InputError(f"{path} has no {error}. Identify and save it again.") from error
        except InputError as error:
            raise InputError(f"{path} is not {wanted}. {error}") from error


@dataclass(frozen=True)
class Model(_Equations):
    """dx/dt as a sum of terms in the states and inputs, per `time_unit`.

    `coefficients` maps each state to its terms, and each term, as "sqrt(level)", to a number.
    """

    time_unit: str = "s"

    _kind = "model"
    _left_side = "d({})/dt"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "time_unit", known_time_unit(self.time_unit))

    def _subjects_and_drivers(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self.states, self.inputs

    def rates(self) -> ca.Function:
        """The CasADi function (x, u) -> dx/dt, in the order of `states` and `inputs`."""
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
        """The states at each time, with row k of `inputs` held from time k to time k + 1.

        States are kept between `low` and `high`. The method is RK4 with fixed steps, a quarter of
        a row each, so a diverging model takes no longer than any other: it gives inf or NaN.
        """
        first, held = np.asarray(start, dtype=float), np.asarray(inputs, dtype=float)
        steps = np.diff(Record({"time": time}, time=time).time)
        if first.shape != (len(self.states),):
            raise InputError(f"Give one starting value for each of: {', '.join(self.states)}.")
        if held.shape not in [(len(steps) + spare, len(self.inputs)) for spare in (0, 1)]:
            raise InputError(
                f"The inputs have shape {held.shape}. Give {(len(steps), len(self.inputs))}: "
                "a row for each step, and a column for each input."
            )
        if not len(steps):
            return first[None]
        rates = self.rates()
        x, u, step = rates.sx_in(0), rates.sx_in(1), ca.SX.sym("step")
        floor, ceiling = (ca.DM(np.broadcast_to(end, first.shape).copy()) for end in (low, high))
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
    """Each input as a sum of terms in the states. `coefficients` maps input to term to number."""

    _kind = "feedback law"
    _left_side = "{}"

    def _subjects_and_drivers(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self.inputs, ()

    def function(self) -> ca.Function:
        """The CasADi function x -> u, in the order of `states` and `inputs`."""
        x = ca.SX.sym("x", len(self.states))
        return ca.Function("law", [x], [self._right_sides(x)], ["x"], ["u"])
