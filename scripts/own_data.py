"""From a historian's export and a rain gauge to a ranking, for the basin in basin.toml.

Both files are simulated here. Put yours in their place.

python scripts/own_data.py [FOLDER]
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import water_bench

TIMES = pd.date_range("2025-01-06", periods=30 * 7 * 96, freq="15min", name="Time")


def simulate_catchment() -> tuple[np.ndarray, np.ndarray]:
    """The rain (mm in each 15 min), and the sewage (L/s), which follows some hours later."""
    random, rain = np.random.default_rng(0), np.zeros(len(TIMES))
    for start in random.integers(0, len(TIMES), len(TIMES) // 240):
        shower = rain[start : start + random.integers(4, 24)]
        shower += random.lognormal(-0.9, 0.6) * random.gamma(2, 0.5, len(shower))
    caught = np.roll(rain, 8) * random.lognormal(0, 0.3, len(rain))
    runoff = lfilter([25], [1, -0.85], caught) + lfilter([0.6], [1, -0.995], caught)
    day = 2 * np.pi * np.arange(len(TIMES)) / 96  # rad
    dry = 215 - 60 * np.cos(day - 1) - 25 * np.cos(2 * day - 2) + random.normal(0, 5, len(day))
    return rain, dry + runoff


def simulate_basin(inflow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The level (m) and the outflow (L/s), with the pump's speed in proportion to the level."""
    levels, outflows, level = [], [], 2.0
    for flow in inflow:
        levels.append(level)
        outflows.append(np.clip(230 + 180 * (level - 2), 0, 500))
        level = min(level + (flow - outflows[-1]) * 0.9 / 1500, 4)
    return np.array(levels), np.array(outflows)


def simulate_files(folder: Path) -> None:
    """Three tags as a European spreadsheet saves them, and a gauge that logs only wet intervals."""
    rain, inflow = simulate_catchment()
    level, outflow = simulate_basin(inflow)
    tags = {"FT-101": (inflow, "L/s"), "LT-102": (level, "m"), "FT-103": (outflow, "L/s")}
    stamps = TIMES.strftime("%d/%m/%Y %H:%M")
    export = pd.concat(
        pd.DataFrame({"Tag": tag, "Time": stamps, "Value": values, "Unit": unit})
        for tag, (values, unit) in tags.items()
    )
    export["Value"] = [f"{value:.4g}".replace(".", ",") for value in export["Value"]]
    export.iloc[500::7000, 2] = "Bad"
    export.to_csv(folder / "historian.csv", sep=";", index=False, mode="x")
    tips = np.diff(np.cumsum(rain) // 0.2, prepend=0)
    gauge = pd.Series(tips / 5, TIMES + pd.Timedelta("15min"), name="Rain (mm)")
    gauge[gauge > 0].to_csv(folder / "gauge.csv", mode="x")


def main(folder: str = "results/own-data") -> None:
    scenario, export = Path(folder, "basin.toml"), Path(folder, "historian.csv")
    if not scenario.exists():
        Path(folder).mkdir(parents=True, exist_ok=True)
        simulate_files(Path(folder))
        shutil.copy(Path(__file__).with_name("basin.toml"), scenario)
    gauge = {"file": Path(folder, "gauge.csv"), "stamps": "end"}

    for name, data in (
        ("no gauge", {}),
        ("gauge", {"inflow.rain": gauge}),
        ("rain forecast", {"inflow.rain": {**gauge, "forecast": "perfect"}}),
    ):
        result = water_bench.evaluate(
            "SurgeTank-v0", "tuned-mpc", 4, scenario=scenario, data=data, split="validation"
        )
        print(f"{name}: mean cost {result.mean_cost:.1f}")

    log = {"level": {"file": export, "tag": "LT-102"}, "outflow": {"file": export, "tag": "FT-103"}}
    ranking = water_bench.rank(
        "SurgeTank-v0",
        against=["pipp", "tuned-mpc"],
        data={"inflow.rain": gauge},
        recorded=log,
        scenario=scenario,
        split="test",
    )
    print(ranking)


if __name__ == "__main__":
    main(*sys.argv[1:])
