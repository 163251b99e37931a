import json
import pickle
import subprocess
import sys
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baselines.identification import Model
from water_envs import InputError
from water_envs.plant_file.terms import library, tabulate

TANK = Model(["h"], ["q"], {"h": {"sqrt(h)": -0.04, "q": 0.05}}, time_unit="min")


def test_equations_read_as_written():
    assert TANK.equations() == ["d(h)/dt = -0.04 sqrt(h) + 0.05 q"]
    assert str(Model(["a", "b"], [], {"b": {}, "a": {"1": 2}})) == "d(a)/dt = 2\nd(b)/dt = 0"


@given(st.floats(0.01, 5), st.floats(0.01, 5), st.floats(-5, 5))
def test_every_term_is_what_its_name_says(a, b, u):
    terms = library(["a", "b"], ["u"])
    scope = {"a": a, "b": b, "u": u, "sqrt": np.sqrt, "exp": np.exp, "sin": np.sin, "cos": np.cos}
    truth = [eval(term.name.replace("^", "**"), scope) for term in terms]
    assert tabulate(terms, np.array([[a, b, u]]))[0] == pytest.approx(truth)
    weights = {term.name: 1.0 + i for i, term in enumerate(terms)}
    rates = Model(["a", "b"], ["u"], {"a": weights, "b": {}}).rates()
    expected = np.dot(list(weights.values()), truth)
    assert rates([a, b], u).full().ravel() == pytest.approx([expected, 0])


@pytest.mark.parametrize("level", [0.0, -1.0])
def test_derivatives_are_finite_in_an_empty_tank(level):
    rates, x = TANK.rates(), ca.SX.sym("x")
    assert rates.is_a("SXFunction")
    assert np.isfinite(float(ca.Function("slope", [x], [ca.jacobian(rates(x, 1), x)])(level)))


def test_a_tank_drains_by_torricellis_law():
    time = np.arange(80.0)
    levels = TANK.simulate([4], np.zeros((80, 1)), time)
    assert levels[:, 0] == pytest.approx((2 - 0.02 * time) ** 2, rel=1e-8)


@pytest.mark.slow
def test_copies_are_equal_and_need_no_pysindy(tmp_path):
    path = tmp_path / "model.json"
    TANK.save(path)
    assert Model.load(path) == pickle.loads(pickle.dumps(TANK)) == TANK
    script = (
        "import sys; from baselines.identification import Model;"
        "model = Model.load(sys.argv[1]); str(model); model.simulate([1], [[1]], [0, 1]);"
        "assert not {'pysindy', 'matplotlib', 'pandas', 'scipy.signal'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)


def test_dead_times_are_stored_in_format_2_and_format_1_opens(tmp_path):
    path, late = tmp_path / "model.json", replace(TANK, delays={"q": 2.5})
    late.save(path)
    content = json.loads(path.read_text())
    assert (content["format"], Model.load(path)) == (2, late)
    assert str(late).endswith("q acts after a dead time of 2.5 min")
    del content["delays"]
    path.write_text(json.dumps(content | {"format": 1}))
    assert Model.load(path) == TANK


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "Upgrade"),
        ({"time_unit": "cm"}, "not a unit of time"),
        ({"delays": {"h": 1}}, "Unknown input"),
        ({"delays": {"q": -1}}, "at least 0"),
        ({"delays": 3}, "delays must be a table"),
        ({"inputs": ["h"]}, "both a state and an input"),
        ({"inputs": [f"u{i}" for i in range(50_000)]}, "at most 100"),
        ({"coefficients": {"h": {"q": 10**400}}}, "finite number"),
        ({"states": "h"}, "states must be a list"),
        ({"coefficients": {}}, "for each of"),
        ({"coefficients": {"h": {"sqrt(g)": 1}}}, "Unknown term"),
        ({"coefficients": {"h": {"q": "1"}}}, "finite number"),
        ({"coefficients": {"h": {"q": np.nan}}}, "finite number"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    path = tmp_path / "model.json"
    TANK.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        Model.load(path)
