import json
import sys

import numpy as np
import pytest
import typer

from scripts import simulate_mixing_data
from water_bench.cli.calibrate import calibrate
from water_bench.cli.running import run
from water_envs.nitrification.mixing import make_model
from water_envs.nitrification.mixing.experiments import simulate_experiment

pytestmark = pytest.mark.filterwarnings("default::water_envs.data.DataWarning")


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = typer.Typer()
    own.command()(calibrate)

    def call(line, status=0, app=own):
        arguments = line.split() + (["--starts", "2"] if app is own else [])
        with pytest.raises(SystemExit) as stop:
            run(app, arguments)
        printed = capfd.readouterr()
        assert stop.value.code == status, printed.err
        return json.loads(printed.out) if "--json" in arguments else printed.out + printed.err

    return call


@pytest.fixture
def table(tmp_path):
    def write(quantity, header="time (s),high,middle,low", change=lambda t, y: (t, y)):
        rows = np.column_stack(change(*simulate_experiment(make_model(quantity))))
        np.savetxt(tmp_path / "log.csv", rows, "%.8f", ",", header=header, comments="")

    return write


def test_the_sample_file_says_it_is_simulated_and_fits(command, tmp_path):
    line = "conductivity s.csv --injection middle --solute KCl"
    assert "simulated" in command(line, app=simulate_mixing_data.app)
    assert "simulated" in (tmp_path / "s.csv").read_text("utf-8").splitlines()[0]
    assert "exists" in command(line, 2, simulate_mixing_data.app)
    result = command(f"{line} --json --plot fit.png --out fit.json")
    assert result["parameters"]["Cv"] == pytest.approx(412.37 * 4.5 * 136.29 / 120.29, rel=0.03)
    assert result["gap"] is None
    assert result["undetermined"] == ["k4"]
    scaled = result["parameters"]["k2"] * 1000 / 0.38
    assert result["reactor_parameters"]["exchange_2"] == pytest.approx(scaled)
    assert json.loads((tmp_path / "fit.json").read_text("utf-8")) == result
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_prints_flags_and_claims_no_proof(command, table):
    table("conductivity")
    text = command("conductivity log.csv --bound k1=0.001:0.002 --bound Cv=428")
    rows = {line.split()[0]: line for line in reversed(text.splitlines()) if line.strip()}
    assert "on its upper bound" in rows["k1"]
    assert "not determined" in rows["k4"]
    assert "fixed" in rows["Cv"]
    assert "not proved" in text
    assert 'parameters={"exchange_1": 5.2632,' in text


def test_certify_proves_the_temperature_fit_to_one_percent(command, table):
    pytest.importorskip("pyscipopt")
    table("temperature")
    result = command("temperature log.csv --certify --json")
    assert 0 < result["gap"] <= 0.01
    assert result["lower_bound"] == pytest.approx((1 - result["gap"]) * result["squared_error"])
    assert result["warnings"] == []
    assert "Proved" in command("temperature log.csv --certify")


def test_bounds_that_the_solver_cannot_take_are_refused(command, table):
    pytest.importorskip("pyscipopt")
    table("temperature")
    wide = "--bound U=1e-12:1e12 --bound Tc=-1e12:1e12"
    assert "too many decades" in command(f"temperature log.csv --certify {wide}", 2)


def test_certify_without_the_extra_says_how_to_install_it(command, table, monkeypatch):
    table("temperature")
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    assert ".[global]" in command("temperature log.csv --certify", 2)


@pytest.mark.parametrize(
    ("quantity", "header", "change", "options"),
    [
        ("ph", "time (min),a,b,c", lambda t, y: (t / 60, y), ""),
        ("ph", "t,pH low,pH mid,pH high", lambda t, y: (t, y[:, ::-1]), ""),
        ("ph", "time,c,b,a", lambda t, y: (t, y[:, ::-1]), "--sensors a,b,c"),
        ("ph", "time,c,b,a", lambda t, y: (t, y[:, ::-1]), "--sensors 4,3,2"),
        ("ph", "time,a,b,c", lambda t, y: (t[1:], y[1:]), ""),
        ("ph", "time,a,b,c", lambda t, y: (t + 5000, y), ""),
        ("ph", "time,a,b,c", lambda t, y: (t[1:] + 5000, y[1:]), "--start -2"),
        ("ph", "time,a,b,c", lambda t, y: (t, y + 1), "--initial 8.22"),
        ("conductivity", "time,a (mS/cm),b (mS/cm),c (mS/cm)", lambda t, y: (t, y / 1000), ""),
        ("conductivity", "time,a (uS/cm),b (μS/cm),c [µS/cm]", lambda t, y: (t, y), ""),
        ("temperature", "time,a (°F),b (F),c (degF)", lambda t, y: (t, y * 1.8 + 32), ""),
        ("temperature", "time,a (K),b (K),c (K)", lambda t, y: (t, y + 273.15), ""),
    ],
)
def test_other_forms_of_a_table_give_the_same_fit(
    command, table, quantity, header, change, options
):
    table(quantity)
    expected = command(f"{quantity} log.csv --json")["parameters"]
    table(quantity, header, change)
    found = command(f"{quantity} log.csv --json {options}")["parameters"]
    assert found == pytest.approx(expected, rel=1e-3)


def test_warns_of_another_baseline_and_of_a_misfit(command, table):
    table("conductivity", change=lambda t, y: (t, y + 280))
    warnings = " ".join(command("conductivity log.csv --json")["warnings"])
    assert "--initial" in warnings
    assert "far larger than the noise" in warnings


def test_paper_points_are_21_rows(command, table):
    table("ph")
    assert command("ph log.csv --paper-points --json")["readings"] == 63


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("time,a,b,c", "--gap 0.1", "Add --certify"),
        ("time,a,b,c", "--certify --gap 10", "fraction"),
        ("time,a,b,c", "--certify --time-limit 0", "above zero"),
        ("time,a,b,c", "--bound Hv", "Write it as"),
        ("time,a,b,c", "--bound Hv=1 --bound Hv=2", "twice"),
        ("time,a,b,c", "--bound hv=1:2", "Hv"),
        ("time,a,b,c", "--bound Hv=1:1e308", "up to 1e+12"),
        ("time,a,b,c", "--bound kappa1=1e-300:1", "from 1e-12"),
        ("time,a,b,c", "--initial 1e200", "up to 1e+12"),
        ("time,a,b,c", "--start -1e308", "up to 1e+12"),
        ("time,a,b,c", "--duration 1e308", "cannot last"),
        ("time,a,b,c", "--sensors a,b", "three different"),
        ("time,a,b,c", "--start 999", "No row follows"),
        ("time,a,b,c", "--plot fit.txt", ".png"),
        ("time,a,b,c", "--out log.csv --overwrite", "different files"),
        ("time,low,b,c", "", "--sensors"),
        ("time,a (mV),b (mV),c (mV)", "", "not a unit of pH"),
    ],
)
def test_bad_input_is_refused(command, table, header, options, message):
    table("ph", header)
    assert message in command(f"ph log.csv {options}", 2)
