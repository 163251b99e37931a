"""What `tuned-mpc` makes of disturbances: hidden ones, drifting ones, and a user's model."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.mpc.estimation.filters import KalmanFilter, Taken
from baselines.mpc.estimation.trend import Trend
from water_envs import Signal, Signals, Transition, Values, ops
from water_envs.core.trace.step import coefficients


def hidden_step(k):
    return np.where(k < 5, 0.0, 0.4)


def lag(state, action, previous, disturbance):
    (x,) = ops.rk4(lambda z: [action.u + disturbance.d - z[0]], [state.x], 0.4)
    return Transition({"x": x}, (x - 0.5) ** 2 + 0.1 * (action.u - previous.u) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("rules", [{}, {"delay": 6, "max_move": 0.1}])
def test_a_hidden_disturbance_leaves_no_steady_error(plant_env, play, rules):
    action = Signal("u", "-", -1, 1, **rules)
    env = plant_env(lag, [action], None, {"d": hidden_step}, steps=90, observed=("x",))
    assert play(env, baselines.make("tuned-mpc", env, horizon=8)).x[-1] == pytest.approx(0.5, 2e-3)


@pytest.mark.slow
def test_a_wrong_model_leaves_no_steady_error(plant_env, play):
    """The gauge reads 0.3 high, which no disturbance of the model can explain."""
    action = Signal("u", "-", -1, 1, delay=4)
    env = plant_env(lag, [action], None, {"d": 0.0}, {"x": 0.3}, steps=150)
    policy = baselines.make("tuned-mpc", env, horizon=8, offset_gain=0.1)
    assert play(env, policy).x[-1] + 0.3 == pytest.approx(0.5, 2e-3)


@pytest.mark.slow
def test_a_hidden_state_is_estimated_from_an_output(plant_env, play):
    def step(state, action, previous, disturbance):
        moved = lag(state, action, previous, disturbance)
        pipe = 0.5 * state.pipe + 0.5 * state.x
        return Transition({**moved.state, "pipe": pipe}, moved.cost, outputs={"probe": 2 * pipe})

    env = plant_env(
        step,
        [Signal("u", "-", -1, 1)],
        {"x": 1.0, "pipe": 0.0},
        {"d": hidden_step},
        steps=90,
        outputs=Signals(Signal("probe", "-", -4, 4)),
        observed=("probe",),
    )
    assert play(env, baselines.make("tuned-mpc", env, horizon=8)).x[-1] == pytest.approx(0.5, 2e-3)


def test_a_lost_reading_does_not_wind_the_estimate_up(plant_env, play):
    """The probe is lost while the state is still far from its set point."""
    errors = {"x": lambda k: np.where((k >= 3) & (k < 35), np.nan, 0.0)}
    action = Signal("u", "-", -1, 1, delay=3)
    env = plant_env(lag, [action], None, {"d": 0.2}, errors, steps=40, observed=("x",))
    trace = play(env, baselines.make("tuned-mpc", env, horizon=8))
    assert trace.x[20:] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("coarse", "stuck", "steps", "believed"),
    [(1, 1.5, 60, False), (1, 2.0, 60, True), (1, 1.5, 300, True), (3, 1.5, 60, True)],
)
def test_a_repeated_reading_is_believed_unless_it_looks_lost(
    plant_env, coarse, stuck, steps, believed
):
    plant = plant_env(lag, [Signal("u", "-", -1, 1)], None, {"d": 0.0}).plant
    kalman = KalmanFilter(plant, coefficients(plant), 0.5, 0.05)
    estimate, nothing = kalman.start(Values(x=0.0), np.zeros(1)), np.zeros(1)
    for reading in [*np.linspace(0.01, 0.02, 30).repeat(coarse), *[stuck] * steps]:
        kalman.update(estimate, Taken(nothing, nothing, nothing, ()), Values(x=reading))
    assert (estimate.state[0] == pytest.approx(stuck, abs=0.02)) == believed


@pytest.mark.parametrize(
    ("series", "expected"),
    [(0.01 * np.arange(40), 0.39 + 0.01 * np.arange(5)), (np.repeat([0.0, 1, 0, 1], 13)[:40], 1)],
)
def test_a_drift_is_extrapolated_and_a_jump_held(plant_env, series, expected):
    model = Trend(plant_env(lag, [Signal("u", "-", -1, 1)], None, {"d": 0.0}).plant)
    for value in series:
        model.observe(Values(d=value))
    np.testing.assert_allclose(model.forecast(5)["d"], expected, atol=0.003)


class Foreseeing(baselines.DisturbanceModel):
    def forecast(self, steps):
        return {"d": hidden_step(self.plant.step_number(self.observed.elapsed) + np.arange(steps))}


@pytest.mark.parametrize("name", ["tuned-mpc", "mppi"])
def test_a_users_model_is_planned_on(plant_env, play, name):
    env = plant_env(
        lag, [Signal("u", "-", -1, 1, delay=3)], {"x": 0.0}, {"d": hidden_step}, steps=14
    )
    told, untold = (
        play(env, baselines.make(name, env, **parts)).x[5:]
        for parts in ({"disturbance_model": Foreseeing}, {})
    )
    assert told.max() < 0.55 < 0.7 < untold.max()


@pytest.mark.own_equations
def test_what_a_users_model_leaves_out_is_forecast_as_usual(env_id, short, play):
    class Silent(baselines.DisturbanceModel):
        def forecast(self, steps):
            return {}

    env = gym.make(env_id, **short(6)).unwrapped
    usual, own = (
        baselines.make("tuned-mpc", env, **p) for p in ({}, {"disturbance_model": Silent})
    )
    assert play(env, own).cost == pytest.approx(play(env, usual).cost, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        ({"e": 0.0}, "Unknown disturbance from Wrong.forecast: 'e'"),
        ({"d": np.nan}, "one finite number"),
        ({"d": np.zeros(77)}, "one finite number"),
        ([0.0], "by name"),
    ],
)
def test_a_wrong_forecast_is_refused(plant_env, play, forecast, message):
    class Wrong(baselines.DisturbanceModel):
        def forecast(self, steps):
            return forecast

    env = plant_env(lag, [Signal("u", "-", -1, 1)], None, {"d": 0.0}, steps=3)
    with pytest.raises(ValueError, match=message):
        play(env, baselines.make("tuned-mpc", env, disturbance_model=Wrong))
    with pytest.raises(ValueError, match="must be a subclass"):
        baselines.make("tuned-mpc", env, disturbance_model=Wrong(env.plant))
