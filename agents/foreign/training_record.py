"""The training record of a model from another library."""

from math import prod
from typing import Any

from agents.foreign.wrapper_readers import WrapperStack
from agents.runtime.records import Budget, data_spans, episodes_record
from agents.runtime.residual import Residual
from water_envs.schemas import validated


def training_record(
    model: Any, stack: WrapperStack, simulator_steps: int | None, cpu_seconds: float | None
) -> dict[str, Any]:
    """The model's training record. A part of the budget that is not known is left out."""
    task, rules = stack.inner.task, stack.rules
    steps = int(model.num_timesteps) if hasattr(model, "num_timesteps") else None
    if simulator_steps is None and steps:
        simulator_steps = steps * prod(rule.repeat for rule in rules)
    budget = validated(Budget, {"simulator_steps": simulator_steps, "cpu_seconds": cpu_seconds})
    return {
        "algorithm": type(model).__name__,
        "steps": steps,
        **episodes_record(task),
        "data": data_spans(task),
        "help": "; ".join(rule.help for rule in rules if isinstance(rule, Residual)) or None,
        **{name: value for name, value in vars(budget).items() if value is not None},
    }
