"""How a comparison's figures are written, in tables and sentences alike."""

from water_bench.leaderboard.records import Comparison, Interval
from water_bench.output.tables import Figures, cell

LEVEL = "99.5% interval"
"""The interval that decides a verdict."""
HEADINGS = (LEVEL, "typical episode", "episodes won")
"""The headings of all `figures` but the first."""
_LARGE_PERCENT = 100
"""From here on, a gap reads better as a multiple."""


def figures(comparison: Comparison | None) -> list[Figures | None]:
    """The gap in mean cost, its interval, the typical episode's gap, and the episodes won."""
    if comparison is None:
        return [None] * (1 + len(HEADINGS))
    return [
        gap_of(comparison),
        span(comparison.verdict_interval, _is_multiple(comparison)),
        gap(comparison.typical_percent),
        share(comparison.share_won),
    ]


def gap_of(comparison: Comparison | None) -> Figures | None:
    return comparison and gap(comparison.percent, _is_multiple(comparison))


def gap(percent: float | None, as_multiple: bool | None = None) -> Figures | None:
    """One cost against another, as in "+4.3%" or "220 times"."""
    if percent is None:
        return None
    as_multiple = percent >= _LARGE_PERCENT if as_multiple is None else as_multiple
    return Figures(f"{_times(percent)} times" if as_multiple else f"{_signed(percent)}%")


def span(interval: Interval | None, as_multiple: bool = False) -> Figures | None:
    written, unit = (_times, " times") if as_multiple else (_signed, "%")
    return interval and Figures(" to ".join(map(written, interval)) + unit)


def share(fraction: float) -> Figures:
    """A share, which is written as 0% or 100% only if it is that."""
    percent = round(100 * fraction)
    if 0 < fraction < 1 and percent in (0, 100):
        return Figures(">99%" if percent else "<1%")
    return Figures(f"{percent}%")


def _is_multiple(comparison: Comparison) -> bool:
    """A multiple needs costs above zero, as the typical episode does."""
    return comparison.typical_percent is not None and (comparison.percent or 0) >= _LARGE_PERCENT


def _times(percent: float) -> str:
    times = float(f"{1 + percent / 100:.2g}")
    return f"{times:.1f}" if abs(times) < 10 else cell(times)


def _signed(percent: float) -> str:
    digits = 2 if abs(percent) < 0.995 else 1 if abs(percent) < 9.95 else 0
    return f"{percent:+,.{digits}f}" if percent else "0"
