"""The row `recorded`, against logs of unbroken runs under known policies."""

import json
import re
import warnings
from functools import cache
from pathlib import Path
from typing import ClassVar

import casadi as ca
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import baselines
from water_bench import rank
from water_bench.leaderboard.report.verdict import verdict
from water_envs import Episode, InputError, Plant, Scenario, Signal, Signals, Transition, register
from water_envs.core.registration import resolve
from water_envs.data import DataWarning

pytestmark = [
    pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning"),
    pytest.mark.usefixtures("here"),
]

ENV, STEPS, DAYS = "SurgeTank-v0", 96, 6
BASIN = {"step": 15, "area": 500, "height": 4, "level_min": 0.4, "level_max": 3.6, "setpoint": 2}
BASIN |= {"max_outflow": 30, "move_weight": 3900, "steps": STEPS}
# The clocks go back in the third night.
TIMES = pd.date_range("2025-10-24", periods=DAYS * STEPS + 1, freq="15min", tz="Europe/Berlin")
HOURS = np.arange(len(TIMES)) / 4
INFLOW = 13 + 4 * np.sin(HOURS / 3.8) + 25 * ((HOURS > 80) & (HOURS < 86))  # m³/min
DATA = {"inflow": pd.Series(INFLOW, TIMES)[:-1]}
NAMES = ("recorded", "same")
TOWN = Path(__file__).parents[3] / "water_envs/network/town.inp"


def operator(observation):
    """A slow law on the level alone, which spills in the storm."""
    return observation[3:4] + 0.3 * (0.6 * observation[:1] - 0.15 - observation[3:4])


def unbroken_run(env, policy):
    """Each step's `info` as a table, and a log: states at its start, and actions during it."""
    observation, first = env.reset(seed=0)
    plant, infos = env.unwrapped.plant, [first]
    for _ in range(plant.parameters.steps):
        observation, *_, info = env.step(policy(observation))
        infos.append(info)
    table = pd.DataFrame(infos)
    actions = table[list(plant.actions.names)].shift(-1)
    return table[1:], table.assign(**actions.ffill())


@cache
def basin_run(area=500):
    parameters = BASIN | {"steps": DAYS * STEPS, "area": area}
    truth, log = unbroken_run(gym.make(ENV, parameters=parameters, data=DATA), operator)
    return truth, log.set_index(TIMES)[["level", "outflow"]]


def by_episode(values, steps=STEPS):
    return np.reshape(values, (-1, steps)).sum(axis=1)


def ranked(log, policies=None, **keywords):
    keywords = {"against": [], "data": DATA, "parameters": BASIN} | keywords
    return rank(ENV, policies, recorded={name: log[name] for name in log}, **keywords)


def costs(ranking, name="recorded"):
    """In rising order. The first episode's first move is not in a log that starts with it."""
    return sorted(ranking[name].costs[0])


def true_costs(days=slice(None)):
    truth, log = basin_run()
    first_move = 3900 / 30**2 * (log.outflow.iloc[0] - INFLOW[0]) ** 2
    return sorted((by_episode(truth.cost) - first_move * (np.arange(DAYS) == 0))[days])


def said(ranking):
    return " ".join(ranking.remarks)


@pytest.mark.slow
def test_a_known_policys_log_gets_its_cost_and_its_spill_and_the_policy_ties():
    truth, log = basin_run()
    ranking = ranked(log, {"operator": operator}, against=["pipp"])
    row = ranking["recorded"]
    assert costs(ranking) == pytest.approx(true_costs(), rel=1e-6)
    assert row.violation == pytest.approx(truth.violation.sum() / DAYS, rel=1e-6)
    kept = 500 * (log.level.iloc[-1] - 2)
    spilled = 15 * (truth.inflow - truth.outflow).sum() - kept  # m³
    assert row.metrics["spill"] == pytest.approx(spilled / DAYS, rel=1e-6)
    assert spilled > 1000
    # In the first episode its first move is from the logged position, which it had itself chosen.
    assert ranking["operator"].costs[0][1:] == pytest.approx(row.costs[0][1:], rel=1e-5)
    pipp = ranking["pipp"]
    assert pipp.percent_over_recorded == pytest.approx(100 * (pipp.mean_cost / row.mean_cost - 1))
    assert "the model misses level by 0 m" in said(ranking)
    assert "differs too much" not in said(ranking)
    assert "jitter" not in said(ranking)
    assert max(map(len, str(ranking).splitlines())) <= 100


@pytest.mark.slow
def test_the_logged_states_are_scored_and_a_model_that_does_not_follow_them_is_named():
    truth, log = basin_run(area=6000)
    ranking = ranked(log[STEPS - 1 :], against=["pipp"], parameters=BASIN | {"move_weight": 0})
    logged = truth.level[STEPS - 1 : -1]
    outside = (logged - 3.6).clip(lower=0) + (0.4 - logged).clip(lower=0)
    assert truth.level.max() < 3.9  # So nothing spilled, which the smaller model would have.
    expected = by_episode(((logged - 2) / 4) ** 2 + 25 * outside)
    assert costs(ranking) == pytest.approx(sorted(expected))
    assert ranking["recorded"].metrics["spill"] == 0
    assert "differs too much" in verdict(ranking._board)[1]


def finer(log):
    minutes = pd.date_range(TIMES[0], TIMES[-1], freq="1min")
    log = log.reindex(minutes)
    return log.assign(level=log.level.interpolate(), outflow=log.outflow.ffill())


@pytest.mark.parametrize(
    "saved",
    [
        lambda log: log.tz_convert("UTC"),
        lambda log: log.tz_localize(None),
        lambda log: log.tz_convert("America/Chicago"),
        lambda log: finer(log),
        lambda log: finer(log).tz_localize(None),
        lambda log: log[::-1],
    ],
)
def test_a_log_is_lined_up_by_its_times(saved):
    assert costs(ranked(saved(basin_run()[1]))) == pytest.approx(true_costs(), rel=1e-6)


@pytest.mark.slow
def test_data_without_a_zone_is_matched_by_the_clock_on_the_wall():
    data = {"inflow": DATA["inflow"].tz_localize(None)}
    assert costs(ranked(basin_run()[1], data=data)) == pytest.approx(true_costs(), rel=1e-6)
    with pytest.warns(DataWarning, match="it is in UTC, so the data's times are taken as UTC too"):
        ranked(basin_run()[1].tz_convert("UTC"), data=data)


@pytest.mark.slow
def test_episodes_keep_to_what_the_log_covers():
    log = basin_run()[1].copy()
    log.iloc[2 * STEPS + 1 : 3 * STEPS, 0] = np.nan
    ranking = ranked(log[: 5 * STEPS + 1])
    assert costs(ranking) == pytest.approx(true_costs([0, 1, 3, 4]), rel=1e-6)
    assert "The log covers 4 of the data's 6 separate episodes." in ranking.remarks


@pytest.mark.slow
def test_policies_get_the_logs_start_and_else_what_they_would_have_without_it():
    def observations(**keywords):
        seen = []
        policy = {"spy": lambda observation: seen.append(observation) or np.zeros(1)}
        data = {"inflow": {"file": DATA["inflow"], "forecast": "history"}}
        rank(ENV, policy, against=[], data=data, parameters=BASIN, split="test", **keywords)
        return np.array(seen)

    log = basin_run()[1]
    plain, started = observations(), observations(recorded=dict(log.items()))
    first = DAYS * STEPS * 4 // 5
    assert 2 + 2 * started[0, 0] == pytest.approx(log.level.iloc[first])
    assert 15 + 15 * started[0, 3] == pytest.approx(log.outflow.iloc[first - 1])
    assert np.array_equal(np.delete(plain, [0, 3], 1), np.delete(started, [0, 3], 1))
    later = log.copy()
    later.iloc[first + 1 :] *= 0.9
    assert np.array_equal(observations(recorded=dict(later.items())), started)


@pytest.mark.slow
@pytest.mark.parametrize(("spaced", "noise"), [(lambda log: log, 0.5), (finer, 2.0)])
def test_what_a_meters_noise_costs_is_told(spaced, noise):
    log = spaced(basin_run()[1])
    noisy = log.assign(outflow=log.outflow + np.random.default_rng(1).normal(0, noise, len(log)))
    ranking = ranked(noisy)
    added = ranking["recorded"].mean_cost - np.mean(true_costs())
    assert ranking._board.log_doubts.noise_cost == pytest.approx(added, rel=0.3)
    assert "sensor noise" in verdict(ranking._board)[0]
    assert ("finer than a step" in said(ranking)) == (spaced is finer)


@pytest.mark.slow
def test_a_spill_is_found_through_a_noisy_level():
    _, log = basin_run()
    noisy = log.assign(level=log.level + np.random.default_rng(1).normal(0, 0.01, len(log)))
    ranking = ranked(noisy)
    spill = ranked(log)["recorded"].metrics["spill"]
    assert ranking["recorded"].metrics["spill"] == pytest.approx(spill, rel=0.03)
    assert "level was at the top of its range" in said(ranking)
    assert "differs too much" not in said(ranking)
    assert "rests at" not in said(ranking)


@pytest.mark.slow
def test_a_sensor_that_ends_below_the_top_is_named():
    _, log = basin_run()
    assert "level rests at 3.8 m" in said(ranked(log.assign(level=log.level.clip(upper=3.8))))


class Curved(Plant):
    """A tank whose drain and cost are looked up in a table."""

    states = Signals(Signal("level", "m", 0, 4))
    actions = Signals(Signal("pump", "m/s", 0, 1))
    disturbances = Signals(Signal("rain", "m/s", 0, 1))
    scenarios: ClassVar = {
        "default": Scenario("", lambda *_: Episode({"level": 1}, {"pump": 0}, {"rain": 0}))
    }

    def step(self, state, action, previous, disturbance, c):
        table = ca.interpolant("table", "linear", [[0, 2, 4]], [0, 0.2, 1.0])
        level = state.level + disturbance.rain + action.pump - table(state.level)
        return Transition({"level": level}, 3 * table(level))


def test_a_cost_that_is_looked_up_is_that_of_the_logged_state():
    register("Curved-v0", Curved)
    try:
        keywords = {"against": [], "data": {"rain": np.full(3, 0.5)}, "parameters": {"steps": 3}}
        log = {"level": np.array([1.0, 3, 1, 2]), "pump": np.zeros(3)}
        row = rank("Curved-v0", recorded=log, **keywords)["recorded"]
    finally:
        del gym.registry["Curved-v0"]
    assert row.mean_cost == pytest.approx(3 * (0.6 + 0.1 + 0.2))


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda log: log[["level"]], {}, "recorded lacks outflow"),
        (lambda log: log[["outflow"]], {}, "recorded has no state"),
        (lambda log: log.assign(inflow=1.0), {}, "inflow"),
        (lambda log: log, {"data": None}, "Give data for inflow"),
        (lambda log: log.reset_index(drop=True), {}, "only the data has dates"),
        (lambda log: log.shift(freq="721h"), {}, "of level from 2025-11-23 .* none of that time"),
        (lambda log: log[:50], {}, "covers no whole episode .* at most 12.5 h"),
        (lambda log: log[:300], {"split": "test"}, "The episodes lie from 2025-10-28"),
        (lambda log: log.assign(level=25 * log.level), {}, "level cannot be above"),
        (lambda log: log, {"policies": {"recorded": operator}}, "another name"),
    ],
)
def test_a_log_that_cannot_be_scored_is_refused(change, keywords, message):
    with pytest.raises(InputError, match=message):
        ranked(change(basin_run()[1]), **keywords)


DELAYED = """
format = 1
kind = "plant"
time_unit = "min"
step = 2
steps = 30
hold = 40
[states.level]
unit = "m"
range = [0, 8]
start = 4
setpoint = [3, 5]
weight = 3
limits = [-inf, 5]
rate = {level = -0.1, upper = 0.2, demand = -0.1}
[states.upper]
range = [0, 8]
start = 3
rate = {upper = -0.3, pump = 0.3}
[actions.pump]
range = [0, 6]
start = 3
delay = 6
move_weight = 0.5
[disturbances.demand]
range = [0, 4]
start = 2
delay = 4
"""


@pytest.mark.slow
def test_delays_and_a_state_that_is_not_logged_are_run_in(tmp_path):
    def policy(observation):
        return -0.5 * observation[:1]

    (path := tmp_path / "tank.toml").write_text(DELAYED)
    steps = np.arange(120)
    data = {"demand": 2 + np.sin(steps / 5), "level_setpoint": 4.0 + (steps // 25 % 2)}
    truth, log = unbroken_run(gym.make(resolve(path), parameters={"steps": 120}, data=data), policy)
    recorded = {name: log[name].to_numpy() for name in ("level", "pump")}
    ranking = rank(path, {"same": policy}, against=[], data=data, recorded=recorded)
    for name in ("recorded", "same"):
        assert costs(ranking, name) == pytest.approx(sorted(by_episode(truth.cost, 30)), rel=1e-4)
    assert "The log lacks upper" in said(ranking)
    with pytest.raises(InputError, match="draws level_setpoint at random"):
        rank(path, against=[], data={"demand": data["demand"]}, recorded=recorded)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant_id", "steps", "data"),
    [
        ("TreatmentPlant-v0", 288, {"demand": 3500, "carbon": 400}),
        ("QuadrupleTank-v0", 200, {"setpoint_1": 12, "setpoint_2": 13}),
        ("Nitrification-v0", 100, {"influent": 400}),
    ],
)
def test_on_other_plants_the_log_has_the_policys_cost_and_metrics(plant_id, steps, data):
    waves = 1 + 0.05 * np.sin(np.arange(steps) / 20)
    keywords = {"data": {n: {"file": waves, "mean": mean} for n, mean in data.items()}}
    env = gym.make(plant_id, parameters={"steps": steps}, **keywords)
    plant = env.unwrapped.plant

    def policy(observation):
        return np.full(len(plant.actions), 0.4 * np.sin(9 * observation[-1]) - 0.3)

    _, log = unbroken_run(env, policy)
    recorded = {name: log[name].to_numpy() for name in (*plant.states.names, *plant.actions.names)}
    keywords |= {"recorded": recorded, "parameters": {"steps": steps}}
    row, same = map(rank(plant_id, {"same": policy}, against=[], **keywords).__getitem__, NAMES)
    assert row.mean_cost == pytest.approx(same.mean_cost, rel=1e-6)
    assert row.metrics == pytest.approx(same.metrics, rel=1e-6)


@pytest.mark.slow
def test_a_networks_log_gets_its_bill_and_a_part_of_an_hour_its_share():
    pytest.importorskip("epanet")
    hours = pd.date_range("2025-06-02", periods=73, freq="h")
    keywords = {"data": {"demand": pd.Series(170 + 40 * np.sin(np.arange(72) / 4), hours[:-1])}}
    keywords |= {"scenario": "nominal"}
    env = gym.make(resolve(TOWN), parameters={"steps": 72}, **keywords)
    plant = env.unwrapped.plant
    sides = {"pump_Duty": (0, 0.2), "pump_Spare": (0, -0.5), "pump_Boost": (1, 0.2)}

    def policy(observation):
        below = [
            observation[i] < at for i, at in (sides.get(n, (0, 9)) for n in plant.actions.names)
        ]
        return 2.0 * np.array(below) - 1

    truth, log = unbroken_run(env, policy)
    log = log.set_index(hours)[[*plant.states.names, *plant.actions.names]]
    ranking = rank(
        TOWN, {"same": policy}, against=["rules"], recorded=dict(log.items()), **keywords
    )
    for name in NAMES:
        assert ranking[name].metrics["bill"] == pytest.approx(truth.bill.sum() / 3, rel=1e-3)
    assert ranking["recorded"].metrics == pytest.approx(ranking["same"].metrics, rel=1e-3)
    assert costs(ranking) == pytest.approx(costs(ranking, "same"), rel=1e-3)
    assert "differs too much" not in said(ranking)

    saving = verdict(rank(TOWN, {"same": policy}, against=["rules"], **keywords)._board)[0]
    assert re.search(r"same would have cost .* for rules \(.*%.*\), with bill .* kWh", saving)

    def energy(minutes):
        fine = log.resample("10min").ffill().assign(pump_Spare=0.0, pump_Boost=0.0)
        fine["pump_Duty"] = 1.0 * (fine.index.minute < minutes)
        row = rank(TOWN, against=[], recorded=dict(fine.items()), **keywords)["recorded"]
        return row.metrics["energy"]

    assert energy(20) == pytest.approx(energy(60) / 3)


@pytest.mark.slow
def test_the_command_reads_a_historians_export_and_its_workers_start_from_it(
    cli, tmp_path, monkeypatch
):
    monkeypatch.undo()  # Of `here`, for real workers and a page.
    monkeypatch.chdir(tmp_path)
    _, log = basin_run()
    table = {
        "FT-1 (L/s)": INFLOW / 0.06,
        "LT-2 (cm)": 100 * log.level,
        "FT-3 (m3/h)": 60 * log.outflow,
    }
    pd.DataFrame(table, TIMES).rename_axis("Time").to_csv("log.csv", sep=";", decimal=",")
    Path("basin.toml").write_text(
        "[parameters]\n" + "".join(f"{n} = {v}\n" for n, v in BASIN.items())
    )
    command = [
        "leaderboard",
        ENV,
        "--scenario",
        "basin.toml",
        "--data",
        "inflow=log.csv,column=FT-1",
    ]
    command += [
        "--recorded",
        "level=log.csv,column=LT-2",
        "--recorded",
        "outflow=log.csv,column=FT-3",
    ]
    out = cli(*command, "--against", "pipp,oracle", "--jobs", 1, "--out", "ranked").out
    assert max(map(len, out.splitlines())) <= 100
    assert "In a mean episode, pipp would have cost" in out
    rows = {
        row["policy"]: row
        for row in json.loads(Path("ranked/leaderboard.json").read_text())["rows"]
    }
    assert sorted(rows["recorded"]["costs"][0]) == pytest.approx(true_costs(), rel=1e-6)
    assert rows["oracle"]["mean_cost"] < rows["recorded"]["mean_cost"]
    assert "the model misses level" in Path("ranked/index.html").read_text("utf-8")
    with warnings.catch_warnings(action="ignore"):
        here = ranked(log, {"mine": baselines.make("pipp", gym.make(ENV, parameters=BASIN))})
    assert rows["pipp"]["costs"][0] == pytest.approx(here["mine"].costs[0], rel=1e-5)
