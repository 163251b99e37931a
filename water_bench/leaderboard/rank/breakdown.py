"""A comparison on each site, and without the site or the episode that weighs most."""

import re

import numpy as np

from water_bench.leaderboard.rank.comparison import Scores, compare
from water_bench.leaderboard.rank.statistics import FEWEST_EPISODES
from water_bench.leaderboard.records import Comparison, Schedule, SiteResult


def by_site(own: Scores, reference: Scores, schedule: Schedule) -> dict[str, SiteResult]:
    results = {}
    for site in _sites(schedule):
        here = np.array(schedule.sites) == site
        part = own.only(here)
        comparison = None if own is reference else compare(part, reference.only(here))
        results[site] = SiteResult(part.episodes, float(part.costs.mean()), comparison)
    return results


def deciding_parts(
    own: Scores, reference: Scores, whole: Comparison, schedule: Schedule
) -> dict[str, Comparison]:
    """The comparison without each site or episode whose absence changes its sign or its verdict.

    The episodes that are tried are the two with the largest difference, one each way.
    """
    if own.independent < FEWEST_EPISODES:
        return {}
    kept = {site: np.array(schedule.sites) != site for site in _sites(schedule)}
    gaps = own.costs.mean(axis=0) - reference.costs.mean(axis=0)
    for i in (gaps.argmax(), gaps.argmin()):
        where = f" ({schedule.sites[i]})" if _sites(schedule) else ""
        kept[f"episode {schedule.seeds[i]}{where}"] = np.arange(len(gaps)) != i
    deciding = {}
    for name, rest in kept.items():
        without = compare(own.only(rest), reference.only(rest))
        # Either sign is as good as the other in a tie.
        turns = gaps.mean() * gaps[rest].mean() < 0 and whole.verdict != "ties"
        if turns or (without.verdict != whole.verdict and not without.too_few):
            deciding[name] = without
    return deciding


def _sites(schedule: Schedule) -> list[str]:
    """The sites if there are several, with "DMA 2" before "DMA 10"."""
    sites = set(schedule.sites)
    in_order = sorted(sites, key=lambda site: re.sub(r"\d+", lambda n: n[0].zfill(9), site))
    return in_order if len(sites) > 1 else []
