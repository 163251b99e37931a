"""The entry that a plant's module makes for each of its controllers."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from baselines.controller import Policy


@dataclass(frozen=True)
class Span:
    """Where tuning looks for an option's value."""

    low: float
    high: float
    log: bool = False
    whole: bool = False


@dataclass(frozen=True)
class Budget:
    """What it took to find a policy's settings."""

    simulator_steps: int = 0
    cpu_seconds: float = 0.0


@dataclass(frozen=True)
class Baseline:
    """`build(plant, **options)` makes the policy. Its keyword-only arguments are the options."""

    build: Callable[..., Policy]
    description: str
    tunable: Mapping[str, Span] = field(default_factory=dict)
    budget: Budget = Budget()

    @property
    def options(self) -> dict[str, Any]:
        """Each option with its default."""
        arguments = inspect.signature(self.build).parameters.values()
        return {a.name: a.default for a in arguments if a.kind is a.KEYWORD_ONLY}
