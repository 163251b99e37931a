from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import check_intervals
from water_bench.leaderboard.rank.breakdown import by_site, deciding_parts
from water_bench.leaderboard.rank.comparison import TRACKS, Scores, both_ways, compare
from water_bench.leaderboard.records import Schedule
from water_bench.leaderboard.report import wording

OPPOSITE = {"wins": "loses", "loses": "wins", "ties": "ties", "undecided": "undecided"}


def pair(percent, spread, episodes=30, size=100.0):
    """Two policies whose episodes differ by a normal sample with that mean and spread."""
    gaps = stats.norm.ppf((np.arange(episodes) + 0.5) / episodes) * spread + percent
    other = np.full((1, episodes), size)
    return Scores("mine", other + gaps * abs(size) / 100), Scores("other", other)


def test_the_allowance_is_for_as_many_tracks_as_there_are(built_in_ids):
    assert len(built_in_ids) == TRACKS


@pytest.mark.parametrize("size", [100.0, -100.0, 1e-9])
@pytest.mark.parametrize(
    ("percent", "spread", "verdict"),
    [
        (-10, 5, "wins"),
        (10, 5, "loses"),
        (0.5, 0.2, "loses"),  # A known difference is one, however small.
        (0.3, 1.5, "ties"),
        (0, 0, "ties"),
        (0, 10, "undecided"),
        (1.2, 2.5, "undecided"),
    ],
)
def test_the_four_verdicts(percent, spread, verdict, size):
    first, second = pair(percent, spread, size=size)
    forth, back = both_ways(first, second)
    assert (forth.verdict, back.verdict) == (verdict, OPPOSITE[verdict])
    assert forth.percent == pytest.approx(percent, abs=1e-9)
    assert back.verdict_interval == pytest.approx(compare(second, first).verdict_interval)
    assert forth.verdict_interval[0] <= forth.interval[0] <= forth.interval[1]
    assert forth.interval[1] <= forth.verdict_interval[1]


def test_a_lead_at_95_percent_is_not_enough_and_the_best_of_several_needs_more():
    found = compare(*pair(-5, 10))
    assert (found.interval[1] < 0, found.verdict) == (True, "undecided")
    assert compare(*pair(-7, 10)).verdict == "wins"
    assert compare(*pair(-7, 10), picked_from=5).verdict == "undecided"


@pytest.mark.parametrize("percent", [0, -50])
@pytest.mark.parametrize(
    ("episodes", "seeds", "trained", "said"),
    [
        (1, 1, False, "One independent episode"),
        (9, 1, False, "9 independent episodes"),
        (30, 1, True, "mine has 1 training seed,"),
        (30, 4, False, "mine has 4 training seeds"),
    ],
)
def test_too_little_evidence_is_never_a_tie_or_a_win(percent, episodes, seeds, trained, said):
    first, second = pair(percent, 0.01, episodes)
    first = replace(first, costs=first.costs.repeat(seeds, axis=0), trained=trained)
    for found in both_ways(first, second):
        assert found.verdict == "undecided"
        assert said in found.too_few
        assert (found.interval is None) == (episodes == 1)


def test_episodes_of_too_few_dates_are_too_few():
    first, second = (replace(each, dates=np.arange(30) % 5) for each in pair(-50, 1))
    assert "5 independent" in compare(first, second).too_few


def test_the_rounding_of_shipped_costs_decides_nothing():
    exact = Scores("mine", np.full((1, 20), 1 / 3))
    found = compare(exact, Scores("shipped", exact.costs.round(8)))
    assert (found.verdict, found.share_won) == ("ties", 0.5)


def test_the_typical_episode_and_the_share_won():
    mine = Scores("mine", np.array([[1.0, 1, 4, 700], [1, 3, 4, 900]]))
    found = compare(mine, Scores("other", np.array([[4.0, 4, 4, 100, 55]])))
    assert found.episodes == 4
    assert found.percent == pytest.approx(100 * (807 / 112 - 1))
    assert found.typical_percent == pytest.approx(0, abs=1e-9)  # 1/4, 1/2, 1 and 8.
    assert found.share_won == 2.5 / 4


@pytest.mark.parametrize("least", [0, -1])
def test_a_cost_that_is_not_positive_has_no_typical_episode(least):
    first, second = pair(300, 10)
    second.costs[0, 0] = least
    found = compare(first, second)
    assert (found.typical_percent, found.verdict, found.share_won) == (None, "loses", 0)
    assert "times" not in wording.in_words(found)


def test_a_reference_that_costs_nothing_gives_a_verdict_but_no_percent():
    nothing = Scores("other", np.zeros((1, 12)))
    found = compare(Scores("mine", np.linspace(1, 2, 12)[None]), nothing)
    assert (found.verdict, found.percent, found.interval) == ("loses", None, None)
    assert compare(nothing, nothing).verdict == "ties"
    assert compare(Scores("mine", np.eye(12)[:1] / 1000), nothing).verdict == "undecided"


def three_sites(gaps):
    """Twelve dates at each site, where the reference costs 10 and the other policy `gaps` more."""
    sites, dates = np.repeat(["DMA 10", "DMA 2", "DMA 1"], 12), np.tile(np.arange(12), 3)
    other = np.full((1, 36), 10.0)
    costs = other + np.repeat(gaps, 12) + 0.1 * np.cos(2.5 * np.arange(36))
    seeds = range(100, 136)
    schedule = Schedule(seeds, seeds, tuple(dates), sites=tuple(sites.tolist()))
    return Scores("mine", costs, dates), Scores("other", other, dates), schedule


def deciding(own, other, schedule):
    return deciding_parts(own, other, compare(own, other), schedule)


def test_opposite_results_on_the_sites_are_shown_and_the_one_that_decides_is_named():
    given = three_sites([1, 1, -5])
    sites = by_site(*given)
    assert list(sites) == ["DMA 1", "DMA 2", "DMA 10"]
    assert [each.comparison.verdict for each in sites.values()] == ["wins", "loses", "loses"]
    assert [each.mean_cost for each in sites.values()] == pytest.approx([5, 11, 11], abs=0.02)
    without = deciding(*given)
    assert without.keys() & sites.keys() == {"DMA 1"}
    assert without["DMA 1"].verdict == "loses"
    assert without["DMA 1"].percent == pytest.approx(10, abs=0.2)


def test_the_episode_that_decides_is_named_by_its_seed():
    own, other, schedule = three_sites([-1, -1, -1])
    assert deciding(own, other, schedule) == {}
    own.costs[0, 15] += 100
    found = deciding(own, other, schedule)
    assert list(found) == ["DMA 2", "episode 115 (DMA 2)"]
    assert found["episode 115 (DMA 2)"].verdict == "wins"


def test_dropping_to_nine_episodes_does_not_make_one_of_ten_decisive():
    own, other = pair(-50, 1, episodes=10)
    assert deciding(own, other, Schedule(range(10), range(10), tuple(range(10)))) == {}


def test_the_check_of_coverage_fails_intervals_that_ignore_the_dates():
    own, other = pair(0, 10, episodes=12)
    dates = np.repeat(np.arange(12), 8)
    shared = [replace(each, costs=each.costs[:, dates], dates=dates) for each in (own, other)]
    draw = partial(check_intervals.resampled, shared)

    def without_dates(generator):
        return [replace(each, dates=None) for each in draw(generator)]

    assert check_intervals.check(draw, 0, 40).held >= 0.9
    assert check_intervals.check(without_dates, 0, 40).held < 0.75


def test_with_a_negative_cost_the_interval_allows_for_the_luck_of_the_references_mean():
    """The first costs 4 more in every episode, and the second 1 on average: truly +400%."""

    def draw(generator):
        usual = generator.normal(1, 1, (1, 40))
        return Scores("first", usual + generator.normal(4, 0.1, 40)), Scores("second", usual)

    found = check_intervals.check(draw, 400, 100)
    assert found.held >= 0.9
    assert found.wrong == 0


def test_a_reference_whose_mean_could_be_zero_does_not_hide_a_clear_loss():
    usual = np.tile([-1.0, 1.02], (1, 10))
    found = compare(Scores("first", usual + 1), Scores("second", usual))
    assert found.verdict == "loses"
    assert 0 < found.verdict_interval[0] <= found.percent < found.verdict_interval[1]
