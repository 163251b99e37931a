"""Many episodes of one policy at once, with the results that each would have alone."""

from typing import Any

import numpy as np
from gymnasium.utils import seeding

from water_bench.leaderboard.play.schedule import on_their_windows
from water_bench.scoring.evaluation import EpisodeResult, measured
from water_bench.workers.child import still_alive
from water_envs import Plant, Values
from water_envs.core.env_base import checked_actions
from water_envs.core.simulator import Simulator

_MOST_STEPS = 1_000_000
"""Over all rows. Every step is kept until the episodes end, for the plant's metrics."""


def most_rows(plant: Plant) -> int:
    return max(1, _MOST_STEPS // plant.parameters.steps)


def run_batch(env: Any, policy: Any, seeds: range) -> list[EpisodeResult]:
    """No decision is timed, since a batch's time says nothing of one decision's."""
    simulator = Simulator(env.unwrapped.task, len(seeds))
    plant, keys = env.unwrapped.plant, [seeding.np_random(s)[0].bit_generator for s in seeds]
    with on_their_windows(simulator, seeds):
        simulator.reset(np.array([bits.random_raw() for bits in keys], dtype=np.uint64), {})
        table = np.empty((1 + simulator.steps, *simulator.info.shape))
        table[0] = simulator.info
        for step in range(simulator.steps):
            actions = policy.predict(simulator.observation())[0]
            simulator.step(checked_actions(actions, (len(seeds), len(plant.actions))))
            table[1 + step] = simulator.info
            still_alive()
    disturbances = dict(zip(plant.disturbances.names, simulator.true_disturbances(), strict=True))
    return [
        measured(
            plant,
            seed,
            Values(zip(simulator.info_names, own[:, 0].tolist(), strict=True)),
            Values(zip(simulator.info_names, own[:, 1:].copy(), strict=True)),
            {name: values[:-1, row] for name, values in disturbances.items()},
            float(simulator.terminal_cost[0, row]),
        )
        for row, (seed, own) in enumerate(zip(seeds, table.T, strict=True))
    ]
