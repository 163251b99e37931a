"""A training run, from a recipe to an exported agent."""

import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import gymnasium as gym

from agents.runtime import storage
from agents.runtime.agent import Agent
from agents.runtime.records import data_spans, episodes_record
from agents.runtime.transforms import IN_RECIPES, make_rule, sizes
from agents.training import starting
from agents.training.baseline_lines import COMPARED_EPISODES, log_baseline_costs
from agents.training.checkpoints import Checkpoints, Learner, Progress
from agents.training.recipe import Recipe, chosen_on, read_recipe
from agents.training.resuming import has_checkpoint, resume_run
from agents.training.settings import MOST_IN_BATCH, refuse_over
from agents.training.stopping import StalledError
from baselines.catalogue import plant_class
from water_envs import InputError, seeds
from water_envs.core.env_base import plant_env
from water_envs.core.registration import resolve
from water_envs.core.task.mixtures import is_file, scenario_names
from water_envs.errors import import_extra
from water_envs.files import StrPath
from water_envs.locking import LOCK, locked_folder
from water_envs.plant.parameters import checked_number
from water_envs.wrappers import RuledBatch


def make_vec_env(
    env_id: str,
    n_envs: int = 1,
    *,
    seed: int | None = None,
    wrapper: Callable[[Any], Any] | None = None,
    **keywords: Any,
) -> Any:
    """Make the native batch environment as a Stable-Baselines3 `VecEnv`, with episode statistics.

    Args:
        env_id: An environment's id, "module:id" for a plant of your own, or a plant file.
        n_envs: How many episodes run side by side.
        seed: The seed of the first environment's first episode. The others take the next seeds.
        wrapper: A function that wraps the batch, such as
            `lambda envs: water_envs.IncrementalAction(envs, 0.05)`.
        **keywords: The keywords of `gym.make`, such as `scenario`, `randomise`, `data` and `split`.

    Returns:
        A `VecMonitor` around the batch.
    """
    from agents.foreign.stable_baselines import BatchVecEnv, sb3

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
    scenario: StrPath | Sequence[StrPath] | None = None,
    randomise: Mapping[str, tuple[float, float]] | None = None,
    data: Mapping[str, Any] | None = None,
    start_from: Agent | StrPath | None = None,
    resume: bool = False,
    log_baselines: bool = True,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> Agent:
    """Train by a recipe, and export the checkpoint that costs least on validation episodes.

    With recorded data, a real track's or your own, training takes the "train" split, or variations
    of it, and validation takes the "validation" split. The run stops early once validation no
    longer improves, as the recipe's `patience` says.

    Args:
        env_id: An environment's id, "module:id" for a plant of your own, or a plant file.
        folder: Where to write the agent, its checkpoint and TensorBoard's logs. Only one run at a
            time can use a folder, and an earlier run is never overwritten.
        recipe: A recipe's name, such as "ppo", "sac", "bptt" or "ppo-rnn", or the path
            of a TOML file.
        steps: The most steps that the agent takes, if not the recipe's number. The last update
            is finished, so the agent's `training["steps"]` may be more by less than one update.
        seed: The number of the run. It sets the first weights and the training episodes.
        scenario: A scenario's name, a TOML file, or a list of them from which each episode draws
            one. By default it is the recipe's. If that has none, it is "default", or for "bptt"
            and "ppo-rnn" the mixture of "default", "noisy" and "mismatch".
        randomise: For some of the plant's parameters, the range from which each episode draws the
            true value. By default these are the recipe's.
        data: Recorded data by signal, as `gym.make` takes it.
        start_from: An agent whose policy the run starts from: loaded, as a folder, or as the name
            of a shipped one. It must have the recipe's kind of network and wrappers, and its
            budget is added to the run's.
        resume: Whether to go on from the last checkpoint in `folder`, if there is one.
        log_baselines: Whether to score the tuned baselines first, for TensorBoard to compare with.
        on_progress: Called as training goes, with the steps done and the steps in all.

    Returns:
        The best agent, as `load(folder)` would give it.

    Raises:
        InputError: If the recipe, the folder or its checkpoint is unusable, or training diverges.
    """
    env_id = resolve(env_id)
    plan = read_recipe(env_id, recipe)
    plan = plan if steps is None else plan.with_steps(steps)
    seed = checked_number("The seed", seed, whole=True, at_least=0, at_most=2**31)
    keywords = {**plan.episodes(scenario, randomise), "data": data}
    settings_from, parent = chosen_on(env_id, recipe), None
    scenarios = scenario_names(keywords["scenario"], plant_class(env_id).scenarios)
    if settings_from and (data or any(map(is_file, scenarios))):
        plan = plan.for_other_data()
    if start_from is not None:
        with warnings.catch_warnings(action="ignore"):  # The run warns of the same.
            parent = starting.first_agent(start_from, gym.make(env_id, **keywords))
        plan = starting.fitted_to(parent, plan)
    try:
        if Path(folder).is_dir() and not Path(folder, LOCK).exists():
            has_checkpoint(Path(folder), resume)  # Before a lock is left among other files.
        with locked_folder(folder) as held:
            resuming = has_checkpoint(held, resume)
            run = _Run(env_id, keywords, plan, seed, held, settings_from)
            return run.train(parent, resuming, log_baselines, on_progress)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Give another folder."
        ) from error


class _Run:
    """One training run, in a folder that is already locked."""

    def __init__(
        self,
        env_id: str,
        keywords: Mapping[str, Any],
        recipe: Recipe,
        seed: int,
        folder: Path,
        settings_from: str | None,
    ) -> None:
        self._env_id, self._keywords, self._settings_from = env_id, keywords, settings_from
        self._recipe, self._seed, self._folder = recipe, seed, folder
        self._has_data = plant_env(gym.make(env_id, **keywords)).task.dataset is not None
        if recipe.split not in (None, "train") and not self._has_data:
            raise InputError(f"The recipe's split {recipe.split!r} needs data, and there is none.")
        import_extra("tensorboard", "jax" if recipe.is_recurrent else "rl")
        self._validation = self._validation_batch(recipe.validation_episodes)
        self._split = (recipe.split or self._default_split()) if self._has_data else None

    def train(
        self,
        parent: Agent | None,
        resuming: bool,
        log_baselines: bool,
        on_progress: Callable[[int, int], object],
    ) -> Agent:
        recipe, folder = self._recipe, self._folder
        learner = self._learner()
        if parent is not None:
            learner.start_from(parent)
            earlier = {"validation_steps": parent.training.get("validation_steps") or 0}
            record = starting.inherited(parent, learner.progress.record)
            learner.progress = Progress(record, parent.budget | earlier)
        if resuming:
            resume_run(learner, folder, self._validation)
        elif log_baselines:
            compared = self._validation_batch(min(COMPARED_EPISODES, recipe.validation_episodes))
            log_baseline_costs(compared, folder, recipe.steps)

        # A resumed run takes new episodes.
        spare = seeds.SEEDS_PER_RUN // recipe.n_envs
        first = seeds.training(self._seed) + learner.progress.resumptions % spare * recipe.n_envs
        checkpoints = Checkpoints(learner, self._validation, folder, recipe)
        if parent is not None and not resuming:  # So the run never ends worse than it began.
            checkpoints.take(logged=False)
        if learner.steps < recipe.steps and not checkpoints.has_stalled:
            with contextlib.suppress(StalledError):
                return learner.learn(
                    first,
                    lambda: on_progress(min(learner.steps, recipe.steps), recipe.steps),
                    checkpoints,
                )
        best = learner.progress.best
        assert best is not None  # A run ends only on a checkpoint.
        storage.save(best, folder)
        return best

    def _default_split(self) -> str:
        """Choose the split. A recurrent network memorises a recording unless it is varied."""
        can_vary = self._validation.task.dataset.is_split
        return "train-varied" if self._recipe.is_recurrent and can_vary else "train"

    def _learner(self) -> Learner:
        recipe, keywords = self._recipe, {**self._keywords, "split": self._split}
        learner: Learner
        if recipe.is_recurrent:
            from agents.training.jax import LEARNERS

            learner = LEARNERS[recipe.algorithm](
                recipe, self._env_id, keywords, self._seed, self._folder
            )
        else:
            from agents.training.sb3_learner import Sb3Learner

            venv = make_vec_env(self._env_id, recipe.n_envs, wrapper=self._wrapped, **keywords)
            learner = Sb3Learner(recipe, venv, self._seed, self._folder)
        learner.progress = Progress(self._record(learner))
        return learner

    def _wrapped(self, batch: Any) -> Any:
        rules = [make_rule(batch.plant, wrapper, IN_RECIPES) for wrapper in self._recipe.wrappers]
        inputs, _ = sizes(batch.plant, rules[::-1])
        refuse_over(batch.num_envs * inputs, MOST_IN_BATCH, "A batch", "n_envs or list of features")
        for rule in rules:
            batch = RuledBatch(batch, rule)
        return gym.wrappers.vector.TransformReward(batch, self._recipe.shaped)

    def _validation_batch(self, n_envs: int) -> Any:
        split = "validation" if self._has_data else None
        return gym.make_vec(self._env_id, n_envs, split=split, **self._keywords)

    def _record(self, learner: Learner) -> dict[str, Any]:
        task, recipe = learner.task, self._recipe
        return {
            "seed": self._seed,
            **episodes_record(task),
            **({"split": self._split} if self._has_data else {}),
            "recipe": recipe.as_record(),
            **({"settings": recipe.recurrent_settings} if recipe.is_recurrent else {}),
            "settings_from": self._settings_from,
            "privileges": list(learner.privileges),
            "data": data_spans(task, self._validation.task),
            "versions": {n: version(n) for n in ("water-envs", *learner.libraries)},
        }
