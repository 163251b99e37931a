"""The random drift that keeps a learner from memorising a record."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from water_envs.core.vector_env import PlantVectorEnv
from water_envs.forecasts.drift import suited_drift
from water_envs.plant.scenario import values_at

pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")

STEPS, MEAN, SWING = 48, 0.5, 0.05


def task_of(episodes, split="train", drift=0.0, swing=SWING, **options):
    times = pd.date_range("2025-01-06", periods=episodes * STEPS + 1, freq="h")
    inflow = pd.Series(MEAN + swing * np.sin(np.arange(len(times)) * np.pi / 12), times)
    data = {"inflow": {"file": inflow, **options}}
    parameters = {"steps": STEPS, "step": 60, "area": 600}
    task = gym.make("SurgeTank-v0", parameters=parameters, data=data, split=split).unwrapped.task
    return replace(task, dataset=replace(task.dataset, drift=drift))


def inflows(task, rows=500):
    episode = task.draw(np.arange(rows, dtype=np.uint64), {})
    return values_at(episode.disturbances["inflow"], np.arange(STEPS)[:, None])


@pytest.mark.parametrize(("episodes", "split"), [(1, "train"), (10, "train"), (10, "train-varied")])
def test_each_episode_leaves_the_record_by_a_drift_of_its_own(episodes, split):
    plain, weak, strong = (inflows(task_of(episodes, split, drift)) for drift in (0, 1, 2))
    np.testing.assert_allclose(strong - plain, 2 * (weak - plain), atol=1e-12)
    drift, spread = weak - plain, SWING / np.sqrt(2)
    assert len(np.unique(drift[0])) == 500
    assert abs(drift.mean()) < 0.15 * spread
    assert 0.5 * spread < drift.std() < 1.5 * spread
    assert np.median(drift.std(axis=0)) < 0.3 * spread  # The record's pattern still counts.


def test_a_flow_does_not_drift_below_zero():
    assert inflows(task_of(10, drift=3, swing=MEAN)).min() == 0


def test_a_forecast_follows_the_drift():
    batch = PlantVectorEnv(task_of(10, drift=2, forecast="perfect"), 50)
    names = batch.plant.observations.names
    forecast = batch.reset(seed=0)[0][:, names.index("inflow_forecast_3")]
    for _ in range(3):
        observation = batch.step(np.zeros((50, 1)))[0]
    np.testing.assert_allclose(forecast, observation[:, names.index("inflow")], atol=1e-6)


@pytest.mark.parametrize(("episodes", "expected"), [(1, 2.66), (50, 1), (800, 0.5)])
def test_a_shorter_record_drifts_more(episodes, expected):
    assert suited_drift(task_of(episodes, split=None).dataset) == pytest.approx(expected, abs=0.02)
