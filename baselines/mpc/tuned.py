"""`tuned-mpc`: one MPC on the environment's own equations and cost, which each plant sets up."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from baselines.controller import RowController
from baselines.endless import first_endless_step, is_endless
from baselines.mpc.estimation.disturbances import (
    DisturbanceModel,
    DisturbanceModelFactory,
    Overlaid,
)
from baselines.mpc.estimation.filters import Estimate, FixedGainFilter, Taken, seen
from baselines.mpc.problem.dead_time import DeadTimes, fixed_in, obeying, on_levels
from baselines.mpc.problem.flatness import flat_actions
from baselines.mpc.problem.plan import Problem, SolverFactory
from baselines.mpc.problem.stage import MARGIN, Stage
from baselines.mpc.solvers.choice import solver_for
from water_envs import InputError, Plant, Values
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import coefficients, varying
from water_envs.memory import remembers
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

LONGEST_HORIZON = 100_000
MOST_STAGES = 5_000
_WIDEST_MARGIN = 0.5
"""As a share of a signal's range. Two limits would meet there."""


class InnerLaw(Protocol):
    """A fast correction of one row's planned action, which runs in every step."""

    def __call__(
        self, planned: Values, observed: Values, state: Values, disturbance: Values
    ) -> Mapping[str, float]:
        """The actions to change. `state` and `disturbance` are the MPC's estimates.

        `disturbance` also holds the estimated parameters.
        """


@dataclass(frozen=True)
class Design:
    """The parts of a plant's `tuned-mpc` that are not numbers.

    `tighten` gives the parameters that keep a safety margin, for use in planning only. Without it,
    the margin is a share of each limited signal's range. `estimated` names the parameters that the
    disturbance model learns, and the MPC then uses. `cautious` says that the model's `caution`
    counts, so that `tighten` gets an array with a margin for each stage. `planned_on` is a plant
    to plan on in place of the real one, such as one with further terms in its cost. `timing` says
    how the design relies on an episode's timing, if it does.
    """

    disturbance_model: DisturbanceModelFactory = DisturbanceModel
    inner_law: Callable[[Plant], InnerLaw] | None = None
    tighten: Callable[[Plant, Any], Mapping[str, Any]] | None = None
    estimated: tuple[str, ...] = ()
    cautious: bool = False
    filter: type[FixedGainFilter] = FixedGainFilter
    solver: SolverFactory = solver_for
    planned_on: Plant | None = None
    timing: str = ""


@remembers(
    disturbances="disturbances",
    command="command",
    arrived="arrived",
    pending="pending",
    estimate="estimate",
    disturbance="disturbance",
    plan="plan",
    expected="expected",
    age="age",
    steps="steps",
)
@dataclass
class _Memory:
    disturbances: DisturbanceModel
    inner_law: InnerLaw | None
    command: Array
    """The last command that the actuators took."""
    arrived: Array
    """What took effect in the last step. Without a delay, that is the command."""
    pending: Array
    estimate: Estimate | None = None
    disturbance: Array | None = None
    """The disturbances that were expected in the last step."""
    plan: Array | None = None
    expected: Array | None = None
    """The disturbances, step by step, that the plan was made for, until the next is due."""
    age: int = 0
    steps: int = 0
    """Since the start. On an endless plant they tell when forecasts are renewed."""


class TunedMpc(RowController):
    """Filters the state, forecasts the disturbances, and plans on the true cost.

    Times count the plant's preview intervals, which are single steps unless it says otherwise,
    and stages end where those do. Stages start `first_step` long and grow by the factor `growth`
    up to `prediction_step`. A new plan is made every `replan_interval`, and at once when a
    disturbance is further than the share `surprise` of its range from what was expected. The
    estimate moves by `state_gain` of its error, and the offset on the model's steps by
    `offset_gain` of it. When the solver fails, the last plan goes on; before any, the last input
    is held. The horizon starts after any dead time. With levels, every stage is a single step.
    """

    def __init__(
        self,
        design: Design,
        plant: Plant,
        *,
        horizon: int = 30,
        prediction_step: int = 1,
        first_step: int = 1,
        growth: float = 1.15,
        replan_interval: int = 1,
        surprise: float = 0.02,
        state_gain: float = 0.5,
        offset_gain: float = 0.05,
        margin: float = 0.0,
        disturbance_model: DisturbanceModelFactory | None = None,
        solver: SolverFactory | None = None,
    ) -> None:
        self._endless_from = first_endless_step(plant) if is_endless(plant) else None
        plant = design.planned_on or plant
        super().__init__(plant)
        count = partial(checked_number, whole=True, at_least=1, at_most=LONGEST_HORIZON)
        self._design, self.timing = design, design.timing
        self._own_model = _checked_model(disturbance_model, plant)
        self._delays, period = DeadTimes(plant.actions), plant.preview_interval
        self._interval = period * count("replan_interval", replan_interval)
        self._surprise = (
            2 * plant.disturbances.half_range * checked_number("surprise", surprise, at_least=0)
        )
        gains = (
            checked_number("state_gain", state_gain, above=0, at_most=1),
            checked_number("offset_gain", offset_gain, at_least=0, at_most=1),
        )
        horizon = count("horizon", horizon)
        if self._endless_from is None:
            horizon = min(horizon, math.ceil(plant.parameters.steps / period))
        lengths = period * _stage_lengths(
            horizon,
            count("first_step", first_step),
            checked_number("growth", growth, at_least=1),
            count("prediction_step", prediction_step),
        )
        self._period = period
        if any(action.levels for action in plant.actions):
            lengths, self._period = np.ones(lengths.sum(), dtype=int), 1
        # Single steps come first, while some actions are free and others still on their way.
        self._leading = self._delays.longest - self._delays.shortest
        self._lengths = np.append(np.ones(self._leading, dtype=int), lengths)
        if len(self._lengths) > MOST_STAGES:
            raise InputError(
                f"This horizon takes {len(self._lengths):,} stages, and the most is "
                f"{MOST_STAGES:,}. Give a shorter horizon, or a longer prediction_step."
            )
        self._margin = checked_number("margin", margin)
        if design.tighten is None:
            checked_number("margin", margin, at_least=-_WIDEST_MARGIN, at_most=_WIDEST_MARGIN)
        self._cautious = design.cautious or disturbance_model is not None
        if margin and design.tighten is None and not plant.limits:
            raise InputError("This plant declares no limits, so it has no margin to set.")

        nominal = {name: getattr(plant.parameters, name) for name in design.estimated}
        self._coefficients = self._coefficients_for(self._lengths, nominal, 0.0)
        self._filter = design.filter(plant, self._one_step(nominal), *gains)
        stage = Stage(plant, self._coefficients, self._filter.offsets_in_cost)
        self._solver = (solver or design.solver)(stage, len(self._lengths))
        self._first_action = PlantModel(plant).operating_point.action
        for message in () if solver else flat_actions(plant):
            warnings.warn(message, stacklevel=2)

    def start_row(self, observation: Array) -> _Memory:
        plant, design = self.plant, self._design
        observed = plant.observations.named(observation)
        disturbances = design.disturbance_model(plant)
        if self._own_model is not None:
            disturbances = Overlaid(disturbances, self._own_model(plant))
        command = on_levels(plant.actions, seen(observed, plant.actions.names, self._first_action))
        return _Memory(
            disturbances,
            None if design.inner_law is None else design.inner_law(plant),
            command,
            self._delays.arrived(observed, command),
            self._delays.pending(observed),
        )

    def act_row(self, observation: Array, memory: _Memory) -> Array:
        plant = self.plant
        observed = Values(zip(plant.observations.names, observation.tolist(), strict=True))
        # Past 1, `elapsed` is a live controller's count, which follows the time of day.
        if self._endless_from is not None and observed.elapsed <= 1:
            observed.elapsed = (self._endless_from + memory.steps) / plant.parameters.steps
        memory.steps += 1
        self._look_back(observed, memory)
        memory.disturbances.observe(observed)
        disturbance = self._forecast(memory, 1)[0]
        if memory.estimate is None:
            memory.estimate = self._filter.start(observed, disturbance)
        estimate, disturbance = memory.estimate, disturbance + memory.estimate.correction
        if (
            memory.expected is None
            or memory.age >= len(memory.expected)
            or (np.abs(disturbance - memory.expected[memory.age]) > self._surprise).any()
        ):
            self._replan(memory, estimate, int(plant.step_number(observed.elapsed)))
        assert memory.plan is not None
        action = memory.plan[min(memory.age, len(memory.plan) - 1)]
        memory.age += 1
        if memory.inner_law is not None:
            planned = plant.actions.named(action)
            changes = memory.inner_law(
                planned,
                observed,
                plant.process_states.named(estimate.state),
                Values(plant.disturbances.named(disturbance), **memory.disturbances.parameters()),
            )
            action = plant.actions.stack({**planned, **changes})
        memory.command = obeying(plant.actions, action, memory.command)
        memory.disturbance = disturbance
        return memory.command

    def _look_back(self, observed: Values, memory: _Memory) -> None:
        """Bring the memory up to date with the step just taken."""
        if memory.estimate is None or memory.disturbance is None:
            return
        actions = self.plant.actions
        memory.command = on_levels(actions, seen(observed, actions.names, memory.command))
        arrived = self._delays.arrived(observed, memory.command)
        step = Taken(arrived, memory.arrived, memory.disturbance, self._learnt(memory))
        self._filter.update(memory.estimate, step, observed)
        memory.arrived, memory.pending = arrived, self._delays.pending(observed)

    def _forecast(self, memory: _Memory, steps: int) -> Array:
        forecast = memory.disturbances.forecast(steps)
        table = np.empty((steps, len(self.plant.disturbances)))
        for i, name in enumerate(self.plant.disturbances.names):
            table[:, i] = forecast[name]
        return table

    def _replan(self, memory: _Memory, estimate: Estimate, now: int) -> None:
        """Plan from the first step that a new command can reach, `lead` steps from now."""
        delays, lead = self._delays, self._delays.shortest
        old = memory.command[None] if memory.plan is None else memory.plan
        old = old[min(memory.age, len(old) - 1) :]
        lengths = self._lengths_at(now)
        ends = np.cumsum(lengths)
        expected = self._forecast(memory, lead + ends[-1]) + estimate.correction
        memory.expected = expected[: self._interval - now % self.plant.preview_interval]
        memory.plan, memory.age = old, 0
        if not ends[-1]:  # The episode ends before a command could arrive.
            return

        state, previous, varied = estimate.state, memory.arrived, self._learnt(memory)
        for action, disturbance in zip(memory.pending[:lead], expected, strict=False):
            step = Taken(action, previous, disturbance, varied)
            state, previous = self._filter.predict(state, estimate.offset, step)
        starts = lead + np.minimum(ends - lengths, ends[-1] - 1)
        means = np.add.reduceat(expected, starts[lengths > 0]) / lengths[lengths > 0, None]
        means = means[np.minimum(np.arange(len(lengths) + 1), len(means) - 1)]
        c, learnt = self._coefficients, memory.disturbances.parameters()
        if ends[-1] < self._lengths.sum() or learnt or self._cautious:
            caution = np.broadcast_to(memory.disturbances.caution(len(expected)), len(expected))
            c = self._coefficients_for(
                lengths, learnt, caution[lead - 1 + np.append(ends, ends[-1])]
            )
        fixed = fixed_in(memory.pending, starts)
        plan = self._solver.solve(
            Problem(state, previous, means, c, lengths, fixed, estimate.offset),
            delays.arrivals(memory.pending, old, starts + lengths // 2),
        )
        self.solver_failures += not plan.solved
        if plan.solved:
            memory.plan = delays.commands(np.repeat(plan.actions, lengths, axis=0), lead)

    def _lengths_at(self, now: int) -> Any:
        """The stages' lengths. They end where preview intervals do, and at the episode's end."""
        ends, steps = np.cumsum(self._lengths), self.plant.parameters.steps
        ends[self._leading :] -= (now + self._delays.longest) % self._period
        if now < steps:  # An endless run is counted from past the episode's end.
            ends = np.minimum(ends, max(0, steps - now - self._delays.shortest))
        return np.diff(ends, prepend=0)

    def _coefficients_for(
        self, lengths: Any, learnt: Mapping[str, float], caution: float | Array
    ) -> Values:
        """The coefficients of each stage, and last those of the terminal cost."""
        plant, tighten, margin = self.plant, self._design.tighten, self._margin
        changes = {name: np.full(len(lengths) + 1, value) for name, value in learnt.items()}
        if self._lengths.max() > 1:
            changes["step"] = plant.parameters.step * np.maximum(np.append(lengths, 1), 1)
        if self._cautious:
            margin = margin + caution * np.ones(len(lengths) + 1)
        if tighten is None:
            return Values({**coefficients(plant, changes), MARGIN: margin})
        return coefficients(plant, {**tighten(plant, margin), **changes})

    def _one_step(self, learnt: Mapping[str, float]) -> Values:
        if not learnt:
            return PlantModel(self.plant).coefficients
        return coefficients(self.plant, {name: np.array([learnt[name]]) for name in learnt})

    def _learnt(self, memory: _Memory) -> Any:
        """The coefficients that follow from the estimated parameters, as the filter takes them."""
        learnt = memory.disturbances.parameters()
        return np.ravel(varying(self._one_step(learnt))) if learnt else ()


def _checked_model(model: Any, plant: Plant) -> DisturbanceModelFactory | None:
    if model is None or (callable(model) and isinstance(model(plant), DisturbanceModel)):
        return model
    raise InputError(
        "disturbance_model must be a subclass of baselines.DisturbanceModel, or a function from "
        f"the plant to an instance of one, not {model!r:.60}."
    )


def _stage_lengths(horizon: int, first: int, growth: float, longest: int) -> Any:
    lengths: list[int] = []
    length = float(first)
    while horizon > 0:
        length = min(length, longest)
        lengths.append(min(int(length), horizon))
        horizon, length = horizon - lengths[-1], length * growth
    return np.array(lengths)
