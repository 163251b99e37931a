"""One order of episodes for one policy, in whichever process or machine gets it."""

import os
import platform
import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from water_bench.leaderboard.play import fingerprints
from water_bench.leaderboard.play.batches import run_batch
from water_bench.leaderboard.play.schedule import on_their_windows
from water_bench.scoring.evaluation import EpisodeResult, run_episode
from water_bench.scoring.factory_env import private_seed
from water_bench.scoring.policies import Oracle, import_code_of, load_policy
from water_bench.workers.child import still_alive
from water_bench.workers.machine import processor
from water_envs import Values
from water_envs.plant.signals import Array

_TRACE_FIGURES = 5


@dataclass(frozen=True)
class Played:
    """An episode's result, the machine that timed its decisions, and the warnings that it raised.

    `restarted_from` names the row from whose actions the oracle planned it again.
    `actions`, if asked for, are those that the policy gave. They are not stored.
    """

    result: EpisodeResult
    machine: str
    warnings: tuple[str, ...] = ()
    restarted_from: str | None = None
    actions: Array | None = field(default=None, compare=False)

    def as_dict(self) -> dict[str, Any]:
        trace = self.result.trace or Values()
        series = {name: values.tolist() for name, values in trace.items()}
        return self.result.as_dict() | {
            "machine": self.machine,
            "warnings": self.warnings,
            "restarted_from": self.restarted_from,
            "trace": series,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Played":
        fields = dict(stored)
        machine, series = fields.pop("machine"), fields.pop("trace")
        said, start = tuple(fields.pop("warnings")), fields.pop("restarted_from")
        trace = Values({name: np.array(values) for name, values in series.items()})
        return cls(EpisodeResult(**fields, trace=trace or None), machine, said, start)


@dataclass(frozen=True)
class Order:
    """An episode to play, or a batch of `rows` from that seed on.

    With a `guess` at its actions, the oracle plays it from there.
    """

    policy: Any
    seed: int
    rows: int = 1
    traced: bool = False
    keeps_actions: bool = False
    guess: Array | None = None


@cache
def this_machine() -> str:
    return f"{processor()}, {os.cpu_count()} cores ({fingerprints.digest(platform.node())[:6]})"


def play(env: Any, order: Order) -> list[Played] | str:
    """The results, or why there are none: one broken policy must not cost the others theirs."""
    actions, seeds = [], range(order.seed, order.seed + order.rows)

    def acted(action: Any) -> None:
        still_alive()
        if order.keeps_actions:
            actions.append(np.clip(np.asarray(action, dtype=float), -1, 1))

    still_alive()
    with warnings.catch_warnings(record=True) as caught:
        try:
            with _generators_seeded(0):  # A module is imported in its process's first episode only.
                import_code_of(order.policy, env)
            # A new policy for each episode, so that no result depends on which process had it.
            with _generators_seeded(seed := private_seed(order.seed)):
                if order.guess is None:
                    policy = load_policy(order.policy, env, seed)
                else:
                    policy = Oracle(env, order.guess)
            still_alive()
            if order.rows > 1:
                results = run_batch(env, policy, seeds)
            else:
                with (
                    _generators_seeded(private_seed(seed)),
                    on_their_windows(env.unwrapped.simulator, seeds),
                ):
                    results = [run_episode(env, policy, order.seed, order.traced, acted)]
        except (Exception, SystemExit) as error:
            return f"{type(error).__name__}: {error}"
    for result in (result for result in results if not np.isfinite(result.cost)):
        return f"The episode with seed {result.seed} cost {result.cost}."
    if (trace := results[0].trace) is not None:
        panels = env.unwrapped.plant.panels
        drawn = ["time", *(name for p in panels for name in (*p.signals, *p.references))]
        results = [replace(results[0], trace=Values({n: _rounded(trace[n]) for n in drawn}))]
    said = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    kept = np.array(actions) if actions else None
    return [Played(result, this_machine(), said, actions=kept) for result in results]


@contextmanager
def _generators_seeded(seed: int) -> Iterator[None]:
    """A user's policy may draw from any of these. They are put back, for a caller in Python."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield


def _rounded(values: Any) -> Any:
    """To as many figures as a plot can show."""
    largest = max(np.abs(values).max(), 1e-30)
    return np.round(values, _TRACE_FIGURES - 1 - int(np.floor(np.log10(largest))))
