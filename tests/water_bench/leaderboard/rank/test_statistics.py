import numpy as np
import pytest
from scipy import stats

from water_bench.leaderboard.rank.statistics import excess_interval, mean_interval

TRIALS = 400


def simulated(rng, episodes, seeds, seed_spread):
    """Scores with a mean of 100, on episodes whose luck is given."""
    luck = rng.normal(0, seed_spread, (seeds, 1)) + rng.normal(0, 0.5, (seeds, len(episodes)))
    return 100 + episodes + luck


@pytest.mark.parametrize(
    ("seeds", "episodes", "seed_spread", "episode_spread", "shift"),
    [
        pytest.param(1, 30, 0, 5, 0, marks=pytest.mark.slow),
        pytest.param(1, 3, 0, 5, 0, marks=pytest.mark.slow),
        pytest.param(5, 30, 5, 0.1, 0, marks=pytest.mark.slow),
        pytest.param(5, 30, 0.1, 5, 0, marks=pytest.mark.slow),
        (5, 30, 2, 5, 0),
        (5, 3, 2, 2, 0),
        pytest.param(1, 3, 0, 5, -200, id="negative"),
        pytest.param(5, 30, 2, 5, -200, id="negative, five seeds", marks=pytest.mark.slow),
    ],
)
def test_intervals_cover_a_known_mean_about_95_times_in_100(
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
    assert covered / TRIALS == pytest.approx([0.95, 0.95], abs=0.035)


def test_one_seed_on_normal_scores_gives_students_interval():
    """The sample is symmetric, since the interval follows any skew that it shows."""
    scores = stats.norm.ppf((np.arange(30)[None] + 0.5) / 30, 50, 2)
    expected = stats.ttest_1samp(scores[0], 0).confidence_interval()
    assert mean_interval(scores) == pytest.approx(tuple(expected), abs=0.05)


def test_pairing_parts_policies_whose_own_intervals_overlap():
    luck = np.random.default_rng(2).uniform(10, 100, (1, 30))
    assert mean_interval(1.01 * luck)[0] < mean_interval(luck)[1]
    assert excess_interval(1.01 * luck, luck)[0] > 0
    assert excess_interval(luck, luck) == (0, 0)


def test_one_failed_seed_does_not_tie_an_agent_that_lost_every_episode():
    reference = np.random.default_rng(3).uniform(90, 110, (1, 30))
    scores = reference + np.array([[40], [2000], [45], [35], [70]])
    low, high = excess_interval(scores, reference)
    assert low == pytest.approx(35 / reference.max())
    assert scores.mean() / reference.mean() - 1 < high <= 2000 / 90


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
    assert 0.9 <= covered / TRIALS <= 0.98


def test_three_uneven_episodes_part_a_policy_that_always_costs_many_times_more():
    reference = np.array([[200.0, 1000, 4000]])
    assert excess_interval(reference * [30, 40, 25], reference)[0] > 10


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
    alone = excess_interval(scores, reference)
    assert excess_interval(copied, beside, dates) == pytest.approx(alone)
    assert mean_interval(copied, dates) == pytest.approx(mean_interval(scores))
    assert np.ptp(excess_interval(copied, beside)) < np.ptp(alone) / 2


@pytest.mark.slow
def test_a_difference_that_a_few_storms_make_is_covered():
    """Each episode's difference is exponential, so a sample is often both too low and too sure."""
    rng, covered = np.random.default_rng(6), 0
    for _ in range(1000):
        reference = rng.uniform(9, 11, (1, 17))
        low, high = excess_interval(reference + rng.exponential(1, (1, 17)), reference)
        covered += low <= 0.1 <= high
    assert 930 <= covered <= 980
