"""The answer as a chart: a band for each track, and a mark for the best policy of each kind."""

from collections.abc import Sequence
from itertools import accumulate, cycle
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from water_bench.leaderboard.records import REFERENCE, Board, Comparison
from water_bench.leaderboard.report import contests
from water_bench.leaderboard.report.charts import OWN_COLOURS, folded

_LINEAR_PERCENT = 2
"""The width of a tie. Beyond it, the axis is logarithmic."""
_TICKS = {
    -10: "−10%", -2: "−2%", 0: "0", 2: "+2%", 10: "+10%", 100: "2×", 900: "10×", 9900: "100×",
    99_900: "1,000×",
}  # fmt: skip
_FINER_TICKS, _WIDEST_FOR_FINER = {-50: "−50%", 400: "5×"}, 900
_LANE, _MARGINS = 0.135, 1.25  # Inches, for a mark and for the legend and the axis.
_FEWEST_LANES = 3
_WINNERS_COLOURS = {"MPC": "#1f6fb2", "RL": "#b84f10", "undecided": "0.4", "failed": "0.4"}


class _Style(NamedTuple):
    label: str
    colour: str
    marker: str


_LEARNERS = {
    contests.WITH_EQUATIONS: _Style(contests.WITH_EQUATIONS, "#d9661f", "s"),
    contests.REWARD_ALONE: _Style(contests.REWARD_ALONE, "#8a4fb0", "D"),
}
_CONTROLLERS = {
    contests.CLASSICAL: _Style(contests.CLASSICAL, "#1f6fb2", "o"),
    contests.PAPERS: _Style(contests.PAPERS, "0.45", "^"),
}


def answer_chart(boards: Sequence[Board]) -> Figure | None:
    """Learners and the user's entries have a lane each, with the interval of their verdict."""
    names = dict.fromkeys(name for board in boards for name in board.own)
    own = {n: _Style(folded(n, 30), c, "P") for n, c in zip(names, cycle(OWN_COLOURS))}
    drawn = [(board, lanes) for board in boards if (lanes := _lanes(board, own))]
    if not drawn:
        return None
    edges = [0, *accumulate(max(len(lanes), _FEWEST_LANES) + 0.6 for _, lanes in drawn)]
    figure = Figure(figsize=(8, _MARGINS + _LANE * edges[-1]), layout="constrained")
    axes = figure.subplots()
    for i, ((board, lanes), top, bottom) in enumerate(zip(drawn, edges, edges[1:], strict=False)):
        axes.axhspan(top, bottom, color="0.955" if i % 2 else "white", lw=0, zorder=0)
        middle = (top + bottom) / 2
        for place, lane in enumerate(lanes):
            for style, comparison in lane.items():
                _mark(axes, middle + place - (len(lanes) - 1) / 2, style, comparison)
        _label(axes, board, middle)
    marks = [pair for _, lanes in drawn for lane in lanes for pair in lane.items()]
    opponents = " or ".join(dict.fromkeys(contests.opponent(board) for board, _ in drawn))
    _frame(axes, "MPC" if opponents == REFERENCE else opponents, edges[-1])
    used = {style for style, _ in marks}
    styles = [s for s in (*_LEARNERS.values(), *_CONTROLLERS.values(), *own.values()) if s in used]
    figure.legend(
        [Line2D([], [], color=s.colour, marker=s.marker, ls="", ms=6) for s in styles],
        [style.label for style in styles],
        loc="outside upper center",
        ncols=4 if len(styles) <= 4 else 3,
        frameon=False,
        handletextpad=0.1,
        columnspacing=1,
    )
    return figure


def _lanes(board: Board, own: dict[str, _Style]) -> list[dict[_Style, Comparison]]:
    best = contests.best_of_each_kind(board)
    lanes = [{style: best[kind]} for kind, style in _LEARNERS.items() if kind in best]
    lanes += [{own[each.policy]: each} for each in contests.contests(board) if each.is_own]
    lanes += [{style: best[kind] for kind, style in _CONTROLLERS.items() if kind in best}]
    known = [
        {
            style: each.comparison
            for style, each in lane.items()
            if each.comparison and each.comparison.percent is not None
        }
        for lane in lanes
    ]
    return [lane for lane in known if lane]


def _mark(axes: Any, height: float, style: _Style, comparison: Comparison) -> None:
    if comparison.verdict_interval and style not in _CONTROLLERS.values():
        axes.plot(comparison.verdict_interval, [height] * 2, color=style.colour, lw=1.6)
    size = 8 if style.marker == "P" else 5.5
    axes.plot(
        comparison.percent, height, style.marker, color=style.colour, ms=size, mec="w", mew=0.4
    )


def _label(axes: Any, board: Board, height: float) -> None:
    """Name the track on the left, and the winner of its first contest on the right."""

    def write(text: str, side: int, offset: tuple[int, int], **style: Any) -> None:
        place = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
        axes.annotate(text, (side, height), offset, ha=("right", "left")[side], **place, **style)

    name = board.env if len(board.env) <= 28 else f"…{board.env[-26:]}"
    about = "; ".join(filter(None, (board.plant.in_brief, board.provenance)))
    write(name, 0, (-6, 2), fontsize=10.5)
    write(about, 0, (-6, -9), fontsize=8.5, color="0.35")
    winner = contests.contests(board)[0].winner
    colour = _WINNERS_COLOURS.get(winner, "0.1")
    write(folded(winner, 14), 1, (6, 0), va="center", color=colour, fontweight="bold")


def _frame(axes: Any, opponent: str, depth: float) -> None:
    least, most = axes.dataLim.intervalx
    low, high = min(-2 * _LINEAR_PERCENT, 1.3 * least), max(12, 1.3 * most)
    axes.set_xscale("symlog", linthresh=_LINEAR_PERCENT, linscale=0.5)
    axes.axvspan(-_LINEAR_PERCENT, _LINEAR_PERCENT, color="#1f6fb2", alpha=0.08, lw=0, zorder=0.5)
    axes.axvline(0, color="0.2", lw=1, zorder=1)
    ticks = _TICKS | (_FINER_TICKS if high < _WIDEST_FOR_FINER else {})
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.minorticks_off()
    axes.set(xlim=(low, high), ylim=(depth, 0), yticks=[])
    axes.set_xlabel(folded(f"mean cost against {opponent}: left of the line is better", 60))
    axes.annotate("winner", (1, 1), (6, 2), "axes fraction", "offset points", color="0.35")
    axes.grid(axis="x", alpha=0.25)
