import csv
import json
from pathlib import Path

import pytest

from water_bench import evaluate

ENV = "SurgeTank-v0"


@pytest.fixture
def sweep(cli, board, here):
    given = ("--scenario", "brief.toml", "--episodes", 2, "--out", "out")
    return lambda *arguments: cli("sweep", ENV, *arguments, *given)


@pytest.mark.slow
def test_each_cost_is_that_of_a_true_value_which_the_policy_is_not_told(sweep, tmp_path):
    run = sweep("pipp", "entrants:raising", "--parameter", "area=0.5:1.5:3")
    stored = json.loads((tmp_path / "out/sweep.json").read_text("utf-8"))
    assert (stored["values"], stored["nominal"], stored["unit"]) == ([0.5, 1, 1.5], 1, "m²")
    small, nominal, _ = (row["mean_cost"] for row in stored["rows"] if row["policy"] == "pipp")

    def cost(parameters, **keywords):
        return evaluate(
            ENV, "pipp", 2, parameters={"steps": 30, **parameters}, **keywords
        ).mean_cost

    assert nominal == pytest.approx(cost({}))
    assert small == pytest.approx(cost({}, randomise={"area": (0.5, 0.5)}))
    assert small != pytest.approx(cost({"area": 0.5}))
    assert f"{small:.4g}" in run.out
    assert "ZeroDivisionError" in run.out
    lines = list(csv.DictReader((tmp_path / "out/sweep.csv").read_text("utf-8").splitlines()))
    assert [float(line["mean_cost"]) for line in lines[:2]] == [small, nominal]
    assert (tmp_path / "out/sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("area=0.5:1.5",), "LOW:HIGH:COUNT"),
        (("area=1.5:0.5:3",), "LOW below HIGH"),
        (("area=0.5:inf:3",), "finite"),
        (("area=0.5:1.5:1e9",), "at most 200"),
        (("area=0.5:1.5:1",), "at least 2"),
        (("aera=0.5:1.5:3",), "Did you mean 'area'"),
        (("area=-1:1:3",), "above 0"),
        (("steps=10:20:3",), "steps"),
        (("area=1:2:3", "--randomise", "area=1:2"), "both swept and randomised"),
    ],
)
def test_a_bad_parameter_is_refused(sweep, arguments, message, tmp_path):
    run = sweep("pipp", "--parameter", *arguments)
    assert run.status == 2
    assert message in run.err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_policies_are_compared_with_the_first_at_each_value(cli, board, here):
    given = ("--scenario", "brief.toml", "--episodes", 10, "--out", "out", "--json")
    stored = cli("sweep", ENV, "pipp", "random", "--parameter", "area=0.9:1.1:2", *given).json
    assert stored["reference"] == "pipp"
    for pipp, random in zip(stored["rows"][:2], stored["rows"][2:], strict=True):
        found = random["comparison"]
        assert (pipp["comparison"], found["verdict"], found["share_won"]) == (None, "loses", 0)
        assert found["percent"] == pytest.approx(
            100 * (random["mean_cost"] / pipp["mean_cost"] - 1)
        )
    assert "loses" in Path("out/sweep.md").read_text("utf-8")
