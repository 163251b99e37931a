"""What people see first."""

import json
import re
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from agents.runtime.catalogue import SHIPPED
from baselines.catalogue import plant_class
from water_bench import rank
from water_bench.leaderboard.play.entries import built_in
from water_bench.leaderboard.rank.boards import rank_rows
from water_bench.leaderboard.report import answer, contests, tables, wording
from water_bench.leaderboard.report.answer_chart import answer_chart
from water_bench.leaderboard.report.remarks import sources
from water_bench.output.tables import Table
from water_bench.scoring.setting import Setting

ENV = "SurgeTank-v0"
SHORT = {"parameters": {"steps": 30}}


@pytest.mark.slow
def test_the_terminal_opens_with_the_answer_in_100_columns(cli, here, tmp_path):
    (tmp_path / "brief.toml").write_text("[parameters]\nsteps = 12\n")
    command = ("leaderboard", "TreatmentPlant-v0", "--scenario", "brief.toml", "--episodes", 2)
    command += ("--against", "tuned-mpc,ppo-rnn,mesh-mpc,random")
    lines = cli(*command).out.splitlines()
    assert lines[0] == "The answer under brief.toml"
    assert max(map(len, lines)) <= 100
    line = next(line for line in lines if "TreatmentPlant" in line)
    assert re.match("TreatmentPlant-v0 +pump on clean power +drawn +undecided", line)
    assert any("(kWh)" in line for line in lines)
    assert not any("(mg/gal)" in line for line in lines)
    assert "(mg/gal)" in cli(*command, "--details").out


@pytest.mark.slow
def test_with_no_track_named_the_rankings_are_left_to_the_files(cli, here, monkeypatch, tmp_path):
    (tmp_path / "brief.toml").write_text("[parameters]\nsteps = 12\n")
    tracks = [ENV, "Nitrification-v0"]
    monkeypatch.setattr("water_bench.cli.leaderboard._usual_plants", lambda: tracks)
    given = ("--scenario", "brief.toml", "--episodes", 2, "--against", "tuned-mpc,constant")
    (tmp_path / "broken.py").write_text("def policy(env):\n    return lambda observation: 1 / 0\n")
    run = cli("leaderboard", *given, "--policy", "bad=broken:policy", "--out", "out")
    assert len(run.out.splitlines()) < 60
    assert "episodes from seed" not in run.out
    assert "Nitrification-v0, brief.toml: bad failed: ZeroDivisionError" in run.out
    assert all(path.name in run.err for path in (tmp_path / "out").glob("[il]*"))
    assert cli("leaderboard", *given, "--details").out.count("episodes from seed") == 2


def costing(factors, own=None, env=ENV):
    """A board of 20 episodes, on which each row costs its factors times what tuned-mpc does."""
    ours = [name for name in factors if name not in (own or {})]
    board = rank(env, own, 1, against=["tuned-mpc", *ours], parameters={"steps": 3})._board
    seeds, usual = range(20), 1 + np.arange(20) % 7
    board.schedule = replace(board.schedule, seeds=seeds, dates=tuple(seeds))
    for name, runs in board.runs.items():
        costs = np.resize(factors.get(name, 1.0), 20) * usual
        for run in runs:
            (played,), run.seeds = run.episodes.values(), seeds[: 12 if name == "oracle" else None]
            results = (replace(played.result, seed=s, cost=costs[s]) for s in run.seeds)
            run.episodes = {result.seed: replace(played, result=result) for result in results}
    rank_rows(board)
    return board


@pytest.mark.parametrize(
    ("factors", "winner", "typical", "won"),
    [
        ([0.9], "RL", "-10%", "100%"),
        ([1.05], "MPC", "+5.0%", "0%"),
        ([0.995, 1 / 0.995], "a tie", "0%", "50%"),
        ([0.5, 2], "undecided", "0%", "50%"),
    ],
)
def test_the_answer_says_who_won_and_by_how_much(here, factors, winner, typical, won):
    board = costing({"hybrid": factors, "ppo": 3})
    (line,) = answer.table([board]).records()
    assert list(line.values())[:5] == [ENV, "smooth a tank's flow", "drawn", winner, "hybrid"]
    assert (line["typical episode"], line["episodes RL won"]) == (typical, won)
    mean = np.average(np.resize(factors, 20), weights=1 + np.arange(20) % 7)
    assert float(line["RL's cost against MPC"][:-1]) == pytest.approx(
        100 * (mean - 1), rel=0.05, abs=0.01
    )
    mark = {"a tie": "=", "undecided": "?"}.get(winner, "%")
    (kinds,) = answer.kinds([board]).records()
    assert kinds[contests.WITH_EQUATIONS].endswith(f"{mark} (hybrid)")
    assert kinds[contests.REWARD_ALONE] == "3.0× (ppo)"


def test_an_interval_that_only_just_excludes_zero_shows_it(here):
    (line,) = answer.table([costing({"ppo": 1.00002})]).records()
    assert (line["winner"], line["interval"]) == ("MPC", "+0.00 to +0.00%")


def test_three_deciding_episodes_are_named_and_the_rest_are_counted(here):
    board = costing({"ppo": 1.5})
    row = next(row for row in board.rows if row.policy == "ppo")
    row.decided_by = {f"episode {seed}": row.comparison for seed in range(5)}
    (note,) = answer.caveats([board])
    assert note.endswith("without episode 2 it is +50% (loses). 2 more would change it too.")


@pytest.mark.slow
def test_the_tally_counts_our_agents_and_not_a_users(here):
    boards = [costing({"ppo": 2, "mine": 0.5}, {"mine": "pipp"}), costing({"ppo": [0.5, 2]})]
    assert answer.tally(boards) == "Of 2 tracks, MPC wins 1, RL wins none, and 1 is undecided."


def test_a_users_entry_has_a_line_and_a_mark_of_its_own(here):
    board = costing({"ppo": 1.5, "pipp": 2, "_$mine$": 0.8}, {"_$mine$": "lqg"})
    ours, theirs = answer.table([board]).records()
    assert (ours["policy"], ours["winner"]) == ("ppo", "MPC")
    assert (theirs["policy"], theirs["winner"]) == ("_$mine$ (yours)", "_$mine$")
    assert answer.kinds([board]).records()[0][contests.CLASSICAL] == "2.0× (pipp)"
    figure = answer_chart([board])
    assert "_$mine$" in [text.get_text() for text in figure.legends[0].texts]
    marks = {line.get_marker(): line.get_xdata()[0] for line in figure.axes[0].lines}
    assert [marks[marker] for marker in "PDo"] == pytest.approx([-20, 50, 100])


def test_the_answer_names_a_controller_that_beats_both_and_the_oracles_episodes(here):
    board = costing({"ppo": 1.5, "pipp": 0.7, "oracle": 0.5})
    assert answer.caveats([board])[0].startswith(
        "pipp costs least of all. Against tuned-mpc it is -30%"
    )
    assert answer.kinds([board]).records()[0]["oracle (episodes)"] == "-50% (first 12)"
    assert tables.ranking(board).title.endswith("the oracle played the first 12")


@pytest.mark.slow
def test_several_tracks_have_one_brief_note_each(here):
    boards = [
        costing({"ppo": 1.5, "pipp": 0.7}),
        costing({"ppo": 1.5}, env="QuadrupleTank-v0"),
        costing({"ppo": 1.5, "pi": 0.9}, env="Nitrification-v0"),
    ]
    assert answer.caveats(boards) == [
        "SurgeTank-v0: pipp costs least of all. Against tuned-mpc it is -30% (wins).",
        "Nitrification-v0: pi costs least of all. Against tuned-mpc it is -10% (wins).",
    ]


@pytest.mark.parametrize("against", [["pipp", "constant"], ["pipp"], ["oracle"]])
def test_a_board_without_our_mpc_has_an_answer(here, against):
    board = rank(ENV, None, 2, against=against, **SHORT)._board
    (line,) = answer.table([board]).records()
    assert line.get("against") == ("pipp" if against[1:] else None)
    assert not answer.kinds([board]).rows
    assert (answer_chart([board]) is None) == (not against[1:])


@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
@pytest.mark.parametrize(
    ("env", "keywords", "provenance"),
    [
        ("SewageBasin-v0", {}, "simulated"),
        ("SewageBasin-v0", {"data": {"inflow": {"forecast": "perfect"}}}, "simulated"),
        pytest.param("DistrictTank-v0", {}, "measured", marks=pytest.mark.slow),
        pytest.param(
            "TariffPlant-v0",
            {"data": {"price": np.full(9000, 80.0)}},
            "measured, yours",
            marks=pytest.mark.slow,
        ),
        (ENV, {}, "drawn"),
        (ENV, {"data": {"inflow": np.full(30, 0.5)}}, "yours"),
        pytest.param("Bsm1-v0", {}, "simulated", marks=pytest.mark.slow),
        pytest.param("Bsm1-v0", {"scenario": "dry"}, "fixed", marks=pytest.mark.slow),
    ],
)
def test_a_track_says_where_its_data_comes_from(env, keywords, provenance):
    assert Setting(env, **keywords).make().unwrapped.task.provenance == provenance


def test_every_track_says_what_it_is_in_few_enough_words_for_a_terminal(built_in_ids):
    tasks = {plant_class(env_id).in_brief for env_id in built_in_ids}
    assert len(tasks) == len(built_in_ids)
    assert all(0 < len(task) <= 21 for task in tasks)


@pytest.mark.slow
def test_the_breakdown_by_site_has_each_sites_own_figures(here):
    keywords = {"against": ["pipp", "constant"], "split": "validation", "parameters": {"steps": 96}}
    board = rank("DistrictTank-v0", None, 30, **keywords)._board
    lines = {line["site"]: line for line in tables.sites(board).records()}
    pipp, constant = (np.array(row.costs[0]) for row in board.rows)
    here = np.array(board.schedule.sites) == "DMA 3"
    assert len(lines) == 10
    assert lines["DMA 3"]["mean cost"] == pytest.approx(constant[here].mean())
    assert lines["DMA 3"]["episodes won"] == f"{np.mean(constant[here] < pipp[here]):.0%}"


@pytest.mark.slow
def test_the_overview_says_on_which_tracks_a_row_was_not_computed(here):
    boards = [costing({"constant": 2}, env=env) for env in (ENV, "Nitrification-v0")]
    for board, names in zip(boards, (["tuned-mpc"], ["tuned-mpc", "constant"]), strict=True):
        for run in (run for name in names for run in board.runs[name]):
            run.shipped = run.replay_agreed = True
    computed, replayed = sources(boards)
    assert computed == f"Computed in full: on {ENV}, constant."
    assert replayed.endswith("played again and agreed: all other rows.")
    assert sources(boards[:1])[1:] == ["Computed in full: all other rows."]


@pytest.mark.slow
def test_each_kind_is_shown_by_its_best_row(here):
    board = costing({"mpc": 3, "pi-slow": 4, "lqg": 2, "constant": 9, "hybrid": 5, "ppo": 220})
    best = contests.best_of_each_kind(board)
    assert {kind: (each.policy, wording.gap(each.comparison)) for kind, each in best.items()} == {
        contests.CLASSICAL: ("lqg", "2.0×"),
        contests.PAPERS: ("mpc", "3.0×"),
        contests.WITH_EQUATIONS: ("hybrid", "5.0×"),
        contests.REWARD_ALONE: ("ppo", "220×"),
    }


@pytest.mark.parametrize(
    ("agent", "text", "kind"),
    [("ppo", "my colleague", contests.REWARD_ALONE), ("bptt", None, contests.WITH_EQUATIONS)],
)
def test_an_agents_column_does_not_depend_on_the_text_of_help(here, tmp_path, agent, text, kind):
    folder = shutil.copytree(SHIPPED / ENV / agent / "seed-0", tmp_path / "agent")
    stored = json.loads((folder / "agent.json").read_text("utf-8"))
    stored["training"]["help"] = text
    (folder / "agent.json").write_text(json.dumps(stored))
    board = rank(ENV, {"mine": folder}, 1, against=[], **SHORT)._board
    (run,) = board.runs["mine"]
    assert [name for name, belongs in contests.KINDS.items() if belongs(run.entry)] == [kind]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own", "episodes", "winner", "said"),
    [
        ({}, 10, "pipp", None),
        ({}, 9, None, "9 independent episodes are too few"),
        ({"twin": "pipp"}, 10, None, None),
        ({"one": SHIPPED / ENV / "hybrid/seed-0"}, 10, None, "one has 1 training seed"),
    ],
)
def test_a_winner_takes_enough_episodes_and_seeds_and_no_tie(here, own, episodes, winner, said):
    board = rank(ENV, own, episodes, against=["pipp", "random"], **SHORT)._board
    assert board.winner == winner
    assert said in board.too_few if said else board.too_few is None


def test_a_row_says_what_it_was_given_and_what_it_ignores():
    tank = {name: group[0].disclosures for name, group in built_in(gym.make(ENV)).items()}
    assert tank["pipp"] == ("the paper's settings",)
    assert {"the equations", "the disturbances' pattern"} < set(tank["tuned-mpc"])
    assert tank["bptt"][:2] == ("the equations", "training on default, noisy, mismatch")
    assert tank["ppo-rnn"][0] == "training on default, noisy, mismatch"
    assert tank["hybrid"][:2] == ("the controller lqg to build on", "training on default")
    plant = built_in(gym.make("TreatmentPlant-v0"), ["ppo", "steady", "tuned-mpc"])
    assert re.fullmatch("ignores .*the forecasts", plant["ppo"][0].disclosures[-1])
    assert plant["steady"][0].disclosures[-1] == "ignores the forecasts"
    assert plant["tuned-mpc"][0].disclosures[-1] == "the forecasts"


def test_a_name_stays_text_in_latex():
    lines = Table("50% & more", ["a_b", "c"], [["[x]\\input{y}$#~^\n*", -1.5]]).latex().splitlines()
    assert r"\caption{50\% \& more}" in lines
    assert r"a\_b & c \\ \midrule" in lines
    name = r"{[}x]\textbackslash{}input\{y\}\$\#\textasciitilde{}\textasciicircum{} {*}"
    assert name + r" & $-$1.5 \\" in lines


def test_prose_is_set_as_paragraphs_in_latex():
    assert r"{lp{0.7\linewidth}}" in Table("", ["a", "b"], [["x", "word " * 20]]).latex()
