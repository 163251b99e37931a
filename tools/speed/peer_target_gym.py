"""TargetGym's four-tank plant, compiled by JAX: stepped from Python, and within one scan."""

from importlib.metadata import version
from typing import Any

import jax
import numpy as np
from target_gym import FourTank

from speed.timing import Figure, Work, against_pendulum

_STEPS = 500


def measure(seconds: float) -> list[Figure]:
    name = f"TargetGym {version('target-gym')}"
    return [
        against_pendulum(name, what, _work(rows, scanned), seconds)
        for what, rows, scanned in (
            ("four tanks, one", 1, False),
            ("batch of 256", 256, False),
            ("batch of 1,024", 1024, False),
            ("batch of 4,096", 4096, False),
            ("batch of 16,384", 16_384, False),
            ("batch of 4,096, in one JAX scan", 4096, True),
        )
    ]


def _work(rows: int, scanned: bool) -> Work:
    env, keys = FourTank(), jax.random.split(jax.random.PRNGKey(0), rows)
    reset, step = jax.jit(jax.vmap(env.reset)), jax.jit(jax.vmap(env.step))
    actions = np.random.default_rng(0).uniform(-1, 1, (_STEPS, rows, 2)).astype(np.float32)

    @jax.jit
    def scan(state: Any, actions: Any) -> Any:
        def once(state: Any, action: Any) -> Any:
            observation, state, reward, *_ = step(keys, state, action)
            return state, (observation, reward)

        return jax.lax.scan(once, state, actions)

    def work() -> int:
        _, state = reset(keys)
        if scanned:
            jax.block_until_ready(scan(state, actions))
        else:
            for action in actions:
                observation, state, reward, *_ = step(keys, state, action)
                np.asarray(observation), np.asarray(reward)
        return rows * _STEPS

    return work
