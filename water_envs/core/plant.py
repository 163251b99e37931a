"""What a plant declares. Its equations are written once, here, for everything that needs them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from water_envs.core.ops import Scalar
from water_envs.core.parameters import Parameters
from water_envs.core.scenario import Episode, Scenario
from water_envs.core.signals import Array, Signal, Signals, Values
from water_envs.errors import InputError, refuse_unknown

ELAPSED = Signal("elapsed", "-", 0.0, 1.0, "share of the episode that has gone", scaled=False)
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


@dataclass(frozen=True)
class Transition:
    """The result of a step. `applied` names the actions that took effect otherwise than asked."""

    state: Mapping[str, Scalar]
    cost: Scalar
    violation: Scalar = 0.0
    outputs: Mapping[str, Scalar] = field(default_factory=dict)
    applied: Mapping[str, Scalar] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    """One plot against time: signals of one unit, what they are compared with, and limits."""

    label: str
    signals: tuple[str, ...]
    references: tuple[str, ...] = ()
    limits: tuple[float, ...] = ()


class Plant(ABC):
    """A process, its cost, and what can be seen of it.

    A subclass sets `Parameters` and `scenarios` on the class, sets its signals in `__init__` (so
    that their ranges follow the parameters), and defines `step`.
    """

    Parameters: ClassVar[type[Parameters]] = Parameters
    scenarios: ClassVar[Mapping[str, Scenario]]
    time_unit: ClassVar[str] = "s"
    family: ClassVar[str | None] = None
    """The name of the modules that hold this plant's controllers and its paper's results."""
    starts_at_midnight: ClassVar[bool] = False
    violation_tolerance: ClassVar[float] = 1e-4
    """A step counts as violating above this, in the violation's unit. Less is rounding."""

    states: Signals
    actions: Signals
    disturbances: Signals = Signals()
    outputs: Signals = Signals()
    previews: Signals = Signals()
    preview_interval: int = 1
    """Previews change only at multiples of this many steps."""

    def __init__(self, parameters: Any = None) -> None:
        self.parameters: Any = self.Parameters() if parameters is None else parameters

    @abstractmethod
    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        """One step, as a pure function of symbols. Use arithmetic and `water_envs.ops` only.

        `previous` is the last action that took effect. `c` holds the true parameters and what
        `prepare` made of them: read those, and not `self.parameters`. Planners take long steps by
        setting `c.step`, and weigh the cost themselves, so do not multiply it by `c.step`.
        """

    def prepare(self, parameters: Values) -> Mapping[str, Any]:
        """Numeric coefficients for `step`, worked out once an episode.

        Any parameter may be an array with one value for each row. A coefficient is a number, such
        an array, or nested lists of them.
        """
        return {}

    def terminal_cost(self, state: Values, disturbance: Values, c: Values) -> Scalar | None:
        """What the last step pays besides. A plant that has one must observe all that it uses."""
        return None

    def forecast(self, observed: Values, steps: int) -> Mapping[str, float | Array]:
        """What one observation says of the disturbances in the coming `steps` steps.

        By default the present values hold, and those that are not observed are zero.
        """
        return {name: observed.get(name, 0.0) for name in self.disturbances.names}

    def metrics(self, trace: Values) -> dict[str, float]:
        """The plant's own measures of an episode, from arrays with one value for each step."""
        return {}

    def restarted(self, episode: Episode, state: Mapping[str, float]) -> Episode:
        """The episode, begun from a state that the user chose."""
        return replace(episode, state={**episode.state, **state})

    @property
    def observed(self) -> tuple[str, ...]:
        """The names in an observation, before `elapsed`. By default, everything."""
        groups = (self.states, self.outputs, self.disturbances, self.actions, self.previews)
        return tuple(name for group in groups for name in group.names)

    @property
    def reported(self) -> tuple[str, ...]:
        """The names in `info`, besides `time`, `cost` and `violation`."""
        groups = (self.states, self.outputs, self.disturbances, self.actions)
        return tuple(name for group in groups for name in group.names)

    @property
    def data(self) -> Signals:
        """The signals that a user's data can give."""
        return self.disturbances

    @property
    def panels(self) -> tuple[Panel, ...]:
        return tuple(Panel(name, (name,)) for name in self.reported)

    @cached_property
    def signals(self) -> Signals:
        groups = (self.states, self.outputs, self.disturbances, self.actions, self.previews)
        return Signals(*(signal for group in groups for signal in group), ELAPSED)

    @cached_property
    def observations(self) -> Signals:
        return Signals(*(self.signals[name] for name in self.observed), ELAPSED)

    def step_number(self, elapsed: float | Array) -> Any:
        """How many steps have gone, from the observation `elapsed`."""
        return np.rint(elapsed * self.parameters.steps).astype(np.int64)

    def check(self) -> None:
        """Refuse a declaration that lacks a part, before it fails somewhere obscure."""
        name = type(self).__name__
        for group in ("states", "actions"):
            if not isinstance(getattr(self, group, None), Signals) or not getattr(self, group):
                raise InputError(f"{name} has no {group}. Set self.{group} = Signals(...).")
        refuse_unknown("time unit", [self.time_unit], SECONDS)
        refuse_unknown("signal", (*self.observed, *self.reported), self.signals.names)
        if taken := {"time", "cost", "violation", "terminal_cost"} & set(self.signals.names):
            raise InputError(f"{name} has a signal named {min(taken)!r}, which is reserved.")
