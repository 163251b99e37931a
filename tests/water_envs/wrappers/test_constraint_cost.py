"""The limits as a constraint, apart from the reward."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from water_envs import (
    ActionRepeat,
    ConstraintCost,
    InputError,
)
from water_envs.core.trace.engine import COMPILED_FROM

TANK = "SurgeTank-v0"


@pytest.mark.quick_only("SurgeTank-v0", "Nitrification-v0", "TreatmentPlant-v0")
@pytest.mark.own_equations
def test_the_constrained_reward_is_that_of_a_plant_with_no_penalty(env_id, short):
    plant = gym.make(env_id).unwrapped.plant
    weight = (
        "discharge_weight" if hasattr(plant.parameters, "discharge_weight") else "violation_weight"
    )
    wrapped = ConstraintCost(gym.make(env_id, **short()))
    free = gym.make(env_id, parameters={"steps": 30, weight: 0})
    # Where the limits are on outputs, a plot shows which state lies behind them.
    plotted = {name for panel in plant.panels if panel.limits for name in panel.signals}
    named = {limit.signal for limit in plant.limits}
    limited = [s for s in plant.states if s.name in (named & {*plant.states.names} or plotted)]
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


@pytest.mark.parametrize("rows", [2, COMPILED_FROM])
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
    ("wrap", "message"),
    [
        (lambda env: ConstraintCost(ConstraintCost(env)), "Wrap once"),
        (lambda env: ConstraintCost(ActionRepeat(env, 2)), "that wrapper outside"),
        (scaled_rewards, "changes the reward"),
    ],
)
def test_a_wrapper_that_belongs_outside_is_refused(wrap, message):
    with pytest.raises(InputError, match=message):
        wrap(gym.make(TANK))
