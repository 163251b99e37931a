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
    mpc, sac, typical_mpc, _ = experience.table(results).records()
    assert [float(mpc[length]) for length in ("1 week", "52 weeks")] == [20, 15]
    assert sac["1 week"] == "3,000 (2,000 to 4,000)"
    assert (typical_mpc["cost"], typical_mpc["1 week"]) == ("typical episode", "17.3")
    means, typical = (axes.lines for axes in experience.chart(results).axes)
    assert [line.get_ydata().tolist() for line in means] == [[20, 15], [3000, 40]]
    assert typical[0].get_ydata() == pytest.approx([300**0.5, 200**0.5])


def test_the_docs_show_the_shipped_results():
    results = experience.read()
    assert (results.split, results.weeks) == ("test", [1, 4, 13, 52])
    seeds = {each.policy: len(each.costs[0]) for each in results.contestants}
    assert seeds == {"feedforward": 1, "tuned-mpc": 1, "bptt": 3, "sac": 3}
    table = experience.table(results, brief=True).markdown().partition("\n\n")[2]
    assert table in (ship_experience.ROOT / "docs/benchmark/results.md").read_text("utf-8")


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
