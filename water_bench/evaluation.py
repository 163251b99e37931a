"""Running a policy through episodes, and what is measured of each."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from statistics import fmean
from typing import Any

import numpy as np

from water_bench.policies import Oracle, load_policy
from water_bench.setting import Setting
from water_envs import seeds
from water_envs.core.parameters import checked_number
from water_envs.core.signals import Values
from water_envs.files import StrPath


@dataclass(frozen=True)
class EpisodeResult:
    """`cost` and `violation` are sums over the steps.

    `travel` is the actuators' movement, in whole ranges. `trace`, if asked for, has an array for
    each name in `info`, with one value for each step.
    """

    seed: int
    cost: float
    violation: float
    violating_steps: int
    metrics: dict[str, float]
    travel: float
    solver_failures: int
    solver_status: str | None
    median_decision_seconds: float
    worst_decision_seconds: float
    trace: Values | None = field(default=None, repr=False, compare=False)

    def as_dict(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "trace"}


@dataclass(frozen=True)
class Evaluation:
    env: str
    scenario: str
    episodes: list[EpisodeResult]
    remarks: list[str]

    @property
    def mean_cost(self) -> float:
        return fmean(episode.cost for episode in self.episodes)


def evaluate(
    env_id: str,
    policy: Any,
    episodes: int = 10,
    *,
    seed: int = seeds.TEST,
    scenario: StrPath = "default",
    parameters: Mapping[str, float] | None = None,
    data: Mapping[str, Any] | None = None,
    split: str | None = None,
    traces: bool = False,
) -> Evaluation:
    """Score a policy on the episodes with seeds `seed`, `seed` + 1, and so on.

    `policy` has Stable-Baselines3's `predict`, or is a function from observation to action, or is
    anything that the command line takes: a name such as "tuned-mpc" or "oracle", or a path.
    """
    setting = Setting(env_id, scenario, parameters, data, split)
    return run_episodes(setting, policy, seed_range(seed, episodes), traces=traces)


def seed_range(first: int, episodes: int) -> range:
    first = checked_number("The seed", first, whole=True, at_least=0)
    count = checked_number("The number of episodes", episodes, whole=True, at_least=1)
    return range(first, first + count)


def run_episodes(
    setting: Setting,
    policy: Any,
    episode_seeds: Iterable[int],
    *,
    traces: bool = False,
    on_episode: Callable[[], object] = lambda: None,
) -> Evaluation:
    env = setting.make()
    loaded = load_policy(policy, env)
    results = []
    for seed in episode_seeds:
        results.append(run_episode(env, loaded, seed, traces))
        on_episode()
    task = env.unwrapped.task
    return Evaluation(env.spec.id, task.scenario_name, results, task.remarks())


def run_episode(env: Any, policy: Any, seed: int, keep_trace: bool) -> EpisodeResult:
    plant, simulator = env.unwrapped.plant, env.unwrapped.simulator
    failures_before = getattr(policy, "solver_failures", 0)
    observation, start = env.reset(seed=seed)
    table, seconds = np.empty((simulator.steps, len(start))), np.empty(simulator.steps)
    state = None
    for step in range(simulator.steps):
        episode_start = np.array([step == 0])
        began = time.perf_counter()
        action, state = policy.predict(observation, state=state, episode_start=episode_start)
        seconds[step] = time.perf_counter() - began
        observation, _, _, _, info = env.step(action)
        table[step] = list(info.values())

    trace = Values(zip(start, table.T, strict=True))
    whole = Values({
        **plant.disturbances.named(simulator.truth().disturbances[:-1]),
        **trace,
        "start": Values(start),
        "terminal_cost": float(simulator.terminal_cost[0, 0]),
    })  # fmt: skip
    travel = sum(
        np.abs(np.diff(trace[a.name], prepend=start[a.name])).sum() / (a.high - a.low)
        for a in plant.actions
    )
    return EpisodeResult(
        seed=seed,
        cost=float(trace.cost.sum()),
        violation=float(trace.violation.sum()),
        violating_steps=int((trace.violation > plant.violation_tolerance).sum()),
        metrics={name: float(value) for name, value in plant.metrics(whole).items()},
        travel=float(travel),
        solver_failures=getattr(policy, "solver_failures", 0) - failures_before,
        solver_status=policy.status if isinstance(policy, Oracle) else None,
        median_decision_seconds=float(np.median(seconds)),
        worst_decision_seconds=float(seconds.max()),
        trace=trace if keep_trace else None,
    )
