"""The examples of docs/plants/treatment-plant.md, run from the page."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

PAGE = (Path(__file__).parents[3] / "docs/plants/treatment-plant.md").read_text(encoding="utf-8")
FIRST, MIX = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_the_first_example_holds_the_pressure():
    names = {}
    exec(FIRST, names)
    assert names["info"]["pressure"] == pytest.approx(70, abs=1e-3)


def test_a_generation_mix_drives_the_plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for year in 2020, 2021:
        times = pd.date_range(f"{year}-03-01", periods=6 * 24, freq="h", name="time")
        mix = pd.DataFrame(rng.uniform(100, 900, (len(times), 2)), times, ["gas", "wind"])
        if year == 2021:
            mix["wind"] = 3 * mix.gas
        mix.to_csv(f"generation-{year}.csv")
        intensity = (490 * mix.gas + 10 * mix.wind) / mix.sum(axis=1)
        intensity.rename("carbon (g/kWh)").to_csv(f"intensity-{year}.csv")
    names = {}
    exec(MIX, names)
    assert names["env"].reset(seed=0)[1]["carbon"] == pytest.approx((490 + 3 * 10) / 4)
