import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import check_env

from water_envs import ActionRepeat, IncrementalAction, ObservationFeatures

TANK = "SurgeTank-v0"


def all_three(env):
    first, second = env.unwrapped.plant.observations.names[:2]
    features = [{first: 2, second: -2}, {"elapsed": 1}]
    change = 0.6 if env.unwrapped.plant.actions[0].levels else 0.1
    return ObservationFeatures(IncrementalAction(ActionRepeat(env, 4), change), features)


@pytest.mark.continuous_actions
def test_increments_move_by_a_share_of_the_range_and_stop_at_its_end(env_id):
    env = IncrementalAction(gym.make(env_id), max_change=0.1)
    actions, (_, start) = env.unwrapped.plant.actions, env.reset(seed=0)
    for k in range(1, 13):
        info = env.step(np.full(len(actions), 5.0))[-1]
        for a in actions:
            expected = min(a.high, start[a.name] + 0.1 * k * (a.high - a.low))
            assert info[a.name] == pytest.approx(expected, rel=1e-5)


def test_increments_by_name_leave_the_other_actions_absolute():
    env = IncrementalAction(gym.make("TreatmentPlant-v0"), max_change={"booster": 0.1})
    env.reset(seed=0)
    for booster in (15.3, 16.8):  # From 13.8 psi, by half of a tenth of 30 psi.
        info = env.step(np.array([0.5, 0.5, -1, 0, 3]))[-1]
        applied = [info[name] for name in env.unwrapped.plant.actions.names]
        assert applied == pytest.approx([booster, 750, 0, 0.5, 1], rel=1e-5)
    with pytest.raises(ValueError, match="booster"):
        IncrementalAction(gym.make("TreatmentPlant-v0"), max_change={"boster": 0.1})


def test_a_repeat_sums_its_steps_and_stops_at_the_end(env_id, short):
    bare, wrapped = gym.make(env_id, **short(7)), ActionRepeat(gym.make(env_id, **short(7)), 5)
    bare.reset(seed=0)
    wrapped.reset(seed=0)
    action = np.full(bare.action_space.shape, 0.5)
    for count in (5, 2):
        steps = [bare.step(action) for _ in range(count)]
        observation, reward, *flags, info = wrapped.step(action)
        np.testing.assert_array_equal(observation, steps[-1][0])
        assert reward == -info["cost"] == pytest.approx(sum(step[1] for step in steps))
        assert flags == list(steps[-1][2:4])
    assert any(flags)


def test_features_are_weighted_sums(env_id):
    bare = gym.make(env_id).reset(seed=0)[0]
    wrapped = all_three(gym.make(env_id)).reset(seed=0)[0]
    np.testing.assert_allclose(wrapped, [2 * (bare[0] - bare[1]), 0], atol=1e-6)


def test_a_trend_is_the_distance_from_an_exponential_average():
    inflow = np.array([0.5, 0.6, 0.6, 0.6, 0.4])
    env = gym.make("SurgeTank-v0", data={"inflow": inflow}, parameters={"steps": 5})
    env = ObservationFeatures(env, [], [({"inflow": 5}, 1), ({"inflow": 5}, 2)])
    for _ in range(2):
        seen = [env.reset()[0], *(env.step([0.0])[0] for _ in range(4))]
        expected = [[0, 0], [1, 1], [0, 0.5], [0, 0.25], [-2, -1.875]]
        np.testing.assert_allclose(seen, expected, atol=1e-6)


def test_an_excess_is_how_far_a_sum_is_over_its_threshold():
    env = gym.make("SurgeTank-v0", data={"inflow": [0.5, 0.6, 0.8]}, parameters={"steps": 3})
    env = ObservationFeatures(env, [{"inflow": 1}], [({"inflow": 1}, 1)], [({"inflow": 5}, 1.5)])
    seen = [env.reset()[0], *(env.step([0.0])[0] for _ in range(2))]
    np.testing.assert_allclose(seen, [[0, 0, 0], [0.2, 0, 0.2], [0.6, 1.5, 0.4]], atol=1e-6)


@pytest.mark.quick_only("SurgeTank-v0", "TreatmentPlant-v0")
def test_a_wrapped_batch_equals_wrapped_single_environments(env_id, short):
    native = all_three(gym.make_vec(env_id, 2, **short(10)))
    listed = gym.vector.SyncVectorEnv([lambda: all_three(gym.make(env_id, **short(10)))] * 2)
    assert native.observation_space == listed.observation_space
    np.testing.assert_allclose(native.reset(seed=3)[0], listed.reset(seed=3)[0])
    native.action_space.seed(0)
    for _ in range(9):
        action = native.action_space.sample()
        for ours, theirs in zip(native.step(action)[:4], listed.step(action)[:4], strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)


@pytest.mark.filterwarnings("ignore")  # The checker warns of any wrapper.
@pytest.mark.quick_only("SurgeTank-v0")
def test_a_wrapped_environment_is_checked_copied_and_remade_from_its_spec(env_id):
    env = all_three(gym.make(env_id))
    check_env(env, skip_render_check=True)
    remade = gym.make(env.spec)
    remade.reset(seed=0)
    env.reset(seed=0)
    twins = [remade, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    action = np.ones(env.action_space.shape)
    expected = env.step(action)
    for twin in twins:
        np.testing.assert_equal(twin.step(action), expected)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda env: IncrementalAction(env, 0), "above 0"),
        (lambda env: IncrementalAction(env, [0.1, 0.1]), "one for each of: outflow"),
        (lambda env: ActionRepeat(env, 1.5), "whole"),
        (lambda env: ObservationFeatures(env, [{"levl": 1}]), "Did you mean 'level'"),
        (lambda env: ObservationFeatures(env, [], [{"level": 1}]), "weights and a time"),
        (lambda env: ObservationFeatures(ActionRepeat(env, 2), [], [({}, 2)]), "outside"),
        (lambda env: all_three(all_three(env)), "Wrap once"),
        (lambda _: IncrementalAction(gym.make("Pendulum-v1")), "one of our environments"),
        (lambda env: (w := IncrementalAction(env), w.reset(), w.step([np.nan])), "NaN"),
    ],
)
def test_bad_input_is_refused(wrap, message):
    with pytest.raises(ValueError, match=message):
        wrap(gym.make("SurgeTank-v0"))


def test_a_repeat_stops_at_a_time_limit_and_starts_the_next_episode_whole():
    env = ActionRepeat(wrappers.Autoreset(gym.make(TANK, max_episode_steps=7)), 5)
    env.reset(seed=0)
    steps = [env.step([0.0]) for _ in range(4)]
    assert [step[4]["time"] for step in steps] == pytest.approx([0.5, 0.7, 0, 0.5])
    assert [step[3] for step in steps] == [False, True, False, False]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: IncrementalAction(wrappers.RescaleAction(env, np.float32(0), np.float32(1))),
        lambda env: IncrementalAction(wrappers.StickyAction(env, 0.5)),
        lambda env: IncrementalAction(IncrementalAction(env)),
        lambda env: ObservationFeatures(wrappers.NormalizeObservation(env), [{"level": 1}]),
        lambda _: IncrementalAction(wrappers.vector.RescaleAction(gym.make_vec(TANK), 0.0, 1.0)),
        lambda _: ActionRepeat(wrappers.vector.DictInfoToList(gym.make_vec(TANK)), 2),
    ],
)
@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_a_wrapper_of_ours_refuses_one_that_changes_what_it_relies_on(wrap):
    with pytest.raises(ValueError, match="outside"):
        wrap(gym.make(TANK))


def test_increments_hold_over_wrappers_that_leave_actions_alone():
    env = IncrementalAction(wrappers.NormalizeObservation(wrappers.ClipAction(gym.make(TANK))))
    assert env.action_space == gym.make(TANK).action_space
    start = env.reset(seed=0)[1]["outflow"]
    assert env.step([0.0])[4]["outflow"] == pytest.approx(start)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_separate_environments_get_a_hint_that_works(mode):
    envs = gym.make_vec(f"water_envs:{TANK}", 1, mode, wrappers=[IncrementalAction])
    try:
        with pytest.raises(ValueError, match=r"without vectorization_mode.*wrappers=\["):
            IncrementalAction(envs)
    finally:
        envs.close()
