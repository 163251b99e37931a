"""From episodes to ranked rows, with their intervals and ties."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from statistics import fmean, median
from typing import Any

import numpy as np

from water_bench.evaluation import remarks_on
from water_bench.leaderboard.entries import REFERENCE, Contestant
from water_bench.leaderboard.playing import Played, this_machine
from water_bench.leaderboard.statistics import Interval, excess_interval, mean_interval
from water_bench.policy_names import BUDGETS, ORACLE
from water_envs.core.plant import Plant

_LEADERS = 3


@dataclass
class Run:
    """One contestant's episodes and failures, by seed."""

    contestant: Contestant
    episodes: dict[int, Played] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    shipped: bool = False


@dataclass
class Row:
    """One policy's results. Figures are means over episodes and training seeds, unless stated.

    A policy that failed has its `error`, and None for its figures.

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


@dataclass(frozen=True)
class Board:
    """The ranked rows of one environment and scenario."""

    env: str
    scenario: str
    fingerprint: str
    plant: Plant
    seeds: range
    rows: list[Row]
    runs: Mapping[str, Sequence[Run]]
    remarks: list[str]
    oracle_remarks: Sequence[str]
    warnings: list[str]


def ranked(
    env: Any,
    fingerprint: str,
    seeds: range,
    runs: Mapping[str, Sequence[Run]],
    oracle_remarks: Sequence[str] = (),
) -> Board:
    task = env.unwrapped.task
    rows = [
        Row(env.spec.id, task.scenario_name, name, group[0].contestant.kind, fingerprint)
        for name, group in runs.items()
    ]
    for row in rows:
        _summarise(row, runs[row.policy], seeds)
    rows.sort(key=lambda row: (row.mean_cost is None, row.mean_cost or 0.0, row.policy))
    remarks = remarks_on(env)
    varied = len(seeds) > 1 and (task.dataset is None or task.dataset.windows > 1)
    if not varied:
        what = "One episode" if len(seeds) == 1 else "One window"
        remarks.append(f"{what} gives no interval, so no ties are shown.")
    _compare([row for row in rows if row.error is None], varied)
    return Board(
        env.spec.id,
        task.scenario_name,
        fingerprint,
        task.plant,
        seeds,
        rows,
        runs,
        remarks,
        oracle_remarks,
        _warnings(runs),
    )


def leaders(board: Board) -> dict[str, Run]:
    """Whose first episode to draw: the best rows, and the best agent if it is not among them."""
    first = {
        row.policy: run
        for row in board.rows
        if row.rank and (run := board.runs[row.policy][0]).episodes[board.seeds[0]].result.trace
    }
    learnt = [name for name, run in first.items() if run.contestant.kind == "agent"]
    chosen = {*list(first)[:_LEADERS], *learnt[:1]}
    return {name: run for name, run in first.items() if name in chosen}


def _warnings(runs: Mapping[str, Sequence[Run]]) -> list[str]:
    """Each warning once, after the rows that raised it. Those that differ in figures are one."""
    raised: dict[str, tuple[str, dict[str, None]]] = {}
    for name, run in ((name, run) for name, group in runs.items() for run in group):
        for text in (text for seed in sorted(run.episodes) for text in run.episodes[seed].warnings):
            raised.setdefault(re.sub(r"-?\d[\d.,e+-]*", "0", text), (text, {}))[1][name] = None
    return [f"Warning from {', '.join(names)}: {text}" for text, names in raised.values()]


def _summarise(row: Row, runs: Sequence[Run], seeds: range) -> None:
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
    row.median_decision_seconds = median(e.median_decision_seconds for e in episodes)
    row.worst_decision_seconds = max(e.worst_decision_seconds for e in episodes)
    row.machines = sorted({each.machine for each in played})
    row.timed_elsewhere = row.machines != [this_machine()]


def _mean(values: Sequence[Any]) -> float | None:
    """None unless all are known."""
    return None if None in values else fmean(values)


def _compare(rows: Sequence[Row], with_intervals: bool) -> None:
    costs = {row.policy: np.array(row.costs) for row in rows}
    means = {row.policy: row.mean_cost for row in rows}
    oracle, tuned = means.get(ORACLE), means.get(REFERENCE)
    for row in rows:
        assert row.mean_cost is not None
        row.times_oracle = row.mean_cost / oracle if oracle else None
        if with_intervals:
            row.cost_interval = mean_interval(costs[row.policy])
        if tuned:
            row.percent_over_tuned_mpc = 100 * (row.mean_cost - tuned) / abs(tuned)
            if with_intervals and row.policy != REFERENCE:
                low, high = excess_interval(costs[row.policy], costs[REFERENCE])
                row.percent_interval = 100 * low, 100 * high
    contestants = [row for row in rows if row.kind != "oracle"]
    for rank, row in enumerate(contestants, start=1):
        row.rank = rank
    for first, second in combinations(contestants if with_intervals else (), 2):
        # In the order that gave the interval which is shown, so that the two always agree.
        pair = sorted((first.policy, second.policy), key=lambda name: name == REFERENCE)
        low, high = excess_interval(costs[pair[0]], costs[pair[1]])
        if low <= 0 <= high:
            first.tied_with.append(second.policy)
            second.tied_with.append(first.policy)
