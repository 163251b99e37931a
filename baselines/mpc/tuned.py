"""`tuned-mpc`: one MPC on the environment's own equations and cost, which each plant sets up."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import casadi as ca
import numpy as np

from baselines.baseline import Adaptation, Baseline, Budget, Span, Spans
from baselines.controller import RowController
from baselines.generic import nominal_start
from baselines.mpc.buffered import Buffered
from baselines.mpc.disturbances import DisturbanceModel, Overlaid
from baselines.mpc.planner import Planner
from water_envs.core.parameters import checked_number
from water_envs.core.plant import Plant
from water_envs.core.signals import Array, Values
from water_envs.core.tracing import coefficients, symbolic, trace_step, varying
from water_envs.errors import InputError

PARTS = ("disturbance_model",)
DESCRIPTION = "the best MPC that we can build, on the environment's own cost"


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

    `tighten` gives the parameters that keep a safety margin, for use in planning only.
    `estimated` names the parameters that the disturbance model learns, and the MPC then uses.
    `cautious` says that its `caution` counts, so `tighten` also gets an array of margins.
    """

    disturbance_model: Callable[[Plant], DisturbanceModel] = DisturbanceModel
    inner_law: Callable[[Plant], InnerLaw] | None = None
    tighten: Callable[[Plant, Any], Mapping[str, Any]] | None = None
    estimated: tuple[str, ...] = ()
    cautious: bool = False


@dataclass
class _Memory:
    disturbances: DisturbanceModel
    inner_law: InnerLaw | None
    state: Array
    offset: Array
    action: Array
    """The last that took effect."""
    taken: tuple[Array, Array] | None = None
    """The action asked for in the last step, and the disturbance that was expected in it."""
    plan: Array | None = None
    expected: Array | None = None
    """The disturbances, step by step, that the plan was made for, until the next is due."""
    age: int = 0


class TunedMpc(RowController):
    """Filters the state, forecasts the disturbances, and plans on the true cost.

    Times count the plant's preview intervals, which are single steps unless it says otherwise,
    and stages end where those do. Stages start `first_step` long and grow by the factor `growth`
    up to `prediction_step`. A new plan is made every `replan_interval`, and at once when a
    disturbance is further than the share `surprise` of its range from what was expected. The
    estimate moves by `state_gain` of its error, and the offset on the model's steps by
    `offset_gain` of it. When the solver fails, the last plan goes on; before any, the last input
    is held.
    """

    def __init__(
        self,
        design: Design | Callable[[Plant], Design],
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
        disturbance_model: Callable[[Plant], DisturbanceModel] | None = None,
    ) -> None:
        super().__init__(plant)
        count = partial(checked_number, whole=True, at_least=1)
        self._design = design = design if isinstance(design, Design) else design(plant)
        self._own_model = disturbance_model
        if disturbance_model is not None and not (
            callable(disturbance_model) and isinstance(disturbance_model(plant), DisturbanceModel)
        ):
            raise InputError(
                "disturbance_model must be a subclass of baselines.DisturbanceModel, or a function "
                f"from the plant to an instance of one, not {disturbance_model!r:.60}."
            )
        period = plant.preview_interval
        self._interval = period * count("replan_interval", replan_interval)
        self._surprise = (
            2 * plant.disturbances.half_range * checked_number("surprise", surprise, at_least=0)
        )
        self._state_gain = checked_number("state_gain", state_gain, above=0, at_most=1)
        self._offset_gain = checked_number("offset_gain", offset_gain, at_least=0, at_most=1)
        self._lengths = period * _stage_lengths(
            min(count("horizon", horizon), math.ceil(plant.parameters.steps / period)),
            count("first_step", first_step),
            checked_number("growth", growth, at_least=1),
            count("prediction_step", prediction_step),
        )
        if checked_number("margin", margin) and design.tighten is None:
            raise InputError("This plant has no margin to set. Leave the option out.")
        self._margin, self._cautious = margin, design.cautious or disturbance_model is not None
        nominal = {name: getattr(plant.parameters, name) for name in design.estimated}
        self._coefficients = self._coefficients_for(self._lengths, nominal, 0.0)
        self._planner = Planner(plant, self._coefficients, len(self._lengths))

        x, u, last, d = (
            ca.SX.sym("z", len(group))
            for group in (plant.states, plant.actions, plant.actions, plant.disturbances)
        )
        c, own = symbolic(self._one_step(nominal))
        following = trace_step(plant, x, u, last, d, c).state
        self._predict = Buffered(ca.Function("predict", [x, u, last, d, own], [following]))
        self._guess = nominal_start(plant)
        self._valid = np.array([signal.valid for signal in plant.states]).T

    def start_row(self, observation: Array) -> _Memory:
        plant, design = self.plant, self._design
        known = {**self._guess, **plant.observations.named(observation)}
        disturbances = design.disturbance_model(plant)
        if self._own_model is not None:
            disturbances = Overlaid(disturbances, self._own_model(plant))
        return _Memory(
            disturbances,
            None if design.inner_law is None else design.inner_law(plant),
            state=np.array([known[name] for name in plant.states.names]),
            offset=np.zeros(len(plant.states)),
            action=np.array([known[name] for name in plant.actions.names]),
        )

    def act_row(self, observation: Array, memory: _Memory) -> Array:
        plant = self.plant
        observed = Values(zip(plant.observations.names, observation.tolist(), strict=True))
        self._estimate(observed, memory)
        memory.disturbances.observe(observed)
        disturbance = self._forecast(memory, 1)[0]
        if (
            memory.expected is None
            or memory.age >= len(memory.expected)
            or (np.abs(disturbance - memory.expected[memory.age]) > self._surprise).any()
        ):
            self._replan(memory, int(plant.step_number(observed.elapsed)))
        assert memory.plan is not None
        action = memory.plan[min(memory.age, len(memory.plan) - 1)]
        memory.age += 1
        if memory.inner_law is not None:
            planned = plant.actions.named(action)
            changes = memory.inner_law(
                planned,
                observed,
                plant.states.named(memory.state),
                Values(plant.disturbances.named(disturbance), **memory.disturbances.parameters()),
            )
            action = plant.actions.stack({**planned, **changes})
        action = np.clip(action, plant.actions.low, plant.actions.high)
        memory.taken = action, disturbance
        return action

    def _estimate(self, observed: Values, memory: _Memory) -> None:
        """Predict the step just taken, and correct it by what was measured."""
        if memory.taken is None:
            return
        asked, disturbance = memory.taken
        applied = _seen(observed, self.plant.actions.names, asked)
        learnt = memory.disturbances.parameters()
        own = np.ravel(varying(self._one_step(learnt))) if learnt else ()
        (following,) = self._predict(memory.state, applied, memory.action, disturbance, own)
        predicted = following + memory.offset
        error = _seen(observed, self.plant.states.names, predicted) - predicted
        memory.state = np.clip(predicted + self._state_gain * error, *self._valid)
        memory.offset = memory.offset + self._offset_gain * error
        memory.action = applied

    def _forecast(self, memory: _Memory, steps: int) -> Array:
        forecast = memory.disturbances.forecast(steps)
        table = np.empty((steps, len(self.plant.disturbances)))
        for i, name in enumerate(self.plant.disturbances.names):
            table[:, i] = forecast[name]
        return table

    def _replan(self, memory: _Memory, now: int) -> None:
        gone, learnt = now % self.plant.preview_interval, memory.disturbances.parameters()
        steps_left = self.plant.parameters.steps - now
        if steps_left <= 0:  # In service, where no episode ends.
            steps_left = self._lengths.sum()
        ends = np.minimum(np.cumsum(self._lengths) - gone, steps_left)
        lengths = np.diff(ends, prepend=0)
        starts = np.minimum(ends - lengths, ends[-1] - 1)
        expected = self._forecast(memory, ends[-1])
        means = np.add.reduceat(expected, starts[lengths > 0]) / lengths[lengths > 0, None]
        means = means[np.minimum(np.arange(len(lengths) + 1), len(means) - 1)]
        old = memory.action[None] if memory.plan is None else memory.plan
        old = old[min(memory.age, len(old) - 1) :]
        as_built = ends[-1] == self._lengths.sum() and not learnt and not self._cautious
        caution = np.broadcast_to(memory.disturbances.caution(ends[-1]), ends[-1])
        caution = caution[np.append(ends, ends[-1]) - 1]
        plan = self._planner.solve(
            memory.state,
            memory.action,
            means,
            self._coefficients if as_built else self._coefficients_for(lengths, learnt, caution),
            lengths,
            guess=old[np.minimum(starts + lengths // 2, len(old) - 1)],
            offset=memory.offset,
        )
        self.solver_failures += not plan.solved
        memory.plan = np.repeat(plan.actions, lengths, axis=0) if plan.solved else old
        memory.expected, memory.age = expected[: self._interval - gone], 0

    def _coefficients_for(
        self, lengths: Any, learnt: Mapping[str, float], caution: float | Array
    ) -> Values:
        """Those of each stage, and of the terminal cost, which is the plant's own."""
        changes = {name: np.full(len(lengths) + 1, value) for name, value in learnt.items()}
        if self._lengths.max() > 1:
            changes["step"] = self.plant.parameters.step * np.maximum(np.append(lengths, 1), 1)
        margin = (
            self._margin + caution * np.ones(len(lengths) + 1) if self._cautious else self._margin
        )
        tighten = self._design.tighten
        tightened = {} if tighten is None else tighten(self.plant, margin)
        return coefficients(self.plant, {**tightened, **changes})

    def _one_step(self, learnt: Mapping[str, float]) -> Values:
        return coefficients(self.plant, {name: np.array([learnt[name]]) for name in learnt})


def tuned_mpc(
    design: Design | Callable[[Plant], Design] | None = None,
    tunable: Spans | Callable[[Plant, Mapping[str, Any]], Spans] | None = None,
    budget: Budget | None = None,
    *,
    adaptations: Sequence[Adaptation] = (),
    **defaults: Any,
) -> Baseline:
    """The entry for a plant's own `tuned-mpc`, to give to `baselines.register`.

    Args:
        design: The parts that a built-in plant brings, or a function from the plant to them.
            Leave it out on a plant of your own.
        tunable: Where tuning looks, for each option that it may change.
        budget: What it took to find the defaults.
        adaptations: Functions that fit the defaults to a plant, as `Baseline` describes.
        **defaults: Defaults for the options of `tuned-mpc`, and for its `disturbance_model`.
    """
    filtering = {"state_gain": Span(0.01, 1, log=True), "offset_gain": Span(1e-5, 0.3, log=True)}
    return Baseline(
        partial(TunedMpc, design or Design(), **defaults),
        DESCRIPTION,
        {"horizon": Span(10, 100, log=True, whole=True), **filtering}
        if tunable is None
        else tunable,
        budget or Budget(),
        adaptations,
        PARTS,
    )


def _stage_lengths(horizon: int, first: int, growth: float, longest: int) -> Any:
    lengths: list[int] = []
    length = float(first)
    while (left := horizon - sum(lengths)) > 0:
        length = min(length, longest)
        lengths.append(min(int(length), left))
        length *= growth
    return np.array(lengths)


def _seen(observed: Values, names: tuple[str, ...], otherwise: Array) -> Array:
    return np.array([observed.get(name, otherwise[i]) for i, name in enumerate(names)])
