"""The assembled example plant against its equations, solved by hand."""

import casadi as ca
import numpy as np
import pytest

from water_envs import Values, ops
from water_envs.hydraulics import simulate
from water_envs.treatment_plant.network import network_of
from water_envs.treatment_plant.parameters import TreatmentPlantParameters

SETTINGS = ("booster", "pump_1", "pump_2", "valve_1", "valve_2", "demand")
HIGHEST = np.array([30, 1000, 1000, 1, 1, 6000])
NOMINAL = (5.2107e-3, 5.7574e4, 4e-4, 5.0)  # resistance, capacitance, decay, minutes


def closed_form(state, settings, coefficients):
    x1, x2, c = state
    booster, pump_1, pump_2, valve_1, valve_2, d = settings
    r, cap, decay, dt = coefficients
    p0 = 75 + booster - r * (d + pump_2)
    v1 = valve_1 / (4 * r) * (x1 - 75)
    free = valve_2 / (4 * r) * (x2 - p0) / (1 + valve_2 / 4)
    v2 = ops.clip(free, 0, (x2 - 75.1) * cap / dt + pump_2)
    pressure = p0 + r * v2
    y1, y2 = x1 + dt * (pump_1 - v1) / cap, x2 + dt * (pump_2 - v2) / cap
    chlorine = (1 - decay * dt) * (c + (22 - c) * pump_2 * dt / cap / (y2 - 75))
    power = (
        ops.excess(pump_1 * x1)
        + ops.excess(pump_2 * (x2 - pressure + booster))
        + ops.excess(booster * (d - v2))
        + ops.excess(75 * (d + pump_2 - v2 - v1))
    )
    return ops.minimum(y1, 100), ops.minimum(y2, 100), chlorine, pressure, power


def assembled(state, settings, coefficients):
    x1, x2, c = state
    r, cap, decay, dt = coefficients
    given = {"resistance": r, "capacitance": cap, "decay": decay}
    step = network_of(Values(TreatmentPlantParameters().as_dict() | given)).step(
        {"tank_1": x1, "tank_2": x2},
        dict(zip(SETTINGS, settings, strict=True)),
        minutes=dt,
        chlorine={"tank_2": c},
    )
    pressure = step.pressure["distribution"]
    return *step.tanks.values(), step.chlorine["tank_2"], pressure, step.total_pump_power


def traced(equations, coefficients=None):
    z = ca.SX.sym("z", 13)
    values = ca.vertsplit(z)
    results = equations(values[:3], values[3:9], coefficients or values[9:])
    return ca.Function("step", [z], [ca.cse(ca.vcat(results))])


def arithmetic(function):
    codes = map(function.instruction_id, range(function.n_instructions()))
    return sum(code not in (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST) for code in codes)


def with_ends(rng, low, high, count):
    """Uniform values, with a tenth of them at each end of the range."""
    share = np.clip(rng.uniform(-0.125, 1.125, (count, len(low))), 0, 1)
    return low + share * (np.array(high) - low)


@pytest.fixture(scope="module")
def points():
    low = [75, 75.1, 0, 0, 0, 0, 0, 0, 0, 4e-3, 5.2e4, 0, 1]
    high = [100, 100, 22, *HIGHEST, 7e-3, 6.4e4, 8e-4, 5]
    return with_ends(np.random.default_rng(0), low, high, 3000).T


@pytest.fixture(scope="module")
def run():
    """Random actions, biased for days at a time to empty both tanks, then to fill them."""
    settings = with_ends(np.random.default_rng(1), np.zeros(6), HIGHEST, 9000).T
    settings[1:3, :2500] *= 0.003
    settings[3:5, 4000:7500] *= 0.02
    return simulate(
        network_of(TreatmentPlantParameters()),
        {"tank_1": 88, "tank_2": 88},
        dict(zip(SETTINGS, settings, strict=True)),
        minutes=5,
        steps=9000,
        chlorine={"tank_2": 12},
    ), settings


def test_equals_the_closed_form_on_symbols(points):
    ours, theirs = (traced(equations)(points).full() for equations in (assembled, closed_form))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9, equal_nan=False)


def test_equals_the_closed_form_on_numbers(points):
    for z in points.T[:100].tolist():
        ours = assembled(z[:3], z[3:9], z[9:])
        assert all(type(value) is float for value in ours)
        assert ours == pytest.approx(closed_form(z[:3], z[3:9], z[9:]), rel=0, abs=1e-9)


def test_the_random_run_empties_and_fills_both_tanks(run):
    run, _ = run
    assert run.tanks["tank_1"].min() < 75.2
    assert run.tanks["tank_2"].min() == pytest.approx(75.1, rel=0, abs=1e-12)
    for tank in "tank_1", "tank_2":
        assert run.tanks[tank].max() == 100
        assert (run.spill[tank] > 0).sum() > 100


def test_the_random_run_follows_the_closed_form(run):
    run, settings = run
    after = np.array([run.tanks["tank_1"], run.tanks["tank_2"], run.chlorine["tank_2"]])
    before = np.column_stack([[88, 88, 12], after[:, :-1]])
    z = np.vstack([before, settings, np.zeros((4, 9000))])
    expected = traced(closed_form, NOMINAL)(z).full()
    ours = [*after, run.pressure["distribution"], sum(run.pump_power.values())]
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-9, equal_nan=False)
    np.testing.assert_allclose(run.kilowatts, 0.435e-3 * expected[4])
    np.testing.assert_allclose(run.emissions(400), run.kilowatts * 5 / 60 * 0.4)


def test_water_is_conserved(run):
    run, _ = run
    taken = run.flow["source"] + run.flow["pump_1"]
    lost = run.flow["demand"] + run.spill["tank_1"] + run.spill["tank_2"]
    stored = NOMINAL[1] * (run.tanks["tank_1"] + run.tanks["tank_2"] - 2 * 88)
    np.testing.assert_allclose(stored, 5 * np.cumsum(taken - lost), rtol=0, atol=1e-5)  # gal


def test_chlorine_is_conserved_less_decay_and_spill(run):
    run, _ = run
    chlorine = run.chlorine["tank_2"]
    mixed = chlorine / 0.998
    volume = NOMINAL[1] * (run.tanks["tank_2"] - 75)
    dosed = 5 * 22 * run.flow["pump_2"]
    drained = 5 * run.flow["valve_2"] * np.append(12, chlorine[:-1])
    spilled, decayed = 5 * run.spill["tank_2"] * mixed, 0.002 * volume * mixed
    gained = volume * chlorine - NOMINAL[1] * 13 * 12
    expected = np.cumsum(dosed - drained - spilled - decayed)
    np.testing.assert_allclose(gained, expected, rtol=0, atol=1e-4)  # mg, of some 1e8 dosed


@pytest.mark.parametrize("coefficients", [None, NOMINAL])
def test_costs_about_as_much_as_the_closed_form(coefficients):
    ours, theirs = (arithmetic(traced(eq, coefficients)) for eq in (assembled, closed_form))
    assert ours <= 1.1 * theirs


def test_derivatives_are_finite_at_every_limit_and_under_the_floor(points):
    z = ca.SX.sym("z", 13)
    total = ca.sum1(traced(assembled)(z))
    derivatives = ca.Function("derivatives", [z], ca.hessian(total, z))
    sunk = points[:, :600].copy()
    sunk[1, :200], sunk[1, 200:400] = 75, 70
    assert all(np.isfinite(result.full()).all() for result in derivatives(sunk))


def test_each_pump_gives_an_optimiser_one_slack():
    z = ca.vertsplit(ca.SX.sym("z", 9))
    with ops.collect_slacks() as slacks:
        power = assembled(z[:3], z[3:], NOMINAL)[-1]
    assert len(slacks) == 4
    assert {str(symbol) for symbol in ca.symvar(power)} == {str(slack) for slack, _ in slacks}


def test_a_tank_under_its_heel_draws_no_water_back():
    assert assembled([88, 75.05, 12], [0, 0, 0, 0, 1, 3000], NOMINAL)[1] == 75.05


def test_a_long_step_at_the_heel_does_not_exceed_the_dose():
    chlorine = assembled([88, 75.1, 5], [0, 0, 1000, 0, 1, 6000], (*NOMINAL[:2], 0, 60))[2]
    assert chlorine == pytest.approx(22)
