import jax
import jax.numpy as jnp
import pytest

from water_envs import InputError, functional

KEY, STEPS = jax.random.key(0), 5


@pytest.fixture(scope="module")
def made():
    env = functional.make("SurgeTank-v0", parameters={"steps": STEPS})
    return env.gymnax(env.draw(range(2)), separate_flags=True)


def played(env, params, steps):
    """Each step's reward, `terminated`, `truncated` and `info`."""

    def step(state, _):
        _, state, *results = env.step(KEY, state, jnp.zeros(1), params)
        return state, results

    return jax.lax.scan(step, env.reset(KEY, params)[1], length=steps)[1]


@pytest.mark.slow
def test_a_shorter_episode_is_truncated_and_starts_again(made):
    env, params = made
    rewards, terminated, truncated, _ = played(env, params.replace(max_steps_in_episode=3), 6)
    assert truncated.tolist() == [False, False, True] * 2
    assert not terminated.any()
    assert rewards[:3].tolist() == rewards[3:].tolist()


@pytest.mark.parametrize("length", [STEPS + 1, 0, 2.5])
def test_a_length_that_the_episodes_cannot_have_is_refused(made, length):
    env, params = made
    with pytest.raises(InputError, match="max_steps_in_episode"):
        env.reset(KEY, params.replace(max_steps_in_episode=length))


def test_gymnaxs_own_wrappers_work(made):
    purerl = pytest.importorskip("gymnax.wrappers.purerl")
    env, params = made
    wrapped = purerl.LogWrapper(purerl.FlattenObservationWrapper(env))
    assert wrapped.observation_space(params).shape == env.observation_space(params).shape
    rewards, *_, info = played(wrapped, params, STEPS)
    assert info["returned_episode_lengths"][-1] == STEPS
    assert jnp.isclose(info["returned_episode_returns"][-1], rewards.sum(), rtol=1e-5, atol=0)
