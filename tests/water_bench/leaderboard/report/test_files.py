import csv
import json
from html.parser import HTMLParser

import gymnasium as gym
import numpy as np
import pytest

from agents.runtime.catalogue import SHIPPED
from baselines.catalogue import catalogue, plant_class
from water_bench import evaluate, rank
from water_bench.leaderboard.play.entries import built_in
from water_bench.leaderboard.report import charts
from water_envs.plots.panels import plain_text
from water_envs.seeds import LEADERBOARD

ENV = "SurgeTank-v0"
SHORT = {"parameters": {"steps": 30}, "seed": LEADERBOARD}
AWKWARD = "+<img src onerror>$\\x$|[a](b)"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.slow
def test_every_policy_is_ranked_by_the_rules_and_the_files_agree(board, tmp_path):
    run = board("--out", "out", own=[f"{AWKWARD}=tuned-mpc", "twin=pipp"])
    rows = run.rows
    assert set(rows) == {*built_in(gym.make(ENV)), AWKWARD, "twin"}
    costs = [row["mean_cost"] for row in rows.values()]
    assert costs == sorted(costs)
    assert [row["rank"] for row in rows.values()] == [None, *range(1, len(rows))]
    pipp, oracle, tuned = (rows[name]["mean_cost"] for name in ("pipp", "oracle", "tuned-mpc"))
    assert pipp == pytest.approx(evaluate(ENV, "pipp", 3, **SHORT).mean_cost)
    assert rows["pipp"]["times_oracle"] == pytest.approx(pipp / oracle)
    assert rows["pipp"]["percent_over_tuned_mpc"] == pytest.approx(100 * (pipp / tuned - 1))
    each_seed = [evaluate(ENV, f"sac,seed={k}", 3, **SHORT).mean_cost for k in range(5)]
    assert rows["sac"]["mean_cost"] == pytest.approx(np.mean(each_seed))

    assert "twin" in rows["pipp"]["tied_with"]
    assert "random" not in rows["pipp"]["tied_with"]
    for name, row in rows.items():
        assert row["cost_interval"][0] <= row["mean_cost"] <= row["cost_interval"][1]
        if name not in ("oracle", "tuned-mpc"):
            low, high = row["percent_interval"]
            assert (low <= 0 <= high) == ("tuned-mpc" in row["tied_with"])
    budget = catalogue(plant_class(ENV))["lqg"].budget.simulator_steps
    trained = json.loads((SHIPPED / ENV / "hybrid/seed-0/agent.json").read_text())["training"]
    assert rows["lqg"]["budget_simulator_steps"] == budget
    assert rows["hybrid"]["budget_simulator_steps"] == budget + trained["simulator_steps"]

    out = tmp_path / "out"
    assert json.loads((out / "leaderboard.json").read_text("utf-8")) == run.json
    stored = list(csv.DictReader((out / "leaderboard.csv").read_text("utf-8").splitlines()))
    assert [float(row["mean_cost"]) for row in stored] == costs
    assert f"'{AWKWARD}" in [row["policy"] for row in stored]
    markdown = (out / "leaderboard.md").read_text("utf-8")
    assert r"| +&lt;img src onerror>$\\x$\|\[a](b) |" in markdown
    page = Page(out / "index.html")
    assert page.texts.count(AWKWARD) == 2
    assert any("no winner" in text for text in page.texts)
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert images
    assert all(source.startswith("data:image/png") for source in images)
    assert not any(tag == "script" for tag, _ in page.tags)
    assert all(a.get("href", "#").startswith(("#", "data:")) for _, a in page.tags)


def test_a_name_is_not_mathematics_in_any_chart(here):
    own = {"_$x^$": "pipp", "$y^$": "random"}
    board = rank(ENV, own, 1, against=["lqg"], **SHORT)._board
    with plain_text():
        chart, trajectories = charts.cost_against_time(board), charts.trajectories(board)
        chart.draw_without_rendering()
    assert "$y^$" in chart.axes[0].get_title()
    assert " _$x^$" in [text.get_text() for text in trajectories.axes[0].get_legend().texts]


def test_a_metric_does_not_replace_a_field_in_the_csv(board, few, here, monkeypatch, tmp_path):
    monkeypatch.setattr("water_envs.surge_tank.plant.SurgeTank.metrics", lambda *_: {"rank": 7})
    board("--out", "out", "--episodes", 1)
    _, first, _ = csv.DictReader((tmp_path / "out/leaderboard.csv").read_text("utf-8").splitlines())
    assert (first["rank"], first["metric_rank"]) == ("1", "7.0")


def test_a_report_on_a_real_track_has_the_part_the_forecasts_and_the_bill(here):
    ranking = rank("TariffPlant-v0", None, 1, against=["constant"], split="validation", **SHORT)
    assert "bill" in ranking["constant"].metrics
    assert "validation part" in str(ranking)
    assert "same as yesterday" in str(ranking)


@pytest.mark.filterwarnings("ignore:.*no dates")
def test_agents_that_were_trained_without_a_forecast_get_no_row_beside_one(tmp_path):
    path = tmp_path / "inflow.csv"
    path.write_text("time (min),inflow (m3/min)\n" + "".join(f"{t},0.5\n" for t in range(30)))
    plain, told = (
        built_in(
            gym.make(ENV, data={"inflow": {"file": path, **forecast}}, parameters={"steps": 30})
        )
        for forecast in ({}, {"forecast": "perfect"})
    )
    assert set(plain) - set(told) >= {"hybrid", "ppo", "sac"}
    assert "tuned-mpc" in told


def test_a_policy_that_fails_is_shown_so_and_the_rest_go_on(board, few, here):
    rows = board(own=[f"{name}=entrants:{name}" for name in ("nan", "raising", "unbuilt")]).rows
    for name, cause in (("nan", "NaN"), ("raising", "ZeroDivision"), ("unbuilt", "no licence")):
        assert cause in rows[name]["error"]
        assert rows[name]["mean_cost"] is rows[name]["rank"] is None
    assert rows["pipp"]["rank"] == 1


def test_several_policies_under_one_name_are_its_seeds(board, few, here):
    rows = board(own=["mine=pipp", "mine=constant"]).rows
    assert rows["mine"]["costs"] == rows["pipp"]["costs"] + rows["constant"]["costs"]


def test_one_window_of_data_gives_no_interval(board, few, here, tmp_path):
    (tmp_path / "flow.csv").write_text("inflow (m3/min)\n" + "0.5\n0.6\n" * 10)
    run = board("--data", "inflow=flow.csv")
    assert all(row["cost_interval"] is None and not row["tied_with"] for row in run.rows.values())
    assert any("1 window" in remark for remark in run.json["boards"][0]["remarks"])


def test_an_agent_is_entered_only_on_its_own_plant(board, few, here, monkeypatch):
    monkeypatch.setattr("water_bench.leaderboard.run.built_in", lambda *_: {})
    run = board("Nitrification-v0", own=[f"mine={SHIPPED / ENV / 'ppo/seed-0'}", "all=constant"])
    assert sorted((row["env"], row["policy"]) for row in run.json["rows"]) == [
        ("Nitrification-v0", "all"),
        (ENV, "all"),
        (ENV, "mine"),
    ]


def test_no_run_is_overwritten(board, few, here, tmp_path):
    assert board().status == board().status == 0
    first, _ = sorted((tmp_path / "results").iterdir())
    assert board("--out", first).status == 2
    assert board("--out", first, "--overwrite").status == 0
