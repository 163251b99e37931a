import numpy as np
import pytest
from scipy import stats

from water_bench.leaderboard.statistics import difference_interval, mean_interval

TRIALS = 400


def simulated(rng, episodes, seeds, seed_spread):
    """Scores with a mean of 100, on episodes whose luck is given."""
    luck = rng.normal(0, seed_spread, (seeds, 1)) + rng.normal(0, 0.5, (seeds, len(episodes)))
    return 100 + episodes + luck


@pytest.mark.parametrize(
    ("seeds", "episodes", "seed_spread", "episode_spread"),
    [(1, 30, 0, 5), (1, 3, 0, 5), (5, 30, 5, 0.1), (5, 30, 0.1, 5), (5, 30, 2, 5), (5, 3, 2, 2)],
)
def test_intervals_cover_a_known_mean_about_95_times_in_100(
    seeds, episodes, seed_spread, episode_spread
):
    rng, covered = np.random.default_rng(0), np.zeros(2)
    for _ in range(TRIALS):
        luck = rng.normal(0, episode_spread, episodes)
        scores, reference = simulated(rng, luck, seeds, seed_spread), simulated(rng, luck, 1, 0)
        low, high = mean_interval(scores)
        covered[0] += low <= 100 <= high
        low, high = difference_interval(scores + 3, reference)
        covered[1] += low <= 3 <= high
    assert covered / TRIALS == pytest.approx([0.95, 0.95], abs=0.035)


def test_one_seed_on_normal_scores_gives_students_interval():
    scores = np.random.default_rng(1).normal(50, 2, (1, 30))
    expected = stats.ttest_1samp(scores[0], 0).confidence_interval()
    assert mean_interval(scores) == pytest.approx(tuple(expected), abs=0.05)


def test_pairing_parts_policies_whose_own_intervals_overlap():
    luck = np.random.default_rng(2).uniform(10, 100, (1, 30))
    assert mean_interval(1.01 * luck)[0] < mean_interval(luck)[1]
    assert difference_interval(1.01 * luck, luck)[0] > 0
    assert difference_interval(luck, luck) == (0, 0)


def test_one_failed_seed_does_not_tie_an_agent_that_lost_every_episode():
    reference = np.random.default_rng(3).uniform(90, 110, (1, 30))
    scores = reference + np.array([[40], [2000], [45], [35], [70]])
    low, high = difference_interval(scores, reference)
    assert low == pytest.approx(35)
    assert (scores - reference).mean() < high <= 2000
