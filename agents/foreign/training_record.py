"""The training record of a model from another library."""

from math import prod
from typing import Any

import numpy as np

from agents.foreign.learning_curve import recorded_curve
from agents.foreign.wrapper_readers import WrapperStack
from agents.runtime.records import Budget, TrainingRecord, data_spans, episodes_record
from water_envs.schemas import validated


def training_record(
    model: Any,
    stack: WrapperStack,
    simulator_steps: int | None,
    cpu_seconds: float | None,
    learning_curve: Any = None,
) -> dict[str, Any]:
    """The model's training record. A part of the budget that is not known is left out."""
    task, rules = stack.inner.task, stack.rules
    curve = recorded_curve(model) if learning_curve is None else _checked_curve(learning_curve)
    steps = int(model.num_timesteps) if hasattr(model, "num_timesteps") else None
    if steps is None and curve:
        steps = int(curve[-1][0])
    if simulator_steps is None and steps:
        simulator_steps = steps * prod(rule.repeat for rule in rules)
    budget = validated(Budget, {"simulator_steps": simulator_steps, "cpu_seconds": cpu_seconds})
    return {
        "algorithm": type(model).__name__,
        "steps": steps,
        **episodes_record(task),
        "data": data_spans(task),
        "help": "; ".join(rule.help for rule in rules if rule.help) or None,
        **{name: value for name, value in vars(budget).items() if value is not None},
        **({"learning_curve": curve} if curve else {}),
    }


def _checked_curve(given: Any) -> list[list[float]]:
    points = given.tolist() if isinstance(given, np.ndarray) else given
    remedy = "Give pairs of the model's steps and an episode's cost."
    record = validated(TrainingRecord, {"learning_curve": points}, remedy=remedy)
    return sorted(map(list, record.learning_curve))
