import itertools
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import odeint
from scipy.linalg import expm

from water_bench import evaluate
from water_envs import Values
from water_envs.core.trace.step import coefficients, varying
from water_envs.nitrification.mixing import make_model, scale_to_reactor
from water_envs.nitrification.parameters import NitrificationParameters
from water_envs.nitrification.plant import Nitrification
from water_envs.nitrification.transport import exact_step

ENV = "Nitrification-v0"
STATES = ["conductivity_1", "conductivity_2", "conductivity_3", "conductivity_4", "oxygen"]
INLETS = ["influent_1", "influent_2", "influent_3"]
STEADY = 284.459


def rates(x, _, airflow, influent, p):
    """Equations 3 and S12 of the paper."""
    zones, mixing, oxygen = x[:3], x[3], x[4]
    k, zone = np.array([p.exchange_1, p.exchange_2, p.exchange_3]), p.volume / 4
    r = p.max_rate * 0.505 / 60 * oxygen / (0.3 + oxygen)
    return [
        *((k * (mixing - zones) + p.inlet_flow * (influent - zones)) / zone - 9.445 * r),
        p.mixing_flow * (zones.sum() - 3 * mixing) / zone - 9.445 * r,
        -2.5 * r + 0.2967 * airflow * p.transfer_efficiency / p.volume * (1 - oxygen / 9.1),
    ]


def assert_follows_a_stiff_solver(
    actions, scenario="default", state=None, within=0.002, **parameters
):
    env = gym.make(ENV, scenario=scenario, parameters={**parameters, "steps": len(actions)})
    _, info = env.reset(seed=3, options={"state": state or {}})
    p, exact = env.unwrapped.simulator.truth().coefficients, [info[name] for name in STATES]
    for action in actions:
        info = env.step([action])[4]
        inputs = (info["airflow"], np.array([info[name] for name in INLETS]), p)
        exact = odeint(rates, exact, [0, p.step], inputs, rtol=1e-8, atol=1e-8, mxstep=5000)[1]
        errors = np.abs(exact - [info[name] for name in STATES])
        assert errors[:4].max() < within
        assert errors[4] < 0.001
        assert info["oxygen"] >= 0


def actions(kind, steps):
    rng = np.random.default_rng(0)
    return {
        "random": rng.uniform(-1, 1, steps),
        "bang-bang": rng.choice([-1.0, 1.0], steps),
        "starved": np.where(np.arange(steps) % 30 < 15, -1.0, 1.0),
    }[kind]


def influents(scenario="default", rows=1, **keywords):
    """By step, inlet and row."""
    envs = gym.make_vec(ENV, rows, scenario=scenario, **keywords)
    envs.reset(seed=0)
    infos = [envs.step(np.zeros((rows, 1)))[4] for _ in range(envs.plant.parameters.steps)]
    return np.array([[info[name] for name in INLETS] for info in infos])


@pytest.mark.parametrize("scenario", ["default", "mismatch"])
@pytest.mark.parametrize("kind", ["random", "bang-bang", "starved"])
def test_an_episode_follows_a_stiff_solver(scenario, kind):
    assert_follows_a_stiff_solver(actions(kind, 200), scenario)


@pytest.mark.parametrize(
    ("rate", "transfer", "spread"), list(itertools.product([0.6, 1.0], [0.08, 0.12], [-0.3, 0.3]))
)
def test_the_corners_of_mismatch_follow_a_stiff_solver(rate, transfer, spread):
    assert_follows_a_stiff_solver(
        np.append(actions("starved", 30), actions("bang-bang", 30)),
        max_rate=rate,
        transfer_efficiency=transfer,
        exchange_1=4.9478 * (1 + spread),
        exchange_2=5.6907 * (1 - spread),
        exchange_3=5.3694 * (1 + spread),
    )


@pytest.mark.parametrize("step", [0.5, 15, 60, 600])
def test_other_steps_follow_a_stiff_solver(step):
    assert_follows_a_stiff_solver(actions("bang-bang", 20), "mismatch", step=step)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    volume=st.floats(200, 5000),
    mixing_flow=st.floats(1, 1e4),
    oxygen=st.floats(0, 9.1),
    mixing=st.floats(200, 400),
)
def test_other_reactors_and_starts_follow_a_stiff_solver(volume, mixing_flow, oxygen, mixing):
    assert_follows_a_stiff_solver(
        actions("bang-bang", 12),
        state={"oxygen": oxygen, "conductivity_4": mixing},
        within=0.01,
        volume=volume,
        mixing_flow=mixing_flow,
    )


def test_a_batch_of_linear_steps_equals_the_matrix_exponential():
    steps, exchanges = np.array([1.0, 10.0, 90.0]), np.array([0.1, 5.0, 40.0])
    nominal = NitrificationParameters().as_dict()
    carried, integral = exact_step(Values(nominal, step=steps, exchange_2=exchanges))
    for row, (step, exchange) in enumerate(zip(steps, exchanges, strict=True)):
        p = Values(nominal, exchange_2=exchange)
        matrix = np.transpose([rates(unit, 0, 0, 0, p)[:4] for unit in np.eye(5)[:4]])
        expected = expm(matrix * step)
        np.testing.assert_allclose(carried[..., row], expected, atol=1e-10)
        np.testing.assert_allclose(matrix @ integral[..., row], expected - np.eye(4), atol=1e-9)


def test_any_parameter_may_differ_by_row():
    plant = Nitrification()
    for name, value in plant.parameters.as_dict().items():
        both = varying(coefficients(plant, {name: np.array([value, 0.9 * value])}))
        second = varying(coefficients(plant, {name: np.array([0.9 * value])}))
        np.testing.assert_allclose(np.array(both)[:, 1], np.ravel(second), rtol=1e-9, err_msg=name)


def test_the_start_is_the_papers():
    _, info = gym.make(ENV, scenario="paper-high").reset(seed=0)
    assert [info[name] for name in STATES] == pytest.approx([280] * 4 + [0.1238], abs=5e-5)
    assert [info[name] for name in INLETS] == pytest.approx([STEADY] * 3, abs=5e-4)
    assert info["airflow"] == 168


@pytest.mark.parametrize("changes", [{}, {"max_rate": 2, "setpoint": 500}, {"steady_airflow": 900}])
def test_the_start_is_at_rest(changes):
    keywords = {"scenario": "paper-high", "parameters": {**changes, "steps": 10}, "traces": True}
    (episode,) = evaluate(ENV, "constant", 1, **keywords).episodes
    assert np.ptp(episode.trace.oxygen) < 1e-6
    assert episode.trace.conductivity_2 == pytest.approx(changes.get("setpoint", 280), abs=1e-4)


def test_cost_violation_and_metrics_follow_their_definitions():
    (episode,) = evaluate(ENV, "pi", 1, scenario="paper-multiple", traces=True).episodes
    trace = episode.trace
    excess = np.maximum([trace[name] - 280 for name in STATES[:3]], 0)
    np.testing.assert_allclose(trace.cost, (excess**2).sum(axis=0) + 0.03 * trace.airflow)
    np.testing.assert_allclose(trace.violation, excess.sum(axis=0))
    expected = {"discharge": 10 * excess.sum(), "air": 10 * trace.airflow.sum()}
    assert episode.metrics == pytest.approx(expected)


def test_the_mixing_zone_is_reported_but_not_observed():
    env = gym.make(ENV)
    observed = (*STATES[:3], "oxygen", *INLETS, "airflow", "elapsed")
    assert env.unwrapped.plant.observations.names == observed
    assert set(env.reset(seed=0)[1]) == {*STATES, *INLETS, "airflow", "time", "cost", "violation"}


@pytest.mark.parametrize(
    ("case", "levels"),
    [
        ("high", [320, STEADY, STEADY]),
        ("middle", [STEADY, 320, STEADY]),
        ("low", [STEADY, STEADY, 320]),
        ("multiple", [300, 350, 270]),
    ],
)
@pytest.mark.parametrize("step", [10, 5])
def test_the_papers_shocks_last_from_100_to_250_seconds(case, levels, step):
    expected = np.full((200, 3), STEADY)
    expected[100 // step : 250 // step] = levels
    actual = influents(f"paper-{case}", parameters={"step": step})[..., 0]
    np.testing.assert_allclose(actual, expected, atol=5e-4)


def test_random_shocks_fill_their_ranges():
    series = influents(rows=1000)
    shocked = np.abs(series - np.median(series)) > 1e-9
    assert 270 <= series.min() < 270.5
    assert 349.5 < series.max() <= 350
    counts = [max(len(set(series[shocked[:, i, r], i, r])) for i in range(3)) for r in range(1000)]
    assert set(counts) == {1, 2, 3}
    active = shocked.any(axis=1)
    assert (active.argmax(axis=0).min(), active.argmax(axis=0).max()) == (0, 179)
    alone = (np.array(counts) == 1) & ~active[-1]
    alone &= (shocked == active[:, None] * shocked.any(axis=0)).all(axis=(0, 1))
    assert set(active[:, alone].sum(axis=0)) == set(range(5, 31))
    assert len({tuple(inlets) for inlets in shocked.any(axis=0).T[alone]}) == 7


def test_noise_has_its_stated_size():
    envs = gym.make_vec(ENV, 3000, scenario="noisy")
    observation, info = envs.reset(seed=0)
    seen = envs.plant.observations.named(envs.plant.observations.decode(observation))
    deviations = [np.std(seen[name] - info[name]) for name in envs.plant.observed]
    assert deviations == pytest.approx([0.3] * 3 + [0.01] + [0] * 4, rel=0.05, abs=1e-4)


def test_mismatch_fills_its_ranges():
    envs = gym.make_vec(ENV, 300, scenario="mismatch", parameters={"steps": 1, "max_rate": 1.0})
    envs.reset(seed=0)
    true = [envs.simulator.truth(row).coefficients for row in range(300)]
    spreads = {"max_rate": 0.25, "transfer_efficiency": 0.2}
    spreads |= {f"exchange_{i}": 0.3 for i in (1, 2, 3)}
    for name, nominal in envs.plant.parameters.as_dict().items():
        shares, most = [c[name] / nominal - 1 for c in true], spreads.get(name, 0)
        assert (min(shares), max(shares)) == pytest.approx((-most, most), rel=0.05), name


@pytest.mark.parametrize("scenario", Nitrification.scenarios)
def test_data_sets_every_inlet_or_one(scenario):
    every, one = np.linspace(280, 300, 30), np.linspace(330, 310, 30)

    def given_data(**data):
        return influents(scenario, parameters={"steps": 30}, data=data)[..., 0].T

    own = given_data()
    np.testing.assert_allclose(given_data(influent=every), [every] * 3)
    np.testing.assert_allclose(given_data(influent_2=one), [own[0], one, own[2]])
    np.testing.assert_allclose(given_data(influent=every, influent_3=one), [every, every, one])


def test_the_papers_fits_scale_to_its_reactor():
    fits = [make_model("conductivity", zone).values for zone in ("high", "middle")]
    scaled = evaluate(ENV, "pi", 1, scenario="paper-high", parameters=scale_to_reactor(*fits))
    nominal = evaluate(ENV, "pi", 1, scenario="paper-high")
    assert scaled.mean_cost == pytest.approx(nominal.mean_cost, rel=1e-3)


def test_another_fit_changes_the_reactor():
    flows = scale_to_reactor(make_model("conductivity", "low").values)
    assert gym.make(ENV, parameters=flows).unwrapped.plant.parameters.exchange_2 > 7000
    assert_follows_a_stiff_solver(actions("random", 30), "paper-multiple", **flows)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"max_airflow": 100}, "steady_airflow is 168"),
        ({"exchange_1": 0}, "above 0"),
        ({"step": 1e6}, "Set step below"),
    ],
)
def test_an_impossible_reactor_is_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV, parameters=parameters)


@pytest.mark.slow
def test_a_step_needs_no_scipy():
    code = (
        f"import sys, gymnasium; env = gymnasium.make('water_envs:{ENV}', scenario='mismatch');"
        "env.reset(); env.step([0.0]); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
