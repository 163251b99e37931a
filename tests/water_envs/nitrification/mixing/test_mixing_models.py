import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from water_envs import InputError
from water_envs.nitrification.mixing import (
    make_model,
    nusselt_estimate,
    recalibrate,
    scale_to_reactor,
    shock,
)
from water_envs.nitrification.mixing.experiments import paper_samples, simulate_experiment

ZONES = ("high", "middle", "low")
SHOCKS = [(quantity, zone) for quantity in ("conductivity", "ph") for zone in ZONES]
V = 0.38


def slopes(quantity, injection, values, x, on):
    """Equations 1, S1, S3 and S4, as the paper prints them."""
    if quantity == "conductivity":
        *k, size = values.values()
        dose = [size * on * (zone == injection) for zone in ZONES]
        own = [k[i] * (dose[i] + x[3] - x[i]) for i in range(3)]
        return np.array([*own, k[3] * (x[0] + x[1] + x[2] - 3 * x[3])]) / (V / 4)
    v1, v2, v3, a, b, c, size = values.values()
    h0, (h1, h2, h3, h4) = size * on, x
    balances = {
        "high": [
            h0 + a * h4 - a * h1,
            a * h1 + b * h4 - (a + b) * h2,
            (a + b) * h2 + c * h4 - (a + b + c) * h3,
            (a + b + c) * (h3 - h4),
        ],
        "middle": [
            a * (h2 - h1),
            h0 + (a + b) * (h4 - h2),
            b * h2 + c * h4 - (b + c) * h3,
            a * h1 + (b + c) * h3 - (a + b + c) * h4,
        ],
        "low": [
            (a + b) * (h2 - h1),
            a * h3 + b * h4 - (a + b) * h2,
            h0 + (a + c) * (h4 - h3),
            (a + b) * h1 + c * h3 - (a + b + c) * h4,
        ],
    }
    return np.array(balances[injection]) / (V * np.array([v1, v2, v3, 1 - v1 - v2 - v3]))


@pytest.mark.parametrize(
    ("quantity", "injection", "time", "expected", "rounding"),
    [
        ("conductivity", "high", 36, [295.06, 26.99, 28.46, 116.74], 0.005),
        ("conductivity", "middle", 36, [31.40, 331.36, 51.05, 137.88], 0.005),
        ("conductivity", "low", 36, [66.90, 186.19, 306.50, 186.32], 0.005),
        ("ph", "high", 8, [13.059, 11.935, 11.091, 8.298], 0.0005),
        ("ph", "high", 1000, [10.195] * 4, 0.0005),
        ("temperature", None, 300, [23.064] * 3, 0.0005),
    ],
)
def test_check_values(quantity, injection, time, expected, rounding):
    state = make_model(quantity, injection).simulate(time)[0]
    assert state == pytest.approx(expected, abs=rounding)


@pytest.mark.parametrize(("quantity", "injection"), SHOCKS)
@pytest.mark.parametrize("seed", range(2))
def test_agrees_with_a_stiff_solver_within_wide_bounds(quantity, injection, seed):
    model = make_model(quantity, injection).with_wide_bounds()
    rng = np.random.default_rng(seed)
    values = {p.name: np.exp(rng.uniform(*np.log(p.bounds))) for p in model.parameters}
    state = [model.initial] * 4
    for on, span in ((1, (0, model.duration)), (0, (model.duration, model.duration + 11.3))):
        state = solve_ivp(
            lambda _, x, on=on: slopes(quantity, injection, values, x, on),
            span,
            state,
            method="LSODA",
            rtol=1e-9,
            atol=1e-9,
        ).y[:, -1]
        assert model.simulate(span[1], values)[0] == pytest.approx(state, rel=1e-6, abs=1e-6)


def test_merged_modes_keep_their_accuracy():
    jordan_block = np.array([[-1, 0, 0, 0], [1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, 0.0]])
    third = shock._step_response(jordan_block, np.eye(4)[0], np.array([2.0]))[0, 2]
    assert third == pytest.approx(1 - np.exp(-2) * (1 + 2 + 2), rel=1e-12)


@given(st.sampled_from(ZONES), st.lists(st.floats(0, 1), min_size=7, max_size=7), st.floats(-5, 99))
def test_ph_conserves_the_dose(injection, places, time):
    model = make_model("ph", injection)
    pairs = zip(model.parameters, places, strict=True)
    values = {p.name: float(np.interp(place, (0, 1), p.bounds)) for p, place in pairs}
    held = np.dot(model.capacities(values), model.simulate(time, values)[0] - 7.22)
    assert held == pytest.approx(values["Hv"] * np.clip(time, 0, 8), abs=1e-8)


def test_nusselt_estimate():
    assert nusselt_estimate() == pytest.approx(1.9289, abs=5e-5)
    assert nusselt_estimate(stirrer_speed=200) == pytest.approx(2 * nusselt_estimate())


def test_scaling_gives_the_papers_reactor():
    fits = [make_model("conductivity", zone).values for zone in ("high", "middle")]
    table = {"exchange_1": 4.9478, "exchange_2": 5.6907, "exchange_3": 5.3694}
    # Table S2 has four figures, which fix these to 0.03%.
    assert scale_to_reactor(*fits) == pytest.approx(table | {"mixing_flow": 3745.6}, rel=3e-4)


@pytest.mark.parametrize(
    ("quantity", "solute", "duration", "factor", "strength"),
    [
        ("conductivity", "KCl", 8, 4.5, 136.29 / 120.29),
        ("conductivity", "MgSO4", 2, 18, 40.90 / 120.29),
        ("ph", "NaOH", 1.9, 8 / 1.9, 1),
    ],
)
def test_recalibration_changes_only_the_shock(quantity, solute, duration, factor, strength):
    model = make_model(quantity)
    other = recalibrate(model, solute)
    size = model.values[model.shock] * factor * strength
    assert other.duration == duration
    assert other.values == pytest.approx(model.values | {model.shock: size})
    assert other.parameters[-1].bounds[0] < size < other.parameters[-1].bounds[1]
    final_rise = model.simulate(2000) - model.initial
    assert other.simulate(2000) - model.initial == pytest.approx(strength * final_rise)


@given(st.integers(21, 80), st.floats(0, 1))
def test_paper_samples_are_21_distinct_rows_with_the_peak(rows, place):
    peak = round(place * (rows - 1))
    readings = np.zeros((rows, 3))
    readings[peak, 1] = 1
    chosen = paper_samples(make_model("ph", "middle"), readings)
    assert len(chosen) == 21
    assert (np.diff(chosen) > 0).all()
    assert peak in chosen
    if 5 <= peak <= rows - 16:
        assert chosen[5] == peak


def test_experiments_follow_their_seed():
    first, again, other = (simulate_experiment(make_model("ph"), seed=s)[1] for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: make_model("conductivty"), "Did you mean 'conductivity'"),
        (lambda: make_model("ph", "top"), "high, middle, low"),
        (lambda: make_model("temperature", "low"), "no injection point"),
        (lambda: make_model("ph", initial=np.nan), "finite"),
        (lambda: make_model("ph").simulate([0, np.nan]), "finite"),
        (lambda: make_model("ph").simulate(1, {"k1": 1}), "Unknown parameter"),
        (lambda: make_model("ph").with_values({"kappa1": 0}), "above zero"),
        (lambda: make_model("ph").with_values({"v2": 0.7}), "no volume"),
        (lambda: make_model("ph").with_bounds({"v2": (0.1, 0.5)}), "no volume"),
        (lambda: make_model("ph").with_bounds({"Hv": (2, 1)}), "lower one first"),
        (lambda: recalibrate(make_model("ph"), "KCl"), "KOH, NaOH"),
        (lambda: recalibrate(make_model("ph"), duration=0), "above zero"),
        (lambda: recalibrate(make_model("temperature"), "KCl"), "no shock"),
        (lambda: scale_to_reactor(make_model("ph").values), "conductivity fits"),
        (lambda: scale_to_reactor(make_model("conductivity").values, volume=0), "above zero"),
        (lambda: nusselt_estimate(stirrer_speed=-1), "above zero"),
        (lambda: paper_samples(make_model("ph"), np.ones((9, 3))), "fewer than"),
    ],
)
def test_bad_input_is_refused(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_the_reactor_takes_a_scaled_fit():
    scaled = scale_to_reactor(make_model("conductivity", "middle").values)
    reactor = gym.make("Nitrification-v0", parameters=scaled).unwrapped.plant.parameters
    assert {name: getattr(reactor, name) for name in scaled} == scaled
