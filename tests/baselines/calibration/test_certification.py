import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baselines.calibration import fit
from baselines.calibration.certification import Case, prove
from baselines.calibration.mixing import certify
from baselines.calibration.mixing.cases import cases_for
from baselines.calibration.problem import Problem
from baselines.calibration.program import Program
from baselines.calibration.rational import approximate
from water_envs import InputError
from water_envs.errors import MissingExtraError
from water_envs.nitrification.mixing import make_model
from water_envs.nitrification.mixing.experiments import paper_samples, simulate_experiment

pytest.importorskip("pyscipopt")

ZONES = ("high", "middle", "low")
MODELS = [(q, zone) for q in ("conductivity", "ph") for zone in ZONES] + [("temperature", None)]


def paper_fit(quantity, injection, **options):
    model = make_model(quantity, injection)
    time, readings = simulate_experiment(model, **options)
    rows = paper_samples(model, readings) if injection else slice(None)
    return fit(model, time[rows], readings[rows], starts=2)


def bound_at(case, problem, values, unit, error):
    """The formulation's least squared error with the parameters held; 4·error if it has none."""
    program = Program(problem, unit, 4 * error, tolerance=0.01 * np.sqrt(error))
    case.formulate(program)
    for name, (expression, power) in program._parameters.items():
        program.equate(expression / values[name] ** power, 1.0)
    outcome = program.solve(seconds=20, nodes=5)
    return outcome.lower_bound


def check_no_formulation_overstates(model, values, rng):
    """With little noise, a wrong equation or an optimistic error bound would stand out."""
    time = np.array([-1, 0, 0.7, 2, 4, 6, 8, 9, 12, 20, 36, 37, 50, 90, 200])
    exact = model.predict(time, values)
    noise = 3e-4 * np.ptp(exact)
    readings = exact + rng.normal(0, noise, exact.shape)
    readings[4, 1] = np.nan
    problem, error = Problem(model, time, readings), np.nansum((readings - exact) ** 2)
    cases = cases_for(problem)
    stay = values.get("U")
    if model.quantity == "pH":
        zone = model.injection_zone
        stay = model.capacities(values)[zone] / model.flows(values)[3, zone]
    if stay is not None:
        cases = [c for c in cases if c.formulate.args[1][1] * (1 + 1e-9) >= stay][:1]
    (case,) = cases
    for cover in filter(None, ([case], case.parts)):
        bound = min(bound_at(each, problem, values, noise, error) for each in cover)
        assert bound <= error
    return bound / error


@pytest.mark.parametrize(
    ("quantity", "injection"),
    [
        pytest.param(*m, marks=[pytest.mark.slow] * (m in [("ph", "high"), ("ph", "low")]))
        for m in MODELS
    ],
)
@pytest.mark.parametrize("seed", [0, 3])
def test_formulations_admit_any_parameters_with_their_true_error(quantity, injection, seed):
    model = make_model(quantity, injection)
    rng = np.random.default_rng(seed)
    # A third of the values lie on each bound, where the error bounds are under most strain.
    places = np.clip(rng.uniform(-1, 2, len(model.parameters)), 0, 1)
    pairs = zip(model.parameters, places, strict=True)
    values = {p.name: p.bounds[0] * (p.bounds[1] / p.bounds[0]) ** place for p, place in pairs}
    share = check_no_formulation_overstates(model, values, rng)
    assert share > 0.9 or quantity == "ph"


def test_the_ph_formulation_admits_merging_modes():
    model = make_model("ph", "middle")
    values = model.values | {"kappa1": 0.087, "kappa2": 0.001, "kappa3": 0.001}
    check_no_formulation_overstates(model, values, np.random.default_rng(0))


@given(st.floats(-3, 1), st.floats(0, 2), st.floats(-6, -1), st.sampled_from([0, 1]))
def test_the_rational_error_bound_holds_between_its_nodes(start, decades, accuracy, power):
    def decays(rates):
        return -np.expm1(-np.outer(rates, [0.5, 3, 40, 300]))

    span = (10**start, 10 ** (start + decades))
    series = approximate(decays, [span], 10**accuracy, power=power)
    rates = np.geomspace(*span, 5001)
    factors = [np.ones_like(rates), *((rates - s) / (rates + s) for s in series.poles)]
    terms = np.cumprod(factors, axis=0) / rates**power
    misses = np.linalg.norm(series.basis @ terms - decays(rates).T / rates**power, axis=0)
    assert misses.max() <= series.error
    assert (np.abs(terms).max(axis=1) <= series.sizes).all()


@pytest.mark.parametrize(
    ("quantity", "injection", "gap"),
    [
        ("temperature", None, 0.01),
        ("conductivity", "high", 0.1),
        pytest.param("ph", "low", 0.1, marks=pytest.mark.slow),
    ],
)
def test_proves_the_gap_that_is_asked_for(quantity, injection, gap):
    found = paper_fit(quantity, injection)
    proof = certify(found, gap=gap, time_limit=np.inf)
    assert proof.status == "proved"
    assert (1 - gap) * found.squared_error <= proof.lower_bound <= found.squared_error


def test_the_bound_agrees_with_an_exhaustive_search_when_the_model_misfits():
    model = make_model("temperature")
    time = np.arange(0.0, 600, 20)
    rise = 6 * np.sin(time / 200)
    # For each U, the best Tc has a closed form.
    shapes = -np.expm1(-np.outer(np.linspace(0.5, 5, 20001), time) / (0.16 * 998.19 * 4.18))
    sizes = np.clip(shapes @ rise / np.sum(shapes**2, axis=1), 1.5, 181.5)
    least = 3 * np.sum((sizes[:, None] * shapes - rise) ** 2, axis=1).min()
    proof = certify(
        fit(model, time, 18.5 + np.outer(rise, [1, 1, 1]), starts=2), gap=0.001, time_limit=30
    )
    assert proof.nodes > 0
    assert 0.999 * least * (1 - 1e-6) <= proof.lower_bound <= least


@pytest.mark.parametrize(
    ("quantity", "injection"), [("temperature", None), ("conductivity", "low")]
)
def test_a_poor_fit_is_replaced_and_never_certified(quantity, injection):
    best = paper_fit(quantity, injection)
    problem = best.problem
    corner = np.zeros(len(problem.free))
    error = float(np.sum(problem.residuals(corner) ** 2))
    poor = replace(best, parameters=problem.values(corner), squared_error=error)
    proof = certify(poor, gap=0.1, time_limit=np.inf)
    assert proof.fit.squared_error == pytest.approx(best.squared_error)
    assert 0.9 * best.squared_error * (1 - 1e-6) <= proof.lower_bound <= best.squared_error


def test_out_of_time_nothing_is_claimed():
    proof = certify(paper_fit("ph", "high"), time_limit=1e-9)
    assert (proof.status, proof.lower_bound, proof.gap) == ("time limit", 0, 1)


def test_the_weakest_case_sets_the_bound():
    found = paper_fit("temperature", None)

    def loose(program):
        for name in program.problem.bounds:
            program.parameter(name)
        program.compare(np.zeros((1, 1)), [0.0], np.array([3.0]))

    proof = prove(found, [*cases_for(found.problem), Case(loose)], 0.1, np.inf)
    assert proof.status == "formulation limit"
    assert proof.lower_bound == pytest.approx((3 * found.rms_error) ** 2, rel=0.01)


def test_an_exact_fit_gets_no_relative_proof():
    proof = certify(paper_fit("temperature", None, noise=0))
    assert (proof.status, proof.lower_bound) == ("exact fit", 0)


def test_bad_requests_are_refused(monkeypatch):
    found = paper_fit("temperature", None)
    for options in ({"gap": 0}, {"gap": 10}, {"gap": np.nan}, {"time_limit": -1}):
        with pytest.raises(InputError, match="cannot be"):
            certify(found, **options)
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(MissingExtraError, match=r"\[global\]"):
        certify(found)
    found.problem.model = object()
    with pytest.raises(InputError, match="no global formulation"):
        certify(found)
