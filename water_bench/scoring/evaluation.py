"""Running a policy through episodes, and what is measured of each."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from statistics import fmean
from typing import Any

import numpy as np

from baselines.safety import SafetyFilter
from water_bench.scoring.policies import Oracle
from water_bench.scoring.policy_names import resolve_entry
from water_bench.scoring.setting import Setting
from water_bench.size_limits import LARGEST_SEED, MOST_EPISODES, MOST_TRACED_VALUES, checked_count
from water_envs import InputError, Values, seeds
from water_envs.core.simulator import Simulator
from water_envs.core.trace.interrupts import interruptible
from water_envs.files import StrPath
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array
from water_envs.rollout import rollout


@dataclass(frozen=True)
class EpisodeResult:
    """What was measured of one episode.

    Attributes:
        seed: The seed that the environment was reset with.
        cost: The sum of the steps' costs, which is minus the return.
        violation: The distance outside the plant's limits, summed over the steps.
        violating_steps: The steps whose violation was above the plant's `violation_tolerance`.
        metrics: The plant's own measures, by name.
        travel: How far the actuators moved in all, in multiples of their ranges.
        solver_failures: How often an optimiser failed, so that its fallback acted.
        solver_status: What the oracle's solver said. None for any other policy.
        median_decision_seconds: The median time that the policy took for an action, in s.
        worst_decision_seconds: The longest such time, in s.
        trace: If asked for, an array for each name in `info`, with one value for each step.
        interventions: The steps in which the safety filter changed the action. None without one.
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
    interventions: int | None = None

    def as_dict(self) -> dict[str, Any]:
        """Every attribute but the trace, as JSON can hold it."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "trace"}


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found.

    Attributes:
        env: The environment's id.
        scenario: The scenario's name.
        episodes: The result of each episode, in the order of their seeds.
        remarks: What a reader should know about the episodes, such as how good the forecasts were.
    """

    env: str
    scenario: str
    episodes: list[EpisodeResult]
    remarks: list[str]

    @property
    def mean_cost(self) -> float:
        """The mean of the episodes' costs."""
        return fmean(episode.cost for episode in self.episodes)


def evaluate(
    env_id: StrPath,
    policy: Any,
    episodes: int = 10,
    *,
    seed: int = seeds.TEST,
    scenario: StrPath | Sequence[StrPath] = "default",
    parameters: Mapping[str, float] | None = None,
    data: Mapping[str, Any] | None = None,
    split: str | None = None,
    randomise: Mapping[str, tuple[float, float]] | None = None,
    traces: bool = False,
) -> Evaluation:
    """Score a policy on the episodes with seeds `seed`, `seed` + 1, and so on.

    Args:
        env_id: An environment's id, "module:id", or a plant file.
        policy: An object with Stable-Baselines3's `predict`, a function from observation to
            action, a `baselines.Controller` class, or anything that the command line takes, such
            as "tuned-mpc", "oracle" or a path. A model acts deterministically, in the wrappers
            that it was trained in.
        episodes: How many episodes to run.
        seed: The first episode's seed.
        scenario: A scenario's name, a scenario file, or a list from which each episode draws one.
        parameters: Changes to the nominal plant, by name. Controllers are told of them.
        data: Recorded signals, by name, as for `gym.make`.
        split: The part of the data to use: "train", "validation" or "test". By default, the test
            part of a real track, and all of your own data.
        randomise: For each named parameter, the range from which an episode draws its true value.
            Controllers are not told.
        traces: Whether to keep every step of each episode.

    Returns:
        The result of each episode, and their mean cost.
    """
    setting = Setting(os.fspath(env_id), scenario, parameters, data, split, randomise)
    episode_seeds = seed_range(seed, episodes)
    return run_episodes(setting, policy, episode_seeds, traced=len(episode_seeds) if traces else 0)


def seed_range(first: int, episodes: int, most: int = MOST_EPISODES) -> range:
    first = checked_number("The seed", first, whole=True, at_least=0, at_most=LARGEST_SEED)
    return range(first, first + checked_count("episodes", episodes, most))


def run_episodes(
    setting: Setting,
    policy: Any,
    episode_seeds: Sequence[int],
    *,
    traced: int = 0,
    on_episode: Callable[[], object] = lambda: None,
) -> Evaluation:
    """Score a policy on one episode after another. The first `traced` keep their traces."""
    env = setting.for_scoring().make()
    task = env.unwrapped.task
    values = traced * task.plant.parameters.steps * len(task.plant.reported)
    if values > MOST_TRACED_VALUES:
        raise InputError(
            f"The traces would hold {values:,} values, and the size limit is "
            f"{MOST_TRACED_VALUES:,}. Trace fewer episodes."
        )
    loaded = resolve_entry(policy, env).load(env)
    results = []
    for i, seed in enumerate(episode_seeds):
        results += score(env, loaded, seed, keep_trace=i < traced)
        on_episode()
    return Evaluation(env.spec.id, task.scenario_name, results, remarks_on(env))


def remarks_on(env: Any) -> list[str]:
    """What a reader of results should know about an environment's episodes."""
    split = env.spec.kwargs.get("split")
    part = [] if split is None else [f"The episodes came from the {split} part of the data."]
    return [*env.unwrapped.task.remarks(), *part]


@interruptible()  # A user's policy may call a CasADi solver too.
def score(
    env: Any,
    policy: Any,
    seed: int,
    keep_trace: bool = False,
    on_action: Callable[[Any], object] = lambda action: None,
) -> list[EpisodeResult]:
    """Score a loaded policy on one episode, or on a batch's episodes from `seed` on.

    Decision times, solver failures and interventions are measured only on a single episode, since
    those of a batch belong to no one episode.
    """
    simulator, failures_before = env.unwrapped.simulator, policy.solver_failures
    filtered_before = policy.interventions if isinstance(policy, SafetyFilter) else None
    observation, _ = env.reset(seed=seed)
    table = np.empty((1 + simulator.steps, *simulator.info.shape))
    table[0], times = simulator.info, []
    for step, (action, seconds, _) in enumerate(rollout(env, policy, observation), start=1):
        table[step] = simulator.info
        times.append(seconds)
        on_action(action)
    results = list(_measured(simulator, table, seed, keep_trace))
    if len(results) > 1:
        return results
    result = replace(
        results[0],
        solver_failures=policy.solver_failures - failures_before,
        solver_status=policy.status if isinstance(policy, Oracle) else None,
        median_decision_seconds=float(np.median(times)),
        worst_decision_seconds=max(times),
        interventions=None if filtered_before is None else policy.interventions - filtered_before,
    )
    return [result]


def _measured(
    simulator: Simulator, table: Array, seed: int, keep_trace: bool
) -> Iterator[EpisodeResult]:
    """Each episode's result from its `info` at the start and in every step. Its times are NaN."""
    plant = simulator.task.plant
    disturbances = dict(zip(plant.disturbances.names, simulator.true_disturbances(), strict=True))
    for i, own in enumerate(table.T):
        start = Values(zip(simulator.info_names, own[:, 0].tolist(), strict=True))
        trace = Values(zip(simulator.info_names, own[:, 1:].copy(), strict=True))
        true = {name: values[:-1, i].copy() for name, values in disturbances.items()}
        terminal_cost = float(simulator.terminal_cost[0, i])
        whole = Values({**true, **trace, "start": start, "terminal_cost": terminal_cost})
        travel = sum(
            np.abs(np.diff(trace[a.name], prepend=start[a.name])).sum() / (a.high - a.low)
            for a in plant.actions
        )
        yield EpisodeResult(
            seed=seed + i,
            cost=float(trace.cost.sum()),
            violation=float(trace.violation.sum()),
            violating_steps=int((trace.violation > plant.violation_tolerance).sum()),
            metrics={name: float(value) for name, value in plant.metrics(whole).items()},
            travel=float(travel),
            solver_failures=0,
            solver_status=None,
            median_decision_seconds=np.nan,
            worst_decision_seconds=np.nan,
            trace=trace if keep_trace else None,
        )
