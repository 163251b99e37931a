"""From the ways in which a user can name a policy, to the policy."""

import importlib
import json
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import agents
import baselines
from agents.agent import Agent
from baselines.mpc.oracle import plan_episode
from water_envs.errors import InputError, refuse_unknown


class Oracle:
    """Plans each episode as it starts, from the truth that only it may see, and replays that."""

    solver_failures = 0
    status = ""

    def __init__(self, env: Any) -> None:
        self._env = env.unwrapped

    def predict(self, observation: Any, **_: Any) -> tuple[Any, None]:
        plant, simulator = self._env.plant, self._env.simulator
        step = simulator.steps - simulator.steps_left
        if step == 0:
            plan = plan_episode(plant, simulator.truth())
            self.solver_failures += not plan.solved
            self.status, self._actions = plan.status, plant.actions.encode(plan.actions)
        return self._actions[step], None


class FromFunction:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def predict(self, observation: Any, **_: Any) -> tuple[Any, None]:
        return self._function(observation), None


def names(env_id: str) -> list[str]:
    return [*baselines.names(env_id), *agents.names(env_id), "oracle"]


def load_policy(policy: Any, env: Any) -> Any:
    """Something with `predict`, from a policy, a function, a name or a path."""
    if isinstance(policy, str | os.PathLike):
        policy = _from_text(os.fspath(policy), env)
    if isinstance(policy, Agent):
        policy.check(env)
    if hasattr(policy, "predict") and not isinstance(policy, type):
        return policy
    if callable(policy) and not isinstance(policy, type):
        return FromFunction(policy)
    raise InputError(
        f"{policy!r} is not a policy. Give a name, an object with `predict`, or a function from "
        "observation to action."
    )


def with_options(name: str, options: dict[str, Any]) -> str:
    """A baseline and its options, as the command line takes them."""
    return ",".join([name, *(f"{option}={value}" for option, value in options.items())])


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    """The name and the options in "NAME,OPTION=VALUE,...". A value is a number if it can be."""
    name, *pairs = re.split(r",\s*(?=\w+=)", text)
    options = {}
    for pair in pairs:
        option, _, value = pair.partition("=")
        try:
            options[option] = json.loads(value)
        except ValueError:
            options[option] = value
    return name, options


def _from_text(text: str, env: Any) -> Any:
    env_id = env.unwrapped.spec.id
    name, options = split_options(text)
    if name in baselines.names(env_id):
        return baselines.make(name, env, **options)
    if name in agents.names(env_id):
        refuse_unknown(f"option of {name}:", options, ["seed"])
        return agents.load(env_id, name, **options)
    if text == "oracle":
        return Oracle(env)
    if text.lower().endswith(".zip"):
        return _from_zip(Path(text), env)
    if Path(text).exists():
        return agents.load(text)
    if re.fullmatch(r"[\w.]+:\w+", text):
        return _from_module(text, env)
    raise InputError(
        f"Unknown policy {text!r}. Choose from: {', '.join(names(env_id))}. Or give an exported "
        "agent's folder, a Stable-Baselines3 .zip, or module:function."
    )


def _from_zip(path: Path, env: Any) -> Any:
    from agents.stable_baselines import load_zip

    model = load_zip(path, env)
    warnings.warn(
        f"{path.name} runs bare: a .zip holds neither wrappers nor normalisation. If it was "
        "trained with any, save it with agents.export and give that folder.",
        stacklevel=2,
    )
    return model


def _from_module(text: str, env: Any) -> Any:
    module, _, function = text.partition(":")
    try:
        factory = getattr(importlib.import_module(module), function, None)
    except ModuleNotFoundError as error:
        raise InputError(
            f"Cannot import {module!r}: {error}. Run from its folder, or install it."
        ) from error
    if not callable(factory):
        raise InputError(
            f"{module} has no function {function!r}. Write one that takes the environment and "
            "returns a policy."
        )
    if isinstance(factory, type) and issubclass(factory, baselines.Controller):
        return factory(env.unwrapped.plant)
    return factory(env)
