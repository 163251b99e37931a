"""Forecasts that draw on rain and other covariates."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import water_bench
from water_bench.cli.options import data_sources
from water_envs import InputError, Signal, Signals
from water_envs.data import load
from water_envs.plant.scenario import values_at

from .catchments import CATCHMENTS, sewage, showers

pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")

BASIN = {"step": 15, "steps": 192, "area": 1500, "height": 4, "level_min": 0.4, "level_max": 3.6}
BASIN |= {"setpoint": 2, "max_outflow": 60}
LEADS = [f"inflow_forecast_{lead}" for lead in range(24)]
RAIN = showers(60)
FLOW = sewage(RAIN, **CATCHMENTS["delayed"])
HOURLY = RAIN.resample("1h").sum()


def keywords(flow=FLOW, split="validation", step=15, **covariates):
    data = {"inflow": {"file": flow, "forecast": "history", "covariates": covariates}}
    return {"parameters": BASIN | {"step": step}, "data": data, "split": split}


def task_of(*arguments, **named):
    return gym.make("SurgeTank-v0", **keywords(*arguments, **named)).unwrapped.task


def shown(task, *starts):
    """The previews of the episodes that start at some steps, as (steps, episodes) by name."""
    window = task.dataset.separate_windows()[0]
    periods = [window._replace(starts={"inflow": start}) for start in starts]
    pinned = replace(task, dataset=task.dataset.only(*periods))
    episode, steps = pinned.draw(np.arange(len(starts), dtype="u8"), {}), np.arange(192)[:, None]
    return {name: values_at(series, steps) for name, series in episode.previews.items()}


def errors(task, flow):
    """The root mean square error at each lead, over the split."""
    starts = [window.starts["inflow"] for window in task.dataset.separate_windows()][:-1]
    seen, means = shown(task, *starts), flow.rolling(4).mean().shift(-3).to_numpy()
    at = np.arange(192)[:, None] + starts
    return np.array(
        [np.sqrt(np.mean((seen[n] - means[at + 4 * i]) ** 2)) for i, n in enumerate(LEADS)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", CATCHMENTS)
def test_rain_lowers_the_error_on_any_catchment_and_a_shuffled_gauge_changes_nothing(kind):
    rain = showers(200, seed=1)
    flow = sewage(rain, **CATCHMENTS[kind])
    shuffled = pd.Series(np.random.default_rng(0).permutation(rain), rain.index)
    gauges = [
        rain,
        {"file": rain, "forecast": "perfect"},
        {"file": shuffled, "forecast": "perfect"},
    ]
    plain = errors(task_of(flow), flow)
    past, foreseen, useless = (errors(task_of(flow, rain=gauge), flow) / plain for gauge in gauges)
    assert (useless == 1).all()
    assert past.mean() < 1.02
    assert past[1] < 0.9 or kind in ("quick", "tail")  # Their flow rises before the gauge reports.
    assert foreseen[2:].max() < 0.7


@pytest.mark.slow
def test_temperature_and_rain_each_gain_and_the_report_says_what():
    hours = np.random.default_rng(0).normal(0, 1, len(HOURLY))
    warmth = pd.Series(15 + np.convolve(hours, 0.9 ** np.arange(60))[: len(hours)], HOURLY.index)
    flow = FLOW + 0.8 * (warmth.reindex(FLOW.index).ffill().shift(16).bfill() - 5)
    noise = pd.Series(hours[::-1], HOURLY.index)
    task = task_of(flow, rain=RAIN, air=warmth.rename("air (°C)"), noise=noise)
    air, noise, rain = task.remarks()[2:]
    assert "noise was left out" in noise
    for remark in (air, rain):
        before, after = map(float, remark.split(" from ")[1].split(" m³")[0].split(" to "))
        assert after < 0.9 * before
    assert task.plant.observations.names[-4:] == ("air", "noise", "rain", "elapsed")
    assert errors(task, flow)[2] < errors(task_of(flow, rain=RAIN), flow)[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("split", "start"), [("train", 1600), ("train-varied", 1600), ("test", 4800), (None, 4000)]
)
def test_a_gauges_future_changes_no_earlier_observation(split, start):
    cut = RAIN.index[start + 100]
    later = cut + pd.Timedelta("20h" if split and "train" in split else "100D")
    spoilt = HOURLY.where((HOURLY.index < cut) | (HOURLY.index > later), 9.0)
    before, after = (shown(task_of(split=split, rain=gauge), start) for gauge in (HOURLY, spoilt))
    # The hour that starts with step 100 has ended at step 104.
    for name in before:
        np.testing.assert_array_equal(before[name][:104], after[name][:104])
    assert all(before[name][104] != after[name][104] for name in ("rain", LEADS[4]))


def tips():
    """A row for each tip, a few minutes into its quarter of an hour, and some in one minute."""
    times = RAIN.index.repeat(np.rint(RAIN * 5).astype(int))
    minutes = np.random.default_rng(0).integers(0, 14, len(times))
    return pd.Series(0.2, (times + pd.to_timedelta(minutes, "min")).sort_values(), name="Tips (mm)")


LATER = pd.Timedelta("15min")
GAUGES = {
    "totals": lambda: RAIN,
    "ends": lambda: {"file": RAIN.shift(freq=LATER), "stamps": "end"},
    "stated ends": lambda: RAIN.shift(freq=LATER).rename_axis("Interval ending"),
    "intensities": lambda: (4 * RAIN).rename("Rain (mm/h)"),
    "inches": lambda: {"file": (RAIN / 25.4).rename("Rain"), "unit": "in"},
    "finer": lambda: RAIN.resample("5min").ffill() / 3,
    "wet rows only": lambda: RAIN[RAIN > 0],
    "wet rows' ends": lambda: {"file": RAIN[RAIN > 0].shift(freq=LATER), "stamps": "end"},
    "empty when dry": lambda: RAIN.where(RAIN > 0),
    "tips": tips,
    "tips' ends": lambda: {"file": tips().shift(freq="1min"), "stamps": "end"},
    "tips and hourly zeros": lambda: pd.concat(
        [tips().shift(freq="20s"), 0 * HOURLY.rename("Tips (mm)")]
    ).sort_index(),
    "running total": lambda: RAIN.cumsum().shift(freq=LATER),
    "daily running total": lambda: RAIN.groupby(RAIN.index.date).cumsum().shift(freq=LATER),
    "on change": lambda: (4 * RAIN)[RAIN.diff() != 0].rename("Rain (mm/h)"),
}


def known(flow=FLOW, **options):
    signals = Signals(Signal("inflow", "m³/min", 0, 60))
    data = {"inflow": {"file": flow, **options}}
    dataset = load(data, signals, step=15, time_unit="min", steps=192)
    return dataset.sites[0].records["inflow"].covariates[0].record.values, dataset


@pytest.mark.parametrize("form", GAUGES)
def test_a_gauge_in_any_form_gives_the_last_intervals_intensity(form):
    values, dataset = known(covariates={"rain": GAUGES[form]()})
    first = int(RAIN.to_numpy().nonzero()[0][0]) + 2
    expected = 4 * RAIN.shift().to_numpy()
    # A total that is reset at midnight may hide that interval's rain.
    compared = (RAIN.index.hour + RAIN.index.minute / 60 != 0.25) & (np.arange(len(RAIN)) >= first)
    np.testing.assert_allclose(values[compared], expected[compared], atol=1e-9)
    assert dataset.windows == len(FLOW) - 191


def test_a_weather_stations_column_is_chosen_by_its_name_and_never_by_its_unit():
    table = pd.DataFrame({"Humidity (%)": 80.0, "Precipitation (mm)": RAIN})
    np.testing.assert_allclose(known(covariates={"rain": table})[0][1:], 4 * RAIN[:-1])
    with pytest.raises(InputError, match="several columns"):
        known(covariates={"wind": table})


@pytest.mark.slow
def test_a_gauge_in_utc_is_lined_up_through_a_clock_change():
    times = pd.date_range("2025-03-10", periods=len(RAIN), freq="15min", tz="Europe/Rome")
    flow, rain = FLOW.set_axis(times), RAIN.set_axis(times)
    for gauge in (rain.tz_convert("UTC"), rain.tz_convert("Asia/Tokyo"), rain.tz_localize(None)):
        values, _ = known(flow, covariates={"rain": gauge})
        np.testing.assert_allclose(values[1:], 4 * RAIN[:-1])
    with pytest.raises(InputError, match="timezone"):
        known(flow.tz_localize(None)[:999], covariates={"rain": rain.tz_convert("UTC")})


def test_where_the_gauge_is_out_the_forecast_is_that_from_history_alone():
    gauge = RAIN[:4000].copy()
    gauge.iloc[3600:3700] = -9999
    task = task_of(rain=gauge)
    assert any("no value for 32%" in note for note in task.dataset.notes)
    with_gauge, without = (shown(each, 3550, 4100)[LEADS[3]] for each in (task, task_of()))
    np.testing.assert_array_equal(with_gauge[:, 1], without[:, 1])
    np.testing.assert_array_equal(with_gauge[55:150, 0], without[55:150, 0])
    assert (with_gauge[:50, 0] != without[:50, 0]).all()


@pytest.mark.slow
def test_varied_rain_still_explains_the_varied_flow():
    task = task_of(split="train-varied", rain={"file": RAIN, "forecast": "perfect"})
    found = []
    for each in (task_of(split="train-varied"), task):
        episode, steps = each.draw(np.arange(40, dtype="u8"), {}), np.arange(150)[:, None]
        true = np.mean(
            [values_at(episode.disturbances["inflow"], steps + i) for i in range(32, 36)], 0
        )
        found.append(np.std(values_at(episode.previews[LEADS[8]], steps) - true))
    assert found[1] < 0.5 * found[0]


@pytest.mark.slow
def test_a_batch_equals_single_episodes_and_can_be_pickled():
    task = task_of(split="train", rain={"file": RAIN, "forecast": "perfect"})
    together = shown(task, 300, 2000)
    assert type(pickle.loads(pickle.dumps(task.plant))) is type(task.plant)
    for name, alone in shown(task, 2000).items():
        np.testing.assert_array_equal(together[name][:, 1:], alone)


def test_the_scale_is_the_same_on_every_split_and_ignores_later_data():
    level = pd.Series(700 + 90 * np.sin(np.arange(len(HOURLY)) / 50), HOURLY.index)
    spoilt = level.where(np.arange(len(level)) < len(level) // 2, 1e5)
    tasks = task_of(split="test", river=level), task_of(split=None, river=spoilt)
    assert {(t.plant.signals["river"].low, t.plant.signals["river"].high) for t in tasks} == {
        (512, 896)
    }


class Watcher:
    """A policy that keeps what it was shown."""

    def predict(self, observation, **_):
        self.seen = observation
        return np.zeros(1), None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This policy may rely")
@pytest.mark.parametrize("kind", ["perfect", "history"])
def test_live_shows_what_the_environment_does_after_a_restart_too(kind, tmp_path):
    start = 3456 + int(RAIN.to_numpy()[3500:4300].argmax())
    named = keywords(rain={"file": HOURLY, "forecast": kind})
    task, policy = gym.make("SurgeTank-v0", **named).unwrapped.task, Watcher()
    expected, signals = shown(task, start), task.plant.observations
    controller = water_bench.live("SurgeTank-v0", policy, **named)
    assert controller.needs[-1] == "rain"
    latest = HOURLY.shift().reindex(RAIN.index).ffill()
    coming = HOURLY.reindex(RAIN.index).ffill()
    for i in range(start - 680, start + 70):
        if i == start + 50:
            policy.seen = None
            controller.save(tmp_path / "memory.npz")
            controller = water_bench.live("SurgeTank-v0", policy, **named)
            controller.restore(tmp_path / "memory.npz")
        readings = {"inflow": FLOW.iloc[i], "outflow": FLOW.iloc[i - 1], "rain": latest.iloc[i]}
        if kind == "perfect":
            readings["rain_forecast"] = coming.to_numpy()[i : i + 96].reshape(24, 4).mean(axis=1)
        controller.step(time=RAIN.index[i], level=2 + i % 2 / 999, setpoint=2, **readings)
        if i >= start:
            seen = dict(zip(signals.names, signals.decode(policy.seen), strict=True))
            wanted = {name: values[i - start, 0] for name, values in expected.items()}
            assert {name: seen[name] for name in wanted} == pytest.approx(wanted, abs=1e-4)


@pytest.mark.slow
def test_live_carries_on_without_its_gauge_or_its_forecast(recwarn):
    named = keywords(rain={"file": RAIN, "forecast": "perfect"})
    controller = water_bench.live("SurgeTank-v0", Watcher(), **named)
    for i in range(5):
        controller.step(time=RAIN.index[i], level=2 + i / 99, setpoint=2, inflow=9 + i, rain=-9999)
    said = [str(warning.message) for warning in recwarn]
    assert sum("does without it" in each for each in said) == 5
    assert sum("No rain_forecast" in each for each in said) == 1


@pytest.mark.slow
def test_a_scenario_file_and_the_command_line_give_the_same_covariates(tmp_path, monkeypatch):
    FLOW.rename("Flow (m³/min)").to_csv(tmp_path / "flow.csv")
    pd.DataFrame({"rain (mm)": HOURLY, "told": HOURLY.round()}).to_csv(tmp_path / "gauge.csv")
    (tmp_path / "basin.toml").write_text(
        '[data.inflow]\nfile = "flow.csv"\n'
        '[data.inflow.covariates.rain]\nfile = "gauge.csv"\nforecast_column = "told"\n'
    )
    from_file = gym.make("SurgeTank-v0", scenario=tmp_path / "basin.toml", parameters=BASIN)
    monkeypatch.chdir(tmp_path)
    data = data_sources(["inflow.rain=gauge.csv,forecast_column=told", "inflow=flow.csv"])
    task = gym.make("SurgeTank-v0", data=data, parameters=BASIN).unwrapped.task
    assert task.dataset.fingerprint == from_file.unwrapped.task.dataset.fingerprint
    assert task.dataset.fingerprint != task_of(split=None, rain=HOURLY).dataset.fingerprint
    seen = shown(task, 4000)
    np.testing.assert_allclose(seen["rain_forecast_2"][::4, 0], HOURLY.round()[1002:1050])


@pytest.mark.parametrize(
    ("covariates", "cause"),
    [
        ("gauge.csv", "by name"),
        ({"file": "gauge.csv"}, "by name"),
        ({"level": RAIN}, "is taken"),
        ({"time": RAIN}, "is taken"),
        ({"my rain": RAIN}, "cannot name"),
        ({"rain": RAIN.to_numpy()}, "has none"),
        ({"rain": RAIN.shift(freq="400D")}, "do not overlap"),
        ({"rain": {"file": RAIN, "covariates": {"wind": RAIN}}}, "Only a series"),
        ({"rain": RAIN * 0 - 9999}, "missing"),
    ],
)
def test_covariates_that_cannot_be_used_are_refused_with_the_cause(covariates, cause):
    data = {"inflow": {"file": FLOW, "covariates": covariates}}
    with pytest.raises(InputError, match=cause):
        gym.make("SurgeTank-v0", data=data, parameters=BASIN)
