"""Small networks with known answers, and what is refused."""

import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

from water_envs import InputError
from water_envs import hydraulics as h

LAKE, A, B = h.Reservoir("lake", 50, chlorine=4), h.Junction("a"), h.Junction("b")
TANK, MAIN = h.Tank("tank", 1000, floor=10, top=90), h.Pipe("main", "lake", "a", 0.1)
FLOATING = h.Network([LAKE, TANK, h.Valve("valve", "lake", "tank", 0.1), h.Demand("use", "tank")])
USUAL = {"tanks": {"tank": 30}, "settings": {"valve": 1, "use": 0}, "minutes": 1}


def pump(name, start, end):
    return h.PressurePump(name, start, end, rise=10)


def check_valve(name):
    return h.Valve(name, "lake", "a", 1, non_return=True)


def test_a_tank_fills_exponentially_and_mixes_its_chlorine():
    run = h.simulate(FLOATING, **USUAL | {"minutes": 0.1}, steps=2000)
    level = run.tanks["tank"]
    np.testing.assert_allclose(level, 50 - 20 * np.exp(-run.time / 100), atol=0.005)
    np.testing.assert_allclose(run.chlorine["tank"], 4 * (level - 30) / (level - 10))


def test_a_network_needs_no_tank_and_no_setting():
    network = h.Network([LAKE, A, pump("lift", "lake", "a"), h.Demand("use", "a", 1000)])
    run = h.simulate(network, {}, {}, minutes=30, steps=2)
    assert run.pressure["a"].tolist() == [60, 60]
    assert run.emissions([200, 400]) == pytest.approx([0.435, 0.87])
    assert network.step({}, {}, minutes=30).emissions(200) == pytest.approx(0.435)


def test_a_pump_that_runs_downhill_generates_nothing():
    network = h.Network([LAKE, TANK, h.FlowPump("pump", "lake", "tank", 100)])
    assert network.step({"tank": 30}, {}, minutes=1).kilowatts == 0


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([A], "Add a reservoir or a tank"),
        ([LAKE, A, B, MAIN], "pressure at 'b'. "),
        ([LAKE, A, h.FlowPump("pump", "lake", "a")], "pressure at 'a'. "),
        ([LAKE, A, h.Valve("gate", "lake", "a", 1)], "'a' with 'gate' shut"),
        ([LAKE, A, pump("p", "lake", "a"), pump("q", "lake", "a")], "'p', 'q' fix .* 'a' twice"),
        (
            [LAKE, A, B, pump("o", "lake", "a"), pump("p", "a", "b"), pump("q", "b", "a")],
            "s 'p', 'q' f",
        ),
        ([LAKE, TANK, A, pump("p", "lake", "a"), pump("q", "tank", "a")], "'tank' .*'p', 'q'"),
        ([LAKE, A, MAIN, check_valve("v"), check_valve("w")], "non-return .*'v', 'w'"),
        ([LAKE, h.Tank("a", 1, heel=1), MAIN], "'main' could drain 'a'"),
        ([h.Tank("a", 1, heel=1), h.Demand("use", "a")], "'use' could drain 'a'"),
        ([LAKE, A, h.Pipe("p", "lakes", "a", 1)], "of 'p'.*Did you mean 'lake'"),
        ([LAKE, h.Demand("use", "town")], "of 'use'.*'town'"),
        ([LAKE, h.Pipe("p", "lake", "lake", 1)], "'p' starts and ends"),
        ([LAKE, A, A, MAIN], "named 'a'"),
        ([LAKE, "a"], "'a' is not a part"),
    ],
)
def test_a_network_with_no_solution_is_refused_by_name(parts, message):
    with pytest.raises(InputError, match=message):
        h.Network(parts)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: h.Pipe("p", "a", "b", 0), "resistance of 'p' must be .* above 0"),
        (lambda: h.Pipe("p", "a", "b", None), "resistance of 'p'"),
        (lambda: h.Pipe("p", "a", "b", ca.SX.sym("r", 2)), "resistance of 'p'"),
        (lambda: h.Pipe("p", "a", "b", ca.MX.sym("r")), "resistance of 'p'"),
        (lambda: h.Valve("v", "a", "b", 1, opening=50), "opening of 'v' .* 0 to 1"),
        (lambda: h.Tank("t", np.nan), "capacitance of 't'"),
        (lambda: h.Tank("t", 1, floor=5, top=6, heel=1), "top of 't'"),
        (lambda: h.Reservoir(50), "needs a name"),
    ],
)
def test_an_impossible_part_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"settings": {"valve": 1}}, "Add 'use'"),
        ({"settings": {"valves": 1, "use": 0}}, "Did you mean 'valve'"),
        ({"settings": {"valve": 1.5, "use": 0}}, "'valve' .*0 to 1"),
        ({"settings": {"valve": 1, "use": np.nan}}, "'use' .*finite"),
        ({"settings": {"valve": [1, 1], "use": 0}}, "'valve'"),
        ({"settings": {"valve": "open", "use": 0}}, "'valve'"),
        ({"settings": {"valve": 0, "use": 1e5}}, "'tank' runs dry"),
        ({"tanks": {}}, "Add 'tank'"),
        ({"tanks": [30]}, "by name"),
        ({"chlorine": [3]}, "by name"),
        ({"chlorine": {"lake": 1}}, "Unknown tank 'lake'"),
        ({"chlorine": {"tank": -1}}, "chlorine of 'tank'"),
        ({"minutes": 0}, "minutes must be"),
    ],
)
def test_bad_values_are_refused_by_step_and_by_simulate(change, message):
    with pytest.raises(InputError, match=message):
        FLOATING.step(**USUAL | change)
    with pytest.raises(InputError, match=message):
        h.simulate(FLOATING, **USUAL | change, steps=3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": 2.5}, "whole number"),
        ({"tanks": {"tank": 5}}, "starting pressure of 'tank' .* 10 to 90 psi"),
        ({"tanks": {"tank": ca.SX.sym("x")}}, "numbers only"),
        ({"settings": {"valve": ca.SX.sym("u"), "use": 0}}, "'valve'"),
        ({"settings": {"valve": [1, np.nan, 0], "use": 0}}, "'valve' at step 1"),
        ({"settings": {"valve": 0, "use": 8000}}, "dry at step 2, by 3 min"),
        ({"minutes": 150}, "'tank' overshoot.* 100 min"),
        ({"minutes": 1e4, "steps": 500}, "'tank' overshoot.* 100 min"),
    ],
)
def test_a_run_that_would_mislead_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        h.simulate(FLOATING, **USUAL | {"steps": 3} | change)


def test_more_than_all_the_chlorine_cannot_decay():
    with pytest.raises(InputError, match="decay × minutes of 'tank'"):
        h.Network([h.Tank("tank", 1, decay=0.5)]).step({"tank": 1}, {}, minutes=5)


@pytest.mark.slow
def test_importing_is_light():
    code = "import sys, water_envs.hydraulics; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "scipy.signal", "matplotlib", "pint", "torch"} & set(loaded)
