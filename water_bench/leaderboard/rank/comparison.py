"""One policy's costs against another's, and the verdict."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from water_bench.leaderboard.rank.statistics import (
    FEWEST_EPISODES,
    FEWEST_SEEDS,
    TAIL,
    difference,
    widened_for_the_base,
)
from water_bench.leaderboard.records import Comparison, Interval, Verdict
from water_envs.data.tables.samples import Indices
from water_envs.plant.signals import Array

TRACKS = 10
"""Every verdict allows for the tracks of the headline, so none depends on what else was run."""
TIE = 0.02
"""Two policies tie if neither can cost this share more than the other."""
_ROUNDING = 1e-6
"""Costs that differ by less than this share are equal. Shipped ones are rounded."""


@dataclass(frozen=True)
class Scores:
    """A policy's costs by training seed and episode, with the episodes' dates on recorded data.

    `trained` says that another training seed would have given other costs.
    """

    name: str
    costs: Array
    dates: Indices | None = None
    trained: bool = False

    @property
    def episodes(self) -> int:
        return self.costs.shape[1]

    @property
    def independent(self) -> int:
        return self.episodes if self.dates is None else len(set(self.dates.tolist()))

    def only(self, episodes: slice | Indices | NDArray[np.bool_]) -> "Scores":
        dates = None if self.dates is None else self.dates[episodes]
        return replace(self, costs=self.costs[:, episodes], dates=dates)


def compare(first: Scores, second: Scores, picked_from: int = 1) -> Comparison:
    """`picked_from` is the number of policies of which the first was chosen as the best."""
    return both_ways(first, second, picked_from)[0]


def both_ways(first: Scores, second: Scores, picked_from: int = 1) -> tuple[Comparison, Comparison]:
    """The first against the second, and the reverse, on the episodes that both played."""
    shared = slice(min(first.episodes, second.episodes))
    first, second = first.only(shared), second.only(shared)
    too_few = _too_few(first, second)
    if first.independent == 1:
        return (
            _comparison(first, second, "undecided", None, too_few),
            _comparison(second, first, "undecided", None, too_few),
        )
    tails = np.array([TAIL, TAIL / TRACKS / picked_from])
    found = difference(first.costs, second.costs, first.dates, tails)
    forth = found.as_share_of(second.costs.mean())
    back = found.reversed().as_share_of(first.costs.mean())
    if not found.logarithmic:
        forth = widened_for_the_base(forth, first.costs, second.costs, first.dates, tails)
        back = widened_for_the_base(back, second.costs, first.costs, first.dates, tails)
    # Nothing but zero is within a share of zero.
    close = TIE if first.costs.mean() and second.costs.mean() else 0

    def verdict(most_above: float, most_below: float) -> Verdict:
        if too_few:
            return "undecided"
        if min(most_above, most_below) < -_ROUNDING:
            return "wins" if most_above < most_below else "loses"
        return "ties" if max(most_above, most_below) <= close else "undecided"

    return (
        _comparison(first, second, verdict(forth[1, 1], back[1, 1]), forth, too_few),
        _comparison(second, first, verdict(back[1, 1], forth[1, 1]), back, too_few),
    )


def _comparison(
    first: Scores, second: Scores, verdict: Verdict, ends: Array | None, too_few: str | None
) -> Comparison:
    own, theirs = first.costs.mean(axis=0), second.costs.mean(axis=0)
    size = abs(theirs.mean())
    intervals: list[Interval | None] = [None, None]
    if size and ends is not None:
        intervals = [(low, high) for low, high in (100 * ends + 0.0).tolist()]
    has_ratios = min(own.min(), theirs.min()) > 0
    equal = np.isclose(own, theirs, rtol=_ROUNDING, atol=0)
    return Comparison(
        verdict,
        percent=float(100 * (own.mean() - theirs.mean()) / size) if size else None,
        interval=intervals[0],
        verdict_interval=intervals[1],
        typical_percent=float(100 * np.expm1(np.log(own / theirs).mean())) if has_ratios else None,
        share_won=float(np.where(equal, 0.5, own < theirs).mean()),
        episodes=first.episodes,
        too_few=too_few,
    )


def _too_few(first: Scores, second: Scores) -> str | None:
    if (independent := first.independent) == 1:
        return "One independent episode gives no interval, and no verdict."
    if independent < FEWEST_EPISODES:
        return (
            f"{independent} independent episodes are too few for a verdict. "
            f"That takes {FEWEST_EPISODES}."
        )
    for each in (first, second):
        if (count := len(each.costs)) < FEWEST_SEEDS and (count > 1 or each.trained):
            return (
                f"{each.name} has {count} training seed{'s' * (count > 1)}, too few to show how "
                f"its training varies, so it gets no verdict. That takes {FEWEST_SEEDS}."
            )
    return None
