"""The baselines' costs as horizontal lines in TensorBoard, to compare a learning curve with."""

from pathlib import Path
from typing import Any

from agents.training.tensorboard import Log
from baselines.catalogue import build, catalogue
from water_envs import seeds
from water_envs.rollout import batch_totals

COMPARISON = "comparison/cost"
COMPARED_EPISODES = 3
"""The agent and the baselines are compared on few episodes, since `tuned-mpc` is slow."""


def log_baseline_costs(envs: Any, folder: Path, steps: int) -> None:
    """Each tuned baseline is a TensorBoard run of its own, so that all share one chart."""
    for name, baseline in catalogue(envs.plant).items():
        if baseline.budget_on(envs.plant).simulator_steps or name in ("constant", "tuned-mpc"):
            costs, _ = batch_totals(envs, build(name, envs.plant), seeds.VALIDATION)
            with Log(folder / "baselines" / name) as log:
                for step in (0, steps):
                    log.write({COMPARISON: costs.mean()}, step)
