import numpy as np
import pytest
from scipy import stats

from check_intervals import SIMULATED, check
from water_bench.leaderboard.rank.statistics import difference, mean_interval

TRIALS = 200


def excess_interval(costs, other, dates=None, tail=0.025):
    return tuple(difference(costs, other, dates, np.array([tail])).as_share_of(other.mean())[0])


def simulated(rng, episodes, seeds, seed_spread):
    """Scores with a mean of 100, on episodes whose luck is given."""
    luck = rng.normal(0, seed_spread, (seeds, 1)) + rng.normal(0, 0.5, (seeds, len(episodes)))
    return 100 + episodes + luck


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seeds", "episodes", "seed_spread", "episode_spread", "shift"),
    [
        (1, 30, 0, 5, 0),
        (1, 3, 0, 5, 0),
        (5, 30, 5, 0.1, 0),
        (5, 30, 0.1, 5, 0),
        (5, 3, 2, 2, 0),
        pytest.param(1, 3, 0, 5, -200, id="negative"),
        pytest.param(5, 30, 2, 5, -200, id="negative, five seeds"),
    ],
)
def test_intervals_cover_a_known_mean_at_least_about_95_times_in_100(
    seeds, episodes, seed_spread, episode_spread, shift
):
    rng, covered = np.random.default_rng(0), np.zeros(2)
    for _ in range(TRIALS):
        luck = rng.normal(shift, episode_spread, episodes)
        scores, reference = simulated(rng, luck, seeds, seed_spread), simulated(rng, luck, 1, 0)
        low, high = mean_interval(scores)
        covered[0] += low <= 100 + shift <= high
        low, high = excess_interval(scores + 3, reference)
        covered[1] += low <= 0.03 <= high
    assert min(covered) / TRIALS >= 0.915


@pytest.mark.slow
@pytest.mark.parametrize("kind", SIMULATED)
def test_storms_sites_and_seasons_are_covered_nine_times_in_ten(kind):
    """The bounds allow for two standard errors of the trials."""
    found = check(SIMULATED[kind], 0, TRIALS)
    assert found.held >= 0.9 - 0.04
    assert found.wrong <= 0.035 + 0.025


@pytest.mark.parametrize("episodes", [5, 30, 100])
@pytest.mark.parametrize("tail", [0.025, 0.0025])
def test_normal_differences_get_students_interval_and_room_for_one_more_episode(episodes, tail):
    gaps = stats.norm.ppf((np.arange(episodes) + 0.5) / episodes, 5, 2)
    low, high = stats.ttest_1samp(gaps, 0).confidence_interval(1 - 2 * tail)
    room, other = (gaps.max() - 5) / episodes, np.full((1, episodes), -1.0)
    assert excess_interval(other + gaps, other, tail=tail) == pytest.approx(
        (low - room, high + room)
    )


def test_pairing_parts_policies_whose_own_intervals_overlap():
    luck = np.random.default_rng(2).uniform(10, 100, (1, 30))
    assert mean_interval(1.01 * luck)[0] < mean_interval(luck)[1]
    assert excess_interval(1.01 * luck, luck)[0] > 0
    assert excess_interval(luck, luck) == (0, 0)


def test_one_failed_seed_does_not_excuse_an_agent_that_lost_every_episode():
    reference = np.random.default_rng(3).uniform(90, 110, (1, 30))
    scores = reference + np.array([[40], [2000], [45], [35], [70]])
    low, high = excess_interval(scores, reference)
    assert low == pytest.approx(35 / reference.max())
    assert high > scores.mean() / reference.mean() - 1


@pytest.mark.slow
@pytest.mark.parametrize("episodes", [3, 30])
def test_the_excess_of_skewed_costs_is_covered_at_least_nine_times_in_ten(episodes):
    rng, covered = np.random.default_rng(4), 0
    for _ in range(TRIALS):
        reference = rng.lognormal(0, 0.5, (1, episodes))
        scores = 3 * reference * rng.lognormal(-(0.3**2) / 2, 0.3, (1, episodes))
        low, high = excess_interval(scores, reference)
        covered += low <= 2 <= high
        assert low > -1
        assert mean_interval(scores)[0] > 0
    assert covered / TRIALS >= 0.9


def test_three_uneven_episodes_part_a_policy_that_always_costs_many_times_more():
    reference = np.array([[200.0, 1000, 4000]])
    assert excess_interval(reference * [30, 40, 25], reference)[0] > 5


def test_costs_of_zero_have_finite_intervals():
    nothing, little = np.zeros((1, 3)), np.array([[0.0, 1, 5]])
    assert mean_interval(nothing) == excess_interval(nothing, nothing) == (0, 0)
    assert mean_interval(little)[0] == 0
    assert np.isfinite(excess_interval(little, nothing)).all()


@pytest.mark.parametrize("shift", [0, -200])
def test_episodes_that_share_a_date_count_as_one(shift):
    scores, reference = np.random.default_rng(5).uniform(50, 150, (2, 1, 12)) + shift
    dates = np.repeat(np.arange(12), 7)
    copied, beside = scores[:, dates], reference[:, dates]
    alone = np.ptp(excess_interval(scores, reference, np.arange(12)))
    # Only the room for one more episode shrinks.
    assert 0.7 * alone < np.ptp(excess_interval(copied, beside, dates)) <= alone
    assert np.ptp(excess_interval(copied, beside)) < alone / 2


def test_dates_that_resemble_their_neighbours_widen_the_interval():
    other = np.full((1, 24), 10.0)
    season = other + np.sin(np.linspace(0, 2 * np.pi, 24))
    shuffled = season[:, np.arange(24) * 11 % 24]
    widths = [np.ptp(excess_interval(costs, other, np.arange(24))) for costs in (season, shuffled)]
    assert widths[0] > 2 * widths[1]
    assert np.ptp(excess_interval(season, other)) == pytest.approx(widths[1], rel=0.1)


@pytest.mark.parametrize("worse", [1, 10, 1000])
def test_a_worse_date_never_excuses_a_policy_that_clearly_costs_more(worse):
    other = np.full((1, 20), 10.0)
    costs = other + np.linspace(-0.2, 3, 20)
    costs[0, -1] *= worse
    assert excess_interval(costs, other, tail=0.0025)[0] > 0


def test_a_date_that_decides_the_mean_stretches_the_interval_to_its_side():
    other = np.full((1, 20), 10.0)
    costs = other + np.linspace(-1, 1, 20)
    costs[0, 7] += 40
    low, high = excess_interval(costs, other)
    assert -0.1 < low < 0
    assert high > 1  # The mean is 20% higher, and Student's interval ends at 62%.


def test_ten_thousand_episodes_keep_their_precision():
    gaps = np.random.default_rng(7).normal(0, 1, (1, 10_000))
    other = np.full_like(gaps, -1.0)
    assert np.ptp(excess_interval(other + gaps, other)) == pytest.approx(2 * 1.96 / 100, rel=0.2)
