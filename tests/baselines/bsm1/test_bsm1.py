import datetime as dt

import gymnasium as gym
import numpy as np
import pytest

import baselines
import water_bench
from baselines.bsm1.influent_model import InfluentModel
from water_envs import seeds
from water_envs.bsm1.influent import CONSTANT_INFLUENT

ENV, DAY = "Bsm1-v0", 96
pytestmark = pytest.mark.slow


def play(env, policy, shown=lambda observation: observation):
    """An episode's observations by name, its actions and its cost."""
    observations, actions, cost = [env.reset(seed=seeds.VALIDATION)[0]], [], 0.0
    for _ in range(env.unwrapped.plant.parameters.steps):
        actions.append(policy.predict(shown(observations[-1].copy()))[0])
        observation, reward, *_ = env.step(actions[-1])
        observations.append(observation)
        cost -= reward
    signals = env.unwrapped.plant.observations
    return signals.named(signals.decode(observations)), np.array(actions), cost


def test_pi_holds_the_benchmarks_set_points(short):
    env = gym.make(ENV, scenario="dry", **short(3 * DAY))
    seen, _, _ = play(env, baselines.make("pi", env))
    assert np.median(seen.so_5[DAY:]) == pytest.approx(2, abs=0.1)
    assert np.median(seen.sno_2[DAY:]) == pytest.approx(1, abs=0.1)
    assert [*seen.kla_3[1:], *seen.kla_4[1:]] == pytest.approx([240] * 6 * DAY)


def test_each_row_beats_the_last_and_the_mpc_finds_the_true_oxygen_transfer(short):
    env = gym.make(ENV, scenario="mismatch", split="validation", **short(3 * DAY))
    policies = [baselines.make(name, env) for name in ("pi", "cascade", "tuned-mpc")]
    pi, cascade, mpc = (play(env, policy)[2] for policy in policies)
    assert mpc < 0.98 * cascade
    assert cascade < 0.95 * pi
    true, transfer = env.unwrapped.drawn()[1], policies[-1]._memories[0].estimate.state[-2]
    assert abs(transfer - true["oxygen_transfer"]) < abs(1 - true["oxygen_transfer"]) / 3


@pytest.mark.parametrize("name", ["cascade", "tuned-mpc"])
def test_no_row_reads_the_episodes_clock(name, short):
    def frozen(observation):
        observation[-1] = 0.01 * bool(observation[-1])
        return observation

    env = gym.make(ENV, scenario="noisy", **short())
    policy = baselines.make(name, env)
    np.testing.assert_array_equal(play(env, policy)[1], play(env, policy, frozen)[1])


def test_the_forecast_beats_the_constant_influent_on_validation_days(short):
    env = gym.make(ENV, split="validation", **short(3 * DAY))
    seen, _, _ = play(env, baselines.make("open-loop", env))
    plant, true = env.unwrapped.plant, env.unwrapped.simulator.truth().disturbances
    model, errors = InfluentModel(plant), []
    for k in range(2 * DAY):
        model.observe(type(seen)({name: values[k] for name, values in seen.items()}))
        errors.append(plant.disturbances.stack(model.forecast(24)) - true[k : k + 24])
    constant = true[: 2 * DAY] - plant.disturbances.stack(CONSTANT_INFLUENT)
    ratios = np.mean(np.square(errors), axis=(0, 1)) / np.mean(constant**2, axis=0)
    # Soluble inerts follow neither sensor, and change no plan.
    assert np.delete(ratios, plant.disturbances.index("si_in")).max() < 1


@pytest.mark.parametrize("name", ["cascade", "tuned-mpc"])
def test_live_acts_as_in_an_episode(name, short):
    env = gym.make(ENV, scenario="dry", **short(48))
    plant, (seen, actions, _) = env.unwrapped.plant, play(env, baselines.make(name, env))
    controller, monday = water_bench.live(ENV, name, handover=0), dt.datetime(2024, 1, 1)
    for k, action in enumerate(actions[:8]):
        readings = {n: seen[n][k] for n in plant.observed if n not in plant.previews.names}
        sent = controller.step(time=monday + dt.timedelta(minutes=15 * k), **readings)
        assert plant.actions.encode(sent) == pytest.approx(action, abs=0.02)
