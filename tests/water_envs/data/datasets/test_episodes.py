"""Resampling, gaps, windows and splits, on series whose values say where they came from."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from water_envs import InputError
from water_envs.data import DataWarning, parse_option

SHARED_FIXTURES = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def hours(start, days, tz=None):
    """An hourly series of the hours since 2024 began on its own clock."""
    stamps = pd.date_range(start, periods=round(24 * days), freq="h", tz=tz)
    since = stamps.tz_localize(None) - pd.Timestamp("2024-01-01")
    return pd.Series(since / pd.Timedelta(hours=1), index=stamps)


@SHARED_FIXTURES
@given(st.lists(st.floats(-1e5, 1e5), min_size=1, max_size=40), st.sampled_from([0.1, 1 / 3, 15]))
def test_samples_one_step_apart_are_kept_exactly(read, save, values, step):
    text = "time (min),x\n" + "".join(f"{i * step:.4f},{v!r}\n" for i, v in enumerate(values))
    assert read(save(text), "a", step)[0] == read(values, "a", step)[0] == values


@SHARED_FIXTURES
@given(st.integers(2, 12), st.integers(2, 9), st.integers(0, 1))
def test_finer_data_is_averaged(read, per_step, steps, spare):
    values = np.random.default_rng(steps).normal(size=per_step * steps + spare)
    series = pd.Series(values, index=np.arange(len(values)) / per_step)
    means = values[: per_step * steps].reshape(steps, per_step).mean(axis=1)
    assert read(series, "a")[0] == pytest.approx(means)


def test_uneven_data_is_weighted_by_time(read):
    series = pd.Series([0, 10, 10, 4, 4, 4], index=[0, 0.7, 0.9, 1, 2, 2.4])
    assert read(series, "a")[0][:2] == pytest.approx([3, 4])


def test_coarser_data_is_interpolated(read):
    time = np.array([0.0, 3, 4, 17, 40, 41.5, 90])
    assert read(pd.Series(2 * time, index=time), "a")[0] == pytest.approx(2 * np.arange(91))


def test_a_change_of_spacing_is_no_gap(read):
    time = np.concatenate([np.arange(0.0, 200), np.arange(200.0, 1401, 60)])
    values, told = read(pd.Series(time, index=time), "a", steps=1401, time_unit="min")
    assert values == pytest.approx(np.arange(1401))
    assert not told


@pytest.mark.parametrize("cell", ["Bad", "#N/A", "", "NaN", "inf", "3.4e38", "I/O Timeout", "<0.1"])
def test_a_short_gap_is_interpolated_and_told(read, save, cell):
    values, told = read(save(f"t (min),x\n0,1\n1,2\n2,{cell}\n3,4\n4,5\n"))
    assert values == [1, 2, 3, 4, 5]
    assert "interpolated 1 short gap" in told


def test_a_gap_in_finer_data_is_interpolated_before_averaging(read):
    values = np.arange(20.0)
    values[5:8] = np.nan
    assert read(pd.Series(values, index=np.arange(20) / 10), "a")[0] == pytest.approx([4.5, 14.5])


@pytest.mark.parametrize("rows_absent", [True, False])
def test_no_episode_spans_a_long_gap(dataset, episodes, rows_absent):
    series = pd.Series(np.arange(100.0), index=np.arange(100.0))
    series.iloc[30:40] = np.nan
    series = series.dropna() if rows_absent else series
    data = dataset(steps=20, a=series)
    drawn = episodes(data, data.windows)["a"]
    assert sorted(drawn[0]) == [*range(11), *range(40, 81)]
    assert (np.diff(drawn, axis=0) == 1).all()
    assert dataset(steps=80, a=series).steps == 60
    assert dataset(steps=80, a={"file": series, "max_gap": "10 min"}).steps == 80
    assert dataset(steps=80, a={"file": series, "max_gap": 9}).steps == 60


def test_max_gap_of_zero_interpolates_nothing(read):
    assert read([1, np.nan, 3, 4], max_gap=0)[0] == [3, 4]


def test_shorter_data_shortens_the_episode_and_holds_its_last_value(dataset):
    with pytest.warns(DataWarning, match="3 steps in place of 100") as caught:
        data = dataset(a=[1, 2, 3], b=[4, 5, 6, 7])
    assert [str(warning.message) for warning in caught] == list(data.notes)
    series = data.draw(lambda name: np.array([0.0, 0.9]))
    steps = np.array([[0], [2], [50]])
    assert series["a"](steps).tolist() == [[1], [3], [3]]
    assert series["b"](steps).tolist() == [[4, 5], [6, 7], [6, 7]]
    assert data.windows == 2


@pytest.mark.parametrize("tz", [None, "Europe/Rome"])
def test_windows_start_at_local_midnight(dataset, episodes, tz):
    data = dataset(5, 576, midnight=True, a=hours("2024-03-27 07:00", 10, tz))
    assert data.windows == 8
    first = episodes(data, 8)["a"][0]
    assert sorted(first) == [24 * day for day in range(87, 95)]


def test_a_plant_with_a_clock_needs_a_day(dataset):
    assert dataset(5, 1440, midnight=True, a=hours("2024-01-01", 1)).steps == 288
    assert dataset(5, 1440, midnight=True, a=np.ones(1440 + 2 * 288)).windows == 3
    with pytest.raises(InputError, match="12 h from a midnight"):
        dataset(5, 1440, midnight=True, a=hours("2024-01-01 12:00", 1))
    with pytest.raises(InputError, match="only 9 h, with no midnight"):
        dataset(5, 1440, midnight=True, a=hours("2024-01-01 06:00", 9 / 24))


@pytest.mark.parametrize("midnight", [True, False])
def test_series_that_overlap_by_half_share_dates(dataset, episodes, midnight):
    data = dataset(60, 24, None, midnight, a=hours("2024-01-01", 30), b=hours("2024-01-26", 10))
    drawn = episodes(data, 50)
    assert (drawn["a"] == drawn["b"]).all()
    assert data.windows == (5 if midnight else 97)
    assert not data.notes


@pytest.mark.parametrize("midnight", [True, False])
def test_other_series_share_only_the_time_of_day(dataset, episodes, midnight):
    data = dataset(60, 24, None, midnight, a=hours("2024-01-01", 4), b=hours("2024-01-04 05:00", 3))
    drawn = episodes(data, 3000)
    assert ((drawn["a"] - drawn["b"]) % 24 == 0).all()
    assert len(set(zip(drawn["a"][0], drawn["b"][0], strict=True))) == data.windows
    assert "its own dates" in data.notes[0]


@pytest.mark.parametrize("midnight", [True, False])
@pytest.mark.parametrize(("days", "steps"), [(3, 24), (40, 48), (40, 168)])
def test_with_a_week_of_one_they_share_the_weekday_too(dataset, episodes, midnight, days, steps):
    data = dataset(
        60, steps, None, midnight, a=hours("2024-01-01", 30), b=hours("2024-03-07", days)
    )
    periods = data.separate_windows()
    for drawn in (episodes(data, 300), episodes(data.only(*periods), len(periods))):
        assert ((drawn["a"] - drawn["b"]) % 168 == 0).all()
    longer = [period.starts["a" if days < 30 else "b"] for period in periods]
    assert np.diff(longer).min() >= steps


def test_series_with_no_time_of_day_in_common_are_refused(dataset):
    with pytest.raises(InputError, match="time of day"):
        dataset(60, 4, a=hours("2024-01-01", 0.25), b=hours("2024-02-01 12:00", 0.25))


def test_a_series_in_utc_takes_the_local_time_of_the_other(dataset, episodes):
    local = hours("2024-03-27", 10, "Europe/Rome")
    drawn = episodes(dataset(60, 48, midnight=True, a=local, b=local.tz_convert("UTC")), 8)
    assert (drawn["a"] == drawn["b"]).all()
    assert (drawn["a"][0] % 24 == 0).all()


def test_splits_are_apart_and_in_time_order(dataset, episodes):
    spans = {}
    for split, (first, last) in {
        "train": (0, 599),
        "validation": (600, 799),
        "test": (800, 999),
    }.items():
        data = dataset(split=split, a=np.arange(1000))
        drawn = episodes(data, data.windows)["a"]
        assert (drawn.min(), drawn.max()) == (first, last)
        spans[split] = data.spans["a"]
    assert not spans["train"].overlaps(spans["validation"])
    assert not spans["validation"].overlaps(spans["test"])
    # Neither rescaling nor cutting hides that it is the same data.
    again = dataset(a={"file": np.arange(1000), "mean": 5, "start": 700}).spans["a"]
    assert again == (spans["test"].digest, 700, 1000)
    assert not dataset(a=np.arange(1, 1001)).spans["a"].overlaps(spans["train"])


def test_short_data_is_not_split_and_says_so(dataset):
    train, test = (dataset(split=split, a=np.arange(499)) for split in ("train", "test"))
    assert train.spans["a"].overlaps(test.spans["a"])
    assert "not split" in test.notes[0]


def test_the_fingerprint_follows_values_and_windows(dataset):
    values = np.arange(1000)
    same = {dataset(a=values).fingerprint, dataset(a=values.tolist()).fingerprint}
    others = [dataset(a=values + 1), dataset(split="test", a=values), dataset(steps=9, a=values)]
    assert len(same) == 1
    assert len(same | {data.fingerprint for data in others}) == 4


def test_copies_draw_the_same(dataset, episodes):
    data = dataset(a=np.arange(500))
    for twin in (pickle.loads(pickle.dumps(data)), copy.deepcopy(data)):
        assert (episodes(twin, 5)["a"] == episodes(data, 5)["a"]).all()
    series = pickle.loads(pickle.dumps(data.draw(lambda name: np.array([0.5]))))
    assert series["a"](np.array([[1]])) == 201


def test_a_file_is_read_again_only_if_it_changed(dataset, episodes, save):
    path = save("x\n1\n2\n")
    assert dataset(a=path) is dataset(a=str(path))
    path.write_text("x\n3\n4\n")
    assert episodes(dataset(a=path))["a"].ravel().tolist() == [3, 4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"c": [1]}, "Unknown data signal"),
        ({"a": [1], "split": "dev"}, "Unknown split"),
        ({"a": {"file": [1], "colum": 1}}, "Did you mean 'column'"),
        ({"a": {"column": 1}}, "no file"),
        ({"a": {"file": [1], "column": 0}}, "number from 1"),
        ({"a": {"file": [1], "mean": "high"}}, "not a number"),
        ({"a": {"file": [1], "mean": -1}}, "no positive factor"),
        ({"a": {"file": [1], "max_gap": "long"}}, "not a duration"),
        ({"a": {"file": [1], "time_unit": "h"}}, "no time column"),
        ({"a": pd.Series([1, 2], index=[0.0, 1e8])}, "60,000,000 steps"),
    ],
)
def test_bad_options_are_refused(dataset, arguments, message):
    with pytest.raises(InputError, match=message):
        dataset(**arguments)


def test_the_command_lines_form():
    assert parse_option(r"inflow=C:\a, b\flows.csv") == ("inflow", r"C:\a, b\flows.csv")
    assert parse_option("demand=flows.xlsx,column=DMA 5, north,mean=3500,time-column=1") == (
        "demand",
        {"file": "flows.xlsx", "column": "DMA 5, north", "mean": 3500, "time_column": 1},
    )
    for text in ("flows.csv", "a=", "a=f.csv,colour=1", "a=f.csv,mean=1,mean=2"):
        with pytest.raises(InputError):
            parse_option(text)


@pytest.mark.slow
def test_the_import_is_light():
    code = "import sys, water_envs.data; print(*{'pandas', 'pint', 'openpyxl'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code], text=True).strip()
