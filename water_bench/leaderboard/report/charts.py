"""The figures of leaderboards and sweeps."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from water_bench.leaderboard.rank.boards import leaders
from water_bench.leaderboard.records import REFERENCE, Board, Row
from water_bench.leaderboard.report import answer
from water_bench.output.figures import episode_figure
from water_envs.plots.panels import plain_text

COLOURS = {"controller": "#1f6fb2", "agent": "#d9661f", "own": "#2f8f4e", "oracle": "0.45"}
COLOURS["recorded"] = "#8a4fb0"
_MARKERS = {"controller": "o", "agent": "s", "own": "D"}
_CURVE_COLOURS = ("#d9661f", "#8a4fb0", "#2f8f4e", "#c2365a", "#8c6d31")
_FARTHEST = 20.0
"""Rows that cost more than this many times the best would flatten all the others."""
_LABEL_SPACING = 0.052
_LINEAR_PERCENT = 3
"""Beyond this, the answer's axis is logarithmic."""
_GAP_TICKS = {
    -50: "−50%", -10: "−10%", -2: "−2%", 0: "0", 2: "+2%", 10: "+10%", 30: "+30%",
    100: "2 times", 400: "5 times", 1900: "20 times", 9900: "100 times",
}  # fmt: skip
_ANSWER_STYLES = {
    answer.CLASSICAL: ("#1f6fb2", "o"),
    answer.PAPERS: ("0.4", "^"),
    answer.WITH_EQUATIONS: ("#d9661f", "s"),
    answer.REWARD_ALONE: ("#8a4fb0", "D"),
}
_CURVE_MARKERS = "osD^vP*"
_LEGEND_WIDTH = 30
_EPISODES_FOR_A_BAND = 5
"""With fewer, the intervals are so wide that they fill the plot."""


def cost_against_time(board: Board) -> Figure | None:
    ranked = [row for row in board.rows if row.kind in _MARKERS and _cost(row) > 0]
    if not ranked:
        return None
    costs = np.array([_cost(row) for row in ranked])
    # Far rows are dropped only while they would crowd the better half of the table.
    widest = min(_FARTHEST * costs[0], costs[0] * (np.median(costs) / costs[0]) ** 8)
    shown = [row for row in ranked if _cost(row) <= max(widest, 2 * costs[0])]
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    labels = []
    for row in shown:
        at = 1e3 * (row.median_decision_seconds or 0), _cost(row)
        colour = COLOURS[row.kind]
        axes.plot([at[0], 1e3 * (row.worst_decision_seconds or 0)], [at[1]] * 2, c=colour, lw=0.8)
        face = "white" if row.timed_elsewhere else colour
        axes.plot(*at, _MARKERS[row.kind], color=colour, markerfacecolor=face)
        labels.append((at[1], row.policy, colour))
    labels += [_level(axes, row) for row in _on_every_episode(board) if row.kind not in _MARKERS]
    axes.set(xscale="log", xlabel="decision time (ms): the median, and a line to the worst")
    _finish(axes, "mean episode cost", labels)
    if left_out := [row.policy for row in ranked if row not in shown]:
        axes.set_title(_folded(f"Above the chart: {', '.join(left_out)}", 90), fontsize="small")
    return figure


def trajectories(board: Board) -> Figure | None:
    seed, runs = leaders(board)
    results = {name: run.episodes[seed].result for name, run in runs.items()}
    traced = {name: result for name, result in results.items() if result.trace}
    return episode_figure("", board.plant, traced) if traced else None


def learning_curves(board: Board) -> Figure | None:
    """Each run's validation cost, scaled so that its chosen checkpoint is at its test cost."""
    curves: dict[str, list[Any]] = {}
    for row in board.rows:
        for run, costs in zip(board.runs[row.policy], row.costs, strict=False):
            record = run.entry.training
            trained_here = board.scenario in str(record.get("scenario")).split("+")
            if trained_here and record.get("validation_cost", 0) > 0:
                steps, cost = np.transpose(record["learning_curve"])
                steps *= record["simulator_steps"] / record["steps"]
                cost *= np.mean(costs) / record["validation_cost"]
                curves.setdefault(row.policy, []).append((steps, cost))
    if not curves or min(map(_cost, (row for row in board.rows if row.costs))) <= 0:
        return None
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    labels = []
    for i, (name, runs) in enumerate(sorted(curves.items())):
        colour = _CURVE_COLOURS[i % len(_CURVE_COLOURS)]
        for steps, cost in runs:
            axes.plot(steps, cost, ".-", color=colour, lw=1, ms=3, alpha=0.75)
        labels.append((float(np.mean([cost.min() for _, cost in runs])), name, colour))
    top = 1.6 * max(cost for cost, *_ in labels)
    levels = [
        r for r in _on_every_episode(board) if r.kind in ("oracle", "controller") and _cost(r) < top
    ]
    distinct = [r for r, s in zip(levels, [None, *levels], strict=False) if not _alike(r, s)]
    labels += [_level(axes, row) for row in distinct]
    axes.set(xscale="log", xlabel="simulator steps", yscale="log")
    axes.set_ylim(0.96 * min(cost for cost, *_ in labels), top)
    _finish(axes, "episode cost", labels)
    return figure


def headline(boards: Sequence[Board]) -> Figure | None:
    """For each board, the best of each kind against `tuned-mpc`, with 95% intervals."""
    best = [
        {
            k: r
            for k, r in answer.best_of_each_kind(b).items()
            if r.percent_over_tuned_mpc is not None
        }
        for b in boards
    ]
    if not any(best):
        return None
    figure = Figure(figsize=(8, 1.4 + 0.62 * len(boards)), dpi=110, layout="constrained")
    axes, handles = figure.subplots(), {}
    for i, rows in enumerate(best):
        axes.axhspan(i - 0.5, i + 0.5, color="0.95" if i % 2 else "white", zorder=0)
        for place, (kind, (colour, marker)) in enumerate(_ANSWER_STYLES.items()):
            if row := rows.get(kind):
                y = i + 0.21 * (place - 1.5)
                axes.plot(row.percent_interval or (np.nan, np.nan), [y, y], color=colour, lw=1.5)
                (handles[kind],) = axes.plot(
                    row.percent_over_tuned_mpc or 0, y, marker, color=colour, ms=5
                )
    axes.axvline(0, color="0.2", lw=1)
    axes.set_xscale("symlog", linthresh=_LINEAR_PERCENT)
    ends = [end for rows in best for r in rows.values() for end in _percents(r)]
    low, high = max(-100, min(-_LINEAR_PERCENT, 1.3 * min(ends))), max(10, 1.3 * max(ends))
    ticks = {at: text for at, text in _GAP_TICKS.items() if low <= at <= high}
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_yticks(range(len(boards)), [_folded(board.env, 24) for board in boards])
    axes.set(xlim=(low, high), ylim=(len(boards) - 0.5, -0.5))
    axes.set_xlabel(f"mean cost against {REFERENCE}: left of the line is better")
    axes.grid(axis="x", alpha=0.3)
    kinds = [kind for kind in _ANSWER_STYLES if kind in handles]
    figure.legend(
        [handles[kind] for kind in kinds],
        kinds,
        loc="outside upper center",
        ncols=4,
        frameon=False,
        handletextpad=0.1,
        columnspacing=1,
    )
    return figure


def _percents(row: Row) -> list[float]:
    return [row.percent_over_tuned_mpc or 0, *(row.percent_interval or ())]


@plain_text()
def cost_against_parameter(
    title: str,
    label: str,
    values: Sequence[float],
    nominal: float,
    curves: Mapping[str, Sequence[Row]],
) -> Figure:
    """Each policy's mean cost, with its 95% interval as a band. A failed row leaves a gap."""
    figure = Figure(figsize=(8, 4.4), dpi=120, layout="constrained")
    axes = figure.subplots()
    lines, everything = [], []
    for i, rows in enumerate(curves.values()):
        costs = np.array([row.mean_cost for row in rows], dtype=float)
        ends = np.array([row.cost_interval or (np.nan, np.nan) for row in rows])
        colour, style = ("0.45", "--") if rows[0].kind == "oracle" else (f"C{i}", "-")
        lines += axes.plot(
            values, costs, style, color=colour, marker=_CURVE_MARKERS[i % len(_CURVE_MARKERS)], ms=4
        )
        if max(len(row.costs[0]) if row.costs else 0 for row in rows) >= _EPISODES_FOR_A_BAND:
            axes.fill_between(values, *ends.T, color=colour, alpha=0.12, linewidth=0)
        everything += list(costs[np.isfinite(costs)])
    names = list(curves)
    if values[0] <= nominal <= values[-1]:
        lines.append(axes.axvline(nominal, color="0.3", linestyle=":", linewidth=1))
        names.append("nominal value")
    if everything and max(everything) > 10 * min(everything) > 0:
        axes.set(yscale="log", ylim=(min(everything) / 2, 2 * max(everything)))
        _plain_log_ticks(axes)
    banded = ", with its 95% interval" if axes.collections else ""
    axes.set(xlabel=label, ylabel=f"mean episode cost{banded}")
    axes.set_title(_folded(title, 75), fontsize="medium")
    axes.grid(alpha=0.25)
    labels = [_folded(name, _LEGEND_WIDTH) for name in names]
    figure.legend(lines, labels, loc="outside right center", frameon=False, fontsize="small")
    return figure


def _plain_log_ticks(axes: Any) -> None:
    """Label a logarithmic axis with plain numbers, since mathematical typesetting is off."""
    span = np.ptp(np.log(axes.get_ylim()))
    dense = (1, 1.5, 2, 3, 4, 5, 7) if span < 3.5 else (1, 2, 5) if span < 7 else (1,)
    axes.yaxis.set_major_locator(MaxNLocator(7) if span <= 1 else LogLocator(subs=dense))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axis.set_minor_formatter(NullFormatter())


def _folded(text: str, width: int) -> str:
    """Text in lines. Matplotlib's own wrapping would read dollar signs as mathematics."""
    return textwrap.fill(text, width, break_on_hyphens=False, max_lines=4, placeholder=" …")


def _on_every_episode(board: Board) -> list[Row]:
    """The rows whose mean costs can share a logarithmic axis."""
    return [row for row in board.rows if _cost(row) > 0 and len(row.costs[0]) == len(board.seeds)]


def _cost(row: Row) -> float:
    return row.mean_cost or 0.0


def _alike(row: Row, before: Row | None) -> bool:
    return before is not None and row.policy != REFERENCE and _cost(row) < 1.002 * _cost(before)


def _level(axes: Any, row: Row) -> tuple[float, str, str]:
    axes.axhline(_cost(row), color=COLOURS[row.kind], lw=0.9, ls="--", zorder=1)
    return _cost(row), row.policy, COLOURS[row.kind]


def _finish(axes: Any, quantity: str, labels: Sequence[tuple[float, str, str]]) -> None:
    """Name each level in the right margin, moved apart where levels are close."""
    axes.set(yscale="log", ylabel=quantity)
    low, high = np.log(axes.get_ylim())
    _plain_log_ticks(axes)
    axes.grid(alpha=0.2)
    height, spacing = -1.0, min(_LABEL_SPACING, 1 / len(labels))
    for above, (cost, name, colour) in zip(range(len(labels))[::-1], sorted(labels), strict=True):
        level = (np.log(cost) - low) / (high - low)
        height = min(max(level, height + spacing), 1 - above * spacing)
        axes.annotate(
            name if len(name) < 28 else f"{name[:26]}…",
            (1, level),
            (1.06, height),
            xycoords="axes fraction",
            color=colour,
            va="center",
            arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.6, "relpos": (0, 0.5)},
        )
