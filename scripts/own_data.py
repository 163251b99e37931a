"""From a historian's export to a ranking, for the basin in basin.toml.

The export is simulated here. Put yours in its place.

python scripts/own_data.py [FOLDER]
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import water_bench


def simulate_export(path: Path) -> None:
    """Eight weeks of two tags, saved as a European spreadsheet would, with a few bad readings."""
    times = pd.date_range("2025-05-05", periods=8 * 7 * 288, freq="5min")
    day = 2 * np.pi * np.arange(len(times)) / 288  # rad
    rough = np.random.default_rng(0).normal(0, 8, len(times))
    flow = 215 - 60 * np.cos(day - 1) - 25 * np.cos(2 * day - 2) + rough  # L/s
    readings = [f"{value:.1f}".replace(".", ",") for value in flow]
    readings[500::2000] = ["Bad"] * len(readings[500::2000])
    stamps = times.strftime("%d/%m/%Y %H:%M")
    tags = (
        pd.DataFrame({"Tag": "FT-101", "Time": stamps, "Value": readings, "Unit": "L/s"}),
        pd.DataFrame({"Tag": "LT-102", "Time": stamps, "Value": "2,0", "Unit": "m"}),
    )
    pd.concat(tags).to_csv(path, sep=";", index=False, mode="x")


def main(folder: str = "results/own-data") -> None:
    scenario = Path(folder, "basin.toml")
    if not scenario.exists():
        Path(folder).mkdir(parents=True, exist_ok=True)
        simulate_export(Path(folder, "historian.csv"))
        shutil.copy(Path(__file__).with_name("basin.toml"), scenario)
    for policy in ("pi-fast", "pipp", "mpc", "tuned-mpc"):
        result = water_bench.evaluate("SurgeTank-v0", policy, 2, scenario=scenario, split="test")
        violations = sum(episode.violating_steps for episode in result.episodes)
        print(f"{policy}: mean cost {result.mean_cost:.1f}, {violations} steps outside the limits")
    print(*result.remarks)


if __name__ == "__main__":
    main(*sys.argv[1:])
