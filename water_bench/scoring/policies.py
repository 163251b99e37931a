"""From whatever a user gives as a policy, to one that can be scored."""

import copy
import importlib
import inspect
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import agents
import baselines
from agents.foreign.live_model import for_scoring, is_model
from agents.runtime.agent import Trained
from baselines.mpc.oracle import plan_episode
from baselines.safety import SafetyFilter
from water_bench.scoring.factory_env import stand_in
from water_bench.scoring.policy_names import PolicyName, resolve_policy
from water_envs import InputError
from water_envs.core.trace.interrupts import interruptible
from water_envs.plant.signals import Array

_KEYWORDS = ("state", "episode_start", "deterministic")


class Oracle:
    """Plans each episode as it starts, from the truth that only it may see, and replays that.

    `guess` has scaled actions for the whole episode, from which the search starts.
    """

    solver_failures = 0
    status = ""

    def __init__(self, env: Any, guess: Array | None = None) -> None:
        self._env, self._guess = env.unwrapped, guess

    def predict(self, observation: Any, **_: Any) -> tuple[Any, None]:
        plant, simulator = self._env.plant, self._env.simulator
        step = simulator.steps - simulator.steps_left
        if step == 0:
            guess = None if self._guess is None else plant.actions.decode(self._guess)
            plan = plan_episode(plant, simulator.truth(), guess)
            self.solver_failures += not plan.solved
            self.status, self._actions = plan.status, plant.actions.encode(plan.actions)
        return self._actions[step], None


class Adapted:
    """A user's function or object, which acts without exploring if it can be asked to."""

    def __init__(self, original: Any) -> None:
        self.original = original
        self._keywords = _taken_by(original.predict) if hasattr(original, "predict") else None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, **_: Any
    ) -> tuple[Any, Any]:
        if self._keywords is None:
            return self.original(observation), None
        offered = dict(zip(_KEYWORDS, (state, episode_start, True), strict=True))
        given = self.original.predict(observation, **{k: offered[k] for k in self._keywords})
        if isinstance(given, np.ndarray):  # As in libraries whose policies have no state.
            return given, None
        return given

    @property
    def solver_failures(self) -> int:
        return getattr(self.original, "solver_failures", 0)


@interruptible()
def load_policy(policy: Any, env: Any, seed: int = 0) -> Any:
    """Something with `predict` for `env`, from a policy, a function, a name or a path.

    Only the oracle gets hold of `env`. A user's factory gets a stand-in, seeded with `seed`.
    """
    if not isinstance(policy, str | os.PathLike):
        return _ready(policy, env, seed)
    named = resolve_policy(os.fspath(policy), env)
    if named.source == "oracle":
        return Oracle(env)
    loaded = _ready(_from_name(named, env, seed), env, seed)
    return SafetyFilter(loaded, env.unwrapped.plant) if named.safe else loaded


def parts_of(loaded: Any) -> list[Any]:
    """A loaded policy and whatever we have wrapped in it, the outermost first."""
    if isinstance(loaded, Adapted):
        return [loaded, *parts_of(loaded.original)]
    return [loaded, *(parts_of(loaded.policy) if isinstance(loaded, SafetyFilter) else ())]


def import_code_of(policy: Any, env: Any) -> None:
    """Import the module that a policy's name holds, if any."""
    if isinstance(policy, str) and (named := resolve_policy(policy, env)).source == "function":
        _imported(named.name.partition(":")[0])


def _imported(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"Cannot import {module!r}: {error}. Run from its folder, or install it."
        ) from error


def _ready(policy: Any, env: Any, seed: int) -> Any:
    if _is_controller_class(policy):
        policy = policy(stand_in(env, seed).unwrapped.plant)
    if inspect.ismethod(policy) and policy.__name__ == "predict":
        policy = policy.__self__
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            f"{policy!r} is not a policy. Give a name, an object with `predict`, or a function "
            "from observation to action."
        )
    if isinstance(policy, SafetyFilter):
        policy = copy.copy(policy)
        policy.policy = _ready(policy.policy, env, seed)
        return policy
    if is_model(policy):
        policy = for_scoring(policy, env)
    if isinstance(policy, Trained):
        policy.check(env)
    own_predict = getattr(type(policy), "predict", None) is baselines.Controller.predict
    return policy if own_predict or isinstance(policy, Adapted) else Adapted(policy)


def _from_name(named: PolicyName, env: Any, seed: int) -> Any:
    if named.source == "baseline":
        return baselines.make(named.name, env, **named.options)
    if named.source == "shipped agent":
        return agents.load(env.unwrapped.spec.id, named.name, **named.options)
    if named.source == "folder":
        return agents.load(named.name)
    if named.source == "zip":
        return _from_zip(Path(named.name), env)
    return _from_factory(named, stand_in(env, seed))


def _from_zip(path: Path, env: Any) -> Any:
    from agents.foreign.stable_baselines import load_zip

    model = load_zip(path, env)
    warnings.warn(
        f"{path.name} runs bare: a .zip holds neither wrappers nor normalisation. If it was "
        "trained with any, save it with agents.export and give that folder.",
        stacklevel=2,
    )
    return model


def _from_factory(named: PolicyName, env: Any) -> Any:
    module, _, function = named.name.partition(":")
    factory = getattr(_imported(module), function, None)
    if not callable(factory):
        raise InputError(
            f"{module} has no function {function!r}. Write one that takes the environment and "
            "returns a policy."
        )
    first = env.unwrapped.plant if _is_controller_class(factory) else env
    try:
        inspect.signature(factory).bind(first, **named.options)
    except TypeError as error:
        raise InputError(
            f"{named.name} cannot be called: {error}. It gets the environment, and then the "
            f"options by name, as in {named.name},seed=1."
        ) from error
    return factory(first, **named.options)


def _is_controller_class(policy: Any) -> bool:
    return isinstance(policy, type) and issubclass(policy, baselines.Controller)


def _taken_by(predict: Callable[..., Any]) -> tuple[str, ...]:
    try:
        arguments = inspect.signature(predict).parameters
    except ValueError:  # Compiled code may not say.
        return _KEYWORDS[:2]
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
    return tuple(keyword for keyword in _KEYWORDS if takes_any or keyword in arguments)
