"""The clock and forecasts on a user's data."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from water_envs import InputError
from water_envs.forecasts.history import FEATURES, fit_forecaster
from water_envs.forecasts.layout import Layout
from water_envs.forecasts.online import OnlineForecast, clock_observations, forecast_names
from water_envs.plant.scenario import values_at

pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")

BASIN = {"step": 15, "steps": 192, "area": 1500, "height": 4, "level_min": 0.4, "level_max": 3.6}
BASIN |= {"setpoint": 2, "max_outflow": 30}
LEADS = [f"inflow_forecast_{lead}" for lead in range(24)]
CLOCK = ["time_sin", "time_cos", "week_sin", "week_cos"]


def pattern(times):
    hours = np.asarray(times.hour + times.minute / 60)
    return 14 - 5 * np.cos(2 * np.pi * (hours - 3) / 24) - 2 * np.asarray(times.day_of_week >= 5)


def flows(days=30, start="2025-01-06", freq="15min", rough=0.3, tz=None):
    """A weekly pattern with departures that fade over some hours."""
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=freq, tz=tz)
    shocks = np.random.default_rng(0).normal(0, rough, len(times))
    return pd.Series(
        pattern(times) + np.convolve(shocks, 0.9 ** np.arange(99))[: len(times)], times
    )


def basin(series, scenario="default", split=None, steps=192, step=15, **options):
    parameters = BASIN | {"steps": steps, "step": step}
    data = {"inflow": {"file": series, **options}}
    return gym.make(
        "SurgeTank-v0", scenario=scenario, parameters=parameters, data=data, split=split
    )


def play(env, **starts):
    """Every observation of the episode that starts at the given steps, in physical units."""
    inner = env.unwrapped
    dataset = inner.task.dataset
    period = dataset.separate_windows()[0]._replace(starts=starts)
    inner.simulator.task = replace(inner.task, dataset=dataset.only(period))
    seen = [env.reset(seed=0)[0]]
    seen += [env.step(np.zeros(env.action_space.shape))[0] for _ in range(dataset.steps)]
    signals = inner.plant.observations
    return pd.DataFrame(signals.decode(np.array(seen)), columns=signals.names)


def hourly(series, start, steps, per_hour=4):
    means = series.rolling(per_hour).mean().shift(1 - per_hour).to_numpy()
    return means[start + np.arange(steps)[:, None] + per_hour * np.arange(24)]


def test_the_observation_gains_the_clock_and_a_day_before_elapsed():
    series = flows()
    plain, seen = (play(basin(series, forecast=kind), inflow=700) for kind in (None, "history"))
    assert list(seen) == [*list(plain)[:-1], *CLOCK, *LEADS, "elapsed"]
    pd.testing.assert_frame_equal(seen[list(plain)], plain)
    times = series.index[700:893]
    days = np.asarray(times.hour / 24 + times.minute / 1440)
    for cycle, turns in (("time", days), ("week", (np.asarray(times.day_of_week) + days) / 7)):
        np.testing.assert_allclose(seen[f"{cycle}_sin"], np.sin(2 * np.pi * turns), atol=1e-6)
        np.testing.assert_allclose(seen[f"{cycle}_cos"], np.cos(2 * np.pi * turns), atol=1e-6)


def test_a_perfect_forecast_is_the_true_hourly_means_within_its_split():
    series = flows()
    seen = play(basin(series, forecast="perfect"), inflow=700)
    np.testing.assert_allclose(seen[LEADS], hourly(series, 700, 193), rtol=1e-6)

    end = len(series) * 3 // 5
    later = series.where(np.arange(len(series)) < end, 1.0)
    last = [
        play(basin(s, split="train", forecast="perfect"), inflow=end - 192) for s in (series, later)
    ]
    pd.testing.assert_frame_equal(*last)


@pytest.mark.parametrize("options", [{}, {"mean": 7}])
def test_a_column_is_converted_and_scaled_like_its_series(options):
    series = flows()
    table = pd.DataFrame({"Flow (m³/min)": series, "Forecast (m³/h)": 60 * (series + 1)})
    seen = play(basin(table, forecast_column="Forecast", **options), inflow=700)
    factor = options.get("mean", series.mean()) / series.mean()
    np.testing.assert_allclose(seen.inflow[:-1], factor * series[700:892], rtol=1e-6)
    np.testing.assert_allclose(seen[LEADS], factor * hourly(series + 1, 700, 193), rtol=1e-6)


def test_episodes_avoid_where_the_column_is_empty():
    table = pd.DataFrame({"Flow": flows(), "Forecast": flows()[1000:] + 1})
    dataset = basin(table, column="Flow", forecast_column="Forecast").unwrapped.task.dataset
    assert dataset.separate_windows()[0].starts == {"inflow": 1000}
    assert any("avoid the 1,000 steps" in note for note in dataset.notes)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"file": np.full(500, 9.0), "forecast": "history"}, "needs the time of day"),
        ({"file": flows(3), "forecast": "histroy"}, "Did you mean 'history'"),
        ({"file": flows(3).to_frame("a"), "column": "a", "forecast_column": "a"}, "series itself"),
        ({"file": flows(3).to_frame("a"), "column": "a", "forecast_column": "b"}, "'b'"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        gym.make("SurgeTank-v0", parameters=BASIN, data={"inflow": source})


@pytest.mark.slow
@settings(max_examples=5)
@given(
    case=st.sampled_from(
        [(None, 0), (None, 130), (None, 1500), ("validation", 1740), ("test", 2400)]
    ),
    change=st.integers(1, 190),
    scenario=st.sampled_from(["default", "noisy", "mismatch"]),
)
def test_changing_the_future_changes_no_earlier_observation(case, change, scenario):
    (split, start), series = case, flows()
    series.iloc[[1300, *range(1400, 1450), *range(2350, 2390)]] = np.nan
    other = series.where(np.arange(len(series)) < start + change, 1.4 * series + 2)
    one, two = (
        play(basin(s, scenario, split, forecast="history"), inflow=start) for s in (series, other)
    )
    pd.testing.assert_frame_equal(one[:change], two[:change], check_exact=True)
    assert (one.loc[change, LEADS] != two.loc[change, LEADS]).any()


@pytest.mark.parametrize("split", ["train", "train-varied"])
@pytest.mark.parametrize("start", [0, 255, 700, 1530])
def test_a_training_episodes_forecasts_have_not_seen_its_storm(split, start):
    series, storm = flows(), 24
    stormy = series.copy()
    stormy.iloc[start + storm : start + 192 + 95] += 12  # To the end of the last forecast.
    one, two = (
        play(basin(s, split=split, forecast="history"), inflow=start) for s in (series, stormy)
    )
    pd.testing.assert_frame_equal(one[:storm], two[:storm], check_exact=True)
    assert (one.loc[storm, LEADS] != two.loc[storm, LEADS]).any()


@pytest.mark.parametrize("split", ["train", "validation", "train-varied"])
def test_with_a_split_the_mean_is_that_of_the_training_part(split):
    series = flows()
    training = len(series) * 3 // 5
    doubled = series.where(np.arange(len(series)) < len(series) * 4 // 5, 2 * series)
    start = training + 5 if split == "validation" else 300
    one, two = (play(basin(s, split=split, mean=10), inflow=start) for s in (series, doubled))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    if split != "train-varied":
        expected = series.iloc[start : start + 192] * 10 / series.iloc[:training].mean()
        np.testing.assert_allclose(one.inflow[:192], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("zones", "start", "published_utc"),
    [
        ({"timezone": "Europe/Copenhagen"}, "2025-01-06", 12),
        ({"timezone": "Europe/Copenhagen"}, "2025-03-20", 11),  # By then it is summer time.
        ({"timezone": "Europe/Lisbon", "market_zone": "Europe/Madrid"}, "2025-01-06", 12),
        ({"market_zone": "Europe/Madrid"}, "2025-03-20", 11),
    ],
)
def test_day_ahead_values_show_when_their_market_publishes_them(zones, start, published_utc):
    series, first = flows(start=start, tz="UTC"), 20 * 96
    changed = series.copy()  # The first hour of the market's next day, 11 hours after 13:00.
    changed.iloc[first + 4 * (published_utc + 11) : first + 4 * (published_utc + 12)] += 5
    one, two = (
        play(basin(s, forecast="day-ahead", **zones), inflow=first) for s in (series, changed)
    )
    assert (one[LEADS] != two[LEADS]).any(axis=1).idxmax() == 4 * published_utc


@pytest.mark.parametrize(
    ("tz", "options", "message"),
    [
        ("UTC", {"forecast": "day-ahead"}, "in UTC.* Give timezone"),
        (None, {"forecast": "day-ahead", "market_zone": "Europe/Rome"}, "Give timezone"),
        ("UTC", {"forecast": "history", "market_zone": "Europe/Rome"}, "Leave it out"),
    ],
)
def test_a_market_whose_zone_is_not_known_is_asked_for(tz, options, message):
    with pytest.raises(InputError, match=message):
        basin(flows(tz=tz), **options)


def test_the_forecast_does_not_read_what_was_interpolated_across_a_gap():
    series = flows()
    series.iloc[2050:2053] = np.nan
    other = series.where(np.arange(len(series)) < 2053, series + 9)
    one, two = (play(basin(s, forecast="history"), inflow=2000) for s in (series, other))
    assert one.inflow[51] != two.inflow[51]
    pd.testing.assert_frame_equal(one.loc[:52, LEADS], two.loc[:52, LEADS], check_exact=True)


def treatment(demand, carbon, forecast, scenario="default"):
    sources = {"demand": demand, "carbon": carbon}
    data = {name: {"file": sources[name], "forecast": forecast.get(name)} for name in sources}
    return gym.make("TreatmentPlant-v0", scenario=scenario, parameters={"steps": 576}, data=data)


def test_the_treatment_plant_shows_nothing_of_the_future_either():
    series, start, change = flows(20, freq="5min", rough=0.1), 10 * 288, 200
    other = series.where(np.arange(len(series)) < start + change, 1.3 * series)
    both = {"demand": "history", "carbon": "history"}
    one, two = (
        play(treatment(250 * s, 30 * s, both, "noisy"), demand=start, carbon=start)
        for s in (series, other)
    )
    released = gym.make("TreatmentPlant-v0").unwrapped.plant.observations.names
    assert list(one) == [*released[:-1], "week_sin", "week_cos", "elapsed"]
    pd.testing.assert_frame_equal(one[:change], two[:change], check_exact=True)
    assert one.mean_carbon.iloc[-1] == pytest.approx(30 * series[start : start + 576].mean())


def test_reports_say_which_forecasts_were_perfect():
    series = flows(20, freq="h")
    remarks = treatment(250 * series, 30 * series, {"demand": "history"}).unwrapped.task.remarks()
    assert "The other forecasts were perfect." in remarks
    both = {"demand": "history", "carbon": "history"}
    remarks = treatment(250 * series, 30 * series, both).unwrapped.task.remarks()
    assert "perfect" not in " ".join(remarks)


@pytest.mark.parametrize("start", ["2025-01-06", "2025-08-04"])
def test_a_pattern_on_the_local_clock_is_forecast_through_a_clock_change(start):
    series = flows(100, start, rough=0, tz="Europe/Rome")
    series = 14 - 5 * np.cos(2 * np.pi * (series * 0 + series.index.hour) / 24)
    series.iloc[3000:3500] = np.nan
    (change,) = np.flatnonzero(np.diff([time.utcoffset().seconds for time in series.index]))
    seen = play(basin(series, forecast="history", timezone="Europe/Rome"), inflow=change - 100)
    np.testing.assert_allclose(seen[LEADS], hourly(series, change - 100, 193), atol=0.05, rtol=0.07)
    # Only an hour that straddles the change itself is off.
    assert np.quantile(np.abs(seen[LEADS] - hourly(series, change - 100, 193)), 0.98) < 1e-4


def test_the_regression_finds_the_best_forecast_of_an_autoregression():
    values = np.convolve(
        np.random.default_rng(1).normal(size=20_000), 0.9 ** np.arange(200), "valid"
    )
    weights = fit_forecaster(Layout(3600.0), values, 3600.0 * np.arange(len(values))).weights[0]
    latest = sum(weights[FEATURES.index(name)] for name in ("last tick", "last hour"))
    latest += weights[FEATURES.index("last 3 hours")] / 3
    np.testing.assert_allclose(latest[:8], 0.9 ** np.arange(8), atol=0.06)


def test_a_meters_errors_reach_the_forecast():
    """Otherwise a policy could read the true inflow from the forecast's first hour."""
    seen = {
        scenario: play(basin(flows(), scenario, "test", forecast="history"), inflow=2400)
        for scenario in ("default", "noisy", "mismatch")
    }
    noise, bias = (seen[name] - seen["default"] for name in ("noisy", "mismatch"))
    assert np.corrcoef(noise.inflow, noise.inflow_forecast_0)[0, 1] > 0.6
    np.testing.assert_allclose(bias.inflow_forecast_0, bias.inflow, rtol=0.35)


@pytest.mark.parametrize("step", [0.5, 7, 40, 360, 2880])
def test_any_step_has_a_forecast_and_a_batch_equals_single_environments(step):
    keywords = {
        "scenario": "noisy",
        "parameters": BASIN | {"step": step, "steps": 8},
        "data": {"inflow": {"file": flows(40, freq="h"), "forecast": "history"}},
    }
    batch, single = (
        gym.make_vec("SurgeTank-v0", 3, **keywords),
        gym.make("SurgeTank-v0", **keywords),
    )
    rows = [batch.reset(seed=5)[0], batch.step(np.zeros((3, 1)))[0]]
    for row in range(3):
        alone = [single.reset(seed=5 + row)[0], single.step(np.zeros(1))[0]]
        np.testing.assert_allclose(np.array(rows)[:, row], alone, atol=1e-6)
    assert np.isfinite(rows).all()


def test_an_environment_with_forecasts_can_be_copied_and_pickled():
    env = basin(flows(), "noisy", forecast="history")
    env.reset(seed=0)
    env.step(np.zeros(1))
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = env.step(np.zeros(1))[0]
    for twin in twins:
        np.testing.assert_array_equal(twin.step(np.zeros(1))[0], expected)
        assert type(twin.unwrapped.plant) is type(env.unwrapped.plant)


def test_reports_give_the_error_beside_that_of_yesterday():
    """The departures have a standard deviation of 0.69, and are independent a day apart."""
    series = flows(200)
    series += 2 * (series.index.day_of_week >= 5)
    _, remark = basin(series, split="test", forecast="history").unwrapped.task.remarks()
    ours, yesterday = (float(word) for word in remark.split() if word[0].isdigit())
    size = 0.63 * np.sqrt(2 / np.pi)  # Of an hour's mean.
    assert yesterday == pytest.approx(np.sqrt(2) * size, rel=0.1)
    assert ours == pytest.approx(size, rel=0.1)


def test_a_forecast_is_suggested_only_for_a_daily_pattern():
    series = flows()
    assert "forecast=history" in basin(series).unwrapped.task.remarks()[-1]
    for other in (series - pattern(series.index) + 14, series * 0 + 14, series[:200]):
        assert len(basin(other).unwrapped.task.remarks()) == 1


@pytest.mark.parametrize(("step", "tz"), [(15, "Europe/Rome"), (5, None)])
def test_the_online_forecast_equals_the_environments(step, tz):
    series = flows(30, "2025-03-03", f"{step}min", tz=tz)
    start = len(series) * 5 // 6 // (60 // step) * (60 // step)
    series.iloc[start - 89 : start - 41] = np.nan
    options = {"timezone": tz} if tz else {}
    env = basin(series, split="test", steps=250, step=step, forecast="history", **options)
    seen, plant = play(env, inflow=start), env.unwrapped.plant
    online = OnlineForecast(plant, "inflow", env.unwrapped.task.dataset)
    assert forecast_names(plant) == {"inflow": tuple(LEADS)}
    for i, (time, value) in enumerate(series[: start + 250].items()):
        online.observe(time.to_pydatetime(), value)
        if i >= start and i % 19 == 0:
            shown = online.previews(time.to_pydatetime()) | clock_observations(plant, time)
            assert shown == pytest.approx(dict(seen.loc[i - start, [*LEADS, *CLOCK]]), abs=2e-5)


@pytest.mark.slow
def test_variations_are_fresh_and_come_from_the_training_part_alone():
    series = flows(400)
    series += 2 * (series.index.day_of_week >= 5)
    spoilt = series.where(np.arange(len(series)) < len(series) * 3 // 5, 29.0)
    episodes = [
        basin(s, split=split, forecast="perfect").unwrapped.task.draw(
            np.arange(200, dtype="u8"), {}
        )
        for s, split in ((series, "train-varied"), (spoilt, "train-varied"), (series, "train"))
    ]
    steps = np.arange(193)[:, None]
    varied, other, recorded = (values_at(e.disturbances["inflow"], steps) for e in episodes)
    np.testing.assert_array_equal(varied, other)
    np.testing.assert_array_equal(*(e.previews[LEADS[-1]](steps) for e in episodes[:2]))

    def departures(episode, flow):
        turns = np.arctan2(episode.previews["week_sin"](steps), episode.previews["week_cos"](steps))
        minutes = np.rint(turns / (2 * np.pi) * 10080).ravel()
        usual = pattern(pd.Timestamp("2025-01-06") + pd.to_timedelta(minutes % 1440, "min"))
        return flow - usual.reshape(flow.shape)

    new, old = departures(episodes[0], varied), departures(episodes[2], recorded)
    scales = (new * old).sum(axis=0) / (old**2).sum(axis=0)
    assert np.quantile(scales, [0.1, 0.9]) == pytest.approx([0.76, 1.24], abs=0.08)
    assert np.abs(varied - recorded).mean() > 2
    with pytest.raises(InputError, match="no training part to vary"):
        basin(flows(5), split="train-varied")
