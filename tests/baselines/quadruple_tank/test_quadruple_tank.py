"""The quadruple tank's controllers and experiments."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.identification import FeedbackLaw, Model, identify
from baselines.quadruple_tank.experiments import default_model, open_loop
from baselines.quadruple_tank.setpoint_prediction import SetpointPredictor
from water_bench import evaluate
from water_envs import seeds

ENV = "QuadrupleTank-v0"
LEVELS = [f"level_{i}" for i in (1, 2, 3, 4)]
FORMS = ["lmpc", "slmpc", "nmpc"]
POINTS = ["default", "non-minimum-phase"]
# Ten times as tall and a hundred times as wide, with much larger pumps and outlets.
LARGE = {
    **{"height": 200, "level_max": 150, "level_min": 2, "max_voltage": 10, "step": 5},
    **{f"area_{i}": 3000 for i in (1, 2, 3, 4)},
    **{f"outlet_{i}": 1.0 for i in (1, 2, 3, 4)},
    **{"pump_gain_1": 120, "pump_gain_2": 110},
}


def true_terms(p):
    drain = {i: p[f"outlet_{i}"] * np.sqrt(2 * p["gravity"]) for i in (1, 2, 3, 4)}
    flows = {
        1: {"sqrt(level_3)": drain[3], "voltage_1": p["valve_1"] * p["pump_gain_1"]},
        2: {"sqrt(level_4)": drain[4], "voltage_2": p["valve_2"] * p["pump_gain_2"]},
        3: {"voltage_2": (1 - p["valve_2"]) * p["pump_gain_2"]},
        4: {"voltage_1": (1 - p["valve_1"]) * p["pump_gain_1"]},
    }
    return {
        f"level_{i}": {
            term: flow / p[f"area_{i}"]
            for term, flow in {f"sqrt(level_{i})": -drain[i], **flows[i]}.items()
        }
        for i in flows
    }


def assert_finds(found, parameters, rel=0.005):
    for level, terms in true_terms(parameters).items():
        assert found[level] == pytest.approx(terms, rel=rel)


def plant_of(**keywords):
    return gym.make(ENV, **keywords).unwrapped.plant


def run(policy, steps=3000, parameters=(), **keywords):
    parameters = {**dict(parameters), "steps": steps}
    (episode,) = evaluate(
        ENV, policy, 1, seed=seeds.TEST, parameters=parameters, traces=True, **keywords
    ).episodes
    assert episode.solver_failures == 0
    return episode


def levels(episode):
    return np.array([episode.trace[name] for name in LEVELS])


def with_model(name, model):
    return baselines.make(name, gym.make(ENV), model=model)


@pytest.mark.slow
@pytest.mark.parametrize("point", POINTS)
def test_the_papers_experiment_finds_the_ten_terms(cli, point):
    result = cli("identify", ENV, "--scenario", point, "--json").json
    assert_finds(result["coefficients"], plant_of(scenario=point).parameters.as_dict())
    assert max(result["mape"].values()) <= 0.02
    method = result["method"]
    assert (method["threshold"], method["window"], method["rows"]) == (0.01, 2, 1000)
    assert (result["held_out"], result["test_rows"], result["warnings"]) == (True, 1000, [])


def test_the_experiment_applies_the_papers_inputs():
    experiment = open_loop(plant_of())
    np.testing.assert_allclose(experiment.record.x[0], [12.4, 12.7, 1.8, 1.4], atol=1e-5)
    np.testing.assert_allclose(experiment.record.u[[0, 100, 200], 0], [2, 4, 2], atol=1e-6)
    np.testing.assert_allclose(experiment.record.u[[0, 165, 330], 1], [2, 4, 2], atol=1e-6)
    expected = np.repeat([4, 2.2, 2.7, 3], [200, 300, 200, 300])
    np.testing.assert_allclose(experiment.test.u.T, [expected] * 2, atol=1e-6)


def test_under_mismatch_it_finds_the_drawn_plant_and_not_the_nominal(cli):
    env = gym.make(ENV, scenario="mismatch")
    env.reset(seed=7)
    result = cli("identify", ENV, "--scenario", "mismatch", "--seed", 7, "--json").json
    assert_finds(result["coefficients"], env.unwrapped.simulator.truth().coefficients)


@pytest.mark.slow
def test_a_model_from_noisy_data_controls_within_a_tenth_of_nmpc(cli):
    done = cli("identify", ENV, "--scenario", "noisy", "--out", "m.json", "--plot", "m.png")
    assert "1,200 s of square waves" in done.err
    arguments = ("--scenario", "noisy", "--episodes", 1, "--json")
    identified, nominal = (
        cli("evaluate", ENV, policy, *arguments).json["mean_cost"]
        for policy in ("sindy-nmpc,model=m.json", "nmpc")
    )
    assert identified == pytest.approx(nominal, rel=0.1)
    assert identified != nominal


@pytest.mark.slow
@pytest.mark.parametrize("rig", [LARGE, {"step": 5.0}, {"max_voltage": 3.2}, {"area_3": 10.0}])
def test_the_experiment_follows_the_rig(rig):
    plant = plant_of(parameters=rig)
    assert_finds(default_model(plant).coefficients, plant.parameters.as_dict())


@pytest.mark.slow
def test_a_scenario_file_sets_the_rig_of_the_experiment(cli, tmp_path):
    (tmp_path / "s.toml").write_text('base = "non-minimum-phase"\n[parameters]\narea_1 = 40\n')
    result = cli("identify", ENV, "--scenario", "s.toml", "--json").json
    assert_finds(result["coefficients"], plant_of(scenario="s.toml").parameters.as_dict())


def test_the_default_model_is_identified_once():
    assert default_model(plant_of()) is default_model(plant_of(scenario="paper"))


@pytest.mark.parametrize(
    ("point", "voltage", "tanks"), [("default", 3, (1, 2)), ("non-minimum-phase", 3.15, (2, 1))]
)
def test_the_feedback_law_is_found_from_the_closed_loop(cli, point, voltage, tanks):
    cli("identify", ENV, "--feedback", "--scenario", point, "--out", "law.json")
    law = FeedbackLaw.load("law.json").coefficients
    for found, tank in zip(law.values(), tanks, strict=True):
        expected = {"1": voltage, f"setpoint_{tank}": 1, f"level_{tank}": -1}
        assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("QuadrupleTanks-v0",), "Did you mean 'QuadrupleTank-v0'"),
        (("SurgeTank-v0",), "no identification experiment"),
        ((ENV, "--states", "level_1"), "--states is for a log"),
        ((ENV, "--holdout", 0), "--holdout is for a log"),
        ((ENV, "--scenario", "nosy"), "Did you mean 'noisy'"),
        ((ENV, "--seed", -1), "at least 0"),
        (("log.csv", "--states", "a", "--scenario", "noisy"), "--scenario is for an environment"),
    ],
)
def test_identify_refuses_what_does_not_apply(cli, arguments, message):
    done = cli("identify", *arguments)
    assert done.status == 2
    assert message in done.err


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_true_equations_do_not_leak_into_sindy_mpc(form):
    """Told that the pumps are swapped, or that the tanks drain ten times as fast, it does worse."""
    right = default_model(plant_of())
    other = {"voltage_1": "voltage_2", "voltage_2": "voltage_1"}

    def altered(change):
        equations = right.coefficients.items()
        changed = {level: dict(change(*t) for t in terms.items()) for level, terms in equations}
        return replace(right, coefficients=changed)

    swapped = altered(lambda term, value: (other.get(term, term), value))
    leaky = altered(lambda term, value: (term, value if term in other else 10 * value))
    good, *bad = (run(with_model(f"sindy-{form}", m), 900).cost for m in (right, swapped, leaky))
    assert good == pytest.approx(run(form, 900).cost, rel=1e-4)
    assert min(bad) > 1.1 * good


def test_sindy_nmpc_acts_the_same_whatever_rig_it_is_told():
    model, other = default_model(plant_of()), gym.make(ENV, scenario="non-minimum-phase")
    policies = with_model("sindy-nmpc", model), baselines.make("sindy-nmpc", other, model=model)
    np.testing.assert_array_equal(*(levels(run(policy, 300)) for policy in policies))


def test_a_models_order_and_unit_of_time_do_not_matter():
    model = default_model(plant_of())
    per_minute = {
        level: {term: 60 * value for term, value in terms.items()}
        for level, terms in model.coefficients.items()
    }
    other = Model(model.states[::-1], model.inputs[::-1], per_minute, "min")
    paths = [levels(run(with_model("sindy-nmpc", m), 200)) for m in (model, other)]
    np.testing.assert_allclose(*paths, atol=1e-5)


def test_a_model_that_does_not_fit_the_plant_is_refused(tmp_path):
    idle = {level: {level: -1.0} for level in LEVELS}
    FeedbackLaw(["level_1"], ["voltage_1"], {"voltage_1": {"1": 3}}).save(tmp_path / "law.json")
    for model, message in (
        (Model(["h"], ["v"], {"h": {"v": 1}}), "states are h, and the plant's are level_1"),
        (Model(LEVELS, ["pump"], idle), "inputs are pump, and the plant's are voltage_1"),
        (Model(LEVELS, ["voltage_1", "voltage_2"], idle), "No input appears"),
        (tmp_path / "law.json", "not an identified model"),
        (str(tmp_path / "absent.json"), "Cannot read"),
        (identify, "Give an identified Model"),
    ):
        with pytest.raises(ValueError, match=message):
            with_model("sindy-nmpc", model)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [("nmpc", {}), ("sindy-nmpc", {"scenario": "noisy"}), ("slmpc", {}), ("lmpc", {})],
)
@pytest.mark.slow
def test_the_fast_back_end_and_do_mpc_agree(name, keywords):
    """Steps of 0.5 s take the run through saturation, the lower limit and settling."""
    fast, slow = (
        run(f"{name},backend={backend}", 150, {"step": 0.5}, **keywords)
        for backend in ("qp", "do-mpc")
    )
    np.testing.assert_allclose(levels(fast), levels(slow), rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", [*FORMS, "sindy-slmpc", "sindy-nmpc"])
def test_nearly_empty_and_full_tanks_do_not_stop_an_mpc(name):
    """A root's slope grows without bound as a tank empties."""
    env = gym.make(ENV)
    policy, signals = baselines.make(name, env), env.unwrapped.plant.observations
    rng = np.random.default_rng(0)
    observed = np.tile(signals.decode(env.reset(seed=0)[0]), (150, 1))
    observed[:, :4] = rng.choice([-0.1, 0, 1e-6, 1e-4, 0.01, 0.2, 8, 15, 20, 20.1], (150, 4))
    observed[:, 8:10] = rng.choice([0, 0.01, 3, 7], (150, 2))
    assert np.isfinite(policy.predict(signals.encode(observed))[0]).all()
    assert policy.solver_failures == 0


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.slow
def test_tuned_mpc_beats_nmpc(point):
    assert run("tuned-mpc", scenario=point).cost < run("nmpc", scenario=point).cost


@pytest.mark.slow
@pytest.mark.parametrize("valves", [{}, {"valve_1": 0.43, "valve_2": 0.34}])
@pytest.mark.parametrize("rig", [{"step": 10.0}, {**LARGE, "step": 200.0}])
def test_pi_removes_the_offset_on_either_setting(valves, rig):
    """On the wrong pairing, a non-minimum-phase plant would drift away instead."""
    scale = rig.get("level_max", 15) / 15
    data = {"setpoint_1": np.full(2500, 11.0 * scale), "setpoint_2": np.full(2500, 12.0 * scale)}
    episode = run("pi", 2500, {**rig, **valves}, scenario="mismatch", data=data)
    np.testing.assert_allclose(levels(episode)[:2, -1] / scale, [11, 12], atol=0.02)


def test_pi_does_not_wind_up():
    """After a long spell at a set point that it cannot reach, the pump lets go at once."""
    data = {"setpoint_1": np.repeat([19.0, 4.0], [1000, 10]), "setpoint_2": np.full(1010, 8.0)}
    trace = run("pi", 1010, {"step": 1.0, "max_voltage": 3.5}, data=data).trace
    assert trace.voltage_1[999:1001].tolist() == [3.5, 0]


def test_the_expected_set_point_follows_the_chance_of_a_change_and_stops_after_one():
    """Against the share of drawn episodes whose change comes in the next 40 steps."""
    envs = gym.make_vec(ENV, 4000, parameters={"steps": 300})
    predictor, signals = SetpointPredictor(envs.plant, 40), envs.plant.observations
    observed = signals.named(signals.decode(envs.reset(seed=0)[0]))
    memory, present, aims = predictor.start(observed), [], []
    for _ in range(250):
        predictor.observe(observed, memory)
        present.append(observed.setpoint_1)
        aims.append(predictor.setpoints(observed, memory).setpoint_1)
        observed = signals.named(signals.decode(envs.step(np.zeros((4000, 2)))[0]))
    present, aims = np.array(present), np.array(aims)
    changed = present != present[0]
    np.testing.assert_array_equal(aims[changed], present[changed])
    for step in (30, 80, 120, 170):
        waiting = ~changed[step] & (present[0] < 10)
        assert aims[step, waiting].mean() == pytest.approx(
            present[step + 40, waiting].mean(), abs=0.15
        )
