"""Reading .inp files as people save them, and plant files."""

import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import water_envs
from water_envs import InputError
from water_envs.core.registration import resolve
from water_envs.network import description, inp
from water_envs.network.plant_file import plant_file_text
from water_envs.plots.panels import draw_trajectories


def plant_file(path, text):
    target = path.with_suffix(".toml")
    target.write_text(f'network = "{path.name}"\n{text}', "utf-8")
    return target


def test_a_file_is_registered_with_its_own_names(town):
    water_envs.register("TestTown-v0", town())
    plant = gym.make("TestTown-v0").unwrapped.plant
    del gym.registry["TestTown-v0"]
    assert plant.actions.names == ("pump_Duty", "pump_Spare", "pump_Boost")
    assert plant.states.names == ("level_Tower", "level_Hill")
    assert {"bill", "energy"} <= set(plant.reported)


@pytest.mark.parametrize(
    ("changes", "encoding"),
    [
        ({"\n": "\r\n"}, "utf-8"),
        ({"\n": "\r"}, "utf-8"),
        (
            {"[TITLE]\nA made-up town: a river, a tower, and a hill with its own tank\n\n": ""},
            "utf-8-sig",
        ),
        ({"\n": "\r\n"}, "utf-16"),
        ({"a river": "Château d'eau, m³", ";ID  ": ";Größe "}, "latin-1"),
        ({"  ": "\t", "[END]\n": "[END]\nnotes\x1a"}, "utf-8"),
    ],
)
def test_a_file_as_people_save_it_is_the_same_plant(town, changes, encoding):
    clean = resolve(town())
    assert resolve(town(changes, encoding=encoding)) == clean


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_ids_and_paths_may_hold_any_characters(town, make, play, encoding):
    odd = {"Tower": "Château-$1$", "Duty": "P/1'<b>{0}", "Square": "%s\\"}
    env = make(town(odd, "my town (ü) $1.v2.INP", encoding))
    trace, clean = play(env), play(make(town()))
    assert (trace["level_Château-$1$"] == clean["level_Tower"]).all()
    assert (trace["pump_P/1'<b>{0}"] == clean["pump_Duty"]).all()


def test_nothing_is_written_even_if_the_file_asks(town, make, play, tmp_path, monkeypatch):
    asking = {"Units     LPS": "Units LPS\nHydraulics Save h.bin\nMap m.map"}
    path = town(asking | {"[END]": "[REPORT]\nFile r.txt\nStatus Full\n[END]"})
    monkeypatch.chdir(tmp_path)
    os.utime(tmp_path, (0, 0))
    play(make(path))
    assert tmp_path.stat().st_mtime == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"1500    350": "1500,5  350"}, r"line 25, 'Main Outlet Square 1500,5 350 120', illegal"),
        ({"Top    Crest": "Top    Crust"}, "line 29.*undefined node Crust"),
        ({"THEN PUMP Boost STATUS IS OPEN": "THEN PUMP Bust STATUS IS OPEN"}, "line 69"),
        ({"[RESERVOIRS]": "Island 1 1\n[RESERVOIRS]"}, "unconnected.*Island"),
        ({"Units     LPS": "", "[END]": ""}, "cut short"),
        ({"[JUNCTIONS]": "*HEADING"}, "no EPANET input file"),
        ({"Timestep  0:30": "Timestep 0:00:01"}, "hydraulic step is 1 s"),
        ({"5        18": "5        0", "0.1       0       Bowl": "0 0"}, "no tank"),
        ({"[END]": "[DEMANDS]\nSquare 0\nWorks 0\nCrest 0\nQuay 0"}, "No junction has a demand"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_or_cause(town, changes, message):
    with pytest.raises(InputError, match=f"town.inp.*{message}"):
        resolve(town(changes))


def test_an_oversized_file_is_refused(town, monkeypatch):
    monkeypatch.setattr(description, "MOST_NODE_SOLUTIONS", 20)
    with pytest.raises(InputError, match="11 nodes are solved every 1800 s"):
        resolve(town(name="slow.inp"))
    monkeypatch.setattr(inp, "MOST_ENTRIES", 7)
    with pytest.raises(InputError, match=r"8 entries in \[JUNCTIONS\], and the limit is 7"):
        resolve(town(name="large.inp"))
    monkeypatch.setattr(inp, "MOST_BYTES", 100)
    with pytest.raises(InputError, match="over the limit"):
        resolve(town())


def test_the_written_plant_file_changes_nothing_and_its_examples_work(town, make, play, tmp_path):
    path = town({"Tower": "Ü'\\t", "Duty": "a.b=c"}, "a b.inp")
    target = tmp_path / "elsewhere" / "town.toml"
    target.parent.mkdir()
    text = plant_file_text(make(path).unwrapped.plant.problem, path, target)
    target.write_text(text, "utf-8")
    assert (play(make(target))["cost"] == play(make(path))["cost"]).all()
    for comment in ('# "', "# tariff", "#     0", "# ]"):
        text = text.replace(comment, comment[2:])
    target.write_text(text, "utf-8")
    assert set(play(make(target))["price"].round(9)) == {0.1, 0.2}


def test_a_plant_file_chooses_the_links_tariff_limits_and_weights(town, make, play):
    path = town({"[TIMES]": "[TIMES]\nStart ClockTime 7 AM"})
    choices = f"""links = ["Duty", "Lane"]\ntariff = {list(range(24))}
        [limits]\nlevels = {{Tower = 4.9}}\npressures = {{Works = 0}}\npressure = 0
        [weights]\nlevel = 2\nswitch = 0"""
    env = make(plant_file(path, choices), scenario="nominal")
    plant, trace = env.unwrapped.plant, play(env, np.ones((24, 2)))
    assert plant.actions.names == ("pump_Duty", "link_Lane")
    assert trace["price"] == pytest.approx(np.roll(range(24), -7))
    assert 1.4 < trace["level_Hill"].min() < trace["level_Hill"].max() < 3.8  # Under its rules.
    short = (4.9 - trace["level_Tower"]).clip(0) / 4.5
    penalty = 2 * short * plant.problem.survey.daily_energy.sum() * 11.5
    assert trace["cost"] == pytest.approx(trace["bill"] + trace["storage_charge"] + penalty)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "Upgrade"),
        ('link = ["Duty"]', "Did you mean 'links'"),
        ('links = ["Dutty"]', "Did you mean 'Duty'"),
        ("links = []", "From 1 to"),
        ("links = [10]", "text in quotes"),
        ("tariff = [0,1, 0,2]", "has 4 prices"),
        (f"tariff = {[0] * 24}", "above 0"),
        ("[limits]\nfloor = 10", "at most 0.9"),
        ("[limits.levels]\nTower = 12", "under 5 m"),
        ("[limits.levels]\nRiver = 1", "Unknown tank"),
        ("[limits.pressures]\nGate = 1", "no junction 'Gate' with a demand"),
        ("[weights]\nswitch = -1", "at least 0"),
    ],
)
def test_a_bad_plant_file_is_refused(town, text, message):
    with pytest.raises(InputError, match=f"town.toml.*{message}"):
        resolve(plant_file(town(), text))


def test_a_file_without_prices_gets_a_tariff_and_says_so(town, make, play):
    env = make(town({"Global Price       0.25": ""}), scenario="nominal")
    assert play(env)["price"] == pytest.approx([0.1] * 7 + [0.2] * 16 + [0.1])
    assert "no prices" in env.unwrapped.task.remarks()[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
def test_recorded_demand_and_prices_are_paid_and_forecast(town, make, play, tmp_path):
    times = pd.date_range("2024-03-04", periods=24 * 28, freq="h")
    columns = {"demand (L/s)": 20.0 + times.hour, "price (€/MWh)": 100.0 + 10 * times.hour}
    pd.DataFrame(columns, times.rename("time")).to_csv(log := tmp_path / "log.csv")
    env = make(town(), data={"demand": log, "price": log})
    trace = play(env)
    hours = np.rint((trace["price"] - 0.1) * 100)
    assert trace["demand"] == pytest.approx(3.6 * (20 + hours), abs=42)
    assert trace["bill"] == pytest.approx(trace["energy"] * trace["price"])
    plant = env.unwrapped.plant
    assert plant.usual_price == 0.215
    observed = plant.observations.named(plant.observations.decode(env.reset(seed=0)[0]))
    assert plant.forecast(observed, 8)["price"] == pytest.approx(trace["price"][:8], rel=1e-4)


@pytest.mark.slow
def test_stepping_fits_no_twin_and_imports_no_epyt(town):
    program = f"""
import sys, gymnasium as gym, water_envs
assert "epanet" not in sys.modules
water_envs.register("Town-v0", {str(town())!r})
worn = {{"pump_efficiency": (0.9, 1)}}
for env in (gym.make("Richmond-v0"), gym.make("Town-v0", randomise=worn)):
    env.reset(seed=0), env.step(env.action_space.sample())
assert not {{"epyt", "water_envs.network.twin"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_plot_has_a_bar_for_each_hour_in_which_a_pump_is_on(town, make, play):
    on = np.arange(24)[:, None] % [2, 3, 24] == 0
    env = make(town(), scenario="nominal")
    trace = water_envs.Values(play(env, 2.0 * on - 1))
    lines = {n: line for line, n in draw_trajectories(Figure(), env.unwrapped.plant, {"": trace})}
    for lane, name in enumerate(env.unwrapped.plant.actions.names):
        hours, heights = lines[name].get_xydata()[::2].T
        assert hours[heights == -lane].tolist() == np.flatnonzero(on[:, lane]).tolist()


def test_a_plot_of_two_policies_names_each_tank(play):
    env = gym.make("Net3-v0", scenario="nominal")
    trace, figure = water_envs.Values(play(env, np.ones((24, 3)))), Figure()
    draw_trajectories(figure, env.unwrapped.plant, {"one": trace, "other": trace})
    assert {f"level_{tank} (m)" for tank in "123"} < {axes.get_ylabel() for axes in figure.axes}


@pytest.mark.slow
def test_ids_are_drawn_as_plain_text(town, make):
    env = make(town({"Tower": "$\\frac$", "Duty": "$x^$"}), render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().ndim == 3
