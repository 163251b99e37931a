import csv
import json
import subprocess
import sys
import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest

import baselines
from water_bench import evaluate, rank, tune
from water_bench.scoring import policies
from water_bench.scoring.setting import Setting, has_own_data
from water_envs import InputError, seeds

ENV = "SurgeTank-v0"
SHORT = {"parameters": {"steps": 20}}
PROGRAM = """
import os, warnings
import baselines, water_bench, water_envs
from water_envs import Episode, Loop, Scenario, Signal, Signals, Transition

class Bucket(water_envs.Plant):
    states = Signals(Signal("level", "m", 0, 2))
    actions = Signals(Signal("tap", "m", 0, 1))
    loops = (Loop("level", "tap", 1.0),)
    scenarios = {"default": Scenario(
        "a leak", lambda _, draws: Episode({"level": draws.uniform("level", 0, 1)}, {"tap": 0.0})
    )}

    def step(self, state, action, previous, disturbance, c):
        level = 0.8 * state.level + 0.4 * action.tap
        return Transition({"level": level}, (level - 1) ** 2)

    def metrics(self, trace):
        warnings.warn(f"The level reached {trace.level.max():.3f} m.")
        return {"process": os.getpid()}

class Half(baselines.Controller):
    def act(self, observed, memory):
        return {"tap": 0.5}

water_envs.register("Bucket-v0", Bucket)
baselines.register("Bucket-v0", "half", Half)
ranking = water_bench.rank(
    "Bucket-v0", {"class": Half, "tuned": "pid,gain=1"}, 2, jobs=1, parameters={"steps": 8}
)
assert {"pid", "on-off", "tuned-mpc", "oracle"} <= {row.policy for row in ranking}, ranking
assert all(row.error is None for row in ranking), ranking
assert ranking["half"].costs == ranking["class"].costs
assert ranking["half"].metrics["process"] != ranking["class"].metrics["process"] == os.getpid()
print(ranking)
"""


class Follow(baselines.Controller):
    def act(self, observed, memory):
        return {"outflow": observed.inflow}


@pytest.mark.slow
def test_objects_functions_and_names_are_ranked_as_evaluate_scores_them(here, tmp_path):
    lock = threading.Lock()

    def hold(observation):
        with lock:  # Which cannot be pickled.
            return np.zeros(1)

    hold.budget_cpu_seconds = 12
    own = {"class": Follow, "seeds": [hold, hold], "named": "p,budget_simulator_steps=2e6"}
    keywords = {"scenario": ["default", "noisy"], "randomise": {"area": (0.5, 1.5)}, **SHORT}
    ranking = rank(ENV, own, 3, against=["pipp", "oracle"], seed=7, **keywords)
    for name, policy in {**own, "seeds": hold, "pipp": "pipp"}.items():
        expected = evaluate(ENV, policy, 3, seed=7, **keywords)
        assert ranking[name].costs[0] == pytest.approx([e.cost for e in expected.episodes], 1e-6)
    assert ranking.rows[0].policy == "oracle"
    budgets = {row.policy: (row.budget_simulator_steps, row.budget_cpu_seconds) for row in ranking}
    assert (budgets["class"], budgets["seeds"]) == ((None, None), (None, 12))
    assert budgets["named"][0] == 2_000_000
    assert "default+noisy" in str(ranking)
    assert "true area" in str(ranking)
    ranking.save(tmp_path / "out")
    assert len(json.loads((tmp_path / "out/leaderboard.json").read_text("utf-8"))["rows"]) == 5
    with pytest.raises(InputError, match="exists"):
        ranking.save(tmp_path / "out")


@pytest.mark.slow
def test_a_plant_and_a_controller_of_the_main_program_reach_the_workers(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    run = subprocess.run(
        [sys.executable, "program.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stderr
    unwrapped = " ".join(run.stdout.split())
    assert unwrapped.count("The level reached") == run.stderr.count("The level reached") == 1


@pytest.mark.slow
def test_a_warning_reaches_the_report_once_and_after_resuming(board, few, here, monkeypatch):
    def metrics(self, trace):
        warnings.warn(f"It reached {trace.level.max()} m.", stacklevel=1)
        return {}

    monkeypatch.setattr("water_envs.surge_tank.plant.SurgeTank.metrics", metrics)
    for _ in range(2):
        run = board("--out", "out", "--overwrite")
        (said,) = (text for text in run.json["boards"][0]["remarks"] if "It reached" in text)
        assert said.startswith("Warning from oracle, pipp, constant:")
        assert run.err.count("It reached") == 1


@pytest.mark.slow
def test_interventions_are_reported_only_with_a_filter(board, few, here, tmp_path):
    (tmp_path / "weights.txt").write_text("1")  # The outflow opens fully, and empties the tank.
    rows = board(
        "--out", "out", own=["safe=entrants:from_file,safe=true", "bare=entrants:from_file"]
    ).rows
    assert rows["safe"]["interventions"] > 0 == rows["safe"]["violating_steps"]
    assert rows["bare"]["interventions"] is None
    assert rows["bare"]["violating_steps"] > 0
    assert "| interventions |" in (tmp_path / "out/leaderboard.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("mends", [True, False])
def test_the_oracle_is_never_beaten_in_silence(mends, here, monkeypatch):
    plan_episode = policies.plan_episode
    best = evaluate(ENV, "oracle", 2, seed=seeds.LEADERBOARD, **SHORT).mean_cost

    def stuck(plant, truth, guess):
        plan = plan_episode(plant, truth, guess)
        return plan if mends and guess is not None else replace(plan, actions=0 * plan.actions)

    sound = rank(ENV, None, 2, against=["oracle", "pipp"], **SHORT)
    assert not any("planned again" in remark for remark in sound.remarks)
    monkeypatch.setattr(policies, "plan_episode", stuck)
    ranking = rank(ENV, None, 2, against=["oracle", "pipp", "random"], **SHORT)
    said = " ".join(ranking.remarks)
    assert "On 2 of 2 episodes the oracle's first plan cost more than pipp" in said
    assert ("still costs more than pipp" in said) != mends
    assert (ranking["oracle"].mean_cost == pytest.approx(best, rel=1e-4)) == mends


def test_a_real_track_is_scored_on_test_weeks_and_tuned_on_validation_weeks(env_id):
    real, setting = has_own_data(env_id), Setting(env_id)
    ranked_on = "validation" if setting.is_pending else "test"
    assert setting.for_ranking().split == (ranked_on if real else None)
    assert setting.for_tuning().split == ("validation" if real else None)
    assert replace(setting, split="train").for_ranking().split == "train"


@pytest.mark.parametrize(
    ("score", "split"),
    [(evaluate, "validation"), (lambda env, name: rank(env, against=[name]), "test")],
)
def test_only_a_ranking_asks_a_real_track_for_its_test_weeks(
    score, split, none_pending, monkeypatch
):
    def asked(self):
        raise InputError(self.split)

    monkeypatch.setattr(Setting, "make", asked)
    with pytest.raises(InputError, match=f"^{split}$"):
        score("SewageBasin-v0", "constant")


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("pid,measure=level,actuator=outflow", {"setpoint": 0.5}),
        ("on-off,measure=level,actuator=outflow,setpoint=0.5", {}),
        ("pipp", {"guard_steps": 2}),
    ],
)
def test_tune_gives_a_policy_that_costs_what_it_found(policy, options):
    keywords = {"randomise": {"area": (0.8, 1.2)}, "episodes": 2, **SHORT}
    found = tune(ENV, policy, options=options, trials=10, **keywords)
    assert found.options.items() >= options.items()
    assert found.costs_after[0] < found.costs_before[0]
    again = evaluate(ENV, found.policy, seed=seeds.VALIDATION, **keywords)
    assert [again.mean_cost] == pytest.approx(found.costs_after)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rank(ENV, [Follow]), "by name"),
        (lambda: rank(ENV, {"mine": []}), "empty list"),
        (lambda: rank(ENV, {"mine": 3}, against=[]), "not a policy"),
        (lambda: rank(ENV, against=["pip"]), "Unknown policy"),
        (lambda: rank(ENV, against=["json:loads"]), "not built in"),
        (lambda: rank(ENV, against=[]), "nothing to rank"),
        (lambda: rank(ENV, senario="noisy"), "Did you mean 'scenario'"),
        (lambda: rank(ENV, episodes=10**7), "at most"),
        (lambda: tune(ENV, "pipp", senario="noisy"), "Did you mean 'scenario'"),
        (lambda: tune(ENV, "pipp,gain=1"), "Unknown option"),
        (lambda: tune(ENV, Follow), "by its name"),
        (lambda: evaluate(ENV, "pipp", 10**5, traces=True), "Trace fewer"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.slow
def test_any_two_rows_are_compared_and_the_files_say_the_same(tmp_path):
    own = {"mine": "pipp", "twin": "pipp"}
    ranking = rank(ENV, own, 10, against=["random"], seed=seeds.VALIDATION, jobs=1, **SHORT)
    mine = ranking["mine"]
    assert (mine.reference, mine.tied_with, mine.undecided_with) == ("random", ["twin"], [])
    assert mine.comparison == ranking.compare("mine", "random")
    assert [ranking.compare(name, "mine").verdict for name in ("twin", "random")] == [
        "ties",
        "loses",
    ]
    with pytest.raises(InputError, match="two different rows"):
        ranking.compare("mine", "mine")
    with pytest.raises(InputError, match="Did you mean 'twin'"):
        ranking.compare("mine", "twim")

    ranking.save(tmp_path)
    stored = json.loads((tmp_path / "leaderboard.json").read_text("utf-8"))
    assert (stored["format"], stored["boards"][0]["verdict"]) == (2, "ties")
    assert stored["rows"][0]["comparison"]["verdict"] == "wins"
    line = next(csv.DictReader((tmp_path / "leaderboard.csv").read_text("utf-8").splitlines()))
    assert (line["verdict"], float(line["verdict_high"])) == (
        "wins",
        mine.comparison.verdict_interval[1],
    )


def test_tuning_is_judged_on_episodes_that_it_did_not_choose_by():
    result = tune(ENV, "pipp", trials=12, **SHORT)
    after, before = (
        evaluate(ENV, policy, 10, seed=seeds.VALIDATION + 10, **SHORT).mean_cost
        for policy in (result.policy, "pipp")
    )
    (found,) = result.comparisons
    assert after != before
    assert found.percent == pytest.approx(100 * (after / before - 1))
    assert found.interval is not None


def test_tuning_on_recorded_data_gives_no_verdict_since_its_dates_are_shared():
    data = {"inflow": 1 + 0.1 * np.sin(np.arange(2000) / 7)}
    (found,) = tune(ENV, "pipp", trials=2, data=data, **SHORT).comparisons
    assert (found.verdict, found.interval) == ("undecided", None)
    assert "dates that were tuned on" in found.too_few
