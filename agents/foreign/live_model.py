"""Another library's model as a policy for the bare environment, without exporting it."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from agents.foreign.training_record import training_record
from agents.foreign.wrapper_readers import (
    UnreadableWrapperError,
    WrapperStack,
    read_wrappers,
    refuse_other_meaning,
)
from agents.runtime.agent import Rows, Trained
from water_envs import InputError
from water_envs.errors import import_extra
from water_envs.memory import remembers


def as_trained(
    model: Any,
    env: Any = None,
    *,
    simulator_steps: int | None = None,
    cpu_seconds: float | None = None,
) -> Trained:
    """Make a policy for the bare environment from a model that was trained in wrappers.

    The policy applies frozen copies of the wrappers, asks for deterministic actions, and keeps the
    state of a recurrent model. It runs the model itself, so it also serves models that `export`
    refuses, such as sb3-contrib's `RecurrentPPO` and `CrossQ`.

    Args:
        model: A Stable-Baselines3 or sb3-contrib model. With `env`, it may also be a PyTorch module
            or a function, from a batch of wrapped observations to a batch of actions.
        env: The environment as it was wrapped in training, with any normalisation's statistics.
            By default it is the model's own.
        simulator_steps: How many steps of the plant the training took, for the leaderboard to show.
            By default they are counted from the model's `num_timesteps`.
        cpu_seconds: How much processor time the training took, for the leaderboard to show.

    Returns:
        A policy with Stable-Baselines3's `predict`, which takes the plant's own observations.

    Raises:
        InputError: If there is no environment, or a wrapper cannot be copied.
    """
    try:
        stack = wrappers_of(model, env)
    except UnreadableWrapperError as error:
        raise InputError(
            f"{error} Apply it yourself in a function from observation to action, and score that "
            "as an object or through module:function,seed=1."
        ) from error
    record = training_record(model, stack, simulator_steps, cpu_seconds)
    return LiveModel(model, stack, record)


def is_model(candidate: object) -> bool:
    """Whether this is a Stable-Baselines3 model or its policy. Asking does not load PyTorch."""
    return any(
        kind.__module__.startswith("stable_baselines3.")
        and kind.__name__ in ("BaseAlgorithm", "BasePolicy")
        for kind in type(candidate).__mro__
    )


def for_scoring(model: Any, env: Any) -> Trained:
    """The model in its own wrappers or, if it has lost its environment, bare on `env`."""
    if getattr(model, "env", None) is not None:
        return as_trained(model)
    policy = as_trained(model, env)
    # `env` says nothing of where the model was trained.
    policy.training.update(scenario=None, data=[])
    policy.training.pop("simulator_steps", None)
    warnings.warn(
        f"This {type(model).__name__} has no environment, so it runs bare, without wrappers or "
        "normalisation. If it was trained with any, give agents.as_trained(model, env=WRAPPED).",
        stacklevel=2,
    )
    return policy


def wrappers_of(model: Any, env: Any) -> WrapperStack:
    """The wrappers of `env`, or else of the model's own environment, which must fit the model."""
    if not (hasattr(model, "predict") or callable(model)) or isinstance(model, type):
        raise InputError(f"{model!r:.60} is not a model. Give the trained model itself.")
    if env is None and (env := getattr(model, "env", None)) is None:
        raise InputError("The model has no environment. Give env=, wrapped as it was in training.")
    stack = read_wrappers(env)
    if is_model(model):
        refuse_other_meaning(model.action_space, stack.action_space)
        own = model.observation_space.shape, model.action_space.shape
        given = stack.observation_shape, stack.action_space.shape
        if own != given:
            raise InputError(
                f"The model's observations and actions have the shapes {own}, and the "
                f"environment's {given}. Give env=, wrapped as it was in training, to "
                "agents.export or agents.as_trained."
            )
        if model.action_space != stack.action_space:
            raise InputError(
                f"The model acts in {model.action_space}, and the environment takes "
                f"{stack.action_space}. Give env=, wrapped as it was in training, to "
                "agents.export or agents.as_trained."
            )
        _warn_of_lost_normalisation(model, stack)
    return stack


def _warn_of_lost_normalisation(model: Any, stack: WrapperStack) -> None:
    """An on-policy model keeps an original observation only if it learnt under `VecNormalize`."""
    kept = hasattr(model, "rollout_buffer") and model._last_original_obs is not None
    if kept and not stack.has_vec_normalize:
        warnings.warn(
            "This model was trained under VecNormalize, which its environment now lacks. If that "
            "normalised the observations, give env=VecNormalize.load(PATH, venv).",
            stacklevel=4,
        )


@remembers(model="model", state="_state", starting="_starting")
class LiveModel(Trained):
    """Runs another library's model inside copies of the wrappers that it was trained in."""

    def __init__(self, model: Any, stack: WrapperStack, training: Mapping[str, Any]) -> None:
        super().__init__(stack.inner.spec.id, stack.inner.plant, stack.rules, training)
        # Unlike the whole model, with its logger and its environment, its policy can be pickled.
        plain = is_model(model) and model.predict.__qualname__ == "BaseAlgorithm.predict"
        self.model = model.policy if plain else model
        self._shape, self._actions = stack.observation_shape, stack.action_space

    def _has_memory(self) -> bool:
        return super()._has_memory() or not self._rows or self._state is not None

    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        super()._clear(batch, rows)
        if rows is None:
            self._state: Any = None
            self._starting = np.ones(len(batch), dtype=bool)
        else:
            self._starting[rows] = True

    def _choose(self, seen: NDArray[Any], asked: Rows | None) -> NDArray[Any]:
        seen = seen.reshape(len(seen), *self._shape)
        if hasattr(self.model, "predict"):
            action = self._predict(seen, asked)
        elif hasattr(self.model, "forward"):
            action = run_module(self.model, seen)
        else:
            action = self.model(seen)
        shape = (len(seen), *self._actions.shape)
        if np.shape(action) != shape:
            raise InputError(f"The model's actions have shape {np.shape(action)}, not {shape}.")
        if not isinstance(self._actions, Box):  # The positions of levels.
            return np.asarray(action)
        return np.clip(np.asarray(action), self._actions.low, self._actions.high)

    def _predict(self, seen: NDArray[Any], asked: Rows | None) -> Any:
        action, state = self.model.predict(
            seen, state=self._state, episode_start=self._starting, deterministic=True
        )
        if asked is not None and self._state is not None:
            # In training, the model did not see the steps in which its action was repeated.
            pairs = zip(state, self._state, strict=True)
            state = tuple(np.where(asked[:, None], new, old) for new, old in pairs)
        self._state, self._starting = state, np.zeros(len(seen), dtype=bool)
        return action


def run_module(module: Any, inputs: NDArray[Any]) -> NDArray[Any]:
    """A PyTorch module's output in evaluation mode. The module is left in the mode that it had."""
    torch = import_extra("torch", "rl")
    like = next(module.parameters(), torch.zeros(0))
    modes = [(part, part.training) for part in module.modules()]
    try:
        with torch.no_grad():
            outputs = module.eval()(torch.as_tensor(inputs).to(like))
    finally:
        for part, training in modes:
            part.training = training
    if not isinstance(outputs, torch.Tensor):
        raise InputError(f"The module gives a {type(outputs).__name__}, and not the action alone.")
    return outputs.cpu().numpy()
