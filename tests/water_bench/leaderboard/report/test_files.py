import base64
import csv
import json
import re
import shutil
from html.parser import HTMLParser

import gymnasium as gym
import numpy as np
import pytest

from agents.runtime.catalogue import SHIPPED
from baselines.catalogue import catalogue, plant_class
from water_bench import evaluate, rank
from water_bench.leaderboard.play.entries import built_in
from water_bench.leaderboard.report import charts, experience, figures
from water_bench.leaderboard.report.page import page as page_text
from water_envs import InputError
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

    assert "twin" in rows["pipp"]["undecided_with"]  # Three episodes are too few for a verdict.
    for name, row in rows.items():
        assert row["cost_interval"][0] <= row["mean_cost"] <= row["cost_interval"][1]
        assert name == "tuned-mpc" or row["percent_interval"] == row["comparison"]["interval"]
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
    assert r"| +&lt;img src onerror>&#36;\\x&#36;\|\[a](b) |" in markdown
    page = Page(out / "index.html")
    assert page.texts.count(AWKWARD) == 3
    assert f"{AWKWARD} (yours)" in page.texts
    assert any("too few for a verdict" in text for text in page.texts)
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


@pytest.mark.slow
def test_a_users_entry_is_among_the_learning_curves(here, tmp_path):
    folder = shutil.copytree(SHIPPED / ENV / "hybrid/seed-0", tmp_path / "agent")
    stored = json.loads((folder / "agent.json").read_text("utf-8"))
    del stored["training"]["validation_cost"]
    curve = {"learning_curve": [[0, 9.0], [100, 6.0], [200, 2.0]], "scenario": "mine.toml"}
    stored["training"] |= curve | {"steps": 200, "simulator_steps": 800}
    (folder / "agent.json").write_text(json.dumps(stored))
    ranking = rank(
        ENV, {"agent": folder, "law": "pipp", "far": "random"}, 2, against=["ppo"], **SHORT
    )
    (axes,) = charts.learning_curves(ranking._board).axes
    drawn = {line.get_color(): line.get_xydata() for line in axes.lines}
    cost = ranking["agent"].mean_cost
    np.testing.assert_allclose(drawn[charts.OWN_COLOURS[0]], [[400, 3 * cost], [800, cost]])
    np.testing.assert_allclose(drawn[charts.OWN_COLOURS[1]][:, 1], ranking["law"].mean_cost)
    assert {"agent", "law", "ppo"} <= {text.get_text() for text in axes.texts}
    assert axes.get_title() == "Above the chart: far"


@pytest.mark.slow
def test_each_figure_is_a_png_and_a_vector_pdf_with_truetype_fonts(tmp_path):
    scenario = tmp_path / "wet & $dry$.toml"
    scenario.write_text("[parameters]\nsteps = 12\n")
    ranking = rank(ENV, {"$x^$": "pipp"}, 2, against=["lqg"], scenario=scenario, jobs=1)
    ranking.save(tmp_path / "out")
    written = sorted((tmp_path / "out/leaderboard-figures").iterdir())
    assert [path.suffix for path in written] == [".pdf", ".png"] * 3
    assert all(re.fullmatch(r"[\w-]+", path.stem) for path in written)
    for pdf, png in zip(written[::2], written[1::2], strict=True):
        content = pdf.read_bytes()
        assert b"/FontFile2" in content
        assert b"/Type3" not in content
        assert b"/Subtype /Image" not in content
        assert base64.b64encode(png.read_bytes()) in (tmp_path / "out/index.html").read_bytes()
    for path in (tmp_path / "out").glob("*.*"):
        path.unlink()
    with pytest.raises(InputError, match="leaderboard-figures exists"):
        ranking.save(tmp_path / "out")


@pytest.mark.parametrize(("provenance", "shown"), [("measured", True), ("yours", False)])
def test_cost_against_experience_is_shown_with_its_own_track(here, monkeypatch, provenance, shown):
    learner = experience.Contestant("clone", "some weeks", [[[3.0, 5.0]], [[1.0, 2.0]]])
    results = experience.Experience(ENV, "default", "test", [1, 8], [learner], {})
    monkeypatch.setattr(experience, "read", lambda: results)
    monkeypatch.setattr(figures, "for_papers", lambda figure: {"png": b""})
    board = rank(ENV, None, 1, against=["pipp"], **SHORT)._board
    board.provenance = provenance
    drawings = figures.draw([board])
    assert (f"{ENV}-default-experience" in [each.name for each in drawings]) == shown
    assert ("some weeks" in page_text([board], drawings)) == shown


@pytest.mark.slow
def test_a_metric_does_not_replace_a_field_in_the_csv(board, few, here, monkeypatch, tmp_path):
    monkeypatch.setattr("water_envs.surge_tank.plant.SurgeTank.metrics", lambda *_: {"rank": 7})
    board("--out", "out", "--episodes", 1)
    _, first, _ = csv.DictReader((tmp_path / "out/leaderboard.csv").read_text("utf-8").splitlines())
    assert (first["rank"], first["metric_rank"]) == ("1", "7.0")


@pytest.mark.slow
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


@pytest.mark.slow
def test_an_agent_is_entered_only_on_its_own_plant(board, few, here, monkeypatch):
    monkeypatch.setattr("water_bench.leaderboard.run.built_in", lambda *_: {})
    run = board("Nitrification-v0", own=[f"mine={SHIPPED / ENV / 'ppo/seed-0'}", "all=constant"])
    assert sorted((row["env"], row["policy"]) for row in run.json["rows"]) == [
        ("Nitrification-v0", "all"),
        (ENV, "all"),
        (ENV, "mine"),
    ]


@pytest.mark.slow
def test_no_run_is_overwritten(board, few, here, tmp_path):
    assert board().status == board().status == 0
    first, _ = sorted((tmp_path / "results").iterdir())
    assert board("--out", first).status == 2
    assert board("--out", first, "--overwrite").status == 0
