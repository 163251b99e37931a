"""How a comparison is written, in a table's cells and in a sentence."""

from water_bench.leaderboard.rank.comparison import TRACKS
from water_bench.leaderboard.rank.statistics import TAIL
from water_bench.leaderboard.records import Comparison
from water_bench.output.tables import Figures, cell

VERDICT_INTERVAL = f"{100 * (1 - 2 * TAIL / TRACKS):g}% interval"
HEADINGS = (VERDICT_INTERVAL, "typical episode", "episodes won", "verdict")
"""The headings of `cells` after the first, which says what the comparison is with."""
_LARGE_PERCENT = 100
"""From here on, a gap reads better as a multiple."""
_ROUNDING_PERCENT = 1e-6
"""A larger figure keeps its sign even as "+0.00", since a verdict may rest on that."""


def cells(comparison: Comparison | None) -> list[str | None]:
    """The gap between the means, and then a cell for each of `HEADINGS`."""
    if comparison is None:
        return [None] * (1 + len(HEADINGS))
    return [
        gap(comparison),
        interval(comparison),
        typical(comparison),
        won(comparison),
        comparison.verdict,
    ]


def in_words(comparison: Comparison) -> str:
    """The cells with their headings, for a parenthesis in a sentence."""
    ends, usual = interval(comparison), typical(comparison)
    parts = [
        gap(comparison),
        ends and f"{VERDICT_INTERVAL} {ends}",
        usual and f"typical episode {usual}",
        f"{won(comparison)} of episodes won",
        f"verdict: {comparison.verdict}",
    ]
    return "; ".join(filter(None, parts))


def outcome(comparison: Comparison) -> str:
    """As in "+4.3% (loses)"."""
    return f"{gap(comparison) or 'no gap in percent'} ({comparison.verdict})"


def gap(comparison: Comparison) -> Figures | None:
    """As in "+4.3%" or "220×"."""
    return _figures(comparison, comparison.percent)


def interval(comparison: Comparison) -> Figures | None:
    ends = comparison.verdict_interval
    return None if ends is None else _figures(comparison, *ends)


def typical(comparison: Comparison) -> Figures | None:
    return _figures(comparison, comparison.typical_percent)


def won(comparison: Comparison) -> Figures:
    """The share of episodes won. It is 0% or 100% only if there was no exception."""
    percent = 100 * comparison.share_won
    return Figures(f"{min(max(percent, 1), 99) if 0 < percent < 100 else percent:.0f}%")


def _figures(comparison: Comparison, *percents: float | None) -> Figures | None:
    if not (known := [percent for percent in percents if percent is not None]):
        return None
    # Only positive costs have a typical episode, and only they are multiples of each other.
    if comparison.typical_percent is not None and (comparison.percent or 0) >= _LARGE_PERCENT:
        return Figures(" to ".join(map(_times, known)) + "×")
    return Figures(" to ".join(map(_signed, known)) + "%")


def _times(percent: float) -> str:
    times = float(f"{1 + percent / 100:.2g}")
    return f"{times:.1f}" if abs(times) < 10 else cell(times)


def _signed(percent: float) -> str:
    digits = 2 if abs(percent) < 0.995 else 1 if abs(percent) < 9.95 else 0
    return f"{percent:+,.{digits}f}" if abs(percent) > _ROUNDING_PERCENT else "0"
