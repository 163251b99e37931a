"""From episodes to ranked rows, with their intervals and ties."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from math import isnan
from statistics import fmean, median
from typing import Any

import numpy as np

from water_bench.leaderboard.rank.statistics import (
    FEWEST_EPISODES,
    FEWEST_SEEDS,
    excess_interval,
    mean_interval,
)
from water_bench.leaderboard.records import (
    RECORDED,
    REFERENCE,
    Board,
    Interval,
    Row,
    Run,
    this_machine,
)
from water_bench.scoring.entry import BUDGETS
from water_bench.scoring.policy_names import ORACLE
from water_envs.plant.signals import Array


def rank_rows(board: Board) -> None:
    """Give a board whose episodes have been played its rows, best first."""
    rows = [
        Row(board.env, board.scenario, name, runs[0].entry.kind, board.fingerprint)
        for name, runs in board.runs.items()
    ]
    for row in rows:
        _summarise(row, board.runs[row.policy])
    rows.sort(key=lambda r: (r.mean_cost is None, r.kind != "oracle", r.mean_cost or 0, r.policy))
    _compare([row for row in rows if row.error is None], board.schedule.dates)
    board.rows, board.warnings = rows, _warnings(board.runs)
    board.too_few = _too_few(rows, board.schedule.independent)


def leaders(board: Board) -> tuple[int, dict[str, Run]]:
    """The seed of the episode to draw, and the runs to draw on it.

    They are the best row, the next, and any log or else the best of another kind, where their
    costs differ most.
    """
    rows = [row for row in board.rows if row.rank]
    logs = [row for row in rows[2:] if row.kind == "recorded"]
    chosen = rows[:2] + (logs or [row for row in rows if row.kind != rows[0].kind])[:1]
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
    """Each warning once, after the rows that raised it. Figures in its text are ignored."""
    raised: dict[str, tuple[str, dict[str, None]]] = {}
    for name, run in ((name, run) for name, group in runs.items() for run in group):
        for text in (text for seed in sorted(run.episodes) for text in run.episodes[seed].warnings):
            raised.setdefault(re.sub(r"-?\d[\d.,e+-]*", "0", text), (text, {}))[1][name] = None
    return [f"Warning from {', '.join(names)}: {text}" for text, names in raised.values()]


def _summarise(row: Row, runs: Sequence[Run]) -> None:
    seeds, row.given = runs[0].seeds, list(runs[0].entry.disclosures)
    row.replay_agreed = runs[0].replay_agreed
    row.error = next((run.errors[min(run.errors)] for run in runs if run.errors), None)
    if row.error is not None:
        return
    records = [run.episodes[seed] for run in runs for seed in seeds]
    episodes = [each.result for each in records]
    row.costs = [[run.episodes[seed].result.cost for seed in seeds] for run in runs]
    row.mean_cost = fmean(e.cost for e in episodes)
    row.violation = fmean(e.violation for e in episodes)
    row.violating_steps = fmean(e.violating_steps for e in episodes)
    row.travel = fmean(e.travel for e in episodes)
    # Shipped episodes may lack a metric that computed ones have.
    for name in (name for name in episodes[0].metrics if all(name in e.metrics for e in episodes)):
        mean = fmean(e.metrics[name] for e in episodes)
        row.metrics[name] = mean if np.isfinite(mean) else None
    row.solver_failures = sum(e.solver_failures for e in episodes)
    row.shipped = any(run.shipped for run in runs)
    row.help = runs[0].entry.training.get("help")
    steps, seconds = (_mean([run.entry.budget.get(key) for run in runs]) for key in BUDGETS)
    row.budget_simulator_steps = None if steps is None else round(steps)
    row.budget_cpu_seconds = None if seconds is None else round(seconds, 1)
    row.interventions = _mean([e.interventions for e in episodes])
    if row.kind == "oracle":
        row.solver_status = ", ".join(sorted({str(e.solver_status) for e in episodes}))
        return
    if row.kind == "recorded":
        return
    timed = [each for each in records if not isnan(each.result.median_decision_seconds)]
    row.median_decision_seconds = median(each.result.median_decision_seconds for each in timed)
    row.worst_decision_seconds = max(each.result.worst_decision_seconds for each in timed)
    row.machines = sorted({each.machine for each in timed})
    row.timed_elsewhere = row.machines != [this_machine()]


def _mean(values: Sequence[Any]) -> float | None:
    """The mean, or None if any value is unknown."""
    return None if None in values else fmean(values)


def _compare(rows: Sequence[Row], dates: Sequence[int]) -> None:
    costs = {row.policy: np.array(row.costs) for row in rows}

    def paired(name: str, other: str) -> tuple[Array, Array, Sequence[int]]:
        """Two rows' costs and the dates, on the episodes that both played."""
        count = min(costs[name].shape[1], costs[other].shape[1])
        return costs[name][:, :count], costs[other][:, :count], dates[:count]

    def excess(name: str, reference: str) -> tuple[float | None, Interval | None]:
        """How much more a row costs than another in percent, and the interval of that."""
        own, theirs, when = paired(name, reference)
        if not (size := abs(theirs.mean())):
            return None, None
        percent = float(100 * (own.mean() - theirs.mean()) / size)
        if len(set(when)) == 1 or name == reference:
            return percent, None
        low, high = excess_interval(own, theirs, when)
        return percent, (100 * low, 100 * high)

    has_log = any(row.kind == "recorded" for row in rows)
    for row in rows:
        own, _, when = paired(row.policy, row.policy)
        if len(set(when)) > 1:
            row.cost_interval = mean_interval(own, when)
        if ORACLE in costs:
            own, oracle, _ = paired(row.policy, ORACLE)
            row.times_oracle = float(own.mean() / oracle.mean()) if oracle.mean() else None
        if REFERENCE in costs:
            row.percent_over_tuned_mpc, row.percent_interval = excess(row.policy, REFERENCE)
        if has_log:
            row.percent_over_recorded, row.percent_over_recorded_interval = excess(
                row.policy, RECORDED
            )
    ranked = [row for row in rows if row.kind != "oracle"]
    for rank, row in enumerate(ranked, start=1):
        row.rank = rank
    for first, second in combinations(ranked if len(set(dates)) > 1 else (), 2):
        # In the order that gave the interval which is shown, so that the two always agree.
        pair = sorted((first.policy, second.policy), key=lambda n: (n == RECORDED, n == REFERENCE))
        low, high = excess_interval(*paired(*pair))
        if low <= 0 <= high:
            first.tied_with.append(second.policy)
            second.tied_with.append(first.policy)
