import pytest

import ship_experience
from agents.training.recipe import read_recipe
from water_bench.leaderboard.report import experience
from water_bench.leaderboard.report.experience import Contestant, Experience

RESULTS = Experience(
    "DistrictTank-v0",
    "default",
    "test",
    [1, 52],
    [
        Contestant("tuned-mpc", "the equations", [[[10, 30]], [[10, 20]]]),
        Contestant("sac", "steps", [[[1000, 3000], [4000, 4000]], [[20, 40], [50, 50]]]),
    ],
    {"water-envs": "0.3.0"},
)


def test_stored_results_give_the_table_and_the_chart(tmp_path):
    assert experience.read(tmp_path / "results.json") is None
    RESULTS.write(tmp_path / "results.json")
    results = experience.read(tmp_path / "results.json")
    assert results == RESULTS
    mpc, sac = experience.table(results).records()
    assert [float(mpc[length]) for length in ("1 week", "52 weeks")] == [20, 15]
    assert sac["1 week"] == "3,000 (2,000 to 4,000)"
    lines = experience.chart(results).axes[0].lines
    assert [line.get_ydata().tolist() for line in lines] == [[20, 15], [3000, 40]]


@pytest.mark.parametrize("weeks", [1, 4, 13, 52])
def test_sac_gets_its_weeks_of_steps_and_no_choice_of_checkpoint(weeks, tmp_path, monkeypatch):
    asked = {}
    monkeypatch.setattr(ship_experience.agents, "train", lambda *_, **named: asked.update(named))
    ship_experience.trained_sac(weeks, 1.0, tmp_path, 0)
    recipe = read_recipe(ship_experience.ENV, asked["recipe"])
    assert asked["steps"] * 15 == weeks * 7 * 24 * 60
    assert asked["data"] == {"inflow": {"train_length": f"{weeks} weeks"}}
    assert (recipe.checkpoints, asked["steps"] % recipe.n_envs) == (1, 0)
    assert recipe.settings["gradient_steps"] >= 1
