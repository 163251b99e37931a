"""From a model in PyTorch to an agent in NumPy."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.foreign.live_model import run_module, wrappers_of
from agents.foreign.torch_layers import actor_layers
from agents.foreign.training_record import training_record
from agents.foreign.wrapper_readers import UnreadableWrapperError, WrapperStack
from agents.runtime import storage
from agents.runtime.agent import Agent
from agents.runtime.network import Network
from agents.runtime.transforms import sizes
from water_envs import InputError
from water_envs.files import StrPath

_AGREEMENT = 1e-3
"""How far the copy's action may be from the model's, as a share of half the action's range."""
_ROUTE = (
    "as an object, in water_bench.evaluate or water_bench.rank. On the command line, give "
    "module:function,seed=1, where function(env, seed) returns it."
)


def export(
    model: Any,
    folder: StrPath,
    *,
    env: Any = None,
    overwrite: bool = False,
    simulator_steps: int | None = None,
    cpu_seconds: float | None = None,
    learning_curve: Sequence[tuple[int, float]] | None = None,
) -> Agent:
    """Save a model as arrays and JSON, with the wrappers that it was trained in.

    Our wrappers, normalisation, frame stacks, and the clipping and rescaling of actions are kept,
    whether they are Gymnasium's or Stable-Baselines3's. The copy is checked against the model.

    Args:
        model: A PPO, A2C, SAC, TD3 or DDPG model with an `MlpPolicy`. With `env`, it may also be a
            PyTorch module from observation to action, such as a `torch.nn.Sequential`.
        folder: Where to write `agent.json` and the weights.
        env: The environment as it was wrapped in training, with any normalisation's statistics.
            By default it is the model's own.
        overwrite: Whether to replace an agent that the folder already holds.
        simulator_steps: How many steps of the plant the training took, for the leaderboard to show.
            By default they are counted from the model's `num_timesteps`.
        cpu_seconds: How much processor time the training took, for the leaderboard to show.
        learning_curve: Pairs of the model's steps and an episode's cost, for the leaderboard to
            draw. By default they are the training episodes that the model's environment recorded,
            unless a wrapper inside it may have changed the rewards.

    Returns:
        The exported agent, as `load` would give it.

    Raises:
        InputError: If a layer or a wrapper cannot be stored. The message says how to score the
            model without exporting it.
    """
    if Path(folder, storage.RECORD).exists() and not overwrite:
        raise InputError(f"{folder} holds an agent. Give another folder, or overwrite=True.")
    agent = to_agent(
        model,
        env,
        simulator_steps=simulator_steps,
        cpu_seconds=cpu_seconds,
        learning_curve=learning_curve,
    )
    storage.save(agent, folder)
    return agent


def to_agent(
    model: Any,
    env: Any = None,
    training: Mapping[str, Any] | None = None,
    *,
    simulator_steps: int | None = None,
    cpu_seconds: float | None = None,
    learning_curve: Sequence[tuple[int, float]] | None = None,
) -> Agent:
    """A frozen copy of the model's policy, as an agent."""
    try:
        stack = wrappers_of(model, env)
    except UnreadableWrapperError as error:
        raise InputError(
            f"This model cannot be exported. {error} Write a policy that applies the wrapper and "
            f"then calls the model, and score that {_ROUTE}"
        ) from error
    inner = stack.inner
    try:
        _check_settings(stack)
        network = Network(list(actor_layers(model, stack.action_space)))
        network.check(*sizes(inner.plant, stack.rules))
        _check_agreement(network, model, stack)
    except InputError as error:
        raise InputError(
            f"This model cannot be exported. {error} Score it, or agents.as_trained(model, env), "
            f"{_ROUTE}"
        ) from error
    record = training_record(model, stack, simulator_steps, cpu_seconds, learning_curve)
    return Agent(inner.spec.id, inner.plant, stack.rules, network, {**record, **(training or {})})


def _check_settings(stack: WrapperStack) -> None:
    for name, value in (each for rule in stack.rules for each in rule.settings.items()):
        try:
            json.dumps(value)
        except TypeError as error:
            raise InputError(f"A wrapper's {name} is Python, which a file cannot hold.") from error


def _check_agreement(network: Network, model: Any, stack: WrapperStack) -> None:
    """Refuse a copy that acts differently, as when a subclass has its own `predict`."""
    scales, actions = np.geomspace(0.01, 10, 128), stack.action_space
    draws = np.random.default_rng(0).uniform(-1, 1, (*stack.observation_shape, len(scales)))
    samples = np.ascontiguousarray(np.moveaxis(draws * scales, -1, 0), dtype=np.float32)
    try:
        if hasattr(model, "predict"):
            expected = model.predict(samples, deterministic=True)[0]
        else:
            expected = np.clip(run_module(model, samples), actions.low, actions.high)
    except RuntimeError as error:
        raise InputError(f"It does not take the environment's observations: {error}.") from error
    copied = network(samples.reshape(len(samples), -1))
    allowed = _AGREEMENT * (actions.high - actions.low) / 2
    if copied.shape != expected.shape or not (np.abs(copied - expected) < allowed).all():
        raise InputError("A copy of its layers does not act as it does.")
