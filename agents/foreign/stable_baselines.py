"""The bridge to Stable-Baselines3. Importing this loads PyTorch."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from agents.foreign.wrapper_readers import refuse_other_meaning
from water_envs import InputError
from water_envs.errors import import_extra

sb3 = import_extra("stable_baselines3", "rl")

import torch  # noqa: E402
from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.save_util import load_from_zip_file  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

_UNUSED = {"buffer_size": 1, "progress": None}
"""Entries that are not loaded. A checkpoint's `progress` pickles one release's classes."""


class BatchVecEnv(VecEnv):
    """A native batch as a Stable-Baselines3 `VecEnv`, which resets in an episode's last step.

    As a `Monitor` does, it keeps each episode's length and return, here the mean over the batch.
    """

    def __init__(self, batch: Any) -> None:
        self.batch, self.total_steps = batch, 0
        self.episode_returns: list[float] = []
        self.episode_lengths: list[int] = []
        self._rewards: list[float] = []
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)

    def reset(self) -> Any:
        if any(options != self._options[0] for options in self._options):
            raise InputError(
                "A batch's environments are reset together. Give all the same options."
            )
        observations, info = self.batch.reset(seed=self._seeds, options=self._options[0])
        self.reset_infos = self._split_info(info)
        self._rewards = []
        self._reset_seeds()
        self._reset_options()
        return observations

    def pending_seeds(self) -> list[int | None]:
        """The seeds that `seed` has set for the next reset."""
        return list(self._seeds)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, info = self.batch.step(self._actions)
        cut_short = bool(truncated[0] and not terminated[0])
        infos = self._split_info({**info, "TimeLimit.truncated": np.full(self.num_envs, cut_short)})
        dones = terminated | truncated
        self.total_steps += 1
        self._rewards.append(float(rewards.mean()))
        if dones[0]:
            self.episode_returns.append(sum(self._rewards))
            self.episode_lengths.append(len(self._rewards))
            self._rewards = []
            for each, observation in zip(infos, observations, strict=True):
                each["terminal_observation"] = observation
            observations, info = self.batch.reset()
            self.reset_infos = self._split_info(info)
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Any:
        return list(self.batch.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._refuse_part(indices)
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        self._refuse_part(indices)
        return [getattr(self._owner(method_name), method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _owner(self, name: str) -> Any:
        return self.batch if hasattr(self.batch, name) else self.batch.unwrapped

    def _refuse_part(self, indices: Any) -> None:
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError("A batch's environments are one object. Leave out `indices`.")

    @staticmethod
    def _split_info(info: dict[str, Any]) -> list[dict[str, Any]]:
        names = [n for n, v in info.items() if isinstance(v, np.ndarray) and not n.startswith("_")]
        per_env = zip(*(info[name].tolist() for name in names), strict=True)
        return [dict(zip(names, values)) for values in per_env]  # noqa: B905 (strict is slow)


class EveryStep(BaseCallback):
    def __init__(self, function: Callable[[], object]) -> None:
        super().__init__()
        self._function = function

    def _on_step(self) -> bool:
        self._function()
        return True


@contextmanager
def one_thread() -> Iterator[None]:
    """Run PyTorch on one thread. More would not help, and results would depend on the cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def load_zip(path: Path, env: Any) -> Any:
    """A saved model's policy, acting without exploration. A .zip can run code as it loads."""
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is not a .zip that can be read. Check the path.")
    with _damage_explained(path):
        data = load_from_zip_file(path, device="cpu", custom_objects=_UNUSED)[0] or {}
    module = getattr(data.get("policy_class"), "__module__", "")
    algorithms = {"common": sb3.PPO, "sac": sb3.SAC, "td3": sb3.TD3}
    algorithm = algorithms.get(module.removeprefix("stable_baselines3.").partition(".")[0])
    if algorithm is None:
        raise InputError(
            f"{path} holds no PPO, A2C, SAC, TD3 or DDPG model. Load it in a function of your "
            "own, and give module:function."
        )
    if algorithm is sb3.PPO and "clip_range" not in data:
        algorithm = sb3.A2C
    with _damage_explained(path):
        model = algorithm.load(path, device="cpu", custom_objects=_UNUSED)
    refuse_other_meaning(model.action_space, env.action_space)
    observations = model.observation_space.shape, env.observation_space.shape
    for what, (own, given) in (
        ("observations of shape", observations),
        ("actions in", (model.action_space, env.action_space)),
    ):
        if own != given:
            raise InputError(
                f"{path} has {what} {own}, and this environment {given}. If it was trained in "
                "wrappers, use agents.export."
            )
    return lambda observation: model.predict(observation, deterministic=True)[0]


@contextmanager
def _damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Unpickling a damaged file can raise anything.
        raise InputError(
            f"Cannot load {path}: it is damaged, or needs other versions of water-envs or its "
            f"libraries ({type(error).__name__}: {error!s:.100}). Save the model again, or give "
            "its exported folder."
        ) from error
