import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from water_envs import Draws
from water_envs.plant.draws import _mixed
from water_envs.plant.scenario import staircase

KEYS = np.arange(5000, dtype=np.uint64)  # Neighbouring keys are the hardest case for a hash.


def test_the_hash_is_splitmix64():
    """The first outputs of Vigna's reference generator, seeded with 0."""
    states = np.arange(1, 4, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    assert _mixed(states).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_draws_have_their_distributions():
    draws = Draws(KEYS)
    assert stats.kstest(draws.uniform("a", 2, 5), stats.uniform(2, 3).cdf).pvalue > 0.01
    noise = draws.noise("b", 3.0)(np.arange(20)[:, None])
    assert stats.kstest(noise.ravel(), stats.norm(0, 3).cdf).pvalue > 0.01
    values, counts = np.unique(draws.integers("c", -1, 2), return_counts=True)
    assert values.tolist() == [-1, 0, 1, 2]
    assert stats.chisquare(counts).pvalue > 0.01


def test_names_steps_and_rows_are_independent():
    draws = Draws(KEYS)
    noise = draws.noise("a")(np.arange(4)[:, None])
    columns = [*noise, np.roll(noise[0], 1), *draws.uniform("b", count=3), draws.uniform("c")]
    correlations = np.corrcoef(columns) - np.eye(len(columns))
    assert np.abs(correlations).max() < 4 / np.sqrt(len(KEYS))


def test_a_row_does_not_depend_on_its_batch():
    alone, batch, steps = Draws(KEYS[7:8]), Draws(KEYS), np.arange(5)[:, None]
    for count in (2, 40):
        expected = batch.uniform("a", count=50)[:count, 7:8]
        np.testing.assert_array_equal(alone.uniform("a", count=count), expected)
    np.testing.assert_array_equal(alone.noise("b")(steps), batch.noise("b")(steps)[:, 7:8])


@given(
    changes=st.lists(st.lists(st.integers(0, 30), min_size=3, max_size=3), min_size=1, max_size=4),
    first=st.integers(0, 30),
    length=st.integers(1, 10),
)
def test_a_staircase_takes_the_latest_level(changes, first, length):
    times = np.sort(changes, axis=0)
    levels = np.arange(3.0 * (len(times) + 1)).reshape(-1, 3)
    steps = np.arange(first, first + length)[:, None]
    expected = np.take_along_axis(levels, (steps[:, None] >= times).sum(axis=1), axis=0)
    np.testing.assert_array_equal(staircase(levels, times)(steps), expected)


@pytest.mark.parametrize("seeds", [[1, 2], [1, 2, 3, 4]])
def test_a_list_of_seeds_has_one_for_each_row(seeds):
    with pytest.raises(ValueError, match="3 of them"):
        gym.make_vec("SurgeTank-v0", 3).reset(seed=seeds)
