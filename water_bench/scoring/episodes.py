"""Running a policy through episodes, and what is measured of each."""

import math
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, fields, replace
from operator import itemgetter
from typing import Any

import numpy as np

from baselines.safety import SafetyFilter
from water_bench.scoring.batching import (
    NotElementWise,
    OnBatch,
    is_plain_controller,
    watch_outside_memory,
)
from water_bench.scoring.entry import Entry
from water_bench.scoring.factory_env import private_seed
from water_bench.scoring.policies import Oracle
from water_bench.scoring.windows import env_for
from water_envs import Values
from water_envs.core.simulator import Simulator
from water_envs.core.trace.interrupts import interruptible
from water_envs.core.trace.step import map_varying
from water_envs.core.violations import violating_steps
from water_envs.plant.signals import Array
from water_envs.rollout import rollout

_MOST_BATCH_STEPS = 1_000_000
"""Over all the episodes of a batch. Every step is kept until they end, for the plant's metrics."""
_ROUNDING = 1e-6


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
        median_decision_seconds: The median time that the policy took for an action, in s. A
            `Controller` that was scored as a batch has the times of the batch's first episode.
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


def largest_batch(episode_steps: int) -> int:
    return max(1, _MOST_BATCH_STEPS // episode_steps)


@dataclass(frozen=True)
class Player:
    """Plays an entry's episodes on an environment's task.

    With a `loaded` policy, that one plays every episode, as `env.reset` draws it. Without, they are
    played as in a ranking: on separate windows of any data, and each by a new policy after the
    global generators were seeded, so that no result depends on what was played before it.
    `on_progress` is told of each action, and with None when the policy has been made.
    """

    env: Any
    entry: Entry
    loaded: Any = None
    keeps_traces: bool = False
    on_progress: Callable[[Any], object] = lambda action: None

    def play(self, seeds: range) -> list[EpisodeResult]:
        """The episodes as one batch. If a user's controller cannot take one, only the first."""
        env = self._env(seeds[:1] if self.entry.tries_batches else seeds)
        with self._policy(env, seeds[0]) as (policy, drew):
            if len(seeds) == 1 or not (self.entry.tries_batches and is_plain_controller(policy)):
                return self._score(env, policy, seeds[0])
            kept_elsewhere = watch_outside_memory(policy)
            alone = self._score(env, policy, seeds[0])
            if drew() or kept_elsewhere():
                return alone
            try:
                first, *others = self._score(self._env(seeds), OnBatch(policy), seeds[0])
            except (NotElementWise, Exception):  # Any true fault will show in an episode alone.
                return alone
        agrees = math.isclose(first.cost, alone[0].cost, rel_tol=_ROUNDING)
        return alone + others if agrees else alone

    def _env(self, seeds: range) -> Any:
        return env_for(self.env, seeds, as_ranked=self.loaded is None)

    def _score(self, env: Any, policy: Any, seed: int) -> list[EpisodeResult]:
        return score(env, policy, seed, self.keeps_traces, self.on_progress)

    @contextmanager
    def _policy(self, env: Any, episode_seed: int) -> Iterator[tuple[Any, Callable[[], bool]]]:
        """The policy, and a test of whether it has drawn from a global generator."""
        if self.loaded is not None:
            yield self.loaded, _watch_generators()
            return
        with _generators_seeded(0):  # A module is imported only for its process's first episode.
            self.entry.import_code()
        with _generators_seeded(seed := private_seed(episode_seed)):
            drew = _watch_generators()
            policy = self.entry.load(env, seed)
            drew_when_made = drew()
        self.on_progress(None)
        with _generators_seeded(private_seed(seed)):
            drew = _watch_generators()
            yield policy, lambda: drew_when_made or drew()


@contextmanager
def _generators_seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, from which a user's policy may draw, and then put them back."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield


def _watch_generators() -> Callable[[], bool]:
    """A test of whether a global generator has been drawn from since now."""

    def states() -> bytes:
        torch = sys.modules.get("torch")
        of_torch = torch and torch.get_rng_state().numpy()
        return pickle.dumps((random.getstate(), np.random.get_state(), of_torch))  # noqa: NPY002

    before = states()
    return lambda: states() != before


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
    results = list(measured(simulator, table, simulator.terminal_cost, seed, keep_trace))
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


def measured(
    simulator: Simulator, table: Array, terminal_costs: Array, seed: int, keep_trace: bool
) -> Iterator[EpisodeResult]:
    """Each episode's result from its `info` at the start and in every step. Its times are NaN."""
    plant = simulator.task.plant
    disturbances = dict(zip(plant.disturbances.names, simulator.true_disturbances(), strict=True))
    parameters = Values({n: simulator.episodes.coefficients[n] for n in plant.parameters.as_dict()})
    for i, own in enumerate(table.T):
        start = Values(zip(simulator.info_names, own[:, 0].tolist(), strict=True))
        trace = Values(zip(simulator.info_names, own[:, 1:].copy(), strict=True))
        true = {name: values[:-1, i].copy() for name, values in disturbances.items()}
        terminal_cost = float(terminal_costs[0, i])
        whole = Values({**true, **trace, "start": start, "terminal_cost": terminal_cost})
        whole.parameters = map_varying(parameters, itemgetter(i))
        travel = sum(
            np.abs(np.diff(trace[a.name], prepend=start[a.name])).sum() / (a.high - a.low)
            for a in plant.actions
        )
        yield EpisodeResult(
            seed=seed + i,
            cost=float(trace.cost.sum()),
            violation=float(trace.violation.sum()),
            violating_steps=violating_steps(plant, trace),
            metrics={name: float(value) for name, value in plant.metrics(whole).items()},
            travel=float(travel),
            solver_failures=0,
            solver_status=None,
            median_decision_seconds=np.nan,
            worst_decision_seconds=np.nan,
            trace=trace if keep_trace else None,
        )
