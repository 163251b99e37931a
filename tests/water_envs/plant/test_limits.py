"""Limits, as a penalty, as a constraint and in the symbolic step."""

import copy
import pickle

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from water_envs import (
    ActionRepeat,
    ConstraintCost,
    Episode,
    InputError,
    Limit,
    Loop,
    Plant,
    Scenario,
    Signal,
    Signals,
    Transition,
    symbolic_step,
)
from water_envs.core.env import PlantEnv
from water_envs.core.trace.engines import NUMPY_FROM_ROWS

TANK = "SurgeTank-v0"


class Follower(Plant):
    states = Signals(Signal("x", "m", -1, 1))
    actions = Signals(Signal("u", "m", -1, 1))
    outputs = Signals(Signal("y", "m", -2, 2))
    scenarios = {"default": Scenario("", lambda plant, draws: Episode({"x": 0}, {"u": 0}))}  # noqa: RUF012

    def step(self, state, action, previous, disturbance, c):
        return Transition({"x": action.u}, 0.125, outputs={"y": 2 * action.u})


def follower(**members):
    return PlantEnv(type("Own", (Follower,), members))


@pytest.mark.parametrize(
    ("u", "violation", "penalty"), [(0.25, 0, 0), (-0.75, 0.25, 0.75), (1, 0.5 + 1, 1.5 + 5)]
)
def test_limits_give_the_violation_the_penalty_and_the_margins(u, violation, penalty):
    limits = (Limit("x", -0.5, 0.5, 3), Limit("y", high="step", weight=5, squared=True))
    bare, wrapped = follower(limits=limits), ConstraintCost(follower(limits=limits))
    bare.reset()
    assert wrapped.reset()[1]["y_high_margin"] == 1
    _, reward, _, _, info = bare.step([u])
    assert (-reward, info["violation"]) == (0.125 + penalty, violation)
    _, reward, _, _, info = wrapped.step([u])
    assert (-reward, info["cost"], info["penalty"]) == (0.125, violation, penalty)
    margins = [info[f"{name}_margin"] for name in ("x_low", "x_high", "y_high")]
    assert margins == [u + 0.5, 0.5 - u, 1 - 2 * u]
    assert [panel.limits for panel in bare.plant.panels] == [(-0.5, 0.5), (1,), ()]


@pytest.mark.quick_only("SurgeTank-v0", "Nitrification-v0", "TreatmentPlant-v0")
def test_the_constrained_reward_is_that_of_a_plant_with_no_penalty(env_id, short):
    plant = gym.make(env_id).unwrapped.plant
    weight = (
        "discharge_weight" if hasattr(plant.parameters, "discharge_weight") else "violation_weight"
    )
    wrapped = ConstraintCost(gym.make(env_id, **short()))
    free = gym.make(env_id, parameters={"steps": 30, weight: 0})
    limited = [plant.states[limit.signal] for limit in plant.limits]
    options = {"state": {signal.name: signal.high for signal in limited}}
    wrapped.reset(seed=0, options=options)
    free.reset(seed=0, options=options)
    costs = []
    for action in np.random.default_rng(0).uniform(-1, 1, (30, len(plant.actions))):
        (*ours, info), (*theirs, bare) = wrapped.step(action), free.step(action)
        np.testing.assert_array_equal(ours[0], theirs[0])
        assert ours[1:] == pytest.approx(theirs[1:], rel=1e-9, abs=1e-9)
        outside = sum(max(0, -info[name]) for name in plant.margin_signals.names)
        assert info["cost"] == bare["violation"] == pytest.approx(outside)
        costs.append(info["cost"])
    assert costs[0] > 0


@pytest.mark.parametrize("rows", [2, NUMPY_FROM_ROWS])
def test_a_constrained_batch_equals_single_environments_across_an_end(rows, short):
    keywords = {"randomise": {"level_max": (0.52, 0.6)}, **short(6)}
    native = ActionRepeat(ConstraintCost(gym.make_vec(TANK, rows, **keywords)), 2)
    listed = gym.make_vec(
        TANK, 2, "sync", wrappers=[ConstraintCost, lambda env: ActionRepeat(env, 2)], **keywords
    )
    native.reset(seed=0)
    listed.reset(seed=0)
    penalties = 0
    for _ in range(7):
        _, reward, _, _, info = native.step(np.full((rows, 1), -1.0))
        _, expected, _, _, theirs = listed.step(np.full((2, 1), -1.0))
        np.testing.assert_allclose(reward[:2], expected)
        assert set(info) == set(theirs)
        for name, values in theirs.items():
            np.testing.assert_allclose(info[name][:2], values)
        penalties += info["penalty"][0]
    assert penalties > 0


@pytest.mark.filterwarnings("ignore")  # The checker warns of any wrapper.
def test_a_constrained_environment_is_checked_copied_and_remade_from_its_spec():
    bare = gym.make(TANK)
    bare.reset()
    env = ConstraintCost(bare)
    with pytest.raises(ResetNeeded):
        env.step([0.0])
    copy.deepcopy(env)
    check_env(env, skip_render_check=True)
    remade = gym.make(env.spec)
    remade.reset(seed=0)
    env.reset(seed=0)
    twins = [remade, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = env.step([1.0])
    for twin in twins:
        np.testing.assert_equal(twin.step([1.0]), expected)


def scaled_rewards(env):
    wrapped = ConstraintCost(gym.wrappers.TransformReward(env, lambda reward: reward / 2))
    wrapped.reset()
    wrapped.step([1.0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda env: ConstraintCost(follower()), "declares no limits"),
        (lambda env: ConstraintCost(ConstraintCost(env)), "Wrap once"),
        (lambda env: ConstraintCost(ActionRepeat(env, 2)), "that wrapper outside"),
        (scaled_rewards, "changes the reward"),
        (lambda _: Limit("x"), "no bound"),
        (lambda _: Limit("x", np.nan), "finite"),
        (lambda _: Limit("x", 0, weight=-1), "at least 0"),
        (lambda _: follower(limits=Limit("x", 0)), "must be a tuple"),
        (lambda _: follower(limits=(Limit("x", 0), 1)), "must be a tuple"),
        (lambda _: follower(limits=(Limit("z", 0),)), "Unknown signal to limit 'z'"),
        (lambda _: follower(limits=(Limit("x", "least"),)), "Unknown parameter.*'least'"),
        (lambda _: follower(limits=(Limit("x", 1, 0),)), "must not be above"),
        (lambda _: follower(limits=(Limit("x", 0), Limit("x", 1))), "two low limits"),
        (lambda _: follower(loops=(Loop("z", "u", 0),)), "Unknown observation"),
        (lambda _: follower(loops=(Loop("x", "x", 0),)), "Unknown action"),
        (lambda _: follower(loops=(Loop("x", "u", "target"),)), "Unknown set point"),
        (lambda _: follower(loops=(Loop("x", "u", 0), Loop("y", "u", 0))), "Two loops"),
        (lambda _: follower(limits=(0.4, 3.6)), "limits must be a tuple of water_envs.Limit"),
        (lambda _: follower(loops=3), "loops must be a tuple of water_envs.Loop"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make(gym.make(TANK))


def test_the_symbolic_step_is_the_environments(env_id, short):
    env = gym.make(env_id, **short(24))
    env.reset(seed=0)
    plant, truth, step = env.unwrapped.plant, env.unwrapped.simulator.truth(), symbolic_step(env)
    state, previous = truth.state, truth.action
    for k, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (24, len(plant.actions)))):
        physical, disturbance = plant.actions.decode(action), truth.disturbances[k]
        result = step(state=state, action=physical, previous=previous, disturbance=disturbance)
        state, previous = result["next_state"], result["applied"]
        info = env.step(action)[4]
        cost = result["cost"] + (k == 23) * result["terminal_cost"]
        assert [float(cost), float(result["violation"])] == pytest.approx(
            [info["cost"], info["violation"]]
        )
        assert state.elements() == pytest.approx([info[name] for name in plant.states.names])


def test_the_symbolic_step_has_the_analytic_derivative():
    step = symbolic_step(gym.make_vec(TANK, 2, parameters={"area": 4}))
    outflow = ca.SX.sym("outflow")
    level = step(state=0.5, action=outflow, previous=0.5, disturbance=[0.5, 0.6, 0.6])["next_state"]
    assert ca.Function("slope", [outflow], [ca.jacobian(level, outflow)])(0.3) == -0.1 / 4
