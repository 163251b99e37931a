"""From a log to a ranking, and a plant file as ENV in every command."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest

import log_to_ranking
import water_bench
from water_bench.cli import main

ROOT = Path(__file__).parents[2]
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def registry_as_it_was():
    before = set(gym.registry)
    yield
    for env_id in set(gym.registry) - before:
        del gym.registry[env_id]


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(line))
        out, err = capfd.readouterr()
        assert ending.value.code == 0, err
        return (json.loads(out) if "--json" in line else out), err

    return call


def edit(path, **entries):
    text = Path(path).read_text("utf-8")
    for key, value in entries.items():
        text, count = re.subn(rf"(?m)^{key} = .*", f"{key} = {value}", text)
        assert count == 1
    Path(path).write_text(text, "utf-8")


@pytest.fixture
def plant(command):
    """The example's basin, with short episodes."""
    log_to_ranking.write_log(Path("log.csv"))
    command("identify log.csv --states level --inputs pump --plant 'my files/plant.toml'")
    edit("my files/plant.toml", steps=40)
    return "my files/plant.toml"


def costs(ranking):
    assert [row["error"] for row in ranking["rows"]] == [None] * len(ranking["rows"])
    return {row["policy"]: row["mean_cost"] for row in ranking["rows"]}


@pytest.mark.slow
def test_it_is_evaluated_tuned_and_run_live(command, plant):
    printed, _ = command(f"evaluate '{plant}' pid --episodes 2 --json")
    assert printed["mean_cost"] == water_bench.evaluate(Path(plant), "pid", 2).mean_cost
    assert "pid,gain=" in command(f"tune '{plant}' pid --trials 3 --episodes 2")[0]

    controller, basin = water_bench.live(plant, "pid"), log_to_ranking.Basin(seed=0)
    for _ in range(120):
        basin.step(controller.step(level=basin.reading(), level_setpoint=3.0)["pump"])
    assert basin.level == pytest.approx(3.0, abs=0.05)
    with pytest.warns(UserWarning, match="level outside .* the range that the log covered"):
        controller.step(level=4.5, level_setpoint=3.0)


@pytest.mark.slow
@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("line", ["evaluate {} constant", "tune {} pid --trials 2"])
def test_a_run_outside_the_log_gets_a_note(command, plant, line):
    edit(plant, upset=0.5, hold=10)
    _, err = command(line.format(shlex.quote(plant)) + " --episodes 3")
    assert "took level outside" in err


@slow
def test_workers_rank_it_and_an_edit_reuses_no_result(command, plant):
    line = f"leaderboard '{plant}' --episodes 1 --json --out ranking"
    first = costs(command(f"{line} --jobs 2")[0])
    assert {"pid", "on-off", "tuned-mpc", "oracle"} < set(first)
    edit(plant, **{'"pump"': 0.11})
    second = costs(command(f"{line} --jobs 2 --overwrite")[0])
    assert all(second[policy] != first[policy] for policy in first)


@slow
def test_it_is_swept_exported_and_trained_on(command, plant):
    out, _ = command(f"sweep '{plant}' pid --parameter pump_gain=0.5:1.5:3 --episodes 1 --jobs 1")
    assert len(set(re.findall(r"(?m)^ *(?:0\.5|1|1\.5) +(\S+)", out))) == 3
    command(f"export '{plant}' pid --out c")
    assert "level_setpoint" in Path("c/controller.h").read_text("utf-8")
    pytest.importorskip("stable_baselines3")
    command(f"train '{plant}' --steps 1 --out agent")
    assert command(f"evaluate '{plant}' agent --episodes 1 --json")[0]["mean_cost"] > 0


@slow
def test_the_example_ranks_and_its_winner_controls_the_true_basin(tmp_path):
    output = subprocess.check_output(
        [sys.executable, ROOT / "scripts/log_to_ranking.py", "1"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "utf-8"},
        encoding="utf-8",
    )
    (path,) = tmp_path.glob("*/plant.toml")
    content = tomllib.loads(path.read_text("utf-8"))
    truth = {"pump": 1 / 10, "sqrt(level)": -2 / 10}
    assert content["states"]["level"]["rate"] == pytest.approx(truth, rel=0.01)
    assert content["actions"]["pump"]["delay"] == 8
    cost = {name: float(value) for name, value in re.findall(r"(.+): mean cost (.+)", output)}
    assert cost["oracle"] < cost["tuned-mpc"] < cost["pid"] < cost["constant"]
    winner, constant = re.findall(r"RMS error (\S+) m, settled error (\S+) m", output)
    assert float(winner[0]) < float(constant[0])
    assert float(winner[1]) < 0.02  # The sensor's noise.


@slow
def test_the_same_two_commands_run_on_the_measured_rig(command, real_file):
    path = shlex.quote(str(real_file("cascaded-tanks.csv")))
    command(f"identify {path} --step 4 --states yEst --inputs uEst --plant plant.toml")
    cost = costs(command("leaderboard plant.toml --episodes 1 --jobs 1 --json")[0])
    assert cost["oracle"] < min(cost["tuned-mpc"], cost["pid"]) < cost["constant"]
