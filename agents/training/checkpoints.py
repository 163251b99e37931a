"""Checkpoints of a training run: its best agent so far, and the state to resume from."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any, ClassVar

from agents.runtime import storage
from agents.runtime.agent import Agent
from agents.training import saved_state
from agents.training.baseline_lines import COMPARED_EPISODES, COMPARISON
from agents.training.recipe import Recipe
from agents.training.stopping import StalledError, has_stalled
from water_envs import seeds
from water_envs.core.task.task import Task
from water_envs.files import atomic_path
from water_envs.plant.base import step_seconds
from water_envs.plant.signals import Array
from water_envs.rollout import batch_totals

CHECKPOINT = "checkpoint.zip"


@dataclass
class Progress:
    """A run's history. It is saved within the model's own file, so that the two always agree."""

    record: dict[str, Any]
    earlier: dict[str, float] | None = None
    """The budget of the agent that the run started from."""
    curve: list[list[float]] = field(default_factory=list)
    cpu_seconds: float = 0.0
    validation_steps: int = 0
    resumptions: int = 0
    best: Agent | None = None
    normalisation: tuple[Any, Any] | None = None


class Learner(ABC):
    """An algorithm with its model, as a training run drives it."""

    libraries: ClassVar[tuple[str, ...]]
    """The libraries whose versions go into the training record."""
    privileges: tuple[str, ...] = ()
    """What it uses that a real plant would not allow, besides its algorithm's `PRIVILEGES`."""
    task: Task
    """The task that draws the training episodes."""
    progress: Progress
    steps: int

    @abstractmethod
    def learn(self, seed: int, report: Callable[[], object], checkpoints: "Checkpoints") -> Agent:
        """Train to the end on episodes that follow from `seed`, and give the best agent."""

    @abstractmethod
    def start_from(self, agent: Agent) -> None:
        """Take over an agent's policy, or refuse one that does not fit."""

    @abstractmethod
    def agent(self) -> Agent:
        """A frozen copy of the policy as it stands."""

    @abstractmethod
    def log(self, scalars: Mapping[str, float]) -> None:
        """Write scalars to TensorBoard."""

    @abstractmethod
    def save(self, path: Path) -> None:
        """Write a checkpoint: `progress`, and all else that resuming needs."""

    @abstractmethod
    def restore(self, path: Path) -> None:
        """Read the checkpoint that `save` wrote."""


class Checkpoints:
    """Scores frozen copies of the model on a batch of their own, so training is not disturbed."""

    def __init__(self, learner: Learner, validation: Any, folder: Path, recipe: Recipe) -> None:
        self._learner, self._validation, self._folder = learner, validation, folder
        self._recipe, self._interval = recipe, max(1, recipe.steps // recipe.checkpoints)
        self._due = learner.steps + self._interval
        self._began = time.process_time() - learner.progress.cpu_seconds

    @property
    def has_stalled(self) -> bool:
        recipe, learner = self._recipe, self._learner
        is_early = learner.steps < recipe.steps
        return is_early and has_stalled(learner.progress.curve, recipe.steps, recipe.patience)

    def cost(self, agent: Agent) -> float:
        return float(self._totals(agent)[0].mean())

    def _totals(self, agent: Agent) -> tuple[Array, Array]:
        batch = self._validation
        self._learner.progress.validation_steps += batch.num_envs * batch.plant.parameters.steps
        return batch_totals(batch, agent, seeds.VALIDATION)

    def take_if_due(self) -> None:
        """Take a checkpoint if it is time, and raise `StalledError` if the run should stop."""
        if self._due <= self._learner.steps < self._recipe.steps:
            self._due = self._learner.steps + self._interval
            self.take()
            if self.has_stalled:
                raise StalledError

    def take(self, *, logged: bool = True) -> Agent:
        """Validate and save the policy, and give the best so far. Only a run has an open log."""
        learner = self._learner
        agent, steps, progress = learner.agent(), learner.steps, learner.progress
        costs, violations = self._totals(agent)
        cost = float(costs.mean())
        if logged:
            learner.log(
                {
                    "validation/cost": cost,
                    "validation/violation": float(violations.mean()),
                    COMPARISON: float(costs[:COMPARED_EPISODES].mean()),
                }
            )

        progress.curve.append([steps, cost])
        progress.cpu_seconds = round(time.process_time() - self._began, 1)
        if progress.best is None or cost < progress.best.training["validation_cost"]:
            progress.best = agent
            agent.training.update(validation_cost=cost)
        progress.best.training.update(progress.record, **self._account(agent))
        with atomic_path(self._folder / CHECKPOINT) as scratch:
            learner.save(scratch)
            saved_state.add_format(scratch)
        storage.save(progress.best, self._folder)
        return progress.best

    def _account(self, agent: Agent) -> dict[str, Any]:
        """What the run has used and reached, counted on from any agent that it started from."""
        progress, repeat = self._learner.progress, prod(rule.repeat for rule in agent.rules)
        steps, earlier = self._learner.steps * repeat, progress.earlier
        used: dict[str, Any] = {
            "simulator_steps": steps,
            "plant_seconds": steps * step_seconds(agent.plant),
            "cpu_seconds": progress.cpu_seconds,
            "validation_steps": progress.validation_steps,
        }
        if earlier is not None:  # A total with an unknown part is unknown.
            used = {
                n: round(own + earlier[n], 1) if n in earlier else None for n, own in used.items()
            }
        first = int((earlier or {}).get("simulator_steps", 0)) // repeat
        curve = [[first + at, cost] for at, cost in progress.curve]
        return {
            **used,
            "steps": curve[-1][0],
            "chosen_at": min(curve, key=lambda point: point[1])[0],
            "stopped_early": self.has_stalled,
            "learning_curve": curve,
        }
