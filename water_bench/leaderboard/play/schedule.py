"""Which episodes a board has, and which of them share their dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from water_bench.leaderboard.rank.statistics import FEWEST_EPISODES
from water_bench.leaderboard.records import Schedule
from water_bench.scoring.windows import separate_windows, windows_of
from water_bench.size_limits import LARGEST_SEED, MOST_COMPARED_EPISODES, checked_count
from water_envs.data.datasets.dataset import Period
from water_envs.plant.parameters import checked_number
from water_envs.seeds import LEADERBOARD

ORACLE_EPISODES = 30


@dataclass(frozen=True)
class EpisodeRequest:
    """The episodes that were asked for. What is left open follows the board's published run.

    An unpublished board has all the separate windows of its data, or else `usual` episodes.
    """

    count: int | None = None
    first: int | None = None
    usual: int = FEWEST_EPISODES

    def __post_init__(self) -> None:
        if self.count is not None:
            count = checked_count("episodes", self.count, MOST_COMPARED_EPISODES)
            object.__setattr__(self, "count", count)
        if self.first is not None:
            bounds = {"at_least": 0, "at_most": LARGEST_SEED}
            object.__setattr__(
                self, "first", checked_number("The seed", self.first, whole=True, **bounds)
            )

    def schedule(self, env: Any, published: range | None) -> Schedule:
        dataset = env.unwrapped.task.dataset
        first = published.start if published else LEADERBOARD
        first = first if self.first is None else self.first
        count, remarks = self.count or len(published or ()), []
        if dataset is None:
            count = count or self.usual
            dates: Sequence[int] = range(count)
            sites: tuple[str, ...] = ()
        else:
            separate = len(separate_windows(dataset))
            remarks.append(f"The episodes do not overlap, and the data has room for {separate:,}.")
            if count > separate:
                remarks.append(f"So there are fewer than the {count:,} that were asked for.")
            count = min(count or separate, separate, MOST_COMPARED_EPISODES)
            periods = windows_of(dataset, range(first, first + count))
            dates, sites = _dates(periods), tuple(period.site for period in periods)
        seeds = range(first, first + count)
        oracle_seeds = seeds if self.count else seeds[:ORACLE_EPISODES]
        return Schedule(seeds, oracle_seeds, tuple(dates), tuple(remarks), sites)


def _dates(periods: Sequence[Period]) -> list[int]:
    """Each window's place in the calendar, in episodes, by the series that has the fewest."""
    places = []
    for name in periods[0].dates:
        begin, end = np.array([period.dates[name] for period in periods]).astype(float).T
        length = max(np.median(end - begin), 1)
        places.append(np.rint((begin - begin.min()) / length).astype(int).tolist())
    return min(places, key=lambda place: len(set(place)))
