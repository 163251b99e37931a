"""Whole episodes of the JAX form in one float32 scan, which keeps every observation and reward."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from speed.timing import Figure, Work, against_pendulum

ROWS = (16, 64, 256, 1024, 4096)
_MOST_BYTES = 500_000_000
"""Batches whose observations would take more than this are not tried."""


def functional(env_id: str, seconds: float) -> Iterator[Figure]:
    """Steps a second against Pendulum-v1's, at the best of several batch sizes."""
    from water_envs import functional

    env = functional.make(env_id)
    sizes = [r for r in ROWS if 4 * r * env.steps * len(env.plant.observations) <= _MOST_BYTES]
    works = {rows: _scans(env, rows) for rows in sizes}
    figures = {
        rows: against_pendulum(env_id, f"batch of {rows:,}", scan, seconds, 200)
        for rows, (scan, _) in works.items()
    }
    best = max(sizes, key=lambda rows: figures[rows].ratio)
    yield figures[best]
    yield against_pendulum(env_id, "the same, drawing its episodes", works[best][1], seconds)


def _scans(env: Any, rows: int) -> tuple[Work, Work]:
    """On episodes that were drawn beforehand, and on ones that it draws itself."""
    import jax

    shape = (env.steps, rows, len(env.plant.actions))
    actions = jax.device_put(np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32))

    @jax.jit
    def scan(episodes: Any, actions: Any) -> Any:
        def once(state: Any, action: Any) -> Any:
            state, observation, reward, _ = jax.vmap(env.step)(state, action)
            return state, (observation, reward)

        return jax.lax.scan(once, jax.vmap(env.reset)(episodes)[0], actions)[1]

    def run(episodes: Any) -> int:
        jax.block_until_ready(scan(episodes, actions))
        return rows * env.steps

    drawn = env.draw(range(rows))
    return lambda: run(drawn), lambda: run(env.draw(range(rows)))
