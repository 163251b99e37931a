"""Which rows and episodes a ranking has, and playing one of them again."""

import shlex
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from agents.runtime.catalogue import SHIPPED
from water_bench import evaluate, rank
from water_bench.leaderboard.play.entries import built_in
from water_bench.scoring import pending
from water_bench.scoring.policy_names import split_policies
from water_bench.scoring.setting import Setting
from water_envs import InputError, env_ids, seeds

TANK, BASIN = "SurgeTank-v0", "SewageBasin-v0"
FLOWS = pd.Series(15 + np.sin(np.arange(3000)), pd.date_range("2024", periods=3000, freq="h"))
SHORT = {"parameters": {"steps": 20}}


@pytest.mark.slow
@pytest.mark.parametrize(("env", "split"), [(TANK, ""), (BASIN, "--split validation")])
def test_a_pending_track_is_ranked_on_validation_episodes(cli, here, monkeypatch, env, split):
    monkeypatch.setattr(pending, "TRACKS", {env})
    (board,) = cli("leaderboard", env, "--against", "p", "--episodes", 2, "--json").json["boards"]
    assert board["seeds"] == [seeds.VALIDATION, seeds.VALIDATION + 1]
    assert "validation episodes, since" in board["remarks"][0]
    assert any(f"POLICY {split}" in remark for remark in board["remarks"])
    assert board["commit"] is None
    with pytest.raises(InputError, match="no test figure"):
        rank(env, seed=seeds.LEADERBOARD)


@pytest.mark.slow
def test_a_bare_leaderboard_leaves_out_pending_tracks(cli, here, monkeypatch):
    monkeypatch.setattr(pending, "TRACKS", set(env_ids()) - {TANK})
    run = cli("leaderboard", "--against", "p", "--episodes", 1, "--json")
    assert [board["env"] for board in run.json["boards"]] == [TANK]
    assert "Left out, with no test figures yet: Quad" in run.err


@pytest.mark.slow
def test_a_pending_row_meets_no_test_episode(few, here, played, monkeypatch):
    monkeypatch.setattr(pending, "ROWS", {TANK: {"pipp"}})
    assert "no test figure yet: pipp." in str(rank(TANK, None, 1, **SHORT))
    assert "pipp" not in dict(played)
    assert "validation episodes" in str(rank(TANK, None, 1, against=["pipp"], **SHORT))
    assert dict(played)["pipp"] == seeds.VALIDATION


@pytest.mark.slow
@pytest.mark.parametrize("seed", [None, 7])
def test_an_episode_can_be_played_from_what_the_report_says(cli, here, none_pending, seed):
    keywords = {"scenario": "noisy", "randomise": {"area": (1400, 1600)}}
    ranking = rank(BASIN, None, 2, against=["p"], seed=seed, **keywords)
    (said,) = (each.partition("water-bench ")[2] for each in ranking.remarks if "POLICY" in each)
    run = cli(*shlex.split(said.replace("POLICY", "p"))[:-1], 2, "--json")
    costs = [episode["cost"] for episode in run.json["episodes"]]
    np.testing.assert_allclose(costs, ranking["p"].costs[0], rtol=1e-9)


@pytest.mark.slow
def test_evaluate_gives_the_leaderboards_figure_for_its_seeds(none_pending):
    found = evaluate(BASIN, "tuned-pi", 17, seed=seeds.LEADERBOARD)
    assert found.mean_cost == pytest.approx(534.6, abs=0.05)


@pytest.mark.slow
def test_against_takes_a_list_with_options(board, here):
    rows = board("--against", "p,pipp,guard_steps=2", "--against", "constant").rows
    assert set(rows) == {"p", "pipp,guard_steps=2", "constant"}
    assert "Unknown policy 'pdi'" in board("--against", "p,pdi").err
    assert split_policies("pid,gain=[1,2,3],x=1, on-off") == ["pid,gain=[1,2,3],x=1", "on-off"]


@pytest.mark.slow
def test_a_name_that_is_also_an_agents_folder_is_refused(board, cli, here, monkeypatch):
    shutil.copytree(SHIPPED / TANK / "ppo/seed-0", "bptt")
    assert "./bptt" in board("--against", "p", own=["mine=bptt"]).err
    assert cli("sweep", TANK, "bptt", "--parameter", "area=1:2:2").status == 2
    own = ["mine=./bptt", "ours=bptt,seed=0"]
    rows = board("--against", "bptt,ppo,seed=0", own=own).rows
    assert rows["mine"]["costs"] == rows["ppo,seed=0"]["costs"]
    assert rows["ours"]["costs"][0] == rows["bptt"]["costs"][0]
    by_path, shipped = (evaluate(TANK, each, 1, **SHORT) for each in (Path("bptt"), "ppo"))
    assert by_path.mean_cost == shipped.mean_cost


@pytest.mark.parametrize(
    ("env", "keywords", "row", "home"),
    [
        (TANK, {}, "tuned-mpc", None),
        (BASIN, {}, "tuned-mpc", None),
        (TANK, {"parameters": {"area": 3}}, "tuned-pi", TANK),
        (TANK, {"parameters": {"area": 3}}, "ppo,seed=0", TANK),
        (BASIN, {"data": {"inflow": FLOWS}}, "tuned-mpc", BASIN),
        ("TariffPlant-v0", {}, "steady", "TreatmentPlant-v0"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_row_says_where_it_was_tuned(env, keywords, row, home):
    (entry,) = built_in(Setting(env, **keywords).make(), [row])[row]
    said = " ".join(entry.disclosures)
    assert f"another plant: {home}" in said if home else "another plant" not in said


def test_the_version_is_printed(cli):
    run = cli("--version")
    assert (run.status, run.out) == (0, f"water-bench {version('water-envs')}\n")
