"""Figures of episodes and of sweeps."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from water_bench.evaluation import EpisodeResult
from water_bench.leaderboard.boards import Row
from water_envs.core.plant import Panel, Plant
from water_envs.core.plotting import draw_traces, new_figure
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath, atomic_path

_MARKERS = "osD^vP*"
_LEGEND_WIDTH = 30


@contextmanager
def plain_text() -> Iterator[None]:
    """A user's names are text, whatever dollar signs or letters they hold."""
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@plain_text()
def episode_figure(
    title: str,
    plant: Plant,
    episodes: Mapping[str, EpisodeResult],
    panels: Sequence[Panel] | None = None,
) -> Figure:
    """Labelled runs of one episode, which were evaluated with their traces."""
    figure = new_figure(len(panels or plant.panels))
    figure.suptitle(title, fontsize="medium", parse_math=False)
    traces = {label: e.trace for label, e in episodes.items() if e.trace is not None}
    draw_traces(figure, plant, traces, panels)
    return figure


@plain_text()
def sweep_figure(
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
            values, costs, style, color=colour, marker=_MARKERS[i % len(_MARKERS)], ms=4
        )
        axes.fill_between(values, *ends.T, color=colour, alpha=0.12, linewidth=0)
        everything += list(costs[np.isfinite(costs)])
    names = list(curves)
    if values[0] <= nominal <= values[-1]:
        lines.append(axes.axvline(nominal, color="0.3", linestyle=":", linewidth=1))
        names.append("nominal value")
    if everything and max(everything) > 10 * min(everything) > 0:
        axes.set(yscale="log", ylim=(min(everything) / 2, 2 * max(everything)))
        plain_log_ticks(axes)
    axes.set(xlabel=label, ylabel="mean episode cost, with its 95% interval")
    axes.set_title(title, fontsize="medium", wrap=True)
    axes.grid(alpha=0.25)
    labels = [textwrap.fill(name, _LEGEND_WIDTH) for name in names]
    figure.legend(lines, labels, loc="outside right center", frameon=False, fontsize="small")
    return figure


def plain_log_ticks(axes: Any) -> None:
    """Plain numbers on a logarithmic cost axis, whose own need the typesetting that is off."""
    span = np.ptp(np.log(axes.get_ylim()))
    dense = (1, 1.5, 2, 3, 4, 5, 7) if span < 3.5 else (1, 2, 5) if span < 7 else (1,)
    axes.yaxis.set_major_locator(MaxNLocator(7) if span <= 1 else LogLocator(subs=dense))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axis.set_minor_formatter(NullFormatter())


def png(figure: Figure) -> bytes:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png")
    return drawn.getvalue()


def save_figure(figure: Figure, path: StrPath) -> None:
    with atomic_path(path) as scratch:
        kind = scratch.suffix.lstrip(".").lower()
        refuse_unknown("suffix for a figure:", [kind], ["png", "svg", "pdf", "jpg"])
        figure.savefig(scratch)
