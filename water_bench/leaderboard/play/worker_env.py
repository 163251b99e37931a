"""What another process needs in order to make the environment of a board."""

import os
import pickle
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym

from baselines import catalogue
from water_bench.leaderboard.play import fingerprints
from water_bench.scoring.setting import Setting
from water_envs import InputError, env_ids

_made: dict[tuple[str, str], Any] = {}


@dataclass(frozen=True)
class Venue:
    """`folder` is where the user's relative paths and modules are.

    `registered` has the plant and the controllers that the user's program registered, pickled. It
    is None if they cannot be pickled, and then no other process can play there.
    """

    setting: Setting
    fingerprint: str
    folder: Path
    registered: bytes | None

    @classmethod
    def of(cls, setting: Setting) -> "Venue":
        plant = catalogue.plant_class(setting.env_id)
        controllers = {c: own for c, own in catalogue.REGISTERED.items() if issubclass(plant, c)}
        # A worker finds "module:id" and a plant file by itself.
        spec = gym.spec(setting.env_id) if setting.env_id in env_ids() else None
        try:
            registered = cloudpickle.dumps((spec, spec and plant, controllers))
        except (pickle.PicklingError, TypeError):
            registered = None
        return cls(setting, fingerprints.of_environment(setting), Path.cwd(), registered)

    def takes(self, policy: Any) -> bool:
        """Whether a worker can play a policy here. A Python object stays in the user's process."""
        return self.registered is not None and isinstance(policy, str | os.PathLike)

    def host(self, function: Callable[[Any, Any], Any], argument: Any) -> Any:
        """In a worker, call a function with the environment and one more argument."""
        if self.folder.is_dir():
            os.chdir(self.folder)
            if str(self.folder) not in sys.path:
                sys.path.append(str(self.folder))
        key = self.setting.env_id, self.fingerprint
        if key not in _made:
            with warnings.catch_warnings(action="ignore"):  # The parent has made it, and warned.
                self._register()
                self._check()
                _made.clear()  # Orders come setting by setting, and data can be large.
                _made[key] = self.setting.make()
        return function(_made[key], argument)

    def _register(self) -> None:
        assert self.registered is not None
        spec, plant, controllers = pickle.loads(self.registered)
        if spec is not None:
            spec.kwargs["plant"] = plant
            gym.registry[spec.id] = spec
        catalogue.REGISTERED.update(controllers)

    def _check(self) -> None:
        if fingerprints.of_environment(self.setting) != self.fingerprint:
            raise InputError(
                f"{self.setting.env_id} behaves otherwise in a worker than it did when the run "
                "began, and such results are never mixed. Give every worker the same release and "
                "files, and change none during a run."
            )
