"""From episodes to ranked rows, with their intervals and verdicts."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from math import isnan
from statistics import fmean, median
from typing import Any

import numpy as np

from water_bench.leaderboard.rank.breakdown import by_site, deciding_parts
from water_bench.leaderboard.rank.comparison import Scores, both_ways, compare
from water_bench.leaderboard.rank.statistics import mean_interval
from water_bench.leaderboard.records import (
    RECORDED,
    REFERENCE,
    Board,
    Comparison,
    Interval,
    Row,
    Run,
    Verdict,
    this_machine,
)
from water_bench.scoring.entry import BUDGETS, PLANT_SECONDS, given_to, mean_budget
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


def scores_of(board: Board, row: Row) -> Scores:
    costs, schedule = np.array(row.costs), board.schedule
    dates = np.array(schedule.dates[: costs.shape[1]]) if schedule.sites else None
    return Scores(row.policy, costs, dates, trained=row.kind == "agent")


def best_against(board: Board, names: Collection[str], other: str) -> tuple[str, Comparison] | None:
    """The best of the named rows, and its comparison with another, which allows for that choice.

    The best of several may have been lucky, so it needs a wider interval to win or tie. Luck
    cannot have made it lose, and a row that beats every other has already passed that test.
    """
    rows = {row.policy: row for row in board.ranked}
    chosen = [name for name in rows if name in names and name != other]
    if not chosen or other not in rows:
        return None
    best, usual = chosen[0], board.comparisons[chosen[0], other]
    if usual.verdict in ("loses", "undecided") or best == board.winner:
        return best, usual
    return best, compare(scores_of(board, rows[best]), scores_of(board, rows[other]), len(chosen))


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
    entries = [run.entry for run in runs]
    seeds, row.given = runs[0].seeds, given_to(entries)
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
    steps, seconds, row.budget_plant_seconds = map(
        mean_budget(entries).get, (*BUDGETS, PLANT_SECONDS)
    )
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
    scores = {row.policy: scores_of(board, row) for row in rows}
    board.comparisons = {}
    for a, b in combinations(scores, 2):
        board.comparisons[a, b], board.comparisons[b, a] = both_ways(scores[a], scores[b])
    for row in rows:
        own, row.reference = scores[row.policy], board.reference
        row.comparison = board.compare(row.policy, row.reference)
        if own.independent > 1:
            row.cost_interval = mean_interval(own.costs, own.dates)
        if ORACLE in scores and (least := scores[ORACLE].costs.mean()):
            row.times_oracle = float(own.costs[:, : scores[ORACLE].episodes].mean() / least)
        if REFERENCE in scores:
            row.percent_over_tuned_mpc, row.percent_interval = _excess(board, row, REFERENCE)
        if board.log_doubts and RECORDED in scores:
            excess = _excess(board, row, RECORDED)
            row.percent_over_recorded, row.percent_over_recorded_interval = excess
    for row in board.ranked:
        own, reference = scores[row.policy], scores[board.reference]
        row.tied_with = _rivals(board, row, "ties")
        row.undecided_with = _rivals(board, row, "undecided")
        row.sites = by_site(own, reference, board.schedule)
        if row.comparison is not None:
            row.decided_by = deciding_parts(own, reference, row.comparison, board.schedule)


def _excess(board: Board, row: Row, other: str) -> tuple[float | None, Interval | None]:
    if (comparison := board.compare(row.policy, other)) is None:
        return (0.0 if row.mean_cost else None), None
    return comparison.percent, comparison.interval


def _rivals(board: Board, row: Row, verdict: Verdict) -> list[str]:
    others = (other.policy for other in board.ranked if other is not row)
    return [name for name in others if board.comparisons[row.policy, name].verdict == verdict]
