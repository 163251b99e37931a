"""One episode of one policy, in whichever process or machine gets it."""

import os
import platform
import random
import sys
import threading
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from water_bench.evaluation import EpisodeResult, run_episode
from water_bench.leaderboard import fingerprints
from water_bench.machine import processor
from water_bench.policies import load_policy
from water_bench.setting import Setting
from water_envs.core.signals import Values
from water_envs.errors import InputError

_TRACE_FIGURES = 5
_one_at_a_time = threading.Lock()
"""A cluster's worker may have threads, and an environment serves one episode at a time."""
_environments: dict[tuple[str, str], Any] = {}


@dataclass(frozen=True)
class Played:
    """An episode's result, and the machine that its decisions were timed on."""

    result: EpisodeResult
    machine: str

    def as_dict(self) -> dict[str, Any]:
        trace = self.result.trace or Values()
        series = {name: values.tolist() for name, values in trace.items()}
        return {**self.result.as_dict(), "machine": self.machine, "trace": series}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Played":
        fields = dict(stored)
        machine, series = fields.pop("machine"), fields.pop("trace")
        trace = Values({name: np.array(values) for name, values in series.items()})
        return cls(EpisodeResult(**fields, trace=trace or None), machine)


@dataclass(frozen=True)
class Order:
    """An episode to play. `folder` is where the user's relative paths and modules are."""

    setting: Setting
    environment: str
    folder: Path
    policy: str
    seed: int
    traced: bool


@cache
def this_machine() -> str:
    return f"{processor()}, {os.cpu_count()} cores ({fingerprints.digest(platform.node())[:6]})"


def play(order: Order) -> Played | str:
    """The result, or why there is none: one broken policy must not cost the others theirs."""
    # What a policy prints must not get into --json.
    with _one_at_a_time, redirect_stdout(sys.stderr):
        env = _environment(order)
        try:
            _seed_everything(env, order.seed)
            # A new policy for each episode, so that no result depends on which process had it.
            result = run_episode(env, load_policy(order.policy, env), order.seed, order.traced)
        except (Exception, SystemExit) as error:
            return f"{type(error).__name__}: {error}"
    if not np.isfinite(result.cost):
        return f"The episode with seed {order.seed} cost {result.cost}."
    if result.trace is not None:
        panels = env.unwrapped.plant.panels
        drawn = ["time", *(name for p in panels for name in (*p.signals, *p.references))]
        result = replace(result, trace=Values({n: _rounded(result.trace[n]) for n in drawn}))
    return Played(result, this_machine())


def _environment(order: Order) -> Any:
    if order.folder.is_dir():
        os.chdir(order.folder)
        if str(order.folder) not in sys.path:
            sys.path.append(str(order.folder))
    key = order.setting.env_id, order.environment
    if key not in _environments:
        if fingerprints.of_environment(order.setting) != order.environment:
            raise InputError(
                f"{order.setting.env_id} behaves otherwise in a worker than it did when the run "
                "began, and such results are never mixed. Give every worker the same release and "
                "files, and change none during a run."
            )
        _environments.clear()  # Orders come setting by setting, and data can be large.
        _environments[key] = order.setting.make()
    return _environments[key]


def _seed_everything(env: Any, seed: int) -> None:
    """A user's policy may draw from any of these."""
    env.action_space.seed(seed)
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


def _rounded(values: Any) -> Any:
    """To as many figures as a plot can show."""
    largest = max(np.abs(values).max(), 1e-30)
    return np.round(values, _TRACE_FIGURES - 1 - int(np.floor(np.log10(largest))))
