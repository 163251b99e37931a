"""One policy's costs against another's, and the verdict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from water_bench.leaderboard.rank.statistics import FEWEST_EPISODES, FEWEST_SEEDS, excess_interval
from water_bench.leaderboard.records import Comparison, Verdict
from water_envs.plant.signals import Array

TIE_PERCENT = 2


@dataclass(frozen=True)
class Scores:
    name: str
    costs: Array
    trained: bool

    def only(self, episodes: Any) -> "Scores":
        return replace(self, costs=self.costs[:, episodes])


def compare(first: Scores, second: Scores, dates: Any) -> Comparison:
    count = min(first.costs.shape[1], second.costs.shape[1])
    own, theirs, dates = first.costs[:, :count], second.costs[:, :count], dates[:count]
    size, independent = abs(theirs.mean()), len(set(dates))
    too_few = None
    for each in (first, second):
        if (seeds := len(each.costs)) < FEWEST_SEEDS and (seeds > 1 or each.trained):
            too_few = f"{each.name} has too few training seeds for a verdict."
    if independent < FEWEST_EPISODES:
        too_few = f"{independent} independent episodes are too few for a verdict."
    interval = None
    verdict: Verdict = "undecided"
    if independent > 1:
        low, high = interval = tuple(100 * end for end in excess_interval(own, theirs, dates))
        if not too_few:
            tie = max(-low, high) <= TIE_PERCENT
            verdict = "wins" if high < 0 else "loses" if low > 0 else "ties" if tie else verdict
    a, b = own.mean(axis=0), theirs.mean(axis=0)
    return Comparison(
        verdict,
        float(100 * (own.mean() - theirs.mean()) / size) if size else None,
        interval if size else None,
        interval if size else None,
        float(100 * np.expm1(np.log(a / b).mean())) if min(a.min(), b.min()) > 0 else None,
        float(np.mean((a < b) + (a == b) / 2)),
        count,
        too_few,
    )
