"""Published data as it is, against plain readings by NumPy and pandas."""

import numpy as np
import pandas as pd
import pytest

from water_envs.data import read_log


def test_surge_inflow(read, real_file):
    path = real_file("surge-inflow.csv")
    values = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1]
    assert read(path, step=0.1, steps=2000)[0] == values.tolist()


def test_raw_influent(read, real_file):
    path = real_file("bsm1-dry-influent.csv")
    options = {"column": 16, "time_column": 1, "time_unit": "d", "unit": "m³/d"}
    values = np.loadtxt(path, delimiter=",")[:, 15] / 1440
    assert read(path, step=15, steps=2000, **options)[0] == pytest.approx(values, rel=1e-12)


@pytest.mark.slow
def test_a_districts_demand_with_great_britains_grid(dataset, episodes, real_file):
    districts, grid = real_file("district-inflows.xlsx"), real_file("gb-carbon-intensity.csv")
    demand = {"file": districts, "column": "DMA 5", "mean": 3500}
    data = dataset(5, 1440, midnight=True, demand=demand, carbon=grid)
    drawn = episodes(data, 200)
    assert data.steps == 1440
    assert drawn["demand"].mean() == pytest.approx(3500, rel=0.02)

    log = read_log(districts, ["DMA 5"])
    assert (np.diff(log.time) == 3600).all()
    by_hour = pd.Series(log.columns["DMA 5"], log.stamps).groupby(lambda stamp: stamp.hour).mean()
    profile = drawn["demand"][:288:12].mean(axis=1)
    assert profile == pytest.approx(3500 * by_hour / by_hour.mean(), rel=0.02)

    carbon = pd.read_csv(grid, index_col=0, parse_dates=True).iloc[:, 0]
    midnights = carbon.at_time("00:00").to_numpy()
    assert np.abs(drawn["carbon"][0, :, None] - midnights).min(axis=1).max() < 1e-9


@pytest.mark.parametrize("name", ["gb-generation.csv", "cascaded-tanks.csv"])
def test_logs(real_file, name):
    log, table = read_log(real_file(name)), pd.read_csv(real_file(name))
    assert list(log.columns) == [label for label in table if not label.startswith("Unnamed")]
    assert (log.time is None) == (name == "cascaded-tanks.csv")
    for label, values in log.columns.items():
        np.testing.assert_allclose(values, table[label], rtol=1e-12)
