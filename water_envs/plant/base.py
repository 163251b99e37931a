"""The base class of every plant, whose equations are written once, in its `step`."""

import inspect
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MethodType
from typing import Any, ClassVar

import numpy as np

from water_envs.durations import DAY, HOUR, MINUTE
from water_envs.errors import refuse_unknown
from water_envs.plant import checks
from water_envs.plant.actuators import delay_states
from water_envs.plant.limits import Limit
from water_envs.plant.loops import Loop
from water_envs.plant.parameters import Parameters
from water_envs.plant.scenario import Episode, Scenario
from water_envs.plant.signals import Array, Scalar, Signal, Signals, Values

ELAPSED = Signal("elapsed", "-", 0.0, 1.0, "share of the episode that has gone", scaled=False)
SECONDS = {"s": 1.0, "min": MINUTE, "h": HOUR, "d": DAY}
_ROUNDING_SHARE = 1e-4


@dataclass(frozen=True)
class Transition:
    """The result of a plant's step.

    Attributes:
        state: The value of every state after the step, by name.
        cost: The cost of the step. The penalty of the plant's `limits` is added to it.
        violation: Any violation besides that of the plant's `limits`, which is added to it.
        outputs: The value of every output, by name.
        applied: The actions that took effect otherwise than asked, as in a power cut.
        unclipped: What `limits` should judge in place of a signal that the step has clipped, such
            as the level that a tank would have reached had it not spilled.
    """

    state: Mapping[str, Scalar]
    cost: Scalar
    violation: Scalar = 0.0
    outputs: Mapping[str, Scalar] = field(default_factory=dict)
    applied: Mapping[str, Scalar] = field(default_factory=dict)
    unclipped: Mapping[str, Scalar] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    """One plot against time.

    Attributes:
        label: The label of the vertical axis, to which the unit is added.
        signals: The names of the signals to draw, all of one unit.
        references: The names of signals to compare them with, such as set points, drawn in grey.
        limits: Values to draw as dotted lines. By default, the plant's limits on the signals.
    """

    label: str
    signals: tuple[str, ...]
    references: tuple[str, ...] = ()
    limits: tuple[float, ...] = ()


class _PlantMeta(ABCMeta):
    """Adds the delay states after a plant's `__init__`, which may set its signals."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        plant = super().__call__(*arguments, **keywords)
        plant._add_delay_states()
        return plant

    @property
    def __signature__(cls) -> inspect.Signature:
        """The signature of `__init__`, which `__call__` would hide."""
        return inspect.signature(MethodType(cls.__init__, cls))  # type: ignore[misc]


class Plant(metaclass=_PlantMeta):
    """A process, its cost, and what can be seen of it.

    A subclass sets `Parameters` and `scenarios` on the class, and defines `step`. It sets its
    signals on the class too, or in `__init__` if their ranges follow the parameters.

    Args:
        parameters: The nominal parameters, as an instance of `Parameters`. None gives the defaults.

    Attributes:
        Parameters: The class of the plant's parameters.
        scenarios: The scenarios by name, of which one is "default".
        time_unit: The unit of the parameter `step`: "s", "min", "h" or "d".
        family: The name of the modules that hold a built-in plant's controllers and paper.
        starts_at_midnight: Whether an episode on recorded data has to start at midnight.
        forecasted: The data signals of which the observation holds a forecast made from the data.
        own_data: By signal, the recordings that the plant runs on unless the user gives others.
        data_tables: By a name that `data=` takes, a function from one table to a source for each
            signal in it. On such a plant, series from one file keep in step even without dates.
        metric_units: The unit of each of `metrics`, for the headings of reports.
        main_metrics: The names of the `metrics` that a ranking shows. By default, the first three.
        states: The signals that `step` moves, followed by `delay_states`.
        actions: The signals that a policy sets.
        disturbances: The inputs from outside the plant, and set points.
        outputs: The results of `step` besides the state, such as a pressure or a power.
        previews: Observations that do not act on the plant, such as forecasts.
        preview_interval: Previews change only at multiples of this many steps.
        limits: The bounds that signals should stay within, as a tuple of `Limit`.
        loops: The pairings for `pid` and `on-off`, as a tuple of `Loop`.
        running_means: For each disturbance that is an episode's mean of another signal, the name
            of that signal. A live controller keeps it as a running mean of the readings.
        delay_states: States that hold the pending commands of actions with a delay. They are
            added for you.
    """

    Parameters: ClassVar[type[Parameters]] = Parameters
    scenarios: ClassVar[Mapping[str, Scenario]] = {}
    time_unit: ClassVar[str] = "s"
    family: ClassVar[str | None] = None
    starts_at_midnight: ClassVar[bool] = False
    shares_kernels: ClassVar[bool] = False
    """Whether environments with equal parameters share one trace of `step`, to start sooner."""
    forecasted: ClassVar[tuple[str, ...]] = ()
    own_data: ClassVar[Mapping[str, Any]] = {}
    data_tables: ClassVar[Mapping[str, Callable[[Any], Mapping[str, Any]]]] = {}
    metric_units: ClassVar[Mapping[str, str]] = {}
    main_metrics: ClassVar[tuple[str, ...]] = ()
    in_brief: ClassVar[str] = ""
    """A built-in track's task in a few words, for the leaderboard's answer."""
    definition: ClassVar[Mapping[str, Any] | None] = None
    """For a plant that was read from a plant file, the file's content."""

    states: Signals = Signals()
    actions: Signals = Signals()
    disturbances: Signals = Signals()
    outputs: Signals = Signals()
    previews: Signals = Signals()
    preview_interval: int = 1
    limits: Sequence[Limit] = ()
    loops: Sequence[Loop] = ()
    running_means: Mapping[str, str] = {}
    delay_states: Signals = Signals()

    def __init__(self, parameters: Any = None) -> None:
        self.parameters: Any = self.Parameters() if parameters is None else parameters

    @abstractmethod
    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        """One step, as a pure function of symbols. Use arithmetic and `water_envs.ops` only.

        Planners take long steps by setting `c.step`, and weigh the cost themselves, so do not
        multiply the cost by `c.step`.

        Args:
            state: The states at the start of the step, by name.
            action: The actions that take effect in this step, after any levels, rate and delay.
            previous: The actions that took effect in the step before.
            disturbance: The disturbances during the step.
            c: The true parameters, and what `prepare` made of them. Read these, and not
                `self.parameters`.
        """

    def prepare(self, parameters: Values) -> Mapping[str, Any]:
        """Numeric coefficients for `step`, worked out once an episode.

        A coefficient is a number, an array with one value for each row, or nested lists of those.

        Args:
            parameters: The true parameters. Any may be an array with one value for each row.
        """
        return {}

    def longest_step(self, parameters: Values) -> float | Array:
        """The longest step that the equations follow faithfully. A longer one is refused.

        Without this, a step is refused if `ops.rk4` or Euler's method is unstable at the start.

        Args:
            parameters: The true parameters. Any may be an array with one value for each row.
        """
        return np.inf

    def terminal_cost(self, state: Values, disturbance: Values, c: Values) -> Scalar | None:
        """The extra cost of the last step, if any. The plant must observe all that it uses.

        Args:
            state: The states after the last step.
            disturbance: The disturbances that would act in the step after it.
            c: The true parameters, and what `prepare` made of them.
        """
        return None

    def forecast(self, observed: Values, steps: int) -> Mapping[str, float | Array]:
        """The disturbances in the coming `steps` steps, as forecast from one observation.

        By default the present values hold, and those that are not observed are zero.

        Args:
            observed: One observation, by name and in physical units.
            steps: How many steps to forecast, starting with the one about to be taken.
        """
        return {name: observed.get(name, 0.0) for name in self.disturbances.names}

    def metrics(self, trace: Values) -> dict[str, float]:
        """The plant's own measures of an episode, by name.

        Args:
            trace: The episode's trajectory: an array for each reported signal and disturbance, with
                a value for each step. `trace.parameters` has the episode's true parameters.
        """
        return {}

    def with_defaults(self, name: str, source: Any) -> Any:
        """A user's source of data for a signal, with any options that the plant would add."""
        return source

    def parameters_from(self, recorded: Mapping[str, Array]) -> Mapping[str, float]:
        """Any nominal parameters that follow from the whole of each recorded series."""
        return {}

    def remarks(self) -> list[str]:
        """What a reader of results should know about the plant."""
        return []

    def extrapolates(self, values: Mapping[str, Any]) -> Any:
        """Whether values lie outside the range in which the equations are known to hold.

        A plant that was identified from a log warns if they do. Others never extrapolate.

        Args:
            values: A number or an array for each of some signals, by name.
        """
        return False

    def restarted(self, episode: Episode, state: Mapping[str, float]) -> Episode:
        """The episode, begun from a state that the user chose.

        Args:
            episode: The episode as the scenario drew it.
            state: The starting values of some of the states.
        """
        return replace(episode, state={**episode.state, **state})

    @property
    def observed(self) -> tuple[str, ...]:
        """The names in an observation, before `elapsed`. By default, everything."""
        groups = (self.states, self.outputs, self.disturbances, self.actions, self.previews)
        return tuple(name for group in groups for name in group.names)

    @property
    def reported(self) -> tuple[str, ...]:
        """The names in `info`, besides `time`, `cost` and `violation`."""
        groups = (self.process_states, self.outputs, self.disturbances, self.actions)
        return tuple(name for group in groups for name in group.names)

    @property
    def data(self) -> Signals:
        """The signals that a user's data can give."""
        return self.disturbances

    @property
    def panels(self) -> tuple[Panel, ...]:
        """The plots of an episode. By default, one for each reported signal."""
        return tuple(Panel(name, (name,), (), self.limit_values(name)) for name in self.reported)

    def limit_values(self, *names: str) -> tuple[float, ...]:
        """The nominal bounds of the limits on some signals, in rising order.

        Args:
            *names: The names of the signals.
        """
        c = self._nominal_coefficients()
        chosen = (limit for limit in self.limits if limit.signal in names)
        return tuple(sorted({float(b) for limit in chosen for b in limit.bounds(c).values()}))

    @cached_property
    def process_states(self) -> Signals:
        """The states that the plant's own `step` moves: all but `delay_states`."""
        return Signals(*list(self.states)[: len(self.states) - len(self.delay_states)])

    @cached_property
    def margin_signals(self) -> Signals:
        """The distance inside each bound of `limits`, which is negative outside it."""
        return Signals(*(
            Signal(f"{s.name}_{side}_margin", s.unit, 0, s.high - s.low, f"to its {side} limit")
            for limit in self.limits
            for s in [self.signals[limit.signal]]
            for side in limit.sides
        ))  # fmt: skip

    @cached_property
    def violation_tolerance(self) -> float:
        """A step counts as violating above this violation. Less is rounding.

        It is 0.0001 of the narrowest range of a limited signal. A subclass may set a number.
        """
        ranged = self.margin_signals or self.process_states
        narrowest = float((ranged.high - ranged.low).min())
        # Built-in plants' results are published at 0.0001, and a violation that `step` works out
        # itself has an unknown unit. So for those the tolerance only ever shrinks.
        if self.family or not self.limits:
            narrowest = min(narrowest, 1.0)
        return _ROUNDING_SHARE * narrowest

    @cached_property
    def signals(self) -> Signals:
        """Every signal of the plant, and `elapsed`."""
        groups = (self.states, self.outputs, self.disturbances, self.actions, self.previews)
        return Signals(*(signal for group in groups for signal in group), ELAPSED)

    @cached_property
    def observations(self) -> Signals:
        """The signals that a policy sees: `observed`, the delay states, and `elapsed`."""
        chosen = self.observed
        held = (signal for signal in self.delay_states if signal.name not in chosen)
        return Signals(*(self.signals[name] for name in chosen), *held, ELAPSED)

    def step_number(self, elapsed: float | Array) -> Any:
        """How many steps have gone, from an observation.

        Args:
            elapsed: The observation `elapsed`, which is the share of the episode that has gone.
        """
        return np.rint(elapsed * self.parameters.steps).astype(np.int64)

    def check(self) -> None:
        """Refuse a declaration that lacks a part, or whose parts do not fit together."""
        name = type(self).__name__
        checks.check_parts(name, self.states, self.actions, self.limits, self.loops)
        refuse_unknown("time unit", [self.time_unit], SECONDS)
        refuse_unknown("signal", (*self.observed, *self.reported), self.signals.names)
        checks.check_signals(name, self.signals, self.actions)
        if self.limits:
            limitable = (*self.process_states.names, *self.outputs.names, *self.actions.names)
            checks.check_limits(self.limits, limitable, self._nominal_coefficients())
        checks.check_loops(self.loops, self.observations, self.actions, self.parameters)
        self.check_step({})

    def check_step(self, true: Mapping[str, float | Array]) -> None:
        """Refuse a step that is longer than `longest_step`.

        Args:
            true: The parameters whose true values differ from the nominal ones.
        """
        longest = np.min(self.longest_step(Values({**self.parameters.as_dict(), **true})))
        if self.parameters.step > longest:
            raise checks.step_too_long(self.parameters.step, self.time_unit, longest, true)

    def _nominal_coefficients(self) -> Values:
        nominal = Values(self.parameters.as_dict())
        return Values({**nominal, **self.prepare(nominal)})

    def _add_delay_states(self) -> None:
        if not (isinstance(self.states, Signals) and isinstance(self.actions, Signals)):
            return  # `check` says what is wrong.
        if held := [state for action in self.actions for state in delay_states(action)]:
            self.states, self.delay_states = Signals(*self.states, *held), Signals(*held)
            self._clear_cached_signals()

    def _clear_cached_signals(self) -> None:
        for cached in ("signals", "observations"):
            vars(self).pop(cached, None)


def start_observations(plant: Plant) -> list[str]:
    """The names of the observations that only record the state in which an episode started."""
    state = dict(zip(plant.states.names, plant.states.centre, strict=True))
    recorded = plant.restarted(Episode(state, {}), state).disturbances
    return [name for name in recorded if name in plant.observations.names]


def step_seconds(plant: Plant) -> float:
    """The length of a plant's step, s."""
    return float(plant.parameters.step * SECONDS[plant.time_unit])
