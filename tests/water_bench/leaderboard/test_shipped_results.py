"""If one of these fails, run tools/ship_results.py."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import replay_shipped
import ship_results
from baselines.tracking_mpc.controller import TrackingMpc
from replay_shipped import Today
from water_bench import rank
from water_bench.leaderboard import run, shipped
from water_bench.leaderboard.play import episodes, oracle_restart
from water_bench.leaderboard.play.cache import EpisodeCache
from water_bench.leaderboard.play.entries import built_in, with_code
from water_bench.leaderboard.play.schedule import EpisodeRequest
from water_bench.leaderboard.records import this_machine
from water_bench.leaderboard.report import charts
from water_bench.leaderboard.report.remarks import remarks
from water_bench.leaderboard.run import compute
from water_bench.scoring import fingerprints, pending, policies
from water_bench.scoring.setting import Setting, has_own_data
from water_bench.scoring.source import Source
from water_bench.scoring.windows import separate_windows
from water_envs.seeds import LEADERBOARD

REACTOR = "Nitrification-v0"


@pytest.fixture(scope="module")
def published():
    return shipped.read()


@pytest.fixture(scope="module")
def seeds(published):
    return next(each.seeds for each in published.values() if each.env == REACTOR)


@pytest.fixture(scope="module")
def boards(published):
    """From the shipped results alone: an episode that they lack is not played."""

    def refuse(jobs, pool, time_limit):
        assert [(job.env.setting, job.entry.policy, job.seeds) for job in jobs][:1] == []
        return ()

    with pytest.MonkeyPatch.context() as patch:
        for module in (episodes, oracle_restart):
            patch.setattr(module, "play_jobs", refuse)
        return ship_results.shipped_boards(published)


@pytest.mark.slow
def test_they_cover_todays_controllers_and_agents(published_id, published):
    env_id = published_id
    env = Setting(env_id).for_ranking().make()
    today = {each.policy for group in replay_shipped.todays_entries(env).values() for each in group}
    for board in (each for each in published.values() if each.env == env_id):
        assert {p for p in board.runs if not pending.has_row(env_id, p.partition(",")[0])} == today
        if has_own_data(env_id):
            assert len(board.seeds) == len(separate_windows(env.unwrapped.task.dataset))


def test_they_have_every_track_in_every_scenario_from_a_frozen_commit(published, built_in_ids):
    assert {(each.env, each.scenario) for each in published.values()} == {
        (env_id, scenario)
        for env_id in set(built_in_ids) - pending.TRACKS
        for scenario in run.FULL_SCENARIOS
    }
    for each in published.values():
        request = ship_results.DRAWN_EPISODES.get(each.env, EpisodeRequest())
        assert each.seeds.start == (request.first or LEADERBOARD)
    assert None not in {each.commit for each in published.values()}


def test_no_track_or_row_is_pending():
    assert not pending.TRACKS
    assert not pending.ROWS


def test_they_take_under_15_megabytes():
    assert 0 < sum(path.stat().st_size for path in shipped.FOLDER.iterdir()) < 15e6


@pytest.mark.slow
def test_the_docs_tables_and_picture_show_them(boards):
    tables = ship_results.tables_by_page(boards)
    for page, table in tables.items():
        assert table in page.read_text("utf-8")
    with Image.open(ship_results.PICTURE) as picture:
        assert picture.info["Description"] == tables[ship_results.README]


def test_their_stamps_are_those_of_todays_code(published, true_stamps):
    touched = {}
    for fingerprint, board in published.items():
        if board.scenario == "default" and (rows := Today.of(fingerprint, board).touched):
            touched[board.env] = rows
    assert not touched, "Run python tools/ship_results.py, which replays these and stamps them."


@pytest.mark.slow
@pytest.mark.parametrize("reuse", ["trust", "check"])
@pytest.mark.parametrize("stamp", ["code", "fingerprint"])
def test_a_row_with_another_stamp_is_computed_and_names_no_commit(
    published, true_stamps, here, played, reuse, stamp
):
    setting, rows = Setting(REACTOR), ["mpc", "pi"]
    key = fingerprints.of_environment(setting)
    entries = with_code(built_in(env := setting.make(), rows), env.unwrapped.plant, Source())
    board = published[key].stamped_for(entry for (entry,) in entries.values())
    board = replace(board, seeds=board.seeds[:3])

    def ranked(board):
        given = {"against": rows, "shipped": {key: board}, "reuse": reuse, "traces": False}
        return compute([setting], EpisodeRequest(), EpisodeCache(), **given)[0]

    assert "fixed in commit" in " ".join(remarks(ranked(board)))
    played.clear()
    found = ranked(board.stamped_for([replace(entries["mpc"][0], **{stamp: "another"})]))
    assert [seed for name, seed in played if name == "mpc"] == [*board.seeds]
    assert {row.policy for row in found.rows if row.shipped} <= {"pi"}
    assert found.commit is None
    assert "not those of the shipped results: mpc." in " ".join(remarks(found))


@pytest.mark.slow
@pytest.mark.parametrize("cap", [None, 0.85])
def test_replaying_stamps_what_holds_and_finds_a_capped_pump(
    cap, true_stamps, here, tmp_path, monkeypatch
):
    for path in shipped.FOLDER.glob("SurgeTank-v0.default.*"):
        shutil.copy(path, tmp_path)
    monkeypatch.setattr(shipped, "FOLDER", tmp_path)
    monkeypatch.setattr(replay_shipped, "built_in", lambda env: built_in(env, ["mpc", "lqg"]))
    ((key, board),) = shipped.read().items()
    shipped.write(key, Today.of(key, board).stamped(but=["mpc"]))
    if cap:
        decide = TrackingMpc._decide
        monkeypatch.setattr(TrackingMpc, "_decide", lambda *a: np.minimum(decide(*a), 2 * cap - 1))
    changed = ["mpc"] if cap else []
    assert list(ship_results.restamp("SurgeTank-v0", jobs=1)) == changed
    (after,) = shipped.read().values()
    assert Today.of(key, after).touched == changed
    assert (after.commit, after.episodes("mpc")) == (board.commit, board.episodes("mpc"))


@pytest.mark.slow
def test_their_charts_have_plain_numbers_on_both_axes(published):
    (board,) = compute(
        [Setting(REACTOR)], EpisodeRequest(3), EpisodeCache(), shipped=published, traces=False
    )
    for chart in (charts.cost_against_time, charts.learning_curves):
        (axes,) = chart(board).axes
        for axis in (axes.xaxis, axes.yaxis):
            shown = [float(label.get_text().replace(",", "")) for label in axis.get_ticklabels()]
            np.testing.assert_allclose(shown, axis.get_ticklocs())


@pytest.mark.parametrize("factor", [1, 1.01])
def test_an_optimiser_is_taken_from_them_only_if_an_episode_agrees(
    published, seeds, here, played, factor
):
    setting = Setting(REACTOR)
    board = published[fingerprint := fingerprints.of_environment(setting)]
    true = board.runs["mpc"]["columns"]["cost"]
    told = {fingerprint: _with_costs(board, "mpc", factor)}
    (found,) = compute(
        [setting],
        EpisodeRequest(4),
        EpisodeCache(),
        against=["mpc", "pi"],
        shipped=told,
        reuse="check",
    )
    rows, agreed = {row.policy: row for row in found.rows}, factor == 1
    assert [seed for name, seed in played if name == "mpc"] == [*seeds[: 1 if agreed else 4]]
    assert [seed for name, seed in played if name == "pi"] == [*seeds[:4]]
    np.testing.assert_allclose(rows["mpc"].costs[0], true[:4], rtol=1e-4)
    assert (rows["mpc"].shipped, rows["mpc"].replay_agreed) == (agreed, agreed)
    assert (rows["pi"].shipped, rows["pi"].replay_agreed) == (False, None)
    said = "and agreed: mpc." if agreed else "otherwise than in the shipped results: mpc."
    assert any(said in remark for remark in remarks(found))


@pytest.mark.parametrize(
    ("policy", "factor", "agreed"),
    [("tuned-mpc", 1.02, False), ("mppi", 1.02, True), ("mppi", 1.3, False)],
)
def test_only_a_policy_that_samples_may_stray_as_another_seed_would(
    published, policy, factor, agreed
):
    board = next(each for each in published.values() if each.env == "SurgeTank-v0")
    (entry,) = built_in(Setting(board.env).make(), [policy])[policy]
    then = board.episodes("tuned-mpc")[board.seeds[0]]
    assert shipped.agrees(entry, factor * then.result.cost, then) == agreed


@pytest.mark.slow
def test_an_entry_is_ranked_against_them_without_repeating_them(cli, seeds, played, monkeypatch):
    monkeypatch.setattr("water_bench.leaderboard.play.jobs.Job.is_portable", False)
    monkeypatch.setattr("platform.node", lambda: "another")
    this_machine.cache_clear()
    run = cli("leaderboard", REACTOR, "--policy", "mine=pi", "--details", "--out", "out")
    this_machine.cache_clear()
    assert played == [("pi", seed) for seed in seeds]
    assert "† Timed on another machine" in run.out
    assert "†" not in str(rank(REACTOR, None, 2, against=["pi"]))
    rows = {r["policy"]: r for r in json.loads(Path("out/leaderboard.json").read_text())["rows"]}
    np.testing.assert_allclose(rows["mine"]["costs"], rows["pi"]["costs"], rtol=1e-5)
    assert [rows[name]["timed_elsewhere"] for name in ("mine", "pi")] == [False, True]
    assert Path("out/index.html").read_text("utf-8").count("<img") == 4


@pytest.mark.slow
def test_they_are_not_used_for_another_plant(board, few, here, played):
    assert not any(row["shipped"] for row in board(own=["mine=constant"]).rows.values())
    assert "pipp" in [name for name, _ in played]


def _with_costs(board, policy, factor):
    run = board.runs[policy]
    columns = {**run["columns"], "cost": [factor * cost for cost in run["columns"]["cost"]]}
    return replace(board, runs={**board.runs, policy: {**run, "columns": columns}})


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 1.01])
def test_a_brief_check_plays_one_episode_of_an_agent_and_all_if_it_differs(
    published, seeds, here, played, factor
):
    fingerprint = fingerprints.of_environment(Setting(REACTOR))
    told = {fingerprint: _with_costs(published[fingerprint], "ppo,seed=0", factor)}
    given = {"against": ["ppo", "pi"], "shipped": told, "reuse": "check-briefly", "traces": False}
    (found,) = compute([Setting(REACTOR)], EpisodeRequest(2), EpisodeCache(), **given)
    every = {(f"ppo,seed={k}", seed) for k in range(5) for seed in seeds[:2]}
    agreed = factor == 1
    of_the_agent = {("ppo,seed=0", seeds[0])} if agreed else every
    assert sorted(played) == sorted({*of_the_agent, ("pi", seeds[0]), ("pi", seeds[1])})
    assert {row.policy: row.shipped for row in found.rows} == {"ppo": agreed, "pi": False}


@pytest.mark.slow
def test_a_brief_check_plays_one_episode_of_a_controller_with_many(published, seeds, here, played):
    given = {"against": ["pi"], "shipped": published, "reuse": "check-briefly", "traces": False}
    (found,) = compute([Setting(REACTOR)], EpisodeRequest(), EpisodeCache(), **given)
    assert played == [("pi", seeds[0])]
    assert len(found.rows[0].costs[0]) == len(seeds)


@pytest.mark.parametrize(
    ("reuse", "factor", "searches"),
    [("check-briefly", 1, 0), ("check-briefly", 0.99, 2), ("check", 1, 1)],
)
def test_a_brief_check_plays_the_oracles_shipped_plan(
    here, monkeypatch, tmp_path, reuse, factor, searches
):
    def ranked(cache, **given):
        setting = Setting("SurgeTank-v0", parameters={"steps": 30})
        return compute([setting], EpisodeRequest(2), cache, against=["oracle"], **given)[0]

    monkeypatch.setattr(shipped, "FOLDER", tmp_path)
    first = ranked(EpisodeCache())
    shipped.write(first.fingerprint, _with_costs(shipped.of_board(first, None), "oracle", factor))
    found = []

    def counting(self, observation, predict=policies.Oracle.predict, **keywords):
        found.append(observation[-1] == 0)
        return predict(self, observation, **keywords)

    monkeypatch.setattr(policies.Oracle, "predict", counting)
    board = ranked(EpisodeCache(tmp_path / "cache"), shipped=shipped.read(), reuse=reuse)
    (row,) = board.rows
    assert sum(found) == searches
    assert any("its shipped plan" in remark for remark in remarks(board)) == (searches == 0)
    assert (row.shipped, row.solver_status) == (factor == 1, first.rows[0].solver_status)
    assert row.mean_cost == pytest.approx(first.rows[0].mean_cost)
