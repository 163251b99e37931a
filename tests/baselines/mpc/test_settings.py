"""Options that follow the step, options that are too large, and Ctrl-C."""

import gc
import signal

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.catalogue import entry
from baselines.mpc.oracle import plan_episode
from baselines.mpc.solvers.choice import solver_for
from water_bench import evaluate
from water_envs import Signal, Transition, seeds

slow = pytest.mark.slow
QUAD, REACTOR = "QuadrupleTank-v0", "Nitrification-v0"
CLASSICAL = {QUAD: ["pi"], REACTOR: ["pi", "tuned-pi", "tuned-constant"]}


def defaults(env_id, **parameters):
    plant = gym.make(env_id, parameters=parameters).unwrapped.plant
    return entry("tuned-mpc", plant).defaults(plant)


@pytest.mark.parametrize("plant_id", CLASSICAL)
def test_the_defaults_are_the_tuned_ones_at_the_tuned_step(plant_id):
    assert defaults(plant_id) == entry("tuned-mpc", gym.make(plant_id).unwrapped.plant).options


def test_times_and_filters_keep_their_duration():
    tuned, doubled = defaults(QUAD), defaults(QUAD, step=0.2)
    assert (doubled["horizon"], doubled["anticipation"]) == (330, 20)
    assert 1 - doubled["state_gain"] == pytest.approx((1 - tuned["state_gain"]) ** 2)
    assert doubled["offset_gain"] == pytest.approx(4 * tuned["offset_gain"], rel=0.03)


def test_no_stage_is_longer_than_the_equations_allow():
    assert defaults(QUAD, area_3=2.8)["prediction_step"] <= 20


def test_the_horizon_of_a_users_plant_follows_its_response(plant_env):
    def horizon(pole):
        def step(state, action, previous, disturbance):
            return Transition({"x": pole * state.x + (1 - pole) * action.u}, state.x**2)

        plant = plant_env(step, [Signal("u", "-", -1, 1)]).plant
        return entry("tuned-mpc", plant).defaults(plant)["horizon"]

    assert horizon(0.5) == 30
    assert horizon(0.95) == pytest.approx(np.log(0.1) / np.log(0.95), abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant_id", "step", "steps", "scenario"),
    [
        (QUAD, 10, 15, "default"),
        pytest.param(QUAD, 0.02, 3000, "default", marks=slow),
        pytest.param(QUAD, 0.05, 1200, "default", marks=slow),
        pytest.param(QUAD, 1, 150, "default", marks=slow),
        pytest.param(QUAD, 10, 60, "mismatch", marks=slow),
        pytest.param(QUAD, 20, 40, "noisy", marks=slow),
        pytest.param(REACTOR, 0.2, 200, "default", marks=slow),
        pytest.param(REACTOR, 2, 200, "default", marks=slow),
        pytest.param(REACTOR, 150, 15, "mismatch", marks=slow),
    ],
)
def test_tuned_mpc_beats_the_classical_controllers_at_any_step(plant_id, step, steps, scenario):
    keywords = {"scenario": scenario, "parameters": {"step": step, "steps": steps}}
    tuned, *classical = (
        evaluate(plant_id, name, 3, seed=seeds.VALIDATION, **keywords).mean_cost
        for name in ("tuned-mpc", *CLASSICAL[plant_id])
    )
    assert tuned <= min(classical)


def test_an_oversized_option_is_refused(env_id):
    env = gym.make(env_id)
    sizes = {"horizon", "moves", "samples", "iterations", "first_step", "prediction_step"}
    for name in baselines.names(env_id):
        for option in sizes & set(entry(name, env.unwrapped.plant).options):
            with pytest.raises(ValueError, match=f"{option} must be at most"):
                baselines.make(name, env, **{option: 1_000_000})


def test_options_that_are_too_large_together_are_refused():
    env = gym.make("SurgeTank-v0", parameters={"steps": 100_001})
    with pytest.raises(ValueError, match="50,000 stages"):
        baselines.make("tuned-mpc", env, horizon=50_000)
    with pytest.raises(ValueError, match="fewer samples"):
        baselines.make("mppi", env, horizon=1000, samples=50_000)
    with pytest.raises(ValueError, match="at most 100,000 steps"):
        plan_episode(env.unwrapped.plant, None)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("tuned-mpc", {}),
        ("tuned-mpc", {"solver": solver_for}),
        pytest.param("mpc", {"backend": "do-mpc"}, marks=slow),
    ],
)
def test_ctrl_c_inside_a_solver_is_a_keyboard_interrupt(name, options):
    env = gym.make("SurgeTank-v0")
    policy, (observation, _) = baselines.make(name, env, **options), env.reset(seed=0)

    def interrupted(delay):
        signal.setitimer(signal.ITIMER_VIRTUAL, delay)
        for _ in range(100):
            policy.predict(observation)

    before = signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    gc.disable()  # Python ignores an interrupt that lands in a callback of the collector.
    try:
        for delay in np.linspace(0.005, 0.02, 10):
            with pytest.raises(KeyboardInterrupt):
                interrupted(delay)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
        gc.enable()
    assert policy.solver_failures == 0
