import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer

from baselines.identification import Model
from water_bench.cli.identify import identify
from water_bench.cli.running import run

TRUTH = {"1": 0.2, "level": -0.1, "pump": 0.3}
BASIC = "log.csv --states level --inputs pump"


def write(name, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(name, table, "%.8g", ",", header=",".join(columns), comments="")


def lag(holds):
    """The exact samples, every 0.5 s, of level' = 0.2 - 0.1 level + 0.3 pump."""
    pump, level = np.repeat(holds, 40), [1.0]
    for rest in 2 + 3 * pump[:-1]:
        level.append(rest + (level[-1] - rest) * np.exp(-0.05))
    return np.array(level), pump


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    level, pump = lag([1.0, 3, 0, 2, 4, 1, 2, 0])
    write("log.csv", time=0.5 * np.arange(len(level)), level=level, pump=pump)
    other_level, other_pump = lag([2.0, 0, 1, 4, 3, 0, 1, 2])
    write("bare.csv", y=level, u=pump, y2=other_level, u2=other_pump)
    app = typer.Typer()
    app.command()(identify)

    def call(line):
        with pytest.raises(SystemExit) as ending:
            run(app, shlex.split(line))
        return ending.value.code, *capsys.readouterr()

    return call


@pytest.mark.slow
def test_it_prints_saves_and_draws(command, tmp_path):
    status, out, _ = command(f"{BASIC} --time-unit s --out model.json --plot fit.png")
    assert status == 0
    assert "d(level)/dt = 0.2 - 0.1 level + 0.3 pump" in out
    assert "Free simulation on 80 held-out rows" in out
    assert Model.load("model.json").coefficients["level"] == pytest.approx(TRUTH, rel=1e-4)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_second_record_in_other_columns_of_a_log_without_time(command):
    _, out, _ = command(
        "bare.csv --step 0.5 --time-unit minutes --states level=y --inputs pump=u "
        "--test-states y2 --test-inputs u2 --json"
    )
    content = json.loads(out)
    assert content["coefficients"]["level"] == pytest.approx(TRUTH, rel=1e-4)
    assert (content["test_rows"], content["time_unit"], content["warnings"]) == (320, "min", [])
    assert content["rmse"]["level"] < 1e-4


@pytest.mark.slow
def test_a_dead_time_is_found_or_taken(command, tmp_path):
    level, pump = lag([1.0, 3, 0, 2, 4, 1, 2, 0, 3])
    write("late.csv", level=level[:-20], pump=pump[20:])
    line = "late.csv --step 0.5 --states level --inputs pump"
    _, out, _ = command(line)
    assert "0.2 - 0.1 level + 0.3 pump\npump acts after a dead time of 10 s\n" in out
    (tmp_path / "printed.json").write_text(command(f"{line} --json")[1])
    assert Model.load("printed.json").delays == {"pump": 10}
    assert json.loads(command(f"{line} --delay pump=8 --json")[1])["delays"] == {"pump": 8}
    assert json.loads(command(f"{line} --delay 0 --json")[1])["delays"] == {}


@pytest.mark.slow
def test_an_edited_plant_file_is_not_lost(command, tmp_path):
    path = tmp_path / "my plant.toml"
    status, _, err = command(f"{BASIC} --plant 'my plant.toml'")
    assert status == 0
    assert "water-bench leaderboard 'my plant.toml'" in err
    first = path.read_text("utf-8")
    for edit in (1, 2):
        path.write_text(f"{first}# Edit {edit}", "utf-8")
        assert command(f"{BASIC} --plant 'my plant.toml'")[0] == 2
        assert f"old-{edit}" in command(f"{BASIC} --plant 'my plant.toml' --overwrite")[2]
    assert path.read_text("utf-8") == first
    kept = sorted(tmp_path.glob("my plant.old-*.toml"))
    assert [copy.read_text("utf-8").removeprefix(first) for copy in kept] == [
        "# Edit 1",
        "# Edit 2",
    ]


@pytest.mark.slow
def test_a_list_may_be_given_in_parts(command):
    (high, pump), (low, demand) = lag([1.0, 3, 0, 2, 4, 1]), lag([2.0, 0, 0, 1, 3, 0])
    write("two.csv", level=high - low, pump=pump, demand=demand)
    line = "two.csv --step 0.5 --states level --inputs demand --inputs pump --json"
    content = json.loads(command(f"{line} --terms linear --terms sqrt")[1])
    truth = {"level": -0.1, "pump": 0.3, "demand": -0.3}
    assert content["coefficients"]["level"] == pytest.approx(truth, rel=1e-4)
    assert content["method"]["terms"] == ["linear", "sqrt"]
    delays = json.loads(command(f"{line} --delay pump=1 --delay demand=2")[1])["delays"]
    assert delays == {"pump": 1, "demand": 2}


def test_it_prints_the_gain_the_time_constant_and_the_rest(command):
    assert (
        "With pump = 1, the model rests at level = 5.\n"
        "  Gain of level: 3 per unit of pump.\n"
        "  Time constant: 10 s.\n"
    ) in command(BASIC)[1]
    (response,) = json.loads(command(f"{BASIC} --json")[1])["responses"]
    assert response["gains"]["level"]["pump"] == pytest.approx(3, rel=1e-4)


def test_a_model_that_drifts_is_written_only_if_asked(command, tmp_path):
    pump = np.repeat([1.0, 3, 0, 2, 4, 1], 40)
    write("tank.csv", level=5 + 0.01 * np.r_[0, np.cumsum(pump - 2)[:-1]], pump=pump)
    line = "tank.csv --step 1 --states level --inputs pump --plant tank.toml"
    status, out, err = command(line)
    assert (status, (tmp_path / "tank.toml").exists()) == (2, False)
    assert "-0.02 + 0.01 pump" in out
    assert "drifts for ever" in err
    assert "--allow-drift" in err
    assert (command(f"{line} --allow-drift")[0], (tmp_path / "tank.toml").exists()) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "gain"),
    [
        ("change_only_wide.csv", 0.04),
        ("change_only_wide.csv --between pump=hold", 0.04),
        ("long_log.csv", 0.04),
        ("on_off_log.csv", 0.1),
    ],
)
def test_a_historians_logs(command, arguments, gain):
    folder = shlex.quote(str(Path(__file__).parents[2] / "water_envs" / "data" / "files"))
    out = command(f"{folder}/{arguments} --states level --inputs pump --json")[1]
    truth = {"level": -0.05, "pump": gain}
    assert json.loads(out)["coefficients"]["level"] == pytest.approx(truth, rel=1e-3)


def test_a_feedback_law(command):
    level, _ = lag([1.0, 3, 0, 2])
    write("loop.csv", level=level, pump=7 - 0.5 * level)
    _, out, _ = command("loop.csv --step 1 --states level --inputs pump --feedback --plot law.svg")
    assert out.startswith("pump = 7 - 0.5 level\n")


def test_a_diverging_model_is_called_so(command):
    time = np.arange(200) / 250
    write("grow.csv", x=1 / (1 - time), calm=1.5 + np.sin(9 * time))
    status, out, err = command("grow.csv --step 0.004 --states x --test-states calm --plot x.png")
    assert (status, out.splitlines()[0]) == (0, "d(x)/dt = 1 x^2")
    assert "diverges" in out
    assert "The sparse model diverges in free simulation, at 0.66" in err


def test_too_much_noise_is_called_so(command):
    level, pump = lag([1.0, 3, 0, 2, 4, 1])
    write("noisy.csv", level=np.random.default_rng(0).normal(level, 1), pump=pump)
    _, out, err = command("noisy.csv --step 0.5 --states level --inputs pump")
    assert "the weak form" in out
    assert "Log a longer run" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("log.csv", "--states"),
        ("absent.csv --states level", "absent.csv"),
        ("log.csv --states depth --time-unit s", "depth"),
        ("log.csv --states level --inputs level", "named twice"),
        ("bare.csv --states y --inputs u", "--step"),
        ("bare.csv --states y --step 1 --test-states y2,u2", "a column for each of: y"),
        ("bare.csv --states y --step 1 --test bare.csv", "fitted data"),
        (f"{BASIC} --out bare.csv", "--overwrite"),
        (f"{BASIC} --out log.csv --overwrite", "a file of their own"),
        (f"{BASIC} --delay soon", "NAME=NUMBER"),
        (f"{BASIC} --delay pump=1 --delay pump=2", "once"),
        (f"{BASIC} --delay 1 --delay 2", "once"),
        (f"{BASIC} --inputs pump", "named twice"),
        (f"{BASIC} --delay level=1", "Choose from: pump"),
        (f"{BASIC} --plant plant.json", ".toml"),
        (f"{BASIC} --plant plant.toml --feedback", "feedback law"),
        (f"{BASIC} --plant plant.toml --disturbances rain", "Choose from: pump"),
        (f"{BASIC} --disturbances pump", "--plant"),
        (f"{BASIC} --allow-drift", "--plant"),
        (f"{BASIC} --between hold --between line", "NAME=WORD"),
        (f"{BASIC} --plot fit.txt", ".png"),
        (f"{BASIC} --time-unit s --terms default,trigg", "Did you mean 'trig'"),
    ],
)
def test_bad_input_gets_one_message(command, line, message):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert message in err


def test_the_measured_rig(command, real_file):
    path = real_file("cascaded-tanks.csv")
    _, out, _ = command(
        f"{shlex.quote(str(path))} --step 4 --states yEst --inputs uEst "
        "--test-states yVal --test-inputs uVal --json"
    )
    content = json.loads(out)
    table = np.genfromtxt(path, delimiter=",", skip_header=1)
    assert content["method"]["rows_at_limit"] == np.sum(table[:, 2] == 10)
    assert max(content["rmse"]["yEst"], content["linear"]["rmse"]["yEst"]) < np.std(table[:, 3])
    assert content["rmse"]["yEst"] < content["linear"]["rmse"]["yEst"]
    assert "yEst*uEst" in content["coefficients"]["yEst"]
    assert "may be missing" in content["warnings"][0]
