"""The leaderboard as tables and remarks, which the terminal and the files share."""

from collections.abc import Sequence
from itertools import groupby

from water_bench.leaderboard.boards import Board, Row
from water_bench.leaderboard.playing import this_machine
from water_bench.leaderboard.running import FULL_EPISODES
from water_bench.leaderboard.statistics import Interval
from water_bench.tables import Figures, Table, cell

ELSEWHERE = "†"


def episodes_of(board: Board) -> str:
    count = len(board.seeds)
    return f"{count} episode{'s' * (count > 1)} from seed {board.seeds[0]:,}"


def ranking(board: Board) -> Table:
    ranks = {row.policy: row.rank for row in board.rows if row.rank}
    header = ["policy", "rank", "tied with", "mean cost", "95% interval", "× oracle"]
    header += ["% over tuned MPC", "its 95% interval", "violation"]
    rows = [
        [
            row.policy,
            row.rank,
            _spans([ranks[name] for name in row.tied_with]),
            "failed" if row.error is not None else row.mean_cost,
            _interval(row.cost_interval),
            row.times_oracle,
            percent(row.percent_over_tuned_mpc),
            percent_interval(row.percent_interval),
            _rounded(row.violation, 4),
        ]
        for row in board.rows
    ]
    return Table(f"{board.env}, {board.scenario}: {episodes_of(board)}", header, rows)


def details(board: Board) -> Table:
    """The plant's own metrics and what each policy took, in the order of the ranking."""
    names = list(dict.fromkeys(name for row in board.rows for name in row.metrics))
    header = ["policy", *names, "steps outside", "travel", "solver failures"]
    filtered = any(row.interventions is not None for row in board.rows)
    header += ["interventions"] * filtered
    header += ["median ms", "worst ms", "budget steps", "budget CPU s"]
    rows = [
        [
            row.policy,
            *(_rounded(row.metrics.get(name), 4) for name in names),
            _rounded(row.violating_steps, 1),
            _rounded(row.travel, 2),
            row.solver_failures,
            *[_rounded(row.interventions, 1)] * filtered,
            _milliseconds(row, row.median_decision_seconds),
            _milliseconds(row, row.worst_decision_seconds),
            row.budget_simulator_steps,
            _rounded(row.budget_cpu_seconds, 0),
        ]
        for row in board.rows
        if row.error is None
    ]
    return Table(f"{board.env}, {board.scenario}: details", header, rows)


def failures(board: Board) -> list[str]:
    return [f"{row.policy} failed: {row.error}" for row in board.rows if row.error is not None]


def remarks(board: Board) -> list[str]:
    said = [*board.remarks, *board.warnings, *failures(board), *board.oracle_remarks]
    for row in board.rows:
        if row.solver_status is not None:
            said.append(f"The {row.policy} is a yardstick. Its solver said: {row.solver_status}.")
        elif row.help is not None:
            said.append(f"{row.policy} had help: {row.help}.")
    if several := [f"{r.policy} ({len(r.costs)})" for r in board.rows if len(r.costs) > 1]:
        said.append(f"Means over all training seeds: {', '.join(several)}.")
    if count := sum(row.shipped for row in board.rows):
        said.append(f"{count} rows come from the shipped results, since the fingerprints agree.")
    others = {machine for row in board.rows for machine in row.machines} - {this_machine()}
    if others:
        said.append(f"{ELSEWHERE} Timed on another machine: {'; '.join(sorted(others))}.")
    return said


def caveat(boards: Sequence[Board]) -> str | None:
    count = len(boards[0].seeds)
    if count >= FULL_EPISODES:
        return None
    return (
        f"This is the quick run, on {count} episode{'s' * (count > 1)}, so close rows cannot be "
        "told apart. --full runs the whole benchmark."
    )


def percent(value: float | None) -> Figures | None:
    if value is None:
        return None
    digits = 2 if abs(value) < 10 else 1 if abs(value) < 100 else 0
    return Figures(f"{value:+,.{digits}f}" if value else "0")


def percent_interval(ends: Interval | None) -> Figures | None:
    return ends and Figures(f"{percent(ends[0])} to {percent(ends[1])}")


def _interval(ends: Interval | None) -> Figures | None:
    return ends and Figures(f"{cell(ends[0])} to {cell(ends[1])}")


def _spans(ranks: Sequence[int]) -> str:
    """As in "1, 3-5"."""
    pairs = groupby(enumerate(sorted(ranks)), lambda pair: pair[1] - pair[0])
    runs = [[rank for _, rank in run] for _, run in pairs]
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def _milliseconds(row: Row, seconds: float | None) -> Figures | None:
    if seconds is None:
        return None
    return Figures(cell(float(f"{1e3 * seconds:.3g}")) + ELSEWHERE * row.timed_elsewhere)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits) + 0.0
