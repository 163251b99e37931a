"""An agent's training record: where it was trained, with what help, and at what cost."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from water_envs.core.task.task import Task
from water_envs.plant.parameters import checked_number
from water_envs.schemas import Number, number

THROUGH_THE_EQUATIONS = ("BPTT",)
"""The algorithms, as training records name them, that differentiate the plant's equations."""
IN_JAX = (*THROUGH_THE_EQUATIONS, "PPO-RNN")
"""Those that train on the JAX form, which for a simulated plant is its model."""
_TWICE = "playing each episode twice"
PRIVILEGES = {"PPO-RNN": (_TWICE,), "ES": (_TWICE,)}
"""What an algorithm does in training that a real plant would not allow."""

_Steps = Annotated[int, number(whole=True, at_least=0, at_most=1e18)]


@dataclass(frozen=True)
class Budget:
    """What training took, where that is known."""

    simulator_steps: _Steps | None = None
    cpu_seconds: Annotated[float, number(at_least=0, at_most=1e18)] | None = None


@dataclass(frozen=True)
class _Parent:
    """An agent from whose weights a training run started."""

    env: str
    algorithm: str | None
    digest: str


@dataclass(frozen=True)
class TrainingRecord(Budget):
    """The schema of the entries that scores and leaderboards read. A record may hold others."""

    steps: _Steps | None = None
    validation_steps: _Steps | None = None
    plant_seconds: Annotated[float, number(at_least=0)] | None = None
    started_from: list[_Parent] = field(default_factory=list)
    algorithm: str | None = None
    settings_from: str | None = None
    privileges: list[str] = field(default_factory=list)
    scenario: str | None = None
    help: str | None = None
    learning_curve: list[tuple[_Steps, Number]] = field(default_factory=list)
    randomise: dict[str, tuple[Number, Number]] = field(default_factory=dict)
    data: list[tuple[Any, Number, Number]] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, (low, high) in self.randomise.items():
            checked_number(f"The top of the range of {name!r}", high, at_least=low)


def episodes_record(task: Task) -> dict[str, Any]:
    """The scenarios, without the user's folders, and the widest range of each drawn parameter."""
    record: dict[str, Any] = {"scenario": "+".join(Path(m.name).name for m in task.members)}
    for member in task.members:
        for name, (low, high) in member.ranges.items():
            widest = record.setdefault("randomise", {}).setdefault(name, [low, high])
            widest[:] = min(widest[0], low), max(widest[1], high)
    return record


def data_spans(*tasks: Task) -> list[list[Any]]:
    """The digest, start and stop of each stretch of recorded data that the tasks use."""
    datasets = [task.dataset for task in tasks if task.dataset is not None]
    return [list(span) for dataset in datasets for span in dataset.spans.values()]
