"""A board's environment, in a form that a worker can make again."""

import os
import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym

from baselines import catalogue
from water_bench.leaderboard.recorded.starts import Starts
from water_bench.scoring import fingerprints
from water_bench.scoring.setting import Setting
from water_envs import InputError, env_ids

_made: dict[tuple[str, str], Any] = {}


class PortableEnv:
    """The environment that a setting made, which pickles as what is needed to make it elsewhere.

    That includes the folder of the user's relative paths and modules, and the plant and the
    controllers that the user's program has registered. With `starts`, its episodes begin as a
    log's did.
    """

    def __init__(self, setting: Setting, env: Any, starts: Starts | None = None) -> None:
        self.setting, self._starts, self._folder = setting, starts, Path.cwd()
        self._env, self.fingerprint = self._started(env), self._fingerprint()
        plant = catalogue.plant_class(setting.env_id)
        controllers = {c: own for c, own in catalogue.REGISTERED.items() if issubclass(plant, c)}
        # A worker finds "module:id" and a plant file by itself.
        spec = gym.spec(setting.env_id) if setting.env_id in env_ids() else None
        try:
            self._registered: Any = cloudpickle.dumps((spec, spec and plant, controllers))
        except (pickle.PicklingError, TypeError):
            self._registered = None

    @property
    def is_portable(self) -> bool:
        """Whether what the user registered could be pickled. If not, no worker can play here."""
        return self._registered is not None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_env": None}

    def get(self) -> Any:
        """The environment. A worker makes it once, in the user's folder, for all of its jobs."""
        if self._env is not None:
            return self._env
        if self._folder.is_dir():
            os.chdir(self._folder)
            if str(self._folder) not in sys.path:
                sys.path.append(str(self._folder))
        key = self.setting.env_id, self.fingerprint
        if key not in _made:
            with warnings.catch_warnings(action="ignore"):  # The parent has made it, and warned.
                _made.clear()  # Jobs come setting by setting, and data can be large.
                _made[key] = self._made_again()
        return _made[key]

    def _made_again(self) -> Any:
        spec, plant, controllers = pickle.loads(self._registered)
        if spec is not None:
            spec.kwargs["plant"] = plant
            gym.registry[spec.id] = spec
        catalogue.REGISTERED.update(controllers)
        if self._fingerprint() != self.fingerprint:
            raise InputError(
                f"{self.setting.env_id} behaves otherwise in a worker than it did when the run "
                "began, and such results are never mixed. Give every worker the same release and "
                "files, and change none during a run."
            )
        return self._started(self.setting.make())

    def _started(self, env: Any) -> Any:
        return env if self._starts is None else self._starts.on(env)

    def _fingerprint(self) -> str:
        plain = fingerprints.of_environment(self.setting)
        return plain if self._starts is None else fingerprints.digest(plain, self._starts.digest)
