"""A board's tables, which the terminal and the files share."""

import textwrap
from collections.abc import Sequence
from itertools import groupby

from water_bench.leaderboard.records import Board, Interval, Row
from water_bench.leaderboard.report import wording
from water_bench.leaderboard.report.contests import contests
from water_bench.output.tables import Figures, Table, cell
from water_bench.scoring.plant_time import plant_time
from water_envs import Plant

PRACTICE = "rules"
"""The row that shows how a plant is run today."""
ELSEWHERE = "†"
WIDTH = 100
"""Columns of a terminal."""
_USUAL_MEASURES = 3
"""How many of its metrics a ranking shows for a plant that names no main ones."""


def episodes_of(board: Board) -> str:
    count = len(board.seeds)
    return f"{count:,} episode{'s' * (count > 1)} from seed {board.seeds[0]:,}"


def extent(board: Board) -> str:
    """The board's episodes, and the oracle's if it played fewer."""
    counts = (len(row.costs[0]) for row in board.rows if row.kind == "oracle" and row.costs)
    fewer = (f", of which the oracle played the first {n}" for n in counts if n < len(board.seeds))
    return episodes_of(board) + next(fewer, "")


def ranking(board: Board) -> Table:
    """Each row's place and cost, and then its main measures."""
    costs, measures = in_two(board)
    rows = [[*left, *right[1:]] for left, right in zip(costs.rows, measures.rows, strict=True)]
    return Table(costs.title, [*costs.header, *measures.header[1:]], rows)


def on_screen(board: Board) -> list[Table]:
    """The ranking, in two tables if one would be wider than a terminal."""
    whole = ranking(board)
    fits = max(map(len, whole.text(WIDTH).splitlines()[1:])) <= WIDTH
    return [whole] if fits else in_two(board)


def in_two(board: Board) -> list[Table]:
    """The ranking as a table of costs, and one of measures."""
    return [_costs(board), _measures(board)]


def folded(texts: Sequence[str]) -> str:
    """Paragraphs in lines that fit a terminal, with all but a paragraph's first indented."""
    lines = textwrap.TextWrapper(
        WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )
    return "\n".join(map(lines.fill, texts))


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
    practice = [row.policy for row in board.ranked if row.policy == PRACTICE != board.reference]
    header += [f"cost against {name}" for name in practice]
    rows = [
        [
            row.policy,
            *(_rounded(row.metrics.get(name), 4) for name in names),
            _rounded(row.violation, 4),
            *[_rounded(row.violating_steps, 1)] * mixed,
            *(wording.cells(board.compare(row.policy, name))[0] for name in practice),
        ]
        for row in board.rows
    ]
    return Table(f"{board.env}, {board.scenario}: measures of a mean episode", header, rows)


def _costs(board: Board) -> Table:
    ranks = {row.policy: row.rank or 0 for row in board.ranked}
    header = ["policy", "rank", "mean cost", f"against {board.reference}", *wording.HEADINGS]
    rows = [
        [
            row.policy,
            row.rank,
            "failed" if row.error is not None else row.mean_cost,
            *wording.cells(row.comparison)[:-1],
            row.comparison.verdict if row.comparison and row.rank else None,
            _spans([ranks[name] for name in row.tied_with]),
            _spans([ranks[name] for name in row.undecided_with]),
        ]
        for row in board.rows
    ]
    title = f"{board.env}, {board.scenario}: {extent(board)}"
    whole = Table(title, [*header, "tied with", "undecided with"], rows)
    return whole.without_blank_columns(keep=len(header))


def sites(board: Board) -> Table:
    """The answer's contests on each site. There are no rows if the data has only one."""
    ranked = {row.policy: row for row in board.ranked}
    named = dict.fromkeys(name for each in contests(board) for name in (each.policy, each.opponent))
    rows = [
        [site, name, result.episodes, result.mean_cost, *wording.cells(result.comparison)]
        for name in named
        if name in ranked and name != board.reference
        for site, result in ranked[name].sites.items()
    ]
    header = ["site", "policy", "episodes", "mean cost", f"against {board.reference}"]
    return Table(f"{board.env}, {board.scenario}: by site", [*header, *wording.HEADINGS], rows)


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
    header += ["budget (plant time)"]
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
            row.budget_plant_seconds and Figures(plant_time(row.budget_plant_seconds)),
        ]
        for row in board.rows
        if row.error is None
    ]
    return Table(f"{board.env}, {board.scenario}: details", header, rows)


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
