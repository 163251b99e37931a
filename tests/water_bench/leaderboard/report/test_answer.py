"""What people see first."""

import json
import re
import shutil
from dataclasses import replace

import gymnasium as gym
import pytest

from agents.runtime.catalogue import SHIPPED
from water_bench import rank
from water_bench.leaderboard.play.entries import built_in
from water_bench.leaderboard.report import answer, tables
from water_bench.output.tables import Table

ENV = "SurgeTank-v0"
SHORT = {"parameters": {"steps": 30}}


@pytest.mark.slow
def test_the_terminal_opens_with_the_answer_in_100_columns(cli, here, tmp_path):
    (tmp_path / "brief.toml").write_text("[parameters]\nsteps = 12\n")
    command = ("leaderboard", "TreatmentPlant-v0", "--scenario", "brief.toml", "--episodes", 2)
    lines = cli(*command).out.splitlines()
    assert lines[0] == "The answer under brief.toml"
    assert max(map(len, lines)) <= 100
    assert next(line for line in lines if "TreatmentPlant" in line).rstrip().endswith("undecided")
    assert any("(kWh)" in line for line in lines)
    assert not any("(mg/gal)" in line for line in lines)
    assert "(mg/gal)" in cli(*command, "--details").out


def test_each_kind_is_shown_by_its_best_row(here):
    names = ["tuned-mpc", "mpc", "pi-slow", "lqg", "constant", "hybrid", "ppo"]
    board = rank(ENV, None, 2, against=names, **SHORT)._board
    cost = {row.policy: row.mean_cost for row in board.rows}
    assert {kind: row.policy for kind, row in answer.best_of_each_kind(board).items()} == {
        answer.CLASSICAL: min(["pi-slow", "lqg", "constant"], key=cost.get),
        answer.PAPERS: min(["pi-slow", "mpc"], key=cost.get),
        answer.WITH_EQUATIONS: "hybrid",
        answer.REWARD_ALONE: "ppo",
    }
    row = board.rows[-1]
    assert row.policy != "tuned-mpc"
    for percent, text in {21_900: "220 times", 130: "2.3 times", 43.21: "+43.2%"}.items():
        assert tables.gap(board, replace(row, percent_over_tuned_mpc=percent)) == text


@pytest.mark.parametrize(
    ("agent", "text", "kind"),
    [("ppo", "my colleague", answer.REWARD_ALONE), ("bptt", None, answer.WITH_EQUATIONS)],
)
def test_an_agents_column_does_not_depend_on_the_text_of_help(here, tmp_path, agent, text, kind):
    folder = shutil.copytree(SHIPPED / ENV / agent / "seed-0", tmp_path / "agent")
    stored = json.loads((folder / "agent.json").read_text("utf-8"))
    stored["training"]["help"] = text
    (folder / "agent.json").write_text(json.dumps(stored))
    board = rank(ENV, {"mine": folder}, 1, against=[], **SHORT)._board
    assert list(answer.best_of_each_kind(board)) == [kind]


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
