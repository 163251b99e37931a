"""If one of these fails, run tools/ship_results.py."""

import json
from pathlib import Path

import numpy as np
import pytest

import ship_results
from water_bench.leaderboard import charts, files, fingerprints, report, running, shipped
from water_bench.leaderboard.entries import built_in
from water_bench.leaderboard.running import FULL_EPISODES, FULL_SCENARIOS, compute
from water_bench.leaderboard.store import Store
from water_bench.setting import Setting, has_own_data
from water_envs import seeds

ROOT = Path(__file__).parents[3]
SEEDS = range(seeds.TEST, seeds.TEST + FULL_EPISODES)


@pytest.fixture(scope="module")
def known():
    return shipped.read()


@pytest.fixture(scope="module")
def boards(known):
    """From the shipped results alone: an episode that they lack is not played."""

    def refuse(pool, time_limit, matches):
        assert [(match.contest.venue.setting, match.order) for match in matches][:1] == []
        return ()

    settings = [Setting(e, scenario) for e in shipped.env_ids() for scenario in FULL_SCENARIOS]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "play_matches", refuse)
        return compute(settings, SEEDS, Store(), known=known)


def test_every_plant_but_the_real_tracks_has_them(env_id):
    assert (env_id in shipped.env_ids()) != has_own_data(env_id)


@pytest.mark.parametrize("plant", shipped.env_ids())
def test_they_cover_todays_environments_controllers_and_agents(plant, known):
    for scenario in FULL_SCENARIOS:
        behaviour = fingerprints.of_environment(Setting(plant, scenario))
        assert any(environment == behaviour for environment, _ in known)
    entries = built_in(Setting(plant, scenario).make())
    today = {contestant.fingerprint for group in entries.values() for contestant in group}
    assert today == {policy for environment, policy in known if environment == behaviour}


@pytest.mark.slow
def test_they_make_whole_boards(boards, known):
    used = {
        (board.fingerprint, run.contestant.fingerprint)
        for board in boards
        for group in board.runs.values()
        for run in group
    }
    assert used == set(known)
    for board in boards:
        assert not board.oracle_remarks
        for row in board.rows:
            runs = [
                known[row.fingerprint, r.contestant.fingerprint] for r in board.runs[row.policy]
            ]
            assert row.costs == [[run[s].result.cost for s in SEEDS] for run in runs]


@pytest.mark.slow
def test_the_published_tables_show_them(boards):
    published = (ROOT / "docs/leaderboard/leaderboard.md").read_text("utf-8")
    for board in boards:
        assert report.ranking(board).markdown() in published
    assert {path.name for path in (ROOT / "docs/leaderboard").iterdir()} == {
        *ship_results.PUBLISHED
    }


@pytest.mark.slow
@pytest.mark.parametrize("plant", shipped.env_ids())
def test_an_episode_of_every_policy_still_costs_what_it_did(plant, known):
    """A fingerprint knows a controller's options, and this its code."""
    assert ship_results.stale(plant, known) == []


@pytest.mark.slow
def test_a_changed_controller_is_found_stale(known, monkeypatch):
    monkeypatch.setattr("baselines.nitrification.classical._highest", lambda o, names: o[names[0]])
    assert "tuned-pi" in ship_results.stale("Nitrification-v0", known)


@pytest.mark.slow
def test_the_readme_shows_them(boards):
    table = ship_results.headline_table(files.as_json(boards)["rows"])
    assert table in (ROOT / "README.md").read_text("utf-8")


def test_their_charts_have_plain_numbers_on_both_axes(known, tmp_path):
    (board,) = compute([Setting("Nitrification-v0")], SEEDS[:3], Store(tmp_path), known=known)
    for chart in (charts.cost_against_time, charts.learning_curves):
        (axes,) = chart(board).axes
        for axis in (axes.xaxis, axes.yaxis):
            shown = [float(label.get_text().replace(",", "")) for label in axis.get_ticklabels()]
            np.testing.assert_allclose(shown, axis.get_ticklocs())


@pytest.mark.slow
def test_an_entry_is_ranked_against_them_without_repeating_them(cli, played, monkeypatch):
    monkeypatch.setattr("water_bench.leaderboard.venue.Venue.takes", lambda *_: False)
    monkeypatch.setattr("platform.node", lambda: "another")
    report.this_machine.cache_clear()
    run = cli("leaderboard", "Nitrification-v0", "--policy", "mine=pi", "--jobs", 1, "--out", "out")
    report.this_machine.cache_clear()
    assert played == [("pi", seed) for seed in SEEDS[:3]]
    assert "† Timed on another machine" in run.out
    rows = {r["policy"]: r for r in json.loads(Path("out/leaderboard.json").read_text())["rows"]}
    np.testing.assert_allclose(rows["mine"]["costs"], rows["pi"]["costs"], rtol=1e-5)
    assert [rows[name]["timed_elsewhere"] for name in ("mine", "pi")] == [False, True]
    assert Path("out/index.html").read_text("utf-8").count("<img") == 3


def test_they_are_not_used_for_another_plant(board, few, here, played):
    assert not any(row["shipped"] for row in board(own=["mine=constant"]).rows.values())
    assert ("pipp", seeds.TEST) in played
