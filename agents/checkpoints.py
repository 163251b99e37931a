"""What a training run keeps as it goes: its best agent, and all that it needs to go on."""

import time
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any

from agents import storage
from agents.agent import Agent
from agents.exporting import to_agent
from agents.levels import COMPARED_EPISODES, COMPARISON
from water_envs import seeds
from water_envs.files import atomic_path
from water_envs.rollout import batch_totals

CHECKPOINT = "checkpoint.zip"


@dataclass
class Progress:
    """Saved within the model's own file, so that the two always agree."""

    record: dict[str, Any]
    curve: list[list[float]] = field(default_factory=list)
    cpu_seconds: float = 0.0
    resumptions: int = 0
    best: Agent | None = None
    normalisation: tuple[Any, Any] | None = None


class Checkpoints:
    """Scores frozen copies of the model on a batch of their own, so training is not disturbed."""

    def __init__(self, model: Any, validation: Any, folder: Path, interval: int, end: int) -> None:
        self._model, self._validation, self._folder = model, validation, folder
        self._interval, self._due, self._end = interval, model.num_timesteps + interval, end
        self._began = time.process_time() - model.progress.cpu_seconds

    def take_if_due(self) -> None:
        if self._due <= self._model.num_timesteps < self._end:
            self._due = self._model.num_timesteps + self._interval
            self.take()

    def take(self) -> Agent:
        model, steps = self._model, self._model.num_timesteps
        progress: Progress = model.progress
        agent = to_agent(model, training=progress.record)
        costs, violations = batch_totals(self._validation, agent, seeds.VALIDATION)
        cost = float(costs.mean())
        model.logger.record("validation/cost", cost)
        model.logger.record("validation/violation", float(violations.mean()))
        model.logger.record(COMPARISON, float(costs[:COMPARED_EPISODES].mean()))
        model.logger.dump(steps)

        progress.curve.append([steps, cost])
        progress.cpu_seconds = round(time.process_time() - self._began, 1)
        if progress.best is None or cost < progress.best.training["validation_cost"]:
            progress.best = agent
            agent.training.update(validation_cost=cost, chosen_at=steps)
        progress.best.training.update(
            progress.record,
            steps=steps,
            simulator_steps=steps * prod(rule.repeat for rule in agent.rules),
            cpu_seconds=progress.cpu_seconds,
            learning_curve=progress.curve,
        )
        if (normaliser := model.get_vec_normalize_env()) is not None:
            progress.normalisation = getattr(normaliser, "obs_rms", None), normaliser.ret_rms
        with atomic_path(self._folder / CHECKPOINT) as scratch:
            model.save(scratch, include=["replay_buffer"])
        storage.save(progress.best, self._folder)
        return progress.best
