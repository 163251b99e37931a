"""Proving, with a deterministic global solver, how far a fit can be from the best one."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np

from baselines.calibration.multistart import Fit, fit_from
from baselines.calibration.program import Program, solver_name
from water_envs import InputError
from water_envs.errors import import_extra

Status = Literal["proved", "time limit", "formulation limit", "exact fit", "interrupted"]

GAP = 0.01
TIME_LIMIT = 60.0  # s
_FIRST_GAP = 0.1
_NODES_PER_SOLVE = 40
_ERROR_SHARE = 0.2  # of the gap, for a formulation's approximation
_EXACT = 1e-4  # an rms error this small, against the readings' range, is below the solver's reach


@dataclass(frozen=True)
class Case:
    """A region of the parameters' bounds, and its formulation for the solver."""

    formulate: Callable[[Program], object]
    parts: tuple["Case", ...] = ()
    """Tighter, dearer cases that cover this one. They take over if it is not settled at once."""


@dataclass(frozen=True)
class Certificate:
    """A proof that no parameters within the bounds have a squared error below `lower_bound`.

    Attributes:
        fit: The fit that was given, or a better one that the solver came upon.
        lower_bound: The least squared error that any parameters within the bounds could have.
        status: "proved" if the gap that was asked for was reached, and otherwise why it was not.
        solver: The solver's name and version.
        nodes: The nodes of its search: 0 if the formulation's constant term was proof enough.
        cpu_seconds: The processor time that the proof took, in s.
    """

    fit: Fit
    lower_bound: float
    status: Status
    solver: str
    nodes: int
    cpu_seconds: float

    @property
    def gap(self) -> float:
        """The largest share of the squared error that any other parameters could remove."""
        error = self.fit.squared_error
        return 1 - self.lower_bound / error if error else 0.0


def check_request(gap: float, time_limit: float) -> None:
    """Refuse what `prove` would refuse, before time is spent on a fit."""
    if not (isinstance(gap, Real) and 0 < float(gap) < 1):
        raise InputError(f"The gap cannot be {gap}. Give a fraction, such as 0.1 for 10%.")
    if not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"The time limit cannot be {time_limit} s. Give a time above zero.")
    import_extra("pyscipopt", "global")


def prove(fit: Fit, cases: Sequence[Case], gap: float, time_limit: float) -> Certificate:
    """Bound the squared error from below. Together, the `cases` must cover the bounds."""
    check_request(gap, time_limit)
    started = time.process_time()
    search = _Search(fit, dict.fromkeys(cases, 0.0), time.monotonic() + time_limit)
    status: Status = "exact fit"
    readings = fit.problem.readings
    if fit.rms_error > _EXACT * ((np.nanmax(readings) - np.nanmin(readings)) or math.inf):
        # A loose gap is far quicker, and leaves a useful bound should the time run out.
        for aim in sorted({gap, max(gap, _FIRST_GAP)}, reverse=True):
            status = search.close_gap(aim)
            if status != "proved":
                break
    return Certificate(
        fit=search.fit,
        lower_bound=min(*search.bounds.values(), search.fit.squared_error),
        status=status,
        solver=solver_name(),
        nodes=search.nodes,
        cpu_seconds=time.process_time() - started,
    )


@dataclass
class _Search:
    fit: Fit
    bounds: dict[Case, float]
    deadline: float
    nodes: int = 0

    def close_gap(self, gap: float) -> Status:
        """Raise each case's bound to within `gap` of the fit, which may itself improve."""
        programs: dict[Case, Program] = {}
        finished = set()
        while True:
            # The proof is as weak as its weakest case, so that one is always worked on.
            case = min(self.bounds, key=self.bounds.__getitem__)
            if self.bounds[case] >= (1 - gap) * self.fit.squared_error:
                return "proved"
            if case in finished:
                return "formulation limit"
            if time.monotonic() >= self.deadline:
                return "time limit"
            if case not in programs:
                programs[case] = self._formulate(case, gap)
            outcome = programs[case].solve(self.deadline - time.monotonic(), _NODES_PER_SOLVE)
            self.bounds[case] = max(self.bounds[case], outcome.lower_bound)
            self.nodes += outcome.nodes
            if outcome.interrupted:
                return "interrupted"
            if case.parts and self.bounds[case] < (1 - gap) * self.fit.squared_error:
                self.bounds |= dict.fromkeys(case.parts, self.bounds.pop(case))
            if outcome.finished:
                finished.add(case)
            if self._improve(outcome.candidate):
                programs, finished = {}, set()

    def _formulate(self, case: Case, gap: float) -> Program:
        error = self.fit.squared_error
        # A hair inside the gap, so that rounding cannot put the result outside it.
        goal = (1 - gap * (1 - 1e-4)) * error
        tolerance = _ERROR_SHARE * gap / 2 * math.sqrt(error)
        program = Program(self.fit.problem, self.fit.rms_error, goal, tolerance)
        case.formulate(program)
        return program

    def _improve(self, candidate: dict[str, float] | None) -> bool:
        if candidate is None:
            return False
        fit, problem = self.fit, self.fit.problem
        other = fit_from(problem, [problem.point(candidate), problem.point(fit.parameters)])
        if other.squared_error >= (1 - 1e-6) * fit.squared_error:
            return False
        self.fit = replace(other, starts=fit.starts, agreeing_starts=0)
        return True
