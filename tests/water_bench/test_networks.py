"""Every command on a network: it works, or is refused with its reason."""

import shutil
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
import water_bench
from agents.runtime.agent import Agent
from water_bench.scoring import disclosures
from water_bench.scoring.factory_env import factory_env
from water_envs import symbolic_step
from water_envs.network.plant import NetworkPlant
from water_envs.network.twin.accuracy import Accuracy

pytest.importorskip("epanet")

TOWN = Path(__file__).parents[1] / "water_envs/network/town.inp"
MONDAY = datetime(2024, 3, 4)
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("evaluate Richmond-v0 mppi", "Take `tuned-mpc`"),
        ("evaluate Richmond-v0 pid", "Take `triggers`"),
        ("evaluate Richmond-v0 constant,safe=true", "only a fitted model"),
        ("export Richmond-v0 rules --out c", "only inside EPANET"),
        ("identify Richmond-v0", "no identification experiment"),
        ("reproduce Richmond-v0", "no paper"),
        ("network SurgeTank-v0", "no EPANET network"),
        ("network Richmond-v0 --plant a.toml", "made from a .inp"),
        ("leaderboard absent.inp", "Cannot read absent.inp"),
    ],
)
def test_what_does_not_suit_a_network_is_refused(cli, arguments, reason):
    run = cli(*arguments.split())
    assert run.status != 0
    assert reason in " ".join(run.err.split())


def test_a_plant_file_is_not_overwritten(cli):
    Path("town.toml").write_text("mine")
    assert "exists" in cli("network", TOWN, "--plant", "town.toml").err
    assert Path("town.toml").read_text() == "mine"


@slow
def test_from_a_file_to_a_ranking_in_workers_and_a_trained_agent(cli):
    shutil.copy(TOWN, "town.inp")
    found = cli("network", "town.inp", "--plant", "town.toml", "--json").json
    assert [link["id"] for link in found["links"]] == ["Duty", "Spare", "Boost", "Reducer"]
    assert found["model"]["warning"] is None
    pytest.importorskip("stable_baselines3")
    assert cli("train", "town.toml", "--steps", 1, "--out", "agent").status == 0
    rows = ("--against", "rules,tuned-mpc", "--policy", "mine=agent", "--episodes", 2)
    run = cli("leaderboard", "town.toml", *rows, "--jobs", 2, "--json")
    rows = {row["policy"]: row for row in run.json["rows"]}
    assert rows["tuned-mpc"]["metrics"]["bill"] < 0.9 * rows["rules"]["metrics"]["bill"]
    assert rows["tuned-mpc"]["given"][0] == "a fitted model"
    assert rows["tuned-mpc"]["given"][1].endswith(" of EPANET")
    assert "training in EPANET" in rows["mine"]["given"]

    Path("town.inp").unlink()  # The agent holds its network.
    subprocess.run([sys.executable, "-c", "import agents; agents.load('agent')"], check=True)
    assert agents.load("agent").plant.actions.names[0] == "pump_Duty"


@slow
def test_a_ranking_shows_the_bill_and_says_when_the_twin_is_poor(cli, monkeypatch):
    monkeypatch.setattr(Accuracy, "warning", "The twin is too poor to trust.")
    run = cli("leaderboard", "Richmond-v0", "--against", "rules,triggers", "--episodes", 2)
    for text in ("bill", "energy", "starts", "pressure", "for rules", "too poor to trust"):
        assert text in " ".join(run.out.split())


@slow
def test_rows_that_need_no_twin_fit_none(monkeypatch):
    class Idle(baselines.Controller):
        def act(self, observed, memory):
            return dict.fromkeys(self.plant.actions.names, 0)

    monkeypatch.delattr(NetworkPlant, "twin")
    rules, idle = (water_bench.evaluate(TOWN, each, 2).mean_cost for each in ("rules", Idle))
    assert rules < idle


@slow
def test_a_sweep_changes_the_true_network(cli):
    values = ("--parameter", "friction=1:2:2", "--episodes", 2)
    run = cli("sweep", TOWN, "rules", *values, "--jobs", 1, "--json")
    low, high = (row["mean_cost"] for row in run.json["rows"])
    assert low < high


@slow
@pytest.mark.parametrize(("track", "name"), [("Richmond-v0", "noisy"), ("Net3-v0", "nominal")])
def test_a_factorys_environment_steps_the_twin(track, name):
    env = factory_env(gym.make(track, scenario=name), seed=0)
    truth, on = env.simulator.truth(), np.ones(env.action_space.shape)
    levels, cost, *_ = symbolic_step(env)(truth.state, on, truth.action, truth.disturbances[0])
    assert env.step(on)[1] == pytest.approx(-float(cost))
    assert env.simulator.state[: levels.numel(), 0] == pytest.approx(levels.elements())


@slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", ["triggers", "tuned-mpc"])
def test_live_runs_on_levels_and_the_time_as_an_episode_does(policy, tmp_path):
    env = gym.make("Richmond-v0", scenario="nominal")
    plant, (observation, info) = env.unwrapped.plant, env.reset(seed=0)
    scored = baselines.make(policy, env)
    controller = water_bench.live("Richmond-v0", policy, handover=0)
    assert set(controller.needs) == set(plant.states.names)
    controller.take_over(**{name: info[name] for name in plant.actions.names})
    for hour in range(24):
        if hour == 9:
            controller.save(tmp_path / "memory.npz")
            controller = water_bench.live("Richmond-v0", policy, handover=0)
            controller.restore(tmp_path / "memory.npz")
        seen = plant.observations.named(plant.observations.decode(observation))
        levels = {name: seen[name] for name in plant.states.names}
        chosen = controller.step(time=MONDAY + timedelta(hours=7 + hour), **levels)
        action = scored.predict(observation)[0]
        assert (plant.actions.encode(chosen) == action).all()
        observation = env.step(action)[0]


@slow
def test_without_epanet_the_other_plants_are_listed(tmp_path):
    program = "import sys; sys.modules['epanet'] = None; from water_bench.cli import main; main()"

    def run(*arguments):
        command = [sys.executable, "-c", program, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    listed, refused = run("list"), run("evaluate", TOWN, "rules")
    assert "SurgeTank-v0" in listed.stdout
    assert "Left out: Richmond-v0" in listed.stderr
    assert refused.returncode == 2
    assert ".[networks]" in refused.stderr
    assert "Traceback" not in refused.stderr


@pytest.mark.parametrize(
    ("algorithm", "where"),
    [("BPTT", "a fitted model"), ("PPO-RNN", "a fitted model"), ("PPO", "EPANET")],
)
def test_an_agents_row_says_whether_it_was_trained_on_the_twin(algorithm, where):
    plant = gym.make("Richmond-v0").unwrapped.plant
    agent = Agent("Richmond-v0", plant, [], None, {"algorithm": algorithm})
    assert disclosures.to_agent(agent, None) == (f"training in {where}",)


@slow
@pytest.mark.filterwarnings("ignore:No .*_forecast was given")
def test_live_forecasts_a_tracks_demand_and_price_from_their_readings():
    seen = {}

    class Watching(baselines.Controller):
        def act(self, observed, memory):
            seen.update(observed)
            float(observed.level_1[0])  # So that it is not traced, and reads everything.
            return dict.fromkeys(self.plant.actions.names, 0)

    controller = water_bench.live("Net3-v0", Watching)
    assert controller.needs == ("level_1", "level_2", "level_3", "demand", "price")
    controller.step(time=MONDAY, level_1=4, level_2=5, level_3=6, demand=2000, price=400)
    assert seen["demand_forecast_5"] == pytest.approx(2000)
    assert seen["price_forecast_0"] > 200  # Its usual price is under 100.
