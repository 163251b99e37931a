"""Short digests that change when an environment, a policy or a user's module does."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from agents.runtime.agent import Agent
from water_bench.scoring import source
from water_bench.scoring.setting import Setting
from water_envs import Draws, seeds

_PROBE_EPISODES, _PROBE_HOLD = 8, 20
_FIGURES = 7
"""Significant figures in a digest: few enough that another processor's last bits do not show."""
_LIBRARIES = ("water-envs", "gymnasium", "numpy", "scipy", "casadi", "daqp", "pysindy")
_PACKAGES = tuple(source.ROOT / name for name in source.PACKAGES)
_SYSTEM = (Path(sys.prefix, "lib"), Path(sys.prefix, "bin"), Path(os.__file__).parent)
_NOT_THE_USERS = tuple(f"{folder}{os.sep}" for folder in (*_SYSTEM, *_PACKAGES))


def digest(*parts: Any) -> str:
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}


def of_environment(setting: Setting) -> str:
    """A digest of the parameters, the data, and whole episodes under fixed random actions."""
    envs = setting.make_batch(_PROBE_EPISODES)
    plant, dataset = envs.plant, envs.task.dataset
    draws, steps = Draws(np.arange(_PROBE_EPISODES, dtype=np.uint64)), plant.parameters.steps
    held = np.arange(steps)[:, None] // _PROBE_HOLD
    actions = np.stack([draws.noise(name, 0.6)(held) for name in plant.actions.names], axis=-1)
    envs.reset(seed=seeds.VALIDATION)
    totals: Any = 0.0
    for step, action in enumerate(actions):
        observations, *_ = envs.step(action)
        values = np.hstack([observations, envs.simulator.info.T])
        totals = totals + (1 + step / steps) * np.abs(values + 1).sum(axis=0)
    # A few episodes may miss a member of a mixture, so those are named too.
    members = [(m.name, m.plant.parameters.as_dict(), dict(m.ranges)) for m in envs.task.members]
    return digest(
        [f"{total:.{_FIGURES}g}" for total in totals],
        plant.parameters.as_dict(),
        plant.observations.names,
        envs.simulator.terminates,
        None if dataset is None else dataset.fingerprint,
        *(members if len(members) > 1 else ()),
    )


def of_agent(agent: Agent) -> str:
    layers = [
        (kind, {name: _of_bytes(array.tobytes()) for name, array in arrays.items()})
        for kind, arrays in agent.network.layers
    ]
    wrappers = [(rule.kind, rule.settings) for rule in agent.rules]
    return digest(layers, wrappers, agent.plant.parameters.as_dict())


def of_files(paths: Iterable[Path]) -> str:
    files = filter(os.path.isfile, set(paths))  # An option's text may be too long for a path.
    return digest(sorted(_of_bytes(path.read_bytes()) for path in files))


def of_users_modules() -> str:
    loaded = (vars(m).get("__file__") for m in list(sys.modules.values()) if hasattr(m, "__dict__"))
    return of_files(Path(name) for name in loaded if isinstance(name, str) and _is_users(name))


def _is_users(name: str) -> bool:
    return "site-packages" not in name and not name.startswith(_NOT_THE_USERS)


def _of_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
