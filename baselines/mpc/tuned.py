"""`tuned-mpc`: one MPC on the environment's own equations and cost, which each plant sets up."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from baselines.endless import first_endless_step, is_endless
from baselines.mpc.estimation.disturbances import (
    DisturbanceModel,
    DisturbanceModelFactory,
    Overlaid,
)
from baselines.mpc.estimation.filters import Estimate, FixedGainFilter, Taken, seen
from baselines.mpc.estimation.parameters import ParameterEstimate, ParameterEstimator
from baselines.mpc.estimation.priors import asked_for, priors_of
from baselines.mpc.planner import UNSTEERED, NamedPlan, Planner, Settings, steered_parameters
from baselines.mpc.problem.coefficients import Coefficients, Tighten
from baselines.mpc.problem.dead_time import DeadTimes, fixed_in, obeying, on_levels
from baselines.mpc.problem.flatness import flat_actions
from baselines.mpc.problem.horizon import Horizon
from baselines.mpc.problem.influence import set_points
from baselines.mpc.problem.plan import Problem, SolverFactory
from baselines.mpc.problem.stage import Stage
from baselines.mpc.problem.terminal_cost import TerminalCost
from baselines.mpc.solvers.choice import solver_for
from water_envs import InputError, Plant, Values
from water_envs.core.task.randomising import Ranges
from water_envs.core.trace.model import PlantModel
from water_envs.memory import remembers
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

LONGEST_HORIZON = 100_000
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
    disturbance model learns, and the MPC then uses. `factors` names those that the filter learns,
    each with the state that multiplies it. `cautious` says that the model's `caution` counts, so
    that `tighten` gets an array with a margin for each stage. `planned_on` is a plant to plan on in
    place of the real one, such as one with further terms in its cost. `timing` says how the design
    relies on an episode's timing, if it does.
    """

    disturbance_model: DisturbanceModelFactory = DisturbanceModel
    inner_law: Callable[[Plant], InnerLaw] | None = None
    tighten: Tighten | None = None
    estimated: tuple[str, ...] = ()
    factors: Mapping[str, str] = field(default_factory=dict)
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
    parameters="parameters",
    settings="settings",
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
    parameters: ParameterEstimate | None
    settings: dict[str, float] = field(default_factory=dict)
    """Those that were steered in the last step."""
    estimate: Estimate | None = None
    disturbance: Array | None = None
    """The disturbances that were expected in the last step."""
    plan: Array | None = None
    expected: Array | None = None
    """The disturbances, step by step, that the plan was made for, until the next is due."""
    age: int = 0
    steps: int = 0
    """Since the start. On an endless plant they tell when forecasts are renewed."""


class TunedMpc(Planner):
    """Filters the state, forecasts the disturbances, and plans on the true cost.

    Times count the plant's preview intervals, which are single steps unless it says otherwise,
    and stages end where those do. Stages start `first_step` long and grow by the factor `growth`
    up to `prediction_step`. A new plan is made every `replan_interval`, and at once when a
    disturbance is further than the share `surprise` of its range from what was expected. The
    estimate moves by `state_gain` of its error, and the offset on the model's steps by
    `offset_gain` of it. When the solver fails, the last plan goes on; before any, the last input
    is held. The horizon starts after any dead time. With levels, every stage is a single step.

    `estimate` names the parameters to learn. `terminal_cost` is added to the plant's own. `steered`
    has the range of each setting that `steer` may change, and a change makes a new plan due.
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
        estimate: Sequence[str] | Ranges = (),
        terminal_cost: TerminalCost | None = None,
        steered: Ranges = UNSTEERED,
        disturbance_model: DisturbanceModelFactory | None = None,
        solver: SolverFactory | None = None,
    ) -> None:
        self._endless_from = first_endless_step(plant) if is_endless(plant) else None
        real, plant = plant, design.planned_on or plant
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
        self._horizon = Horizon(
            plant,
            horizon,
            count("first_step", first_step),
            checked_number("growth", growth, at_least=1),
            count("prediction_step", prediction_step),
        )
        widest = math.inf if design.tighten else _WIDEST_MARGIN
        self._margin = checked_number("margin", margin, at_least=-widest, at_most=widest)
        has_margin = bool(design.tighten or plant.limits)
        if margin and not has_margin:
            raise InputError("This plant declares no limits, so it has no margin to set.")
        self._cautious = design.cautious or disturbance_model is not None or "margin" in steered

        signals = (real.signals[name] for name in (set_points(real) if steered else ()))
        aims = {signal.name: (signal.low, signal.high) for signal in signals}
        margins = {"margin": (-widest, widest)} if has_margin else {}
        self._steered = steered_parameters(real, steered, margins | aims)
        self._steered_aims = [name for name in aims if name in steered]
        priors = priors_of(real, asked_for(estimate), (*design.estimated, *design.factors))
        priors = {name: prior for name, prior in priors.items() if name not in self._steered}
        varied = (*design.estimated, *priors, *self._steered)
        self._nominal = {name: getattr(plant.parameters, name) for name in varied}

        lengths = self._horizon.lengths
        self._coefficients = Coefficients(plant, design.tighten, lengths.max() > 1)
        self._usual = self._coefficients_for(lengths, self._nominal, self._margin, 0.0)
        self._filter = design.filter(plant, self._coefficients.of_step(self._nominal), *gains)
        self._estimator = ParameterEstimator(plant, priors, self._filter) if priors else None
        stage = Stage(plant, self._usual, self._filter.offsets_in_cost, terminal_cost)
        self._solver = (solver or design.solver)(stage, len(lengths))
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
            self._estimator.start() if self._estimator else None,
        )

    def act_row(self, observation: Array, memory: _Memory, settings: Settings = UNSTEERED) -> Array:
        plant = self.plant
        observed = Values(zip(plant.observations.names, observation.tolist(), strict=True))
        # Past 1, `elapsed` is a live controller's count, which follows the time of day.
        if self._endless_from is not None and observed.elapsed <= 1:
            observed.elapsed = (self._endless_from + memory.steps) / plant.parameters.steps
        memory.steps += 1
        self._look_back(observed, memory)
        if settings != memory.settings:
            memory.settings, memory.expected = dict(settings), None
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
        estimator, known, parameters = self._estimator, memory.parameters, self._parameters(memory)
        if estimator and known:
            tried = parameters | estimator.trial_values(known)
            learnt = self._coefficients.varying(tried, estimator.trials)
            step = Taken(arrived, memory.arrived, memory.disturbance, learnt[0])
            estimator.update(known, memory.estimate, step, observed, learnt)
        else:
            (learnt,) = self._coefficients.varying(parameters)
            step = Taken(arrived, memory.arrived, memory.disturbance, learnt)
            self._filter.update(memory.estimate, step, observed)
        memory.arrived, memory.pending = arrived, self._delays.pending(observed)

    def _forecast(self, memory: _Memory, steps: int) -> Array:
        forecast = memory.disturbances.forecast(steps)
        table = np.empty((steps, len(self.plant.disturbances)))
        for i, name in enumerate(self.plant.disturbances.names):
            table[:, i] = forecast[name]
            if name in self._steered_aims and name in memory.settings:
                table[:, i] += memory.settings[name] - memory.disturbances.observed[name]
        return table

    def _replan(self, memory: _Memory, estimate: Estimate, now: int) -> None:
        """Plan from the first step that a new command can reach, `lead` steps from now."""
        delays, lead = self._delays, self._delays.shortest
        old = memory.command[None] if memory.plan is None else memory.plan
        old = old[min(memory.age, len(old) - 1) :]
        lengths = self._horizon.lengths_at(now)
        ends = np.cumsum(lengths)
        expected = self._forecast(memory, lead + ends[-1]) + estimate.correction
        memory.expected = expected[: self._interval - now % self.plant.preview_interval]
        memory.plan, memory.age = old, 0
        if not ends[-1]:  # The episode ends before a command could arrive.
            return

        state, previous, parameters = estimate.state, memory.arrived, self._parameters(memory)
        varied = self._coefficients.varying(parameters)[0] if lead else ()
        for action, disturbance in zip(memory.pending[:lead], expected, strict=False):
            step = Taken(action, previous, disturbance, varied)
            state, previous = self._filter.predict(state, estimate.offset, step)
        starts = lead + np.minimum(ends - lengths, ends[-1] - 1)
        means = np.add.reduceat(expected, starts[lengths > 0]) / lengths[lengths > 0, None]
        means = means[np.minimum(np.arange(len(lengths) + 1), len(means) - 1)]
        c, margin = self._usual, memory.settings.get("margin", self._margin)
        if ends[-1] < self._horizon.lengths.sum() or parameters or self._cautious:
            caution = np.broadcast_to(memory.disturbances.caution(len(expected)), len(expected))
            at_ends = caution[lead - 1 + np.append(ends, ends[-1])]
            c = self._coefficients_for(lengths, parameters, margin, at_ends)
        fixed = fixed_in(memory.pending, starts)
        plan = self._solver.solve(
            Problem(state, previous, means, c, lengths, fixed, estimate.offset),
            delays.arrivals(memory.pending, old, starts + lengths // 2),
        )
        self.solver_failures += not plan.solved
        if plan.solved:
            memory.plan = delays.commands(np.repeat(plan.actions, lengths, axis=0), lead)

    def _coefficients_for(
        self, lengths: Any, parameters: Settings, margin: float, caution: float | Array
    ) -> Values:
        margins = margin + caution * np.ones(len(lengths) + 1) if self._cautious else margin
        return self._coefficients.of_stages(lengths, parameters, margins)

    def _parameters(self, memory: _Memory) -> dict[str, float]:
        """The present value of each parameter that is estimated or steered."""
        values = {**self._nominal, **memory.disturbances.parameters()}
        if self._estimator and memory.parameters:
            values |= self._estimator.values(memory.parameters)
        return values | {n: x for n, x in memory.settings.items() if n in self._steered}

    def _plan_of(self, memory: _Memory) -> NamedPlan | None:
        """What is left of the plan, followed through the model from the latest estimate."""
        plant, estimate, parameters = self.plant, memory.estimate, self._parameters(memory)
        if memory.plan is None or estimate is None:
            return None
        commands = np.vstack([memory.command, memory.plan[memory.age :]])
        expected = self._forecast(memory, len(commands)) + estimate.correction
        arrivals = self._delays.arrivals(memory.pending, commands, np.arange(len(commands)))
        (learnt,) = self._coefficients.varying(parameters)
        signals = self._filter.simulate(estimate, arrivals, memory.arrived, expected, learnt)
        signals |= {**plant.disturbances.named(expected), **plant.actions.named(commands)}
        parameters = plant.parameters.as_dict() | parameters
        for name, factor in self._design.factors.items():
            parameters[name] *= float(signals.pop(factor)[0])
        return NamedPlan(signals, parameters)


def _checked_model(model: Any, plant: Plant) -> DisturbanceModelFactory | None:
    if model is None or (callable(model) and isinstance(model(plant), DisturbanceModel)):
        return model
    raise InputError(
        "disturbance_model must be a subclass of baselines.DisturbanceModel, or a function from "
        f"the plant to an instance of one, not {model!r:.60}."
    )
