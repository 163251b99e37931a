import pytest

import agents
import baselines
from water_bench import evaluate
from water_bench.cli import output
from water_envs import seeds

ENV = "SurgeTank-v0"
OWN = """
import numpy as np

def broken(env):
    return lambda observation: np.full(1, np.nan)
"""


@pytest.fixture
def brief(tmp_path):
    (tmp_path / "brief.toml").write_text("[parameters]\nsteps = 40\n")
    (tmp_path / "own_policies.py").write_text(OWN)
    return "--scenario", "brief.toml"


def test_list_tells_of_every_plant(env_id, built_in_ids, cli):
    listed = [plant["id"] for plant in cli("list", "--json").json["plants"]]
    assert listed[: len(built_in_ids)] == built_in_ids
    described = cli("list", env_id, "--json").json
    offered = [*baselines.names(env_id), *agents.names(env_id), "oracle"]
    assert [policy["name"] for policy in described["policies"]] == offered
    assert all(p["unit"] and p["description"] for p in described["parameters"])
    assert all(s["unit"] for s in described["observations"])
    assert "mismatch" in cli("list", env_id).out


def test_evaluate_gives_json_a_plot_and_takes_options(cli, brief, tmp_path):
    policy = "mpc,move_weight=3900,backend=qp"
    run = cli(
        "evaluate", ENV, policy, *brief, "--seed", 7, "--episodes", 2, "--plot", "a.png", "--json"
    )
    assert [episode["seed"] for episode in run.json["episodes"]] == [7, 8]
    assert {"cost", "violation", "metrics"} <= set(run.json["episodes"][0])
    plain = evaluate(ENV, "mpc", 2, seed=7, parameters={"steps": 40})
    assert run.json["mean_cost"] != pytest.approx(plain.mean_cost)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_mixtures_and_ranges_reach_the_environment(cli, tmp_path):
    (tmp_path / "a+b.toml").write_text("[parameters]\nsteps = 10\n")
    (tmp_path / "c.toml").write_text('base = "noisy"\n[parameters]\nsteps = 10\n')
    (tmp_path / "d.toml").write_text("[parameters]\nsteps = 10\n")
    for text, scenario in (("a+b.toml", "a+b.toml"), ("c.toml+d.toml", ["c.toml", "d.toml"])):
        run = cli("evaluate", ENV, "p", "--scenario", text, "--randomise", "area=0.5:1.5", "--json")
        expected = evaluate(ENV, "p", scenario=scenario, randomise={"area": (0.5, 1.5)})
        assert run.json["mean_cost"] == expected.mean_cost


def test_tune_prints_settings_that_give_the_cost_it_found(cli, brief):
    command = ("tune", ENV, "pipp,guard_steps=2", *brief, "--trials", 15, "--episodes", 4)
    found = cli(*command, "--json").json
    assert found["costs_after"][0] < found["costs_before"][0]
    assert found["options"]["guard_steps"] == 2
    assert found["budget"]["simulator_steps"] == 15 * 4 * 40
    check = ("--seed", seeds.VALIDATION, "--episodes", 4, "--json")
    again = cli("evaluate", ENV, found["policy"], *brief, *check).json
    assert again["mean_cost"] == pytest.approx(found["costs_after"][0])
    assert found["policy"] in cli(*command).out


def test_tune_keeps_to_the_validation_part_of_the_data(cli, brief, tmp_path):
    flows = [0.5 + 0.1 * (k % 20 > 9) * (k < 800) for k in range(1000)]
    (tmp_path / "flow.csv").write_text("inflow (m3/min)\n" + "\n".join(map(str, flows)))
    given = (ENV, "pipp", *brief, "--data", "inflow=flow.csv", "--episodes", 8, "--json")
    scored = cli("evaluate", *given, "--seed", seeds.VALIDATION, "--split", "validation")
    tuned = cli("tune", *given, "--trials", 2)
    assert tuned.json["costs_before"] == pytest.approx([scored.json["mean_cost"]])


@pytest.mark.slow
def test_reproduce_writes_tables_and_figures(cli, tmp_path):
    (paper,) = cli("reproduce", ENV, "--out", "papers", "--json").json["papers"]
    assert paper["tables"][0]["rows"][0]["paper: PIPP"] == 16.19
    assert all((tmp_path / figure).stat().st_size > 10_000 for figure in paper["figures"])
    assert "Table 3" in (tmp_path / "papers" / ENV / "tables.md").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("list", "Tank-v0"), "Unknown environment"),
        (("evaluate", ENV, "pipp", "--scenario", "nosy"), "Did you mean 'noisy'"),
        (("evaluate", ENV, "pipp", "--scenario", "gone.toml"), "Cannot read gone.toml"),
        (("evaluate", ENV, "pipp,gain=2"), "Unknown option of pipp"),
        (("evaluate", ENV, "pipp", "--seed", -1), "at least 0"),
        (("evaluate", ENV, "pipp", "--data", "inflow=gone.csv"), "gone.csv"),
        (("evaluate", ENV, "pipp", "--trace", "brief.toml"), "--overwrite"),
        (("evaluate", ENV, "pipp", "--episodes", 1, "--plot", "a.doc"), "png"),
        pytest.param(("evaluate", ENV, "gone.zip"), "gone.zip", marks=pytest.mark.slow),
        (("evaluate", ENV, "own_policies:broken"), "NaN"),
        (("leaderboard", ENV, "--policy", "pipp"), "NAME=POLICY"),
        (("leaderboard", ENV, "--policy", "mpc=pipp"), "another name"),
        (("leaderboard", ENV, "--policy", "mine=gone"), "Unknown policy"),
        (("leaderboard", ENV, "--jobs", 0), "at least 1"),
        (("leaderboard", ENV, "--out", "brief.toml/board"), "brief.toml"),
        (("evaluate", ENV, "pipp", "--episodes", 10**7), "at most"),
        (("evaluate", ENV, "pipp", "--seed", 10**30), "at most"),
        (("evaluate", ENV, "pipp", "--randomise", "area=1"), "LOW:HIGH"),
        (("evaluate", ENV, "pipp", "--scenario", "default+nosy"), "Did you mean 'noisy'"),
        (("leaderboard", ENV, "--episodes", 10**7), "at most"),
        (("leaderboard", ENV, "--jobs", 10**6), "at most"),
        (("leaderboard", ENV, "--time-limit", 0), "above 0"),
        (("reproduce", "SewageBasin-v0"), "no paper"),
        (("tune", ENV, "pipp", "--episodes", 10**7), "at most"),
        (("tune", ENV, "pipp", "--trials", 10**12), "at most"),
        (("tune", ENV, "constant"), "Choose from"),
        (("train", ENV, "--recipe", "dqn"), "Unknown recipe"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(cli, brief, here, arguments, message):
    run = cli(*arguments, "--json")
    assert (run.status, run.out) == (2, "")
    assert message in run.err
    assert run.err.count("\n") == 1


@pytest.mark.parametrize("columns", [30, 60, 200])
def test_a_narrow_terminal_never_folds_a_number(columns, capsys, monkeypatch):
    monkeypatch.setattr(output, "_PIPED_WIDTH", columns)
    header = ["policy", "mean cost", "solver failures", "remark"]
    output.print_table("", header, [["tuned-constant", 76306454.0, 1234567, "one word or two"]])
    words = capsys.readouterr().out.split()
    assert {"tuned-constant", "76,306,454", "1,234,567", "failures", "word"} <= set(words)
