"""The measures that a ranking shows in their units, and its verdict on the limits."""

import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from water_bench import evaluate, rank
from water_bench.leaderboard.rank.boards import rank_rows
from water_bench.leaderboard.report import tables
from water_bench.leaderboard.report.remarks import remarks
from water_bench.leaderboard.report.verdict import verdict

ENV = "SurgeTank-v0"
BASIN = tomllib.loads((Path(__file__).parents[4] / "scripts/basin.toml").read_text("utf-8"))
STORM = np.r_[5.0, np.full(16, 45.0), np.full(43, 5.0)]  # m³/min


def storm_on_the_basin(**changes):
    parameters = BASIN["parameters"] | {"steps": len(STORM)} | changes
    return {"parameters": parameters, "data": {"inflow": STORM}}


def holding(action):
    return lambda observation: np.array([action])


@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
@pytest.mark.parametrize("area", [1500, 900])
def test_the_spill_is_what_came_in_and_was_neither_pumped_nor_kept(area):
    keywords = storm_on_the_basin() | {"randomise": {"area": (area, area + 1e-9)}}
    (episode,) = evaluate(ENV, holding(-2 / 3), 1, **keywords).episodes  # 5 m³/min
    assert episode.metrics["spill"] == pytest.approx(40 * 16 * 15 - 2 * area)
    (emptied,) = evaluate(ENV, holding(1.0), 1, parameters={"steps": 60}).episodes
    assert emptied.violation > 0 == emptied.metrics["spill"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
def test_with_the_example_basins_weights_no_avoidable_spill_is_optimal():
    def spill(**changes):
        (episode,) = evaluate(ENV, "oracle", 1, **storm_on_the_basin(**changes)).episodes
        return episode.metrics["spill"]

    at_full_speed = (STORM[:17] - 30).sum() * 15 - 2 * 1500  # m³
    assert spill() == pytest.approx(at_full_speed, abs=1)
    assert spill(violation_weight=100) > 10 * at_full_speed


@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
@pytest.mark.parametrize(("weight", "first"), [(0.5, "still"), (30_000, "following")])
def test_the_verdict_names_the_weight_if_the_first_row_leaves_the_limits(here, weight, first):
    keywords = storm_on_the_basin(violation_weight=weight, max_outflow=50, move_weight=1e5)
    policies = {"still": holding(-0.8), "following": lambda observation: observation[2:3]}
    ranking = rank(ENV, policies, against=[], **keywords)
    assert ranking.rows[0].policy == first
    said = "still is first, but in 1 of 1 episodes it leaves the limits where following keeps them."
    expected = f"{said} If the limits matter more than the cost says, raise violation_weight (now"
    assert verdict(ranking._board) == [f"{expected} 0.5)."] * (first == "still")
    assert (said in " ".join(str(ranking).split())) == (first == "still")
    shown = {row["policy"]: row for row in tables.ranking(ranking._board).records()}
    assert shown["still"]["spill (m³)"] == pytest.approx(6600, rel=1e-5)
    assert shown["following"]["violation (m·steps)"] == 0


def test_a_sum_of_several_units_says_so():
    plant = gym.make("TreatmentPlant-v0").unwrapped.plant
    assert tables.violation_heading(plant) == "violation (mg/gal + psi, times steps)"


@pytest.mark.slow
def test_a_ranking_that_is_too_wide_is_printed_as_two_tables(here):
    keywords = {"against": ["constant", "random"], "parameters": {"steps": 12}}
    text = str(rank("TreatmentPlant-v0", {"a long name " * 4: "steady"}, 2, **keywords))
    assert max(map(len, text.splitlines())) <= 100
    assert "measures of a mean episode" in text
    assert "(kWh)" in text


def test_a_measure_that_shipped_episodes_lack_is_left_blank(here):
    board = rank(ENV, None, 2, against=["pipp", "constant"], parameters={"steps": 12})._board
    (run,) = board.runs["pipp"]
    del run.episodes[board.seeds[1]].result.metrics["spill"]
    run.shipped = True
    rank_rows(board)
    spills = {row["policy"]: row["spill (m³)"] for row in tables.ranking(board).records()}
    assert spills == {"pipp": None, "constant": 0}
    assert "The shipped results lack spill. --afresh fills the blanks." in remarks(board)
