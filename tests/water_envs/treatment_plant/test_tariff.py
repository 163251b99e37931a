"""The track with day-ahead prices."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from water_bench import evaluate
from water_envs.plant.scenario import values_at

pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")


def own_tariff(price, steps=576):
    times = pd.date_range("2025-06-02", periods=len(price), freq="h")
    demand = pd.Series(3500 - 900 * np.cos(2 * np.pi * np.arange(len(price)) / 24), times)
    data = {"price": pd.Series(price, times, name="Price (EUR/MWh)"), "demand": demand}
    return {"parameters": {"steps": steps}, "data": data}


def test_prices_hold_through_their_hour_and_are_unknown_until_published():
    """Prices of the episode's second day are raised, and may show from 13:00 on its first."""
    price = np.random.default_rng(0).uniform(-40, 200, 24 * 9)
    steps, shown = np.arange(576)[:, None], []
    for prices in (price, price + 50 * (np.arange(len(price)) >= 24 * 6)):
        task = gym.make("TariffPlant-v0", **own_tariff(prices)).unwrapped.task
        period = task.dataset.separate_windows()[0]
        only = task.dataset.only(period._replace(starts=dict.fromkeys(period.starts, 5 * 288)))
        episode = replace(task, dataset=only).draw(np.zeros(1, dtype=np.uint64), {})
        actual = values_at(episode.disturbances["price"], steps)[:, 0]
        np.testing.assert_array_equal(actual, np.repeat(prices[120:168], 12))
        series = [episode.previews[f"price_forecast_{lead}"] for lead in range(24)]
        shown.append(np.hstack([s(steps) for s in (*series, episode.disturbances["mean_price"])]))
    np.testing.assert_array_equal(*(each[: 13 * 12] for each in shown))
    np.testing.assert_allclose(shown[0][13 * 12, :24], price[133:157])
    np.testing.assert_allclose(shown[0][12 * 12, :12], price[132:144])
    assert np.abs(shown[0][12 * 12, 12:24] - price[144:156]).mean() > 20


def test_the_bill_and_the_cost_follow_the_price_when_it_is_negative():
    keywords = own_tariff(np.tile([-80.0, 30.0], 24), steps=24)
    (result,) = evaluate(
        "TariffPlant-v0", "reactive", 1, traces=True, split="train", **keywords
    ).episodes
    trace = result.trace
    assert result.metrics["bill"] == pytest.approx((trace.power / 12 * trace.price / 1000).sum())
    assert result.metrics["bill"] < 0
    rest = 700 * (trace.pressure - 70) ** 2 + (trace.chlorine - 10) ** 2
    pumping = 4.8104e-4 * trace.power / 0.435e-3 * trace.price / 100
    np.testing.assert_allclose(trace.cost, rest + pumping)


@pytest.mark.slow
def test_the_optimisers_pump_at_a_negative_price():
    keywords = own_tariff(np.tile(np.repeat([120.0, -300.0, 0.0, 150.0], 6), 2), steps=288)
    results = {
        name: evaluate("TariffPlant-v0", name, 1, traces=True, **keywords).episodes[0]
        for name in ("oracle", "tuned-mpc", "steady")
    }
    assert results["oracle"].cost <= results["tuned-mpc"].cost < results["steady"].cost
    for name in ("oracle", "tuned-mpc"):
        assert results[name].solver_failures == 0
        assert results[name].trace.pump_1[72:144].mean() > 900
