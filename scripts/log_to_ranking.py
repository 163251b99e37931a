"""From a noisy log of a process with a dead time to a ranking of controllers, in two commands.

The process is simulated here, so the winner can then be tried on the real thing. The commands see
only the log. The log, plant.toml and the ranking are left in a new folder.

    python log_to_ranking.py [EPISODES]
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import deque
from pathlib import Path

import numpy as np

import water_bench

STEP = 1.0  # min


class Basin:
    """A pump fills a basin through a channel that takes 8 minutes. An orifice drains it."""

    def __init__(self, seed: int) -> None:
        self.level = 2.25  # m
        self.channel = deque([3.0] * 8)  # m³/min
        self.sensor = np.random.default_rng(seed)

    def reading(self) -> float:
        return self.sensor.normal(self.level, 0.02)

    def step(self, pump: float, leak: float = 0.0) -> None:
        self.channel.append(pump)
        inflow = self.channel.popleft() - leak
        for _ in range(20):
            self.level += STEP / 20 * (inflow - 2.0 * np.sqrt(self.level)) / 10.0


def write_log(path: Path) -> None:
    """A day on which the operator changes the pump's flow every 40 minutes."""
    basin = Basin(seed=0)
    with path.open("x", encoding="utf-8") as log:
        print("time (min),pump (m³/min),level (m)", file=log)
        for row, pump in enumerate(np.random.default_rng(1).uniform(1.8, 4.2, 36).repeat(40)):
            print(f"{row * STEP:g},{pump:.3f},{basin.reading():.3f}", file=log)
            basin.step(pump)


def water_bench_command(line: str) -> str:
    print(f"$ water-bench {line}", flush=True)
    command = [sys.executable, "-m", "water_bench", *line.split()]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def errors_on_the_basin(policy: str) -> np.ndarray:
    """Two changes of set point, and then a leak that nobody measures: 80 minutes each."""
    controller, basin, errors = water_bench.live("plant.toml", policy), Basin(seed=2), []
    for setpoint, leak in np.repeat([(3.0, 0.0), (1.8, 0.0), (1.8, 0.3)], 80, axis=0):
        action = controller.step(level=basin.reading(), level_setpoint=setpoint)
        basin.step(action["pump"], leak)
        errors.append(basin.level - setpoint)
    return np.reshape(errors, (3, -1))


def main(episodes: str = "3") -> None:
    os.chdir(tempfile.mkdtemp(prefix="basin-", dir="."))
    print(f"Working in {Path.cwd()}")
    write_log(Path("log.csv"))
    print(water_bench_command("identify log.csv --states level --inputs pump --plant plant.toml"))
    ranking = water_bench_command(
        f"leaderboard plant.toml --episodes {episodes} --out ranking --json"
    )
    rows = [row for row in json.loads(ranking)["rows"] if row["scenario"] == "default"]
    for row in rows:
        print(f"{row['policy']}: mean cost {row['mean_cost']:.1f}")

    winner = next(row["policy"] for row in rows if row["rank"] == 1)
    for policy in (winner, "constant"):
        errors = errors_on_the_basin(policy)
        rms, settled = np.sqrt(np.mean(errors**2)), np.abs(errors[:, -20:].mean(axis=1)).max()
        print(f"{policy} on the basin: RMS error {rms:.3f} m, settled error {settled:.3f} m")


if __name__ == "__main__":
    main(*sys.argv[1:])
