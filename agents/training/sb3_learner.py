"""Training by a recipe with Stable-Baselines3. Importing this loads PyTorch."""

import inspect
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from agents.foreign.exporting import to_agent
from agents.foreign.stable_baselines import EveryStep, load_from_zip_file, one_thread, sb3, torch
from agents.foreign.torch_layers import actor_modules
from agents.runtime.agent import Agent
from agents.runtime.transforms import Normalisation
from agents.training.checkpoints import Checkpoints, Learner, Progress
from agents.training.evolution import ES
from agents.training.recipe import Recipe
from agents.training.settings import check_size, checked_settings
from agents.training.starting import misfit
from water_envs import InputError
from water_envs.errors import refuse_unknown

_SET_BY_US = ("self", "policy", "env", "seed", "device", "tensorboard_log", "_init_setup_model")
_ACTION_NOISE = {"TD3": 0.1, "DDPG": 0.1}
"""TD3 and DDPG explore only by added noise. Its deviation is from Fujimoto et al. (2018)."""


class Sb3Learner(Learner):
    """A Stable-Baselines3 model in training. `progress` is saved as an attribute of the model."""

    libraries = ("stable-baselines3", "torch")

    def __init__(self, recipe: Recipe, venv: Any, seed: int, folder: Path) -> None:
        self._recipe, self._venv, self._folder = recipe, venv, folder
        self.task = venv.get_attr("task", 0)[0]
        with one_thread():
            self._model = _new_model(recipe, venv, seed, folder)

    @property
    def steps(self) -> int:  # type: ignore[override]
        return self._model.num_timesteps

    def learn(self, seed: int, report: Callable[[], object], checkpoints: Checkpoints) -> Agent:
        model = self._model
        self._venv.seed(seed)

        def after_step() -> None:
            report()
            checkpoints.take_if_due()

        try:
            with one_thread(), _failures_explained(model):
                model.learn(
                    self._recipe.steps - self.steps,
                    callback=EveryStep(after_step),
                    tb_log_name="agent",
                    reset_num_timesteps=False,
                )
                return checkpoints.take()
        finally:
            if hasattr(model, "_logger"):  # The logger is made as learning starts.
                model.logger.close()

    def start_from(self, agent: Agent) -> None:
        model, blank = self._model, to_agent(self._model)
        for what, describe in (("wrappers", _wrappers_text), ("layers", _layers_text)):
            if (has := describe(agent)) != (wanted := describe(blank)):
                remedy = "Take the recipe that trained it"
                raise misfit(f"its {what} are {has:.200}, and the recipe's {wanted:.200}", remedy)
        modules = torch.nn.Sequential(*actor_modules(model.policy)).modules()
        linear = (module for module in modules if isinstance(module, torch.nn.Linear))
        stored = (arrays for kind, arrays in agent.network.layers if kind == "linear")
        with torch.no_grad():
            for module, arrays in zip(linear, stored, strict=True):
                module.weight.copy_(torch.tensor(arrays["weight"].T))
                module.bias.copy_(torch.tensor(arrays["bias"]))
        if hasattr(model, "actor_target"):
            model.actor_target.load_state_dict(model.actor.state_dict())
        for rule in (rule for rule in agent.rules if isinstance(rule, Normalisation)):
            normaliser = model.get_vec_normalize_env()
            statistics = normaliser.obs_rms
            statistics.mean = np.array(rule.settings["mean"])
            statistics.var = np.square(rule.settings["deviation"]) - normaliser.epsilon
            statistics.count = agent.training.get("steps") or self._recipe.steps

    def agent(self) -> Agent:
        return to_agent(self._model, training=self.progress.record)

    def log(self, scalars: Mapping[str, float]) -> None:
        for tag, value in scalars.items():
            self._model.logger.record(tag, value)
        self._model.logger.dump(self.steps)

    def save(self, path: Path) -> None:
        if (normaliser := self._model.get_vec_normalize_env()) is not None:
            self.progress.normalisation = getattr(normaliser, "obs_rms", None), normaliser.ret_rms
        self._model.progress = self.progress
        self._model.save(path, include=["replay_buffer"])

    def restore(self, path: Path) -> None:
        env = self._model.env
        with warnings.catch_warnings():
            # Stable-Baselines3 takes the n-step buffer that it saved for a user's own.
            warnings.filterwarnings("ignore", "`n_steps=.*` is ignored")
            model = type(self._model).load(path, device="cpu", tensorboard_log=str(self._folder))
        model.set_env(env)
        self._model, self.progress = model, model.progress
        if self.progress.normalisation is not None:
            env.obs_rms, env.ret_rms = self.progress.normalisation


def _wrappers_text(agent: Agent) -> str:
    """The wrappers, less a normalisation's statistics, which are learnt."""
    shown = (
        r.kind if isinstance(r, Normalisation) else f"{r.kind} {r.settings}" for r in agent.rules
    )
    return ", ".join(shown) or "none"


def _layers_text(agent: Agent) -> str:
    layers = agent.network.layers
    return ", ".join(f"{k} {a['weight'].shape}" if "weight" in a else k for k, a in layers)


def saved_progress(path: Path) -> Progress:
    return load_from_zip_file(path, device="cpu")[0]["progress"]  # type: ignore[index]


def _new_model(recipe: Recipe, venv: Any, seed: int, folder: Path) -> Any:
    algorithm = ES if recipe.algorithm == "ES" else getattr(sb3, recipe.algorithm)
    accepted = inspect.signature(algorithm.__init__).parameters
    defaults = {name: accepted[name].default for name in accepted if name not in _SET_BY_US}
    settings = checked_settings(recipe.settings)
    refuse_unknown(f"setting of {recipe.algorithm}:", settings, defaults)
    chosen = {**defaults, **settings}
    (inputs,), (outputs,) = venv.observation_space.shape, venv.action_space.shape
    check_size(recipe.algorithm, chosen, recipe.n_envs, inputs, outputs)

    if recipe.anneal_learning_rate:
        first = chosen["learning_rate"]
        settings["learning_rate"] = lambda remaining: first * max(remaining, 0.0)
    if "activation_fn" in (shape := settings.get("policy_kwargs", {})):
        shape["activation_fn"] = getattr(torch.nn, shape["activation_fn"])
    if deviation := settings.pop("action_noise", _ACTION_NOISE.get(recipe.algorithm)):
        spread = np.zeros(outputs), np.full(outputs, deviation)
        settings["action_noise"] = sb3.common.noise.NormalActionNoise(*spread)
    if recipe.normalise_observations or (recipe.normalise_rewards and algorithm is not ES):
        venv = sb3.common.vec_env.VecNormalize(
            venv,
            norm_obs=recipe.normalise_observations,
            norm_reward=recipe.normalise_rewards,
            gamma=chosen["gamma"],
        )
    try:
        return algorithm(
            "MlpPolicy", venv, seed=seed, device="cpu", tensorboard_log=str(folder), **settings
        )
    except (TypeError, ValueError, LookupError, AssertionError, RuntimeError) as error:
        raise InputError(f"{recipe.algorithm} refuses the recipe's settings: {error}") from error


@contextmanager
def _failures_explained(model: Any) -> Iterator[None]:
    """Explain a failure: settings that are each in range may clash, or make training diverge."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        source = [frame for frame, _ in traceback.walk_tb(error.__traceback__)][-1].f_globals
        if not all(torch.isfinite(weights).all() for weights in model.policy.parameters()):
            cause = "its weights are no longer finite"
        elif source.get("__name__", "").startswith(("torch.", "stable_baselines3.")):
            cause = str(error).partition("\n")[0].rstrip(".:")
        else:
            raise
        raise InputError(
            f"{type(model).__name__} failed after {model.num_timesteps:,} steps: {cause}. Lower "
            "the recipe's learning_rate or reward_scale, check its other settings, and train in a "
            "new folder."
        ) from error
