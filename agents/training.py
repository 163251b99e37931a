"""Training with Stable-Baselines3 on the native batch."""

import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import gymnasium as gym

from agents import storage
from agents.agent import Agent, make_rule
from agents.exporting import data_spans, to_agent
from agents.recipe import Recipe, read_recipe
from water_envs import seeds
from water_envs.core.parameters import checked_number
from water_envs.core.registration import resolve
from water_envs.errors import InputError, import_extra, refuse_unknown
from water_envs.files import StrPath
from water_envs.rollout import batch_costs
from water_envs.wrappers import RuledBatch

_SET_BY_US = ("self", "policy", "env", "seed", "device", "tensorboard_log", "_init_setup_model")


def make_vec_env(
    env_id: str,
    n_envs: int = 1,
    *,
    seed: int | None = None,
    wrapper: Callable[[Any], Any] | None = None,
    **keywords: Any,
) -> Any:
    """The native batch as a Stable-Baselines3 `VecEnv`, with episode statistics.

    `wrapper` wraps the batch, as in `lambda envs: water_envs.IncrementalAction(envs, 0.05)`. The
    other keywords are those of `gym.make`.
    """
    from agents.stable_baselines import BatchVecEnv, sb3

    batch = gym.make_vec(resolve(env_id), num_envs=n_envs, **keywords)
    venv = sb3.common.vec_env.VecMonitor(BatchVecEnv(wrapper(batch) if wrapper else batch))
    if seed is not None:
        venv.seed(seed)
    return venv


def train(
    env_id: str,
    folder: StrPath,
    *,
    recipe: StrPath = "ppo",
    steps: int | None = None,
    seed: int = 0,
    scenario: StrPath = "default",
    data: Mapping[str, Any] | None = None,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> Agent:
    """Train by a recipe, and keep in `folder` the checkpoint that is best on validation episodes.

    With data, training takes its "train" split and validation its "validation" split.
    """
    env_id = resolve(env_id)
    plan = read_recipe(env_id, recipe)
    plan = plan if steps is None else replace(plan, steps=steps)
    seed = checked_number("The seed", seed, whole=True, at_least=0, at_most=2**31)
    if Path(folder).exists() and (Path(folder).is_file() or any(Path(folder).iterdir())):
        raise InputError(f"{folder} is not empty, and a run is never overwritten. Give another.")
    keywords: dict[str, Any] = {"scenario": scenario, "data": data}
    has_data = gym.make(env_id, **keywords).unwrapped.task.dataset is not None  # type: ignore[attr-defined]
    splits = ("train", "validation") if has_data else (None, None)
    import_extra("tensorboard", "rl")
    torch = import_extra("torch", "rl")
    from agents.stable_baselines import EveryStep

    def wrapped(batch: Any) -> Any:
        for description in plan.wrappers:
            batch = RuledBatch(batch, make_rule(batch.unwrapped.plant, description))
        return batch

    venv = make_vec_env(env_id, plan.n_envs, wrapper=wrapped, split=splits[0], **keywords)
    validation = gym.make_vec(env_id, plan.validation_episodes, split=splits[1], **keywords)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Small networks gain nothing from more, and results would vary.
    try:
        model = _model(plan, venv, seed, Path(folder))
        keeper = _Checkpoints(model, plan, seed, validation, Path(folder))

        def after_step() -> None:
            on_progress(min(model.num_timesteps, plan.steps), plan.steps)
            keeper.consider_if_due()

        model.learn(plan.steps, callback=EveryStep(after_step), tb_log_name="tensorboard")
        best = keeper.consider()
        model.logger.dump(model.num_timesteps)
        model.logger.close()
    finally:
        torch.set_num_threads(threads)
    return best


def _model(plan: Recipe, venv: Any, seed: int, folder: Path) -> Any:
    from agents.stable_baselines import sb3

    algorithm, settings = getattr(sb3, plan.algorithm), dict(plan.settings)
    accepted = inspect.signature(algorithm.__init__).parameters
    refuse_unknown("setting", settings, [name for name in accepted if name not in _SET_BY_US])
    if plan.anneal_learning_rate:
        first = settings.get("learning_rate", accepted["learning_rate"].default)
        settings["learning_rate"] = lambda remaining: first * max(remaining, 0.0)
    if plan.normalise_observations or plan.normalise_rewards:
        venv = sb3.common.vec_env.VecNormalize(
            venv,
            norm_obs=plan.normalise_observations,
            norm_reward=plan.normalise_rewards,
            gamma=settings.get("gamma", accepted["gamma"].default),
        )
    try:
        model = algorithm(
            "MlpPolicy", venv, seed=seed, device="cpu", tensorboard_log=str(folder), **settings
        )
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"{plan.algorithm} refuses the recipe's settings: {error}") from error
    venv.seed(seeds.training(seed))  # After the model, which sets the seed to its own.
    return model


class _Checkpoints:
    """Scores frozen copies on a batch of their own, and keeps the best so far on disk."""

    def __init__(self, model: Any, plan: Recipe, seed: int, validation: Any, folder: Path) -> None:
        self._model, self._validation, self._folder = model, validation, folder
        self._interval = max(1, plan.steps // plan.checkpoints)
        self._due, self._end = self._interval, plan.steps
        self._best: Agent | None = None
        self._began = time.process_time()
        self._curve: list[list[float]] = []
        self._record = {
            "seed": seed,
            "recipe": asdict(plan),
            "data": data_spans(model.env.get_attr("task", 0)[0], validation.task),
            "versions": {n: version(n) for n in ("water-envs", "stable-baselines3", "torch")},
        }

    def consider_if_due(self) -> None:
        if self._due <= self._model.num_timesteps < self._end:
            self._due = self._model.num_timesteps + self._interval
            self.consider()

    def consider(self) -> Agent:
        steps = self._model.num_timesteps
        agent = to_agent(self._model, training=self._record)
        cost = float(batch_costs(self._validation, agent, seeds.VALIDATION).mean())
        self._model.logger.record("validation/cost", cost)
        self._curve.append([steps, cost])
        if self._best is None or cost < self._best.training["validation_cost"]:
            self._best = agent
            agent.training.update(validation_cost=cost, chosen_at=steps)
        seconds = round(time.process_time() - self._began, 1)
        self._best.training.update(steps=steps, cpu_seconds=seconds, learning_curve=self._curve)
        storage.save(self._best, self._folder)
        return self._best
