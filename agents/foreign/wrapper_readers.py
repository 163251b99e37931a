"""Copying the wrappers that a model was trained in, whether ours or another library's."""

import copy
import re
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv

from agents.runtime.transforms import Clipping, FrameStack, Normalisation, Rescaling
from baselines.catalogue import unwrap
from water_envs import InputError, Plant
from water_envs.core.env_base import plant_env
from water_envs.wrappers import RECORDER_HINT, Ruled, changes_signals
from water_envs.wrappers.transforms import Rule

_FAR = 1e30
"""The bound that is stored in place of infinity, which JSON cannot hold."""


class UnreadableWrapperError(InputError):
    """A wrapper may change actions or observations in a way that an agent cannot copy."""


@dataclass(frozen=True)
class WrapperStack:
    """Copies of an environment's wrappers, outermost first, and the `inner` environment."""

    rules: list[Rule]
    inner: Any
    observation_shape: tuple[int, ...]
    has_vec_normalize: bool
    action_space: Any
    """The outermost action space with bounds. `ClipAction` hides it, and clips to it."""


def read_wrappers(env: Any) -> WrapperStack:
    """Frozen copies of the wrappers. In a vector environment, the first environment's are taken."""
    wrappers, inner = _unwrapped(env)
    rules = [rule for wrapper in wrappers for rule in _rules(wrapper, inner.plant)]
    spaces = (_single(layer, "action_space") for layer in (*wrappers, inner))
    bounded = next(space for space in spaces if not isinstance(space, Box) or space.is_bounded())
    has_vec_normalize = any(type(wrapper).__name__ == "VecNormalize" for wrapper in wrappers)
    shape = _single(env, "observation_space").shape
    return WrapperStack(rules, inner, shape, has_vec_normalize, bounded)


def refuse_other_meaning(trained_in: Any, given: Any) -> None:
    """Refuse a model whose action space has a label that the environment's lacks."""
    meaning = getattr(trained_in, "meaning", None)
    if meaning and meaning != getattr(given, "meaning", None):
        raise InputError(
            f"This model was trained in {meaning}, and its actions mean nothing elsewhere. Give "
            "env=, wrapped in that way, to agents.export or agents.as_trained."
        )


def _unwrapped(env: Any) -> tuple[list[Any], Any]:
    name = type(getattr(env, "unwrapped", env)).__name__
    if name not in ("SubprocVecEnv", "AsyncVectorEnv"):
        return unwrap(env)
    wrappers = []
    while "venv" in vars(env):
        wrappers.append(env)
        env = env.venv
    if name == "SubprocVecEnv" and not env.closed:
        # By name, since a worker dies if it is asked for a wrapper that cannot be pickled.
        *inside, _ = re.findall(r"<(\w+)(?=<)", env.env_method("__str__", indices=0)[0]) or [""]
        if set(inside) <= {"Monitor", "RecordEpisodeStatistics", "TimeLimit"}:
            return wrappers, plant_env(env.get_attr("unwrapped", indices=0)[0])
    raise InputError(
        f"The wrappers inside this {name} are in other processes, and cannot be read. Give "
        "agents.export or agents.as_trained env=, an environment in this process that is wrapped "
        "as in training, with the same statistics."
    )


def _single(env: Any, space: str) -> Any:
    return getattr(env, f"single_{space}" if isinstance(env, VectorEnv) else space)


def _rules(wrapper: Any, plant: Plant) -> list[Rule]:
    if isinstance(wrapper, Ruled):
        return [copy.deepcopy(wrapper.rule)]  # A rule may have a memory.
    if not changes_signals(wrapper):
        return []
    if _is_library_wrapper(wrapper):
        # Most of Gymnasium's vector wrappers apply a plain wrapper to each environment.
        wrapper = vars(wrapper).get("wrapper", wrapper)
    reader = _READERS.get(type(wrapper).__name__) if _is_library_wrapper(wrapper) else None
    if reader is None or (rules := reader(wrapper, plant)) is None:
        raise UnreadableWrapperError(
            f"The wrapper {type(wrapper).__name__} may change actions or observations in a way "
            f"that cannot be copied, and without it the model would act otherwise. {RECORDER_HINT}"
        )
    return rules


def _is_library_wrapper(wrapper: Any) -> bool:
    """Whether the class is the library's own. A user's subclass may do anything."""
    return type(wrapper).__module__.startswith(("gymnasium.", "stable_baselines3."))


def _normalised(wrapper: Any, plant: Plant) -> list[Rule]:
    statistics = wrapper.obs_rms
    return [Normalisation(plant, statistics.mean, np.sqrt(statistics.var + wrapper.epsilon))]


def _vec_normalised(wrapper: Any, plant: Plant) -> list[Rule]:
    if not wrapper.norm_obs:
        return []
    bound = np.full(wrapper.obs_rms.mean.size, min(wrapper.clip_obs, _FAR))
    return [Clipping(plant, -bound, bound), *_normalised(wrapper, plant)]


def _stacked(wrapper: Any, plant: Plant) -> list[Rule]:
    padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
    return [FrameStack(plant, wrapper.stack_size, padding)]


def _vec_stacked(wrapper: Any, plant: Plant) -> list[Rule] | None:
    stack, shape = wrapper.stacked_obs, wrapper.venv.observation_space.shape
    if prod(shape[:-1]) > 1 and not stack.channels_first:  # It would interleave the frames.
        return None
    return [FrameStack(plant, stack.n_stack, np.zeros(shape))]


def _rescaled_action(wrapper: Any, plant: Plant) -> list[Rule]:
    return [Rescaling(plant, *_gain_and_offset(wrapper.func, wrapper.action_space.shape))]


def _rescaled_observation(wrapper: Any, plant: Plant) -> list[Rule]:
    gain, offset = _gain_and_offset(wrapper.func, wrapper.observation_space.shape)
    return [Normalisation(plant, -offset / gain, 1 / gain)]


def _gain_and_offset(function: Callable[[Any], Any], shape: tuple[int, ...]) -> tuple[Any, Any]:
    offset = function(np.zeros(shape))
    return function(np.ones(shape)) - offset, offset


def _clipped(wrapper: Any, plant: Plant) -> list[Rule] | None:
    """`TransformObservation` takes any function. Clipping, as in CleanRL, is told by probing."""
    shape = wrapper.env.observation_space.shape
    scales = np.geomspace(1e-3, 1e6, 200)
    probes = (np.random.default_rng(0).normal(size=(*shape, len(scales))) * scales).astype("f4")
    with np.errstate(all="ignore"):
        low, high = (np.asarray(wrapper.func(np.full(shape, far, "f4"))) for far in (-_FAR, _FAR))
        if low.shape != shape or not all(
            np.allclose(wrapper.func(probe.copy()), np.clip(probe, low, high), rtol=1e-6, atol=0)
            for probe in np.moveaxis(probes, -1, 0)
        ):
            return None
    size = prod(_single(wrapper.env, "observation_space").shape)
    return [Clipping(plant, low.ravel()[:size], high.ravel()[:size])]


def _no_rule(wrapper: Any, plant: Plant) -> list[Rule]:
    return []


_READERS: dict[str, Callable[[Any, Plant], list[Rule] | None]] = {
    "NormalizeObservation": _normalised,
    "VecNormalize": _vec_normalised,
    "FrameStackObservation": _stacked,
    "VecFrameStack": _vec_stacked,
    "RescaleAction": _rescaled_action,
    "RescaleObservation": _rescaled_observation,
    "TransformObservation": _clipped,
    "ClipAction": _no_rule,  # Every model's action is clipped to `WrapperStack.action_space`.
    "FlattenObservation": _no_rule,
    "ReshapeObservation": _no_rule,
    "NumpyToTorch": _no_rule,
}
