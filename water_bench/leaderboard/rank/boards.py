"""From episodes to ranked rows, with their intervals and ties."""

import re
from collections.abc import Mapping, Sequence
from itertools import permutations
from math import isnan
from statistics import fmean, median
from typing import Any

import numpy as np

from water_bench.leaderboard.rank.comparison import Scores, compare
from water_bench.leaderboard.rank.statistics import (
    mean_interval,
)
from water_bench.leaderboard.records import (
    RECORDED,
    REFERENCE,
    Board,
    Row,
    Run,
    SiteResult,
    this_machine,
)
from water_bench.scoring.entry import BUDGETS
from water_bench.scoring.policy_names import ORACLE


def rank_rows(board: Board) -> None:
    """Give a board whose episodes have been played its rows, best first."""
    rows = [
        Row(board.env, board.scenario, name, runs[0].entry.kind, board.fingerprint)
        for name, runs in board.runs.items()
    ]
    for row in rows:
        _summarise(row, board.runs[row.policy])
    rows.sort(key=lambda r: (r.mean_cost is None, r.kind != "oracle", r.mean_cost or 0, r.policy))
    board.rows, board.warnings = rows, _warnings(board.runs)
    _compare(board)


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


def _compare(board: Board) -> None:
    rows = [row for row in board.rows if row.error is None]
    for place, row in enumerate((row for row in rows if row.kind != "oracle"), start=1):
        row.rank = place
    scores = {
        row.policy: Scores(row.policy, np.array(row.costs), row.kind == "agent") for row in rows
    }
    dates = np.array(board.schedule.dates)
    board.comparisons = {
        (a, b): compare(scores[a], scores[b], dates) for a, b in permutations(scores, 2)
    }
    sites = np.array(board.schedule.sites)
    for row in rows:
        own, row.reference = scores[row.policy], board.reference
        count = own.costs.shape[1]
        if len(set(when := board.schedule.dates[:count])) > 1:
            row.cost_interval = mean_interval(own.costs, when)
        if ORACLE in scores:
            oracle = scores[ORACLE].costs
            row.times_oracle = (
                float(own.costs[:, : oracle.shape[1]].mean() / oracle.mean())
                if oracle.mean()
                else None
            )
        if REFERENCE in scores:
            c = board.compare(row.policy, REFERENCE)
            row.percent_over_tuned_mpc, row.percent_interval = (
                (c.percent, c.interval) if c else (0.0, None)
            )
        if row.reference == RECORDED and board.log_doubts:
            c = board.compare(row.policy, RECORDED)
            row.percent_over_recorded, row.percent_over_recorded_interval = (
                (c.percent, c.interval) if c else (0.0, None)
            )
        row.comparison = board.compare(row.policy, row.reference)
        for site in sorted(set(sites[:count])) if len(set(sites)) > 1 and row.rank else ():
            here = sites == site
            c = row.comparison and compare(
                own.only(here), scores[row.reference].only(here), dates[here]
            )
            row.sites[str(site)] = SiteResult(int(here.sum()), float(own.costs[:, here].mean()), c)
    for row, other in permutations(board.ranked, 2):
        verdict = board.comparisons[row.policy, other.policy].verdict
        if verdict == "ties":
            row.tied_with.append(other.policy)
        elif verdict == "undecided":
            row.undecided_with.append(other.policy)
