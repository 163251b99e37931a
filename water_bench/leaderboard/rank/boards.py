"""From episodes to ranked rows, with their intervals and ties."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from math import isnan
from statistics import fmean, median
from typing import Any

import numpy as np

from water_bench.leaderboard.play.entries import REFERENCE, Contestant
from water_bench.leaderboard.play.episode import Played, this_machine
from water_bench.leaderboard.play.schedule import Schedule
from water_bench.leaderboard.rank.statistics import (
    FEWEST_EPISODES,
    FEWEST_SEEDS,
    Interval,
    excess_interval,
    mean_interval,
)
from water_bench.scoring.evaluation import remarks_on
from water_bench.scoring.policy_names import BUDGETS, ORACLE
from water_envs import Plant
from water_envs.plant.signals import Array


@dataclass
class Run:
    """One contestant's episodes and failures, by seed.

    `expected` has shipped episodes that wait for the first to be played again.
    """

    contestant: Contestant
    seeds: range
    episodes: dict[int, Played] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    shipped: bool = False
    expected: dict[int, Played] = field(default_factory=dict)
    replay_agreed: bool | None = None


@dataclass
class Row:
    """One policy's results. Figures are means over episodes and training seeds, unless stated.

    A policy that failed has its `error`, and None for its figures. The oracle may have played only
    the first episodes, and is then compared with the other rows on those.

    Attributes:
        env: The environment's id.
        scenario: The scenario's name.
        policy: The row's name.
        kind: "controller", "agent", "oracle", or "own" for any other entry.
        fingerprint: A digest of the environment. Compare only rows that share it.
        rank: The row's place, from 1. The oracle has none.
        tied_with: The rows whose difference from this one has a 95% interval that includes zero.
        mean_cost: The mean episode cost.
        cost_interval: Its 95% interval.
        times_oracle: The mean cost as a multiple of the oracle's.
        percent_over_tuned_mpc: How far the mean cost is above that of `tuned-mpc`, in percent.
        percent_interval: The 95% interval of that.
        violation: The distance outside the plant's limits, summed over an episode's steps.
        violating_steps: The steps of an episode that were outside the limits.
        travel: How far the actuators moved in an episode, in multiples of their ranges.
        metrics: The plant's own measures, by name.
        solver_failures: The failed optimisations in all episodes together.
        solver_status: What the oracle's solver said.
        median_decision_seconds: The median time for one action, in s.
        worst_decision_seconds: The longest time for one action in any episode, in s.
        timed_elsewhere: Whether any of those times is from another machine.
        machines: The machines that timed them.
        budget_simulator_steps: The steps simulated to tune the controller, or in one training run.
        budget_cpu_seconds: The processor time for the same, in s.
        help: The controller that a hybrid agent acts through.
        shipped: Whether its episodes come from the shipped results.
        costs: Every episode's cost, in one list for each training seed.
        error: Why the policy failed, if it did.
        interventions: The steps of an episode in which the safety filter changed the action.
        given: What it was given besides its readings, and any observations that it ignores.
        replay_agreed: Whether a shipped episode, played again, cost the same. None if none was.
    """

    env: str
    scenario: str
    policy: str
    kind: str
    fingerprint: str
    rank: int | None = None
    tied_with: list[str] = field(default_factory=list)
    mean_cost: float | None = None
    cost_interval: Interval | None = None
    times_oracle: float | None = None
    percent_over_tuned_mpc: float | None = None
    percent_interval: Interval | None = None
    violation: float | None = None
    violating_steps: float | None = None
    travel: float | None = None
    metrics: dict[str, float | None] = field(default_factory=dict)
    solver_failures: int | None = None
    solver_status: str | None = None
    median_decision_seconds: float | None = None
    worst_decision_seconds: float | None = None
    timed_elsewhere: bool = False
    machines: list[str] = field(default_factory=list)
    budget_simulator_steps: int | None = None
    budget_cpu_seconds: float | None = None
    help: str | None = None
    shipped: bool = False
    costs: list[list[float]] = field(default_factory=list)
    error: str | None = None
    interventions: float | None = None
    given: list[str] = field(default_factory=list)
    replay_agreed: bool | None = None


@dataclass(frozen=True)
class Board:
    """The ranked rows of one environment and scenario.

    `too_few` says why no winner is declared, if the evidence is too thin for one.
    """

    env: str
    scenario: str
    fingerprint: str
    plant: Plant
    schedule: Schedule
    rows: list[Row]
    runs: Mapping[str, Sequence[Run]]
    remarks: list[str]
    oracle_remarks: Sequence[str]
    warnings: list[str]
    too_few: str | None
    commit: str | None

    @property
    def seeds(self) -> range:
        return self.schedule.seeds

    @property
    def winner(self) -> str | None:
        """The first row, if it is tied with no other."""
        first = next((row for row in self.rows if row.rank), None)
        return None if first is None or first.tied_with or self.too_few else first.policy


def ranked(
    env: Any,
    fingerprint: str,
    schedule: Schedule,
    runs: Mapping[str, Sequence[Run]],
    oracle_remarks: Sequence[str] = (),
    commit: str | None = None,
) -> Board:
    task = env.unwrapped.task
    rows = [
        Row(env.spec.id, task.scenario_name, name, group[0].contestant.kind, fingerprint)
        for name, group in runs.items()
    ]
    for row in rows:
        _summarise(row, runs[row.policy])
    rows.sort(key=lambda r: (r.mean_cost is None, r.kind != "oracle", r.mean_cost or 0, r.policy))
    _compare([row for row in rows if row.error is None], schedule.dates)
    return Board(
        env.spec.id,
        task.scenario_name,
        fingerprint,
        task.plant,
        schedule,
        rows,
        runs,
        [*remarks_on(env), *schedule.remarks],
        oracle_remarks,
        _warnings(runs),
        _too_few(rows, schedule.independent),
        commit,
    )


def leaders(board: Board) -> tuple[int, dict[str, Run]]:
    """The episode to draw and whose it is: the best row, the next, and the best of another kind.

    It is the one on which their costs differ most.
    """
    rows = [row for row in board.rows if row.rank]
    chosen = rows[:2] + [row for row in rows if row.kind != rows[0].kind][:1]
    runs = {row.policy: board.runs[row.policy][0] for row in chosen}
    spreads = np.ptp([row.costs[0] for row in chosen], axis=0) if chosen else [0]
    return board.seeds[int(np.argmax(spreads))], runs


def _too_few(rows: Sequence[Row], independent: int) -> str | None:
    if independent == 1:
        return "One independent episode gives no interval, so no ties or winner are shown."
    if independent < FEWEST_EPISODES:
        return (
            f"{independent} independent episodes are too few for the intervals to be trusted, so "
            f"no winner is declared. That takes {FEWEST_EPISODES}."
        )
    for row in [row for row in rows if row.rank][:2]:
        if (count := len(row.costs)) < FEWEST_SEEDS and (count > 1 or row.kind == "agent"):
            return (
                f"{row.policy} has {count} training seed{'s' * (count > 1)}, too few to show how "
                f"its training varies, so no winner is declared. That takes {FEWEST_SEEDS}."
            )
    return None


def _warnings(runs: Mapping[str, Sequence[Run]]) -> list[str]:
    """Each warning once, after the rows that raised it. Those that differ in figures are one."""
    raised: dict[str, tuple[str, dict[str, None]]] = {}
    for name, run in ((name, run) for name, group in runs.items() for run in group):
        for text in (text for seed in sorted(run.episodes) for text in run.episodes[seed].warnings):
            raised.setdefault(re.sub(r"-?\d[\d.,e+-]*", "0", text), (text, {}))[1][name] = None
    return [f"Warning from {', '.join(names)}: {text}" for text, names in raised.values()]


def _summarise(row: Row, runs: Sequence[Run]) -> None:
    seeds, row.given = runs[0].seeds, list(runs[0].contestant.given)
    row.replay_agreed = runs[0].replay_agreed
    row.error = next((run.errors[min(run.errors)] for run in runs if run.errors), None)
    if row.error is not None:
        return
    played = [run.episodes[seed] for run in runs for seed in seeds]
    episodes = [each.result for each in played]
    row.costs = [[run.episodes[seed].result.cost for seed in seeds] for run in runs]
    row.mean_cost = fmean(e.cost for e in episodes)
    row.violation = fmean(e.violation for e in episodes)
    row.violating_steps = fmean(e.violating_steps for e in episodes)
    row.travel = fmean(e.travel for e in episodes)
    for name in episodes[0].metrics:
        mean = fmean(e.metrics[name] for e in episodes)
        row.metrics[name] = mean if np.isfinite(mean) else None
    row.solver_failures = sum(e.solver_failures for e in episodes)
    row.shipped = any(run.shipped for run in runs)
    row.help = runs[0].contestant.training.get("help")
    steps, seconds = (_mean([run.contestant.budget.get(key) for run in runs]) for key in BUDGETS)
    row.budget_simulator_steps = None if steps is None else round(steps)
    row.budget_cpu_seconds = None if seconds is None else round(seconds, 1)
    row.interventions = _mean([e.interventions for e in episodes])
    if row.kind == "oracle":
        row.solver_status = ", ".join(sorted({str(e.solver_status) for e in episodes}))
        return
    timed = [each for each in played if not isnan(each.result.median_decision_seconds)]
    row.median_decision_seconds = median(each.result.median_decision_seconds for each in timed)
    row.worst_decision_seconds = max(each.result.worst_decision_seconds for each in timed)
    row.machines = sorted({each.machine for each in timed})
    row.timed_elsewhere = row.machines != [this_machine()]


def _mean(values: Sequence[Any]) -> float | None:
    """None unless all are known."""
    return None if None in values else fmean(values)


def _compare(rows: Sequence[Row], dates: Sequence[int]) -> None:
    costs = {row.policy: np.array(row.costs) for row in rows}

    def paired(name: str, other: str) -> tuple[Array, Array, Sequence[int]]:
        """On the episodes that both played."""
        count = min(costs[name].shape[1], costs[other].shape[1])
        return costs[name][:, :count], costs[other][:, :count], dates[:count]

    for row in rows:
        own, _, when = paired(row.policy, row.policy)
        if len(set(when)) > 1:
            row.cost_interval = mean_interval(own, when)
        if ORACLE in costs:
            own, oracle, _ = paired(row.policy, ORACLE)
            row.times_oracle = float(own.mean() / oracle.mean()) if oracle.mean() else None
        if REFERENCE in costs:
            own, tuned, when = paired(row.policy, REFERENCE)
            if size := abs(tuned.mean()):
                row.percent_over_tuned_mpc = float(100 * (own.mean() - tuned.mean()) / size)
                if len(set(when)) > 1 and row.policy != REFERENCE:
                    low, high = excess_interval(own, tuned, when)
                    row.percent_interval = 100 * low, 100 * high
    contestants = [row for row in rows if row.kind != "oracle"]
    for rank, row in enumerate(contestants, start=1):
        row.rank = rank
    for first, second in combinations(contestants if len(set(dates)) > 1 else (), 2):
        # In the order that gave the interval which is shown, so that the two always agree.
        pair = sorted((first.policy, second.policy), key=lambda name: name == REFERENCE)
        low, high = excess_interval(*paired(*pair))
        if low <= 0 <= high:
            first.tied_with.append(second.policy)
            second.tied_with.append(first.policy)
