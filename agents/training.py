"""Training with Stable-Baselines3 on the native batch."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import gymnasium as gym

from agents import storage
from agents.agent import Agent
from agents.checkpoints import CHECKPOINT, Checkpoints, Progress
from agents.levels import COMPARED_EPISODES, log_levels
from agents.recipe import Recipe, read_recipe
from agents.records import data_spans
from agents.rules import make_rule
from water_envs import seeds
from water_envs.core.interface import plant_env
from water_envs.core.parameters import checked_number
from water_envs.core.registration import resolve
from water_envs.errors import InputError, import_extra, refuse_unknown
from water_envs.files import StrPath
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
    resume: bool = False,
    log_baselines: bool = True,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> Agent:
    """Train by a recipe, and keep in `folder` the checkpoint that is best on validation episodes.

    With data, training takes its "train" split and validation its "validation" split. With
    `resume`, a run in `folder` goes on from its last checkpoint. `log_baselines` first scores the
    tuned baselines for TensorBoard, which takes some seconds.
    """
    env_id, folder = resolve(env_id), Path(folder)
    plan = read_recipe(env_id, recipe)
    plan = plan if steps is None else replace(plan, steps=steps)
    seed = checked_number("The seed", seed, whole=True, at_least=0, at_most=2**31)
    resuming = _check_folder(folder, resume)
    keywords: dict[str, Any] = {"scenario": scenario, "data": data}
    has_data = plant_env(gym.make(env_id, **keywords)).task.dataset is not None
    import_extra("tensorboard", "rl")
    from agents.stable_baselines import EveryStep, one_thread

    def wrapped(batch: Any) -> Any:
        for description in plan.wrappers:
            batch = RuledBatch(batch, make_rule(batch.unwrapped.plant, description))
        return gym.wrappers.vector.TransformReward(batch, plan.shaped)

    def validation_batch(rows: int) -> Any:
        return gym.make_vec(env_id, rows, split="validation" if has_data else None, **keywords)

    split = "train" if has_data else None
    venv = make_vec_env(env_id, plan.n_envs, wrapper=wrapped, split=split, **keywords)
    validation = validation_batch(plan.validation_episodes)
    record = {
        "seed": seed,
        "scenario": Path(scenario).name,
        "recipe": asdict(plan),
        "data": data_spans(venv.get_attr("task", 0)[0], validation.task),
        "versions": {n: version(n) for n in ("water-envs", "stable-baselines3", "torch")},
    }
    with one_thread():
        model = _model(plan, venv, seed, folder)
        model.progress = Progress(record)
        if resuming:
            model = _resumed(model, folder, validation)
        elif log_baselines:
            compared = validation_batch(min(COMPARED_EPISODES, plan.validation_episodes))
            log_levels(compared, folder, plan.steps)
        if model.num_timesteps >= plan.steps:
            storage.save(model.progress.best, folder)
            return model.progress.best
        # After the model, which sets the seed to its own. A resumed run takes new episodes.
        spare = seeds.SEEDS_PER_RUN // plan.n_envs
        venv.seed(seeds.training(seed) + model.progress.resumptions % spare * plan.n_envs)
        interval = max(1, plan.steps // plan.checkpoints)
        checkpoints = Checkpoints(model, validation, folder, interval, plan.steps)

        def after_step() -> None:
            on_progress(min(model.num_timesteps, plan.steps), plan.steps)
            checkpoints.take_if_due()

        try:
            model.learn(
                plan.steps - model.num_timesteps,
                callback=EveryStep(after_step),
                tb_log_name="agent",
                reset_num_timesteps=False,
            )
            return checkpoints.take()
        finally:
            model.logger.close()


def _check_folder(folder: Path, resume: bool) -> bool:
    """Whether there is a checkpoint to go on from."""
    if resume and (folder / CHECKPOINT).is_file():
        return True
    held = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
    # A run that stopped before its first checkpoint has left only its logs.
    if folder.is_file() or held - ({"agent_0", "baselines"} if resume else set()):
        remedy = f"It has no {CHECKPOINT} to resume" if resume else "Resume it (--resume)"
        raise InputError(
            f"{folder} is not empty, and a run is never overwritten. {remedy}, or give another."
        )
    return False


def _resumed(fresh: Any, folder: Path, validation: Any) -> Any:
    """The saved model on the fresh one's environment, if the two are of the same run."""
    with warnings.catch_warnings():
        # Stable-Baselines3 takes the n-step buffer that it saved for a user's own, which it is not.
        warnings.filterwarnings("ignore", "`n_steps=.*` is ignored")
        model = type(fresh).load(folder / CHECKPOINT, device="cpu", tensorboard_log=str(folder))
    progress: Progress = model.progress
    assert progress.best is not None

    def identity(record: Mapping[str, Any], env_id: str, parameters: object) -> dict[str, Any]:
        fixed = {name: record[name] for name in ("seed", "scenario", "data")}
        recipe = {**record["recipe"], "steps": None}
        return {"environment": env_id, "parameters": parameters, "recipe": recipe, **fixed}

    then = identity(progress.record, progress.best.env_id, progress.best.plant.parameters)
    now = identity(fresh.progress.record, validation.spec.id, validation.plant.parameters)
    if changed := [name for name in now if now[name] != then[name]]:
        raise InputError(
            f"The run in {folder} had another {changed[0]}. Resume it as it was started; only "
            "the number of steps may change."
        )
    model.set_env(fresh.env)
    if progress.normalisation is not None:
        fresh.env.obs_rms, fresh.env.ret_rms = progress.normalisation
    progress.record = fresh.progress.record
    progress.resumptions += 1
    return model


def _model(plan: Recipe, venv: Any, seed: int, folder: Path) -> Any:
    from agents.evolution import ES
    from agents.stable_baselines import activation, sb3

    algorithm = ES if plan.algorithm == "ES" else getattr(sb3, plan.algorithm)
    settings = dict(plan.settings)
    accepted = inspect.signature(algorithm.__init__).parameters
    refuse_unknown("setting", settings, [name for name in accepted if name not in _SET_BY_US])
    if plan.anneal_learning_rate:
        first = settings.get("learning_rate", accepted["learning_rate"].default)
        settings["learning_rate"] = lambda remaining: first * max(remaining, 0.0)
    if "activation_fn" in (shape := settings.get("policy_kwargs", {})):
        settings["policy_kwargs"] = {**shape, "activation_fn": activation(shape["activation_fn"])}
    if plan.normalise_observations or (plan.normalise_rewards and algorithm is not ES):
        venv = sb3.common.vec_env.VecNormalize(
            venv,
            norm_obs=plan.normalise_observations,
            norm_reward=plan.normalise_rewards,
            gamma=settings.get("gamma", accepted["gamma"].default),
        )
    try:
        return algorithm(
            "MlpPolicy", venv, seed=seed, device="cpu", tensorboard_log=str(folder), **settings
        )
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"{plan.algorithm} refuses the recipe's settings: {error}") from error
