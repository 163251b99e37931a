"""The leaderboard as tables and remarks, which the terminal and the files share."""

import textwrap
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from water_bench.leaderboard.records import REFERENCE, Board, Interval, Row, this_machine
from water_bench.output.tables import Figures, Table, cell
from water_envs import Plant

PRACTICE = "rules"
"""The row that shows how a plant is run today."""
ELSEWHERE = "†"
WIDTH = 100
"""Columns of a terminal."""
_LARGE_PERCENT = 100
"""From here on, a gap reads better as a multiple."""
_USUAL_MEASURES = 3
"""How many of its metrics a ranking shows for a plant that names no main ones."""


def episodes_of(board: Board) -> str:
    count = len(board.seeds)
    return f"{count:,} episode{'s' * (count > 1)} from seed {board.seeds[0]:,}"


def ranking(board: Board) -> Table:
    """Each row's place and cost, and then its main measures."""
    costs, measures = _costs(board), _measures(board)
    rows = [[*left, *right[1:]] for left, right in zip(costs.rows, measures.rows, strict=True)]
    return Table(costs.title, [*costs.header, *measures.header[1:]], rows)


def on_screen(board: Board) -> list[Table]:
    """The ranking, in two tables if one would be wider than a terminal."""
    whole = ranking(board)
    fits = max(map(len, whole.text(WIDTH).splitlines()[1:])) <= WIDTH
    return [whole] if fits else [_costs(board), _measures(board)]


def folded(texts: Sequence[str]) -> str:
    """Paragraphs in lines that fit a terminal."""
    return "\n".join(
        textwrap.fill(text, WIDTH, break_on_hyphens=False, break_long_words=False) for text in texts
    )


def main_metrics(board: Board) -> list[str]:
    """The metrics that the ranking shows. Shipped results may lack one that is newer than they."""
    known = list(dict.fromkeys(name for row in board.rows for name in row.metrics))
    return [name for name in board.plant.main_metrics or known[:_USUAL_MEASURES] if name in known]


def violation_heading(plant: Plant) -> str:
    """The violation is a sum over the steps, and over limits whose units may differ."""
    units = _limited_units(plant)
    if len(units) > 1:
        return f"violation ({' + '.join(units)}, times steps)"
    return "violation" if units in ([], ["-"]) else f"violation ({units[0]}·steps)"


def metric_heading(plant: Plant, name: str) -> str:
    return f"{name} ({plant.metric_units[name]})" if name in plant.metric_units else name


def _limited_units(plant: Plant) -> list[str]:
    return list(dict.fromkeys(signal.unit for signal in plant.margin_signals))


def _measures(board: Board) -> Table:
    plant, names = board.plant, main_metrics(board)
    mixed = len(_limited_units(plant)) > 1  # Such a sum says little, and a count of steps more.
    header = ["policy", *(metric_heading(plant, name).replace("_", " ") for name in names)]
    header += [violation_heading(plant), *["steps outside limits"] * mixed]
    practice = [row for row in board.rows if row.policy == PRACTICE and row.costs]
    header += [f"cost against {row.policy}" for row in practice]
    rows = [
        [
            row.policy,
            *(_rounded(row.metrics.get(name), 4) for name in names),
            _rounded(row.violation, 4),
            *[_rounded(row.violating_steps, 1)] * mixed,
            *(gap_to(other, row) for other in practice),
        ]
        for row in board.rows
    ]
    return Table(f"{board.env}, {board.scenario}: measures of a mean episode", header, rows)


def _costs(board: Board) -> Table:
    ranks = {row.policy: row.rank for row in board.rows if row.rank}
    header = [
        "policy",
        "rank",
        "tied with",
        "mean cost",
        f"against {board.reference}",
        "95% interval",
    ]
    rows = [
        [
            row.policy,
            row.rank,
            _spans([ranks[name] for name in row.tied_with]),
            "failed" if row.error is not None else row.mean_cost,
            gap(board, row, board.reference),
            gap_interval(board, row, board.reference),
        ]
        for row in board.rows
    ]
    return Table(f"{board.env}, {board.scenario}: {episodes_of(board)}", header, rows)


def gap_to(other: Row, row: Row) -> Figures | None:
    """On the episodes that both played."""
    if row is other or not row.costs:
        return None
    count = min(len(row.costs[0]), len(other.costs[0]))
    own, theirs = (np.array(each.costs)[:, :count].mean() for each in (row, other))
    return Figures(f"{_signed(100 * (own - theirs) / abs(theirs))}%") if theirs else None


def disclosures(board: Board) -> Table:
    rows = [[row.policy, "; ".join(row.given)] for row in board.rows if row.given]
    title = f"{board.env}, {board.scenario}: what each row was given"
    return Table(title, ["policy", "given"], rows)


def details(board: Board) -> Table:
    """The plant's own metrics and what each policy took, in the order of the ranking."""
    names = list(dict.fromkeys(name for row in board.rows for name in row.metrics))
    header = ["policy", "95% interval of the mean cost", "times the oracle's cost"]
    header += [metric_heading(board.plant, name) for name in names]
    header += ["steps outside limits", "travel (ranges)", "solver failures"]
    filtered = any(row.interventions is not None for row in board.rows)
    header += ["interventions"] * filtered
    header += ["median decision (ms)", "worst decision (ms)", "budget (steps)", "budget (CPU s)"]
    rows = [
        [
            row.policy,
            _interval(row.cost_interval),
            row.times_oracle,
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


def tables(board: Board) -> list[Table]:
    return [table for table in (ranking(board), disclosures(board), details(board)) if table.rows]


def failures(board: Board) -> list[str]:
    return [f"{row.policy} failed: {row.error}" for row in board.rows if row.error is not None]


def remarks(board: Board, details: bool = True, times: bool = True) -> list[str]:
    """A board's remarks. Those on the `details`, or only on their `times`, can be left out."""
    said = [*board.remarks, *_independence(board), *board.warnings, *failures(board)]
    said += [*_on_the_oracle(board, details), *_sources(board)]
    if several := [f"{r.policy} ({len(r.costs)})" for r in board.rows if len(r.costs) > 1]:
        said.append(f"Means over all training seeds: {', '.join(several)}.")
    if board.replay is not None:
        said.append(
            "To play or plot an episode, give its seed and any data or parameters of this run: "
            f"water-bench evaluate {board.replay} --episodes 1"
        )
    if not details:
        return said
    said += [f"{row.policy} had help: {row.help}." for row in board.rows if row.help is not None]
    if board.commit:
        said.append(f"The built-in rows were fixed in commit {board.commit}, before this test.")
    others = {machine for row in board.rows for machine in row.machines} - {this_machine()}
    if others and times:
        said.append(f"{ELSEWHERE} Timed on another machine: {'; '.join(sorted(others))}.")
    return said


def gap(board: Board, row: Row, reference: str = REFERENCE) -> Figures | None:
    """A row's cost against the reference's, as in "+4.31%" or "220 times"."""
    if (percent := row.against(reference)[0]) is None or row.policy == reference:
        return None
    large = _is_large(board, row, reference)
    return Figures(f"{_times(percent)} times" if large else f"{_signed(percent)}%")


def gap_interval(board: Board, row: Row, reference: str) -> Figures | None:
    if (interval := row.against(reference)[1]) is None:
        return None
    written, unit = (_times, " times") if _is_large(board, row, reference) else (_signed, "%")
    return Figures(" to ".join(map(written, interval)) + unit)


def _is_large(board: Board, row: Row, reference: str) -> bool:
    """Whether a gap is shown as a multiple, which needs a reference cost above zero."""
    cost = next(each.mean_cost or 0 for each in board.rows if each.policy == reference)
    return cost > 0 and (row.against(reference)[0] or 0) >= _LARGE_PERCENT


def _times(percent: float) -> str:
    times = float(f"{1 + percent / 100:.2g}")
    return f"{times:.1f}" if abs(times) < 10 else cell(times)


def _signed(percent: float) -> str:
    digits = 2 if abs(percent) < 10 else 1 if abs(percent) < 100 else 0
    return f"{percent:+,.{digits}f}" if percent else "0"


def _independence(board: Board) -> list[str]:
    said, independent = [], board.schedule.independent
    if independent < len(board.seeds):
        said.append(
            f"Episodes that share dates are resampled together, so these count as {independent:,}."
        )
    return said + ([board.too_few] if board.too_few else [])


def _on_the_oracle(board: Board, details: bool) -> list[str]:
    said = list(board.oracle_remarks)
    for row in (row for row in board.rows if row.solver_status is not None):
        if (count := len(row.costs[0])) < len(board.seeds):
            said.append(
                f"The {row.policy} played the first {count} episodes. Its figures are for those."
            )
        if details:
            said.append(f"The {row.policy} is a yardstick. Its solver said: {row.solver_status}.")
    return said


def _sources(board: Board) -> list[str]:
    """Which rows were computed, and which come from the shipped results."""
    sources = {
        "From the shipped results, after one episode was played again and agreed": [
            row for row in board.rows if row.replay_agreed
        ],
        "From the shipped results, since their code is what was checked": [
            row for row in board.rows if row.shipped and not row.replay_agreed
        ],
        "Computed in full, since their code or settings are not those of the shipped results": [
            row for row in board.rows if any(run.outdated for run in board.runs[row.policy])
        ],
        "Computed in full, since an episode cost otherwise than in the shipped results": [
            row for row in board.rows if row.replay_agreed is False
        ],
    }
    said = [f"{how}: {', '.join(r.policy for r in rows)}." for how, rows in sources.items() if rows]
    if said and not all(any(row in rows for rows in sources.values()) for row in board.rows):
        said.append("The other rows were computed in full.")
    shipped = [row for row in board.rows if row.shipped and row.error is None]
    if lacking := [n for n in main_metrics(board) if any(n not in r.metrics for r in shipped)]:
        said.append(f"The shipped results lack {', '.join(lacking)}. --afresh fills the blanks.")
    return said


def _interval(ends: Interval | None) -> Figures | None:
    return ends and Figures(f"{cell(ends[0])} to {cell(ends[1])}")


def _spans(ranks: Sequence[int]) -> str:
    """Ranks as text, as in "1, 3-5"."""
    pairs = groupby(enumerate(sorted(ranks)), lambda pair: pair[1] - pair[0])
    runs = [[rank for _, rank in run] for _, run in pairs]
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def _milliseconds(row: Row, seconds: float | None) -> Figures | None:
    if seconds is None:
        return None
    return Figures(cell(float(f"{1e3 * seconds:.3g}")) + ELSEWHERE * row.timed_elsewhere)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits) + 0.0
