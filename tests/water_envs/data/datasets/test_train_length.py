"""The option `train_length`, which keeps all but the end of the training part from everyone."""

import datetime as dt

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import water_bench
from water_bench.scoring.factory_env import factory_env
from water_bench.scoring.setting import Setting
from water_envs import InputError
from water_envs.data import DataWarning, parse_option

pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")

ENV, DAY = "SurgeTank-v0", 24
TANK = {"step": 60, "steps": 2 * DAY, "area": 300}
TRAINING_ENDS, TEST_STARTS, DAYS = 60 * DAY, 80 * DAY, 100
HOURS = np.arange(DAYS * DAY)


def recording(seed):
    """A flow that follows the time of day and the last hours' temperature, and that temperature."""
    random, times = np.random.default_rng(seed), pd.date_range("2025-01-06", None, len(HOURS), "h")
    heat = 10 + seed + random.normal(0, 3, len(HOURS))
    flow = 0.2 + 0.1 * np.sin(HOURS * 2 * np.pi / DAY) + 0.02 * np.roll(heat, 3)
    return pd.DataFrame({"flow": flow.clip(0.01), "heat": heat}, times)


def changed(where):
    table = recording(0)
    table[where] = recording(1)[where]
    return table


def outside(days, but_for_the_test=False):
    kept = (TRAINING_ENDS - days * DAY <= HOURS) & (HOURS < TRAINING_ENDS)
    return ~(kept | (but_for_the_test & (HOURS >= TEST_STARTS)))


def keywords(table, days=16, **options):
    heat = {"heat": {"file": table.heat, "forecast": "history", "stamps": "end"}}
    inflow = {"file": table.flow, "mean": 0.4, "covariates": heat, **options}
    length = {"train_length": f"{days} days"} if days else {}
    return {"parameters": TANK, "data": {"inflow": inflow | length}}


def observations(table, split, days=16, **options):
    envs = gym.make_vec(ENV, 64, split=split, **keywords(table, days, **options))
    seen = [envs.reset(seed=0)[0]]
    seen += [envs.step(np.zeros((64, 1)))[0] for _ in range(TANK["steps"])]
    return np.array(seen)


def dataset(split, days=16):
    return gym.make(ENV, split=split, **keywords(recording(0), days)).unwrapped.task.dataset


@pytest.mark.slow
@pytest.mark.parametrize(
    ("days", "train", "validation"), [(16, (44, 56), (56, 60)), (7, (53, 60), (53, 60))]
)
def test_training_and_validation_come_out_of_what_is_kept(days, train, validation):
    for split, part in [(None, train), ("train-varied", train), ("validation", validation)]:
        assert dataset(split, days).spans["inflow"][1:] == (part[0] * DAY, part[1] * DAY)
    cut, whole = dataset("test", days), dataset("test", None)
    assert cut.separate_windows() == whole.separate_windows()
    assert len({cut.fingerprint, whole.fingerprint, dataset("test", 9).fingerprint}) == 3


@pytest.mark.slow
@pytest.mark.parametrize("split", ["train", "train-varied", "validation", "test"])
@pytest.mark.parametrize(("days", "forecast"), [(16, "history"), (2, "history"), (7, "perfect")])
def test_no_episode_depends_on_the_data_that_is_not_kept(split, days, forecast):
    first, other = (
        observations(table, split, days, forecast=forecast)
        for table in (recording(0), changed(outside(days, split == "test")))
    )
    np.testing.assert_array_equal(first, other)


@pytest.mark.slow
def test_the_test_episodes_do_depend_on_what_is_kept():
    first, other = (
        observations(table, "test", mean=None) for table in (recording(0), changed(~outside(16)))
    )
    assert np.abs(first - other).max() > 0.01


def test_no_fit_has_seen_its_validation_episode():
    """The last day of the data that is kept cannot change the forecasts of the day before."""

    def forecasts(table):
        envs = gym.make_vec(ENV, 1, split="validation", **keywords(table, 8, mean=None))
        return [envs.reset(seed=0)[0], *(envs.step(np.zeros((1, 1)))[0] for _ in range(DAY - 1))]

    np.testing.assert_array_equal(forecasts(recording(0)), forecasts(changed(~outside(1))))


@pytest.mark.slow
def test_tuning_gets_only_what_is_kept():
    first, other = (
        water_bench.tune(ENV, "pipp", episodes=2, trials=4, **keywords(table))
        for table in (recording(0), changed(outside(16)))
    )
    assert (first.options, first.costs_after) == (other.options, other.costs_after)


@pytest.mark.slow
def test_training_and_its_choice_of_checkpoint_get_only_what_is_kept(tmp_path):
    (tmp_path / "tank.toml").write_text("[parameters]\nstep = 60\nsteps = 48\narea = 300")
    (tmp_path / "ppo.toml").write_text(
        "steps = 512\nn_envs = 8\ncheckpoints = 2\nvalidation_episodes = 4\n"
        "split = 'train-varied'\nsettings = { n_steps = 16, n_epochs = 1 }"
    )
    files = {"recipe": tmp_path / "ppo.toml", "scenario": tmp_path / "tank.toml"}
    first, other = (
        agents.train(ENV, tmp_path / name, data=data["data"], log_baselines=False, **files)
        for name, data in [("a", keywords(recording(0))), ("b", keywords(changed(outside(16))))]
    )
    assert first.digest() == other.digest()
    assert first.training["learning_curve"] == other.training["learning_curve"]


@pytest.mark.slow
def test_a_users_function_is_handed_only_what_is_kept():
    scored = gym.make(ENV, split="test", **keywords(recording(0)))
    record = factory_env(scored, 0).task.dataset.sites[0].records["inflow"]
    for values in (record.values, record.covariates[0].record.values):
        assert np.flatnonzero(~np.isnan(values))[[0, -1]].tolist() == [44 * DAY, 56 * DAY - 1]


@pytest.mark.slow
def test_it_implies_a_split_as_on_a_track():
    cut, whole = (Setting(ENV, **keywords(recording(0), days)) for days in (16, None))
    assert (cut.for_ranking().split, cut.for_trying().split) == ("test", "validation")
    assert whole.for_ranking().split is None


@pytest.mark.slow
def test_a_tracks_own_data_takes_it_in_every_form_and_for_all_its_series(tmp_path):
    (tmp_path / "week.toml").write_text("[data.price]\ntrain_length = '1 week'")
    for given in (
        {"data": {"demand": {"train_length": dt.timedelta(weeks=1)}}},
        {"data": dict([parse_option("demand,train_length=7 d")])},
        {"scenario": tmp_path / "week.toml"},
    ):
        spans = gym.make("TariffPlant-v0", **given).unwrapped.task.dataset.spans
        assert {span.stop - span.start for span in spans.values()} == {7 * 288}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"train_length": x}, "no length of time") for x in (4, "4", "0 d", "-1 d", "2 months")),
        ({"train_length": "10 min"}, "within train_length"),
        ({"train_length": "1 d", "end": "2025-01-10"}, "no training part to cut short"),
        (
            {"train_length": "1 d", "covariates": {"x": {"file": HOURS, "train_length": "2 d"}}},
            "give it once",
        ),
    ],
)
def test_a_bad_length_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        gym.make(ENV, **keywords(recording(0), None, **options))


@pytest.mark.slow
def test_a_length_beyond_the_training_part_takes_all_of_it_and_says_so():
    with pytest.warns(DataWarning, match="has only 60 days"):
        assert dataset("train", 90).spans["inflow"][1:] == (0, 45 * DAY)
