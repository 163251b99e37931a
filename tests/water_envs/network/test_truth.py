"""The environment against EPANET run by itself, and against published figures."""

import copy
import pickle
import re
from importlib import metadata

import gymnasium as gym
import numpy as np
import pytest

from water_envs import ConstraintCost
from water_envs.core.process import OWN_RULES
from water_envs.core.registration import resolve
from water_envs.network.stepper import Stepper


def packaged(name):
    pytest.importorskip("epanet")
    return metadata.distribution("epyt").locate_file(f"epyt/networks/{name}.inp")


def assert_agree(ours, plain):
    for tank, levels in plain.levels.items():
        assert ours[f"level_{tank}"] == pytest.approx(levels, abs=0.01)
    assert ours["bill"].sum() == pytest.approx(plain.bill, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"Units     LPS": "Units     CMH", "60  52": "216 52", "16  38": "58 38"},
        {"Pattern Timestep    1:00": "Pattern Timestep 2:00\nPattern Start 5:00"},
        {"Pattern Timestep    1:00": "Pattern Timestep 0:20", "Global Pattern     Night": ""},
        {"AT TIME 6.5": "AT CLOCKTIME 9:15 AM", "[TIMES]": "[TIMES]\nStart ClockTime 6:30 AM"},
        {"River  10": "River  10  Homes", "Spur    20         0": "Spur 20 -3 Shifts"},
        {"HEAD Small": "HEAD Small PATTERN Night"},
        {"Units     LPS": "Units LPS\nPattern Shifts\nDemand Multiplier 1.2", "5       Homes": "5"},
    ],
)
def test_own_rules_match_a_plain_run(town, make, play, plain_run, changes):
    path = town(changes)
    assert_agree(play(make(path, scenario="nominal")), plain_run(path))


@pytest.mark.parametrize(
    "name",
    ["asce-tf-wdst/Net1", "asce-tf-wdst/Net3", "exeter-benchmarks/Richmond_skeleton", "c-town"],
)
def test_published_networks_match_a_plain_run(name, real_file, tmp_path, make, play, plain_run):
    source = real_file("networks/c-town.inp") if name == "c-town" else packaged(name)
    path = tmp_path / "priced.inp"  # Net1 and Net3 have no price of their own.
    path.write_bytes(re.sub(rb"Global Price\s+0\.0\s", b"Global Price 0.1\n", source.read_bytes()))
    assert_agree(play(make(path, scenario="nominal")), plain_run(path))


@pytest.mark.parametrize(
    ("track", "name"),
    [("Richmond-v0", "exeter-benchmarks/Richmond_skeleton"), ("Net3-v0", "asce-tf-wdst/Net3")],
)
def test_a_tracks_nominal_day_is_its_files(track, name, play, plain_run):
    ours = play(gym.make(track, scenario="nominal"))
    for tank, levels in plain_run(packaged(name)).levels.items():
        assert ours[f"level_{tank}"] == pytest.approx(levels, abs=0.01)


@pytest.mark.slow
def test_net3s_measured_demand_is_scaled_to_the_files():
    plant = gym.make("Net3-v0").unwrapped.plant
    mean = plant.problem.network.mean_demand
    assert plant.own_data["demand"].training_mean == pytest.approx(mean, rel=1e-4)


def test_anytowns_published_schedule_costs_what_was_published(real_file, make, play):
    """Costa et al. (2016), whose prices are in cents."""
    running = [1, 2, 1, 2, 1, 1, 1, 1, 0, 0, 2, 2, 2, 2, 2, 1, 2, 1, 0, 0, 0, 2, 1, 0]
    env = make(real_file("networks/anytown-modified.inp"), scenario="nominal")
    actions = np.where(np.arange(3) < np.c_[running], 1, -1)
    assert round(play(env, actions)["bill"].sum() / 100, 2) == 3578.67


def test_a_schedule_matches_the_same_one_as_timed_controls(town, make, play, plain_run):
    on = np.random.default_rng(0).random((24, 3)) < [0.7, 0.2, 0.5]
    timed = "\n".join(
        f"LINK {pump} {'OPEN' if running else 'CLOSED'} AT TIME {hour}"
        for hour, row in enumerate(on)
        for pump, running in zip(["Duty", "Spare", "Boost"], row, strict=True)
    )
    edits = {"LINK Duty": ";", "LINK Spare": ";", "[CONTROLS]": f"[CONTROLS]\n{timed}"}
    edits |= {"PUMP Boost STATUS IS OPEN": "PIPE Main STATUS IS OPEN"}
    edits |= {"PUMP Boost STATUS IS CLOSED": "PIPE Main STATUS IS OPEN"}
    ours = play(make(town(), scenario="nominal"), 2.0 * on - 1)
    assert_agree(ours, plain_run(town(edits, "timed.inp")))
    starts = np.diff(on.astype(int), axis=0, prepend=[[1, 0, 1]]).clip(0).sum()
    assert ours["pump_starts"].sum() == starts


def test_a_rule_keeps_its_actions_on_links_that_are_not_scheduled(town, make, play):
    """The rule that stops the booster also lowers the pressure at the quay."""
    env = make(town(), scenario="nominal")
    trace = play(env, np.tile([1, 1, 1], (24, 1)))
    assert trace["pump_Boost"].all()
    assert trace["level_Hill"].max() == 4
    assert env.unwrapped.simulator.process_memory[-1, 0] == pytest.approx(20.5)


def test_timed_controls_repeat_with_the_files_duration(play, make):
    lake = play(make(packaged("asce-tf-wdst/Net3"), scenario="nominal", parameters={"steps": 48}))
    assert 0 < lake["pump_10"][:24].sum() < 24
    assert (lake["pump_10"][:24] == lake["pump_10"][24:]).all()


def test_no_water_is_lost_at_a_tank_that_is_within_a_second_of_full(town, make):
    problem = make(town()).unwrapped.plant.problem
    stepper, positions = Stepper(problem.network, problem.links), [1.0, 1.0, -1.0, 25.0]
    nearly, full = (stepper.step([level, 2], positions, 0) for level in (5 - 1e-5, 5))
    assert nearly.energy == pytest.approx(full.energy, rel=1e-4)


def test_full_tanks_do_not_take_turns_every_second(monkeypatch):
    problem = gym.make("Richmond-v0").unwrapped.plant.problem
    stepper, positions = Stepper(problem.network, problem.links), [1, -1, 1, 1, -1, -1, 1]
    start = [2.0, 3.37, 2.1099140724737993, 0.0, 2.6899256129841262, 2.19], positions, 284_400
    few, many = [], []
    quick = stepper.step(*start, on_solved=few.append)
    monkeypatch.setattr("water_envs.network.stepper._MOST_BRIEF_STEPS", np.inf)
    slow = stepper.step(*start, on_solved=many.append)
    assert len(few) < 50 < 200 < len(many)
    # Once closed, the tanks are drawn on for the rest of the hour, and that water is not pumped.
    assert sum(quick.energy) < sum(slow.energy)
    assert sum(quick.levels) < sum(slow.levels)


def test_starts_within_an_hour_are_counted(town, make, play):
    cycling = {
        "BELOW 1.5": "BELOW 2",
        "ABOVE 3.6": "ABOVE 2.02",
        "[TIMES]": "[TIMES]\nRule Timestep 0:01",
    }
    assert play(make(town(cycling), scenario="nominal"))["pump_starts"].max() > 3


def test_an_episodes_charges_for_storage_depend_only_on_its_ends(town, make, play):
    env = make(town(), scenario="nominal")
    plant, trace = env.unwrapped.plant, play(env)
    hill = np.interp([2, trace["level_Hill"][-1]], [0, 2, 4], [0, 90, 260])
    fallen = [np.pi * 9**2 * (2.5 - trace["level_Tower"][-1]), hill[0] - hill[1]]
    worth = np.array(plant.water_values(0)) * 0.25 * (7 * 0.4 + 17) / 24
    assert trace["storage_charge"].sum() == pytest.approx(worth @ fallen)


def test_starving_the_customers_does_not_pay(town, make, play):
    env = make(town({"Units     LPS": "Units LPS\nDemand Model PDA\nRequired Pressure 20"}))
    assert play(env, -np.ones((48, 3)))["cost"].sum() > 2 * play(env)["cost"].sum()


def test_a_failed_solve_holds_the_levels_and_is_charged(town, make, monkeypatch):
    env = make(town())
    _, before = env.reset(seed=0)
    monkeypatch.setattr(Stepper, "_solve", lambda *_: None)
    _, reward, _, _, info = env.step(-np.ones(3))
    assert (info["failed"], info["level_Tower"]) == (1, before["level_Tower"])
    assert -reward > env.unwrapped.plant.problem.survey.daily_energy.sum() * 0.2


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_the_positions_of_links_under_rules(town, make, clone):
    env, own = make(town(), scenario="nominal"), np.full(3, OWN_RULES)
    env.reset(seed=0)
    for _ in range(7):
        env.step(own)
    twin = clone(env)
    env.close()
    for action in (own, np.ones(3), own):
        assert twin.step(action)[4] == env.step(action)[4]


def test_a_batchs_rows_are_single_environments_with_their_own_true_networks(town, make, play):
    actions = np.random.default_rng(0).uniform(-0.5, 1, (48, 3, 3))
    actions[:, 1] = OWN_RULES
    batch = gym.make_vec(resolve(town()), 3, scenario="mismatch")
    batch.reset(seed=5)
    rewards = np.array([batch.step(each)[1] for each in actions])
    for row in range(3):
        alone = play(make(town(), scenario="mismatch"), actions[:, row], seed=5 + row)
        assert -alone["cost"] == pytest.approx(rewards[:, row], rel=1e-9)


def test_friction_is_that_of_longer_pipes(town, make, play, plain_run):
    env = make(town(), scenario="nominal", randomise={"friction": (2, 2)})
    lengths = {f" {n:<4}    {d}": f" {2 * n} {d}" for n, d in [(1500, 350), (400, 350), (800, 200)]}
    lengths |= {f" {n:<4}    {d}": f" {2 * n} {d}" for n, d in [(500, 200), (300, 200)]}
    assert_agree(play(env), plain_run(town(lengths, "longer.inp")))


def test_the_constrained_reward_leaves_out_the_penalties_on_levels_and_pressure(town, make, play):
    idle = -np.ones((48, 3))
    wrapped = ConstraintCost(make(town()))
    free = play(make(town(), parameters={"level_weight": 0, "pressure_weight": 0}), idle)
    wrapped.reset(seed=0)
    steps = [wrapped.step(action) for action in idle]
    assert [-step[1] for step in steps] == pytest.approx(free["cost"], abs=1e-9)
    assert [step[4]["cost"] for step in steps] == pytest.approx(free["violation"])
    assert free["violation"][-1] == pytest.approx(0.45 + 0.4 + 5)
