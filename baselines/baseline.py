"""The entry that a plant's module makes for each of its controllers."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from baselines.controller import Policy
from water_envs import InputError, Plant

Adaptation = Callable[[Plant, Mapping[str, Any]], Mapping[str, Any]]
"""From a plant and the defaults so far, to those defaults that should differ on that plant."""

EQUATIONS = "the equations"
LINEAR_MODEL = "a linear model"
PATTERN = "the disturbances' pattern"
FORECASTS = "the forecasts"


@dataclass(frozen=True)
class Span:
    """Where tuning looks for an option's value.

    Attributes:
        low: The least value to try.
        high: The greatest value to try.
        log: Whether to spread the trials evenly over the logarithm of the value.
        whole: Whether to try whole numbers only.
        start: Where the search starts. By default, at the option's default.
    """

    low: float
    high: float
    log: bool = False
    whole: bool = False
    start: float | None = None


Spans = Mapping[str, Span | tuple[Span, ...]]
"""By option. One that takes a list of numbers has a span for each."""


@dataclass(frozen=True)
class Budget:
    """What it took to find a policy's settings.

    Attributes:
        simulator_steps: The steps simulated, over all trials and episodes.
        cpu_seconds: The processor time, in s.
        scenarios: The scenarios that the trials ran on, joined by "+", if that is recorded.
        envs: The ids of the plants that they ran on. By default, the plant of the family's paper.
    """

    simulator_steps: int = 0
    cpu_seconds: float = 0.0
    scenarios: str = ""
    envs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Baseline:
    """A controller as the catalogue lists it.

    Attributes:
        build: `build(plant, **options)` makes the policy. Its keyword-only arguments are the
            options.
        description: One line for lists and reports.
        tunable: Where tuning looks, for each option that it may change. Where that depends on
            the plant, a function that gives this from the plant and the fixed options.
        budget: What it took to find the defaults. For a controller that is fitted to each plant, a
            function that gives this from the plant.
        adaptations: Functions that fit the defaults to a plant, applied in order. Each takes the
            plant and the defaults so far, and gives those to change. An option that the caller
            gives is never changed.
        parts: The keywords of `build` that take a Python object. They are not options, so the
            command line does not offer them.
        ranked: Whether a leaderboard gives it a row without being asked, or a function that
            decides this from the plant.
        published: Whether it is a controller of the plant's paper, with the paper's settings.
        optimises: Whether it solves an optimisation as it runs.
        samples: Whether it draws random plans, which differ from one processor to another.
        given: What it is given besides its readings, for its row on a leaderboard.
        check: Raises an `InputError`, with the reason, for a plant that it does not suit.
    """

    build: Callable[..., Policy]
    description: str
    tunable: Spans | Callable[[Plant, Mapping[str, Any]], Spans] = field(default_factory=dict)
    budget: Budget | Callable[[Any], Budget] = Budget()
    adaptations: Sequence[Adaptation] = ()
    parts: tuple[str, ...] = ()
    ranked: bool | Callable[[Plant], bool] = True
    published: bool = False
    optimises: bool = False
    samples: bool = False
    given: tuple[str, ...] = ()
    check: Callable[[Plant], object] = lambda plant: None

    @property
    def options(self) -> dict[str, Any]:
        """Each option with its default, before any adaptation to a plant."""
        arguments = inspect.signature(self.build).parameters.values()
        return {
            a.name: a.default
            for a in arguments
            if a.kind is a.KEYWORD_ONLY and a.name not in self.parts
        }

    @property
    def made_of(self) -> tuple[Any, ...]:
        """The code that makes the policy. A shipped result depends on all that this imports."""
        return self.build, self.adaptations

    def defaults(self, plant: Plant) -> dict[str, Any]:
        """Each option with the value that it takes on a plant unless another is given.

        Args:
            plant: The nominal plant.
        """
        return {name: v for name, v in self._adapted(plant).items() if name not in self.parts}

    def _adapted(self, plant: Plant) -> dict[str, Any]:
        """The defaults, with any parts that an adaptation supplies."""
        defaults = self.options
        for adapt in self.adaptations:
            defaults.update(adapt(plant, defaults))
        return defaults

    def spans(self, plant: Plant, fixed: Mapping[str, Any] | None = None) -> Spans:
        """Where tuning looks on a plant, for each option that it may change.

        Args:
            plant: The nominal plant.
            fixed: The options that the caller has chosen.
        """
        return self.tunable(plant, fixed or {}) if callable(self.tunable) else self.tunable

    def budget_on(self, plant: Plant) -> Budget:
        """What it took to find the settings that the controller has on a plant.

        Args:
            plant: The nominal plant.
        """
        return self.budget(plant) if callable(self.budget) else self.budget

    def suits(self, plant: Plant) -> bool:
        try:
            self.check(plant)
        except InputError:
            return False
        return True

    def is_ranked(self, plant: Plant) -> bool:
        """Whether a plant's leaderboard gives this controller a row without being asked.

        Args:
            plant: The nominal plant.
        """
        return self.ranked(plant) if callable(self.ranked) else self.ranked

    def make(self, plant: Plant, /, **options: Any) -> Policy:
        """The policy for a plant.

        Args:
            plant: The nominal plant.
            **options: Options and parts, in place of their defaults.
        """
        adapted = self._adapted(plant) if self.adaptations else {}
        return self.build(plant, **{**adapted, **options})
