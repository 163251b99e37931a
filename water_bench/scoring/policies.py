"""The oracle, and users' models and functions, behind the one interface that is scored."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

import baselines
from agents.foreign.live_model import for_scoring, is_model
from agents.runtime.agent import Trained
from baselines.controller import Policy
from baselines.family import family_of
from baselines.mpc.oracle import plan_episode
from baselines.safety import SafetyFilter
from water_bench.scoring.factory_env import factory_plant
from water_envs import InputError, Plant
from water_envs.memory import remembers
from water_envs.plant.signals import Array

_KEYWORDS = ("state", "episode_start", "deterministic")


def oracle_planner(plant: Plant) -> Callable[..., Any]:
    return family_of(type(plant)).oracle or plan_episode


class Oracle:
    """Plans each episode as it starts, from the true plant and future, and follows that plan.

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
            plan = oracle_planner(plant)(plant, simulator.truth(), guess)
            self.solver_failures += not plan.solved
            self.status, self._actions = plan.status, plant.actions.encode(plan.actions)
        return self._actions[step], None


@remembers(original="original")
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
        answer = self.original.predict(observation, **{k: offered[k] for k in self._keywords})
        if isinstance(answer, np.ndarray):  # As in libraries whose policies have no state.
            return answer, None
        return answer

    @property
    def solver_failures(self) -> int:
        return getattr(self.original, "solver_failures", 0)


def parts_of(loaded: Any) -> list[Any]:
    """A loaded policy and whatever we have wrapped in it, the outermost first."""
    if isinstance(loaded, Adapted):
        return [loaded, *parts_of(loaded.original)]
    return [loaded, *(parts_of(loaded.policy) if isinstance(loaded, SafetyFilter) else ())]


def as_policy(policy: Any, env: Any, seed: int = 0) -> Any:
    """A policy, a model, a function or a `Controller` class, as an object with `predict`."""
    if is_controller_class(policy):
        policy = policy(factory_plant(env))
    if inspect.ismethod(policy) and policy.__name__ == "predict":
        policy = policy.__self__
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            f"{policy!r} is not a policy. Give a name, an object with `predict`, or a function "
            "from observation to action."
        )
    if isinstance(policy, SafetyFilter):
        policy = copy.copy(policy)
        policy.policy = as_policy(policy.policy, env, seed)
        return policy
    if is_model(policy):
        policy = for_scoring(policy, env)
    if isinstance(policy, Trained):
        policy.check(env)
    own_predict = isinstance(policy, Policy) and type(policy).predict is Policy.predict
    return policy if own_predict or isinstance(policy, Adapted | Oracle) else Adapted(policy)


def is_controller_class(policy: Any) -> bool:
    return isinstance(policy, type) and issubclass(policy, baselines.Controller)


def _taken_by(predict: Callable[..., Any]) -> tuple[str, ...]:
    try:
        arguments = inspect.signature(predict).parameters
    except ValueError:  # Compiled code may not say.
        return _KEYWORDS[:2]
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
    return tuple(keyword for keyword in _KEYWORDS if takes_any or keyword in arguments)
