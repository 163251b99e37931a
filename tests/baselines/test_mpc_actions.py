"""`MpcActions`, against MPCs that were made with each setting from the start."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agents
import baselines
import water_bench
from baselines import MpcActions
from water_envs import InputError, seeds
from water_envs.wrappers import ActionRepeat, IncrementalAction

SHORT = {"parameters": {"steps": 20}}
RANGES = {"move_weight": (10, 1000), "margin": (0, 0.1)}


def wrapped(steps=20, ranges=RANGES, **options):
    return MpcActions(gym.make("SurgeTank-v0", parameters={"steps": steps}), ranges, **options)


def cost_of(env, act, steps, seed=0):
    observation, cost = env.reset(seed=seeds.VALIDATION + seed)[0], 0.0
    for _ in range(steps):
        observation, reward, *_, info = env.step(act(observation))
        assert reward == pytest.approx(-info["cost"])
        cost -= reward
    return cost


@pytest.mark.parametrize(
    ("track", "ranges", "action", "parameters", "options"),
    [
        ("SurgeTank-v0", {"move_weight": (10, 1000)}, [0], {"move_weight": 100}, {}),
        ("SurgeTank-v0", {"margin": (0.3, 0.5), "level_max": (0.7, 0.9)}, [-0.8, 0],
            {"level_max": 0.8}, {"margin": 0.32}),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [
            ("SewageBasin-v0", {"move_weight": (1e3, 1e5), "margin": (0, 0.4)}, [-1, 7],
                {"move_weight": 1e3}, {"margin": 0.4}),
            ("Nitrification-v0", {"air_weight": (0, 1e3)}, [1], {"air_weight": 1e3}, {}),
            ("Bsm1-v0", {"violation_weight": (0, 100)}, [-1], {"violation_weight": 0}, {}),
            ("Net3-v0", {"water_value": (0, 4), "margin": (0, 0.5)}, [1, 0],
                {"water_value": 4}, {"margin": 0.25}),
        ]),
    ],
)  # fmt: skip
def test_a_held_action_gives_the_mpc_with_those_settings(
    track, ranges, action, parameters, options
):
    bare, steered = gym.make(track), MpcActions(gym.make(track), ranges)
    told = baselines.make("tuned-mpc", gym.make(track, parameters=parameters), **options)
    usual, actions = baselines.make("tuned-mpc", bare), bare.unwrapped.plant.actions
    cost = cost_of(steered, lambda _: action, 3)
    assert cost == pytest.approx(cost_of(bare, lambda o: told.predict(o)[0], 3), rel=1e-3)
    cost_of(bare, lambda o: usual.predict(o)[0], 3)
    given, same, other = (
        actions.encode(actions.stack({name: each.plan[name] for name in actions.names}))
        for each in (steered, told, usual)
    )
    assert np.abs(given - same).max() < 0.01 * np.abs(given - other).max()


def test_a_set_point_is_followed_at_once_and_the_reward_keeps_the_true_one():
    env = MpcActions(gym.make("SurgeTank-v0", scenario="paper-1"), {"setpoint": (0.3, 0.7)})
    env.reset(seed=0)
    env.step([0.0])
    assert env.step([1.0])[4]["outflow"] < 0.49
    for _ in range(100):
        _, reward, *_, info = env.step([1.0])
    assert (info["level"], info["setpoint"], reward) == pytest.approx((0.7, 0.5, -0.04), abs=2e-3)
    np.testing.assert_allclose(env.plan.setpoint, 0.7)


@pytest.mark.slow
def test_each_row_of_a_batch_has_its_own_settings():
    envs = MpcActions(gym.make_vec("SurgeTank-v0", 2, **SHORT), RANGES)
    actions = np.array([[-1, 0], [1, 1]], dtype=np.float32)
    envs.reset(seed=seeds.VALIDATION)
    costs = -sum(envs.step(actions)[1] for _ in range(10))
    alone = [cost_of(wrapped(), lambda _, i=i: actions[i], 10, seed=i) for i in (0, 1)]
    assert costs == pytest.approx(alone)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_carries_on_alike(copied):
    env = wrapped()
    cost_of(env, lambda _: [0.3, -0.2], 7)
    twin = copied(env)
    for action in ([0.3, -0.2], [-1, 1], [0.5, 0]):
        assert twin.step(action)[1] == env.step(action)[1]


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({"move_wieght": (1, 2)}, {}, "Choose from: margin, setpoint, area, .*move_weight"),
        ({"inflow": (0, 1)}, {}, "Unknown setting"),
        ({"max_outflow": (1, 2)}, {}, "Unknown setting"),
        ({"steps": (10, 20)}, {}, "Unknown setting"),
        ({"horizon": (10, 20)}, {}, "Unknown setting"),
        ({"move_weight": (2, 1)}, {}, "low end first"),
        ({"move_weight": (-1, 1)}, {}, "at least 0"),
        ({"move_weight": (1, np.inf)}, {}, "finite"),
        ({"move_weight": 3}, {}, "two numbers"),
        ({"setpoint": (0, 3)}, {}, "within 0 to 1"),
        ({}, {}, "Give a range"),
        (["margin"], {}, "Give a range"),
        (RANGES, {"horizn": 3}, "Did you mean 'horizon'"),
    ],
)
def test_bad_names_and_ranges_are_refused(ranges, options, message):
    with pytest.raises(InputError, match=message):
        wrapped(ranges=ranges, **options)


def test_it_goes_inside_whatever_changes_or_repeats_actions():
    env = gym.make("SurgeTank-v0")
    for inner in (IncrementalAction(env), ActionRepeat(env, 2)):
        with pytest.raises(InputError, match="outside"):
            MpcActions(inner, RANGES)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
def test_it_passes_both_checkers():
    check_env(wrapped(), skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(wrapped())


def untrained_model(env):
    """Its weights are large, so that its actions vary with what it sees."""
    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", env, seed=0)
    model.policy.action_net.weight.data *= 200
    return model


def score(policy, steps=20):
    keywords = {"seed": seeds.VALIDATION, "parameters": {"steps": steps}}
    return water_bench.evaluate("SurgeTank-v0", policy, 2, **keywords).mean_cost


def played(model, env, steps):
    def act(observation):
        return model.predict(observation, deterministic=True)[0]

    return np.mean([cost_of(env, act, steps, seed) for seed in (0, 1)])


@pytest.mark.slow
def test_a_model_is_scored_as_it_was_trained_as_an_object_and_exported(tmp_path):
    model = untrained_model(ActionRepeat(wrapped(horizon=12), 2))
    expected = played(model, ActionRepeat(wrapped(horizon=12), 2), 10)
    agents.export(model, tmp_path / "agent")
    assert [score(model), score(tmp_path / "agent")] == pytest.approx([expected] * 2, rel=1e-4)
    longer = played(model, ActionRepeat(wrapped(60, horizon=12), 2), 30)
    assert [score(model, 60), score(tmp_path / "agent", 60)] == pytest.approx(
        [longer] * 2, rel=1e-4
    )
    entries = {"object": model, "folder": str(tmp_path / "agent")}
    keywords = {"against": [], "seed": seeds.VALIDATION, "jobs": 1, **SHORT}
    for row in water_bench.rank("SurgeTank-v0", entries, 2, **keywords).rows:
        assert row.mean_cost == pytest.approx(expected, rel=1e-4)
        assert row.help == "it learnt to set the move_weight, margin of tuned-mpc"
    with pytest.raises(InputError, match="runs only in episodes"):
        water_bench.live("SurgeTank-v0", tmp_path / "agent")


@pytest.mark.slow
def test_a_saved_model_is_refused_without_its_wrapper_though_the_shapes_fit(tmp_path):
    ranges = {"move_weight": (10, 1000)}
    model = untrained_model(wrapped(ranges=ranges))
    model.save(tmp_path / "model.zip")
    loaded = type(model).load(tmp_path / "model.zip")
    for refused in (
        lambda: score(tmp_path / "model.zip"),
        lambda: score(loaded),
        lambda: agents.as_trained(loaded, wrapped(ranges={"move_weight": (1, 10)})),
    ):
        with pytest.raises(InputError, match=r'trained in MpcActions\(env, {"move_weight": \[10'):
            refused()
    assert score(agents.as_trained(loaded, wrapped(ranges=ranges))) == score(model)


@pytest.mark.slow
def test_with_a_terminal_cost_a_model_is_scored_but_not_exported(tmp_path):
    options = {"horizon": 5, "terminal_cost": lambda state: 50 * (state.level - 0.6) ** 2}
    model = untrained_model(wrapped(**options))
    assert score(model) == pytest.approx(played(model, wrapped(**options), 20), rel=1e-4)
    with pytest.raises(InputError, match="terminal_cost is Python"):
        agents.export(model, tmp_path / "agent")
    assert not (tmp_path / "agent").exists()
