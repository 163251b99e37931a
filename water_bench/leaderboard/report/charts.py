"""The charts of one board, and of a sweep."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from water_bench.leaderboard.rank.boards import leaders
from water_bench.leaderboard.records import REFERENCE, Board, Row
from water_bench.output.figures import episode_figure
from water_envs.plant.signals import Array
from water_envs.plots.panels import plain_text

_COLOURS = {"controller": "#1f6fb2", "agent": "#d9661f", "oracle": "0.45", "recorded": "#8a4fb0"}
_MARKERS = {"controller": "o", "agent": "s", "own": "D"}
OWN_COLOURS = ("#1e8449", "#0aa5a5", "#7a9a01", "#0b4f30")
_CURVE_COLOURS = ("#d9661f", "#8a4fb0", "#b0184a", "#c9950a", "#7a5230")
_FARTHEST = 20.0
"""Rows that cost more than this many times the best would flatten all the others."""
_LABEL_SPACING = 0.052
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
    highest = max(widest, 2 * costs[0], *_own_costs(board, costs[0]))
    shown = [row for row in ranked if _cost(row) <= highest]
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    labels = []
    for row in shown:
        at = 1e3 * (row.median_decision_seconds or 0), _cost(row)
        colour = _colour(board, row)
        axes.plot([at[0], 1e3 * (row.worst_decision_seconds or 0)], [at[1]] * 2, c=colour, lw=0.8)
        face = "white" if row.timed_elsewhere else colour
        axes.plot(*at, _MARKERS[row.kind], color=colour, markerfacecolor=face)
        labels.append((at[1], row.policy, colour))
    labels += [_level(axes, board, r) for r in _on_every_episode(board) if r.kind not in _MARKERS]
    axes.set(xscale="log", xlabel="decision time (ms): the median, and a line to the worst")
    _finish(axes, "mean episode cost", labels)
    _name_those_above(axes, [row.policy for row in ranked if row not in shown])
    return figure


def trajectories(board: Board) -> Figure | None:
    seed, runs = leaders(board)
    # So that a controller is blue and an agent orange, as in the other charts.
    names = sorted(runs, key=lambda name: runs[name].entry.kind != "controller")
    results = {name: runs[name].episodes[seed].result for name in names}
    traced = {name: result for name, result in results.items() if result.trace}
    return episode_figure("", board.plant, traced) if traced else None


def learning_curves(board: Board) -> Figure | None:
    """Each training's curve, over the levels of the controllers and of the user's other entries."""
    rows = _on_every_episode(board)
    curves = {row.policy: found for row in rows if (found := _curves(board, row))}
    if not curves or min(map(_cost, (row for row in board.rows if row.costs))) <= 0:
        return None
    best = min(_cost(row) for row in rows if row.policy in curves)
    ours = [1.6 * _cost(row) for row in rows if row.policy in curves.keys() - board.own]
    top = max(1.6 * best, *ours, *(1.25 * cost for cost in _own_costs(board, best)))
    shown = [row for row in rows if _cost(row) < top]
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    colours = dict(zip(sorted(curves.keys() - board.own), cycle(_CURVE_COLOURS)))
    labels, before = [], None
    for row in shown:
        is_own = row.policy in board.own
        if row.policy in curves:
            colour = colours.get(row.policy) or _colour(board, row)
            for curve in curves[row.policy]:
                style = {"lw": 2, "zorder": 3} if is_own else {"lw": 1, "alpha": 0.7}
                axes.plot(*curve, ".-", color=colour, ms=3, **style)
            labels.append((_cost(row), row.policy, colour))
        elif is_own or (row.kind != "agent" and not _alike(row, before)):
            labels.append(_level(axes, board, before := row))
    axes.set(xscale="log", xlabel="simulator steps", yscale="log")
    axes.set_ylim(0.96 * min(cost for cost, *_ in labels), top)
    _finish(axes, "episode cost", labels)
    _name_those_above(axes, [r.policy for r in rows if r.policy in board.own and r not in shown])
    return figure


def _curves(board: Board, row: Row) -> list[tuple[Array, Array]]:
    """Each seed's validation costs, scaled so that its chosen checkpoint is at its cost here."""
    curves = []
    for run, costs in zip(board.runs[row.policy], row.costs, strict=True):
        record = run.entry.training
        trained_here = board.scenario in str(record.get("scenario")).split("+")
        if (trained_here or row.policy in board.own) and record.get("learning_curve"):
            steps, cost = np.array(record["learning_curve"], dtype=float).T
            if record.get("simulator_steps") and record.get("steps"):
                steps *= record["simulator_steps"] / record["steps"]
            # An exported model was not chosen among checkpoints, so it is its curve's last.
            if (chosen := record.get("validation_cost") or cost[-1]) > 0 and steps.any():
                curves.append((steps[steps > 0], cost[steps > 0] * np.mean(costs) / chosen))
    return curves


def _own_costs(board: Board, best: float) -> list[float]:
    """The costs of the user's entries, but for any that would flatten the rest of a chart."""
    own = (_cost(row) for row in board.rows if row.policy in board.own)
    return [cost for cost in own if cost <= _FARTHEST * best]


def _name_those_above(axes: Any, names: Sequence[str]) -> None:
    if names:
        axes.set_title(folded(f"Above the chart: {', '.join(names)}", 90), fontsize="small")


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
    axes.set_title(folded(title, 75), fontsize="medium")
    axes.grid(alpha=0.25)
    labels = [folded(name, _LEGEND_WIDTH) for name in names]
    figure.legend(lines, labels, loc="outside right center", frameon=False, fontsize="small")
    return figure


def _plain_log_ticks(axes: Any) -> None:
    """Label a logarithmic axis with plain numbers, since mathematical typesetting is off."""
    span = np.ptp(np.log(axes.get_ylim()))
    dense = (1, 1.5, 2, 3, 4, 5, 7) if span < 3.5 else (1, 2, 5) if span < 7 else (1,)
    axes.yaxis.set_major_locator(MaxNLocator(7) if span <= 1 else LogLocator(subs=dense))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.minorticks_off()  # They take a quarter of the time to draw a chart.


def folded(text: str, width: int) -> str:
    """Text in lines. Matplotlib's own wrapping would read dollar signs as mathematics."""
    return textwrap.fill(text, width, break_on_hyphens=False, max_lines=4, placeholder=" …")


def _on_every_episode(board: Board) -> list[Row]:
    """The rows whose mean costs can share a logarithmic axis."""
    return [row for row in board.rows if _cost(row) > 0 and len(row.costs[0]) == len(board.seeds)]


def _cost(row: Row) -> float:
    return row.mean_cost or 0.0


def _alike(row: Row, before: Row | None) -> bool:
    return before is not None and row.policy != REFERENCE and _cost(row) < 1.002 * _cost(before)


def _colour(board: Board, row: Row) -> str:
    if row.policy in board.own:
        return OWN_COLOURS[board.own.index(row.policy) % len(OWN_COLOURS)]
    return _COLOURS[row.kind]


def _level(axes: Any, board: Board, row: Row) -> tuple[float, str, str]:
    colour, width = _colour(board, row), 1.8 if row.policy in board.own else 0.9
    axes.axhline(_cost(row), color=colour, lw=width, ls="--", zorder=1)
    return _cost(row), row.policy, colour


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
