"""BSM1 in bsm2-python at its one-minute step, in turns with ours. Its Python needs both."""

from importlib.metadata import version
from itertools import count

import gymnasium as gym
from bsm2_python.bsm1_ol import BSM1OL

from speed.timing import Figure, episodes, rates
from water_envs.bsm1.influent import DRY_FILE
from water_envs.bsm1.parameters import STEPS_A_DAY

_MINUTES_A_DAY, _MINUTES_A_TURN = 1440, 120
_BATCH = 256


def measure(seconds: float) -> list[Figure]:
    peer, minutes = BSM1OL(str(DRY_FILE.located()), timestep=1 / _MINUTES_A_DAY), count()

    def theirs() -> int:
        for _ in range(_MINUTES_A_TURN):
            peer.step(next(minutes) % len(peer.timesteps))
        return _MINUTES_A_TURN

    figures = []
    for what, env, target in (
        ("one", gym.make("Bsm1-v0"), 300),
        (f"batch of {_BATCH}", gym.make_vec("Bsm1-v0", _BATCH), 5000),
    ):
        steps, peer_steps = rates(episodes(env, least_steps=1), theirs, seconds)
        days = steps / STEPS_A_DAY, peer_steps / _MINUTES_A_DAY
        ours, yardstick = (f"{rate:,.2f} days/s" for rate in days)
        against = f"{what}, over bsm2-python {version('bsm2-python')}"
        figures.append(Figure("Bsm1-v0", against, ours, yardstick, days[0] / days[1], target))
    return figures
