"""Running a policy through episodes, and what is measured of each."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from statistics import fmean
from typing import Any

import numpy as np

from baselines.safety import SafetyFilter
from water_bench.scoring.policies import Oracle, load_policy
from water_bench.scoring.setting import Setting
from water_bench.size_limits import LARGEST_SEED, MOST_EPISODES, MOST_TRACED_VALUES, checked_count
from water_envs import InputError, Plant, Values, seeds
from water_envs.core.trace.interrupts import interruptible
from water_envs.files import StrPath
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array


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
    setting = Setting.of(
        env_id,
        scenario=scenario,
        parameters=parameters,
        data=data,
        split=split,
        randomise=randomise,
    )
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
    """The first `traced` episodes keep their traces."""
    env = setting.for_scoring().make()
    task = env.unwrapped.task
    values = traced * task.plant.parameters.steps * len(task.plant.reported)
    if values > MOST_TRACED_VALUES:
        raise InputError(
            f"The traces would hold {values:,} values, and the limit is {MOST_TRACED_VALUES:,}. "
            "Trace fewer episodes."
        )
    loaded = load_policy(policy, env)
    results = []
    for i, seed in enumerate(episode_seeds):
        results.append(run_episode(env, loaded, seed, keep_trace=i < traced))
        on_episode()
    return Evaluation(env.spec.id, task.scenario_name, results, remarks_on(env))


def remarks_on(env: Any) -> list[str]:
    """What a reader of results should know about an environment's episodes."""
    split = env.spec.kwargs.get("split")
    part = [] if split is None else [f"The episodes came from the {split} part of the data."]
    return [*env.unwrapped.task.remarks(), *part]


@interruptible()  # A user's policy may call a CasADi solver too.
def run_episode(
    env: Any,
    policy: Any,
    seed: int,
    keep_trace: bool,
    on_action: Callable[[Any], object] = lambda action: None,
) -> EpisodeResult:
    plant, simulator = env.unwrapped.plant, env.unwrapped.simulator
    failures_before = getattr(policy, "solver_failures", 0)
    filtered_before = policy.interventions if isinstance(policy, SafetyFilter) else None
    observation, start = env.reset(seed=seed)
    table, seconds = np.empty((simulator.steps, len(start))), np.empty(simulator.steps)
    state = None
    for step in range(simulator.steps):
        episode_start = np.array([step == 0])
        began = time.perf_counter()
        action, state = policy.predict(observation, state=state, episode_start=episode_start)
        seconds[step] = time.perf_counter() - began
        observation, _, _, _, info = env.step(action)
        on_action(action)
        table[step] = list(info.values())

    trace = Values(zip(start, table.T, strict=True))
    disturbances = plant.disturbances.named(simulator.truth().disturbances[:-1])
    terminal_cost = float(simulator.terminal_cost[0, 0])
    return replace(
        measured(plant, seed, Values(start), trace, disturbances, terminal_cost),
        solver_failures=getattr(policy, "solver_failures", 0) - failures_before,
        solver_status=policy.status if isinstance(policy, Oracle) else None,
        median_decision_seconds=float(np.median(seconds)),
        worst_decision_seconds=float(seconds.max()),
        trace=trace if keep_trace else None,
        interventions=None if filtered_before is None else policy.interventions - filtered_before,
    )


def measured(
    plant: Plant,
    seed: int,
    start: Values,
    trace: Values,
    disturbances: Mapping[str, Array],
    terminal_cost: float,
) -> EpisodeResult:
    """What an episode's steps show. Its decision times are NaN."""
    whole = Values({**disturbances, **trace, "start": start, "terminal_cost": terminal_cost})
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
        solver_failures=0,
        solver_status=None,
        median_decision_seconds=np.nan,
        worst_decision_seconds=np.nan,
    )
