"""PC-Gym's four-tank plant, and its MPC oracle."""

from importlib.metadata import version

import numpy as np
from pcgym import make_env
from pcgym.oracle import oracle

from speed.timing import Figure, against_pendulum, episodes

_STEPS = 60


def measure(seconds: float) -> list[Figure]:
    settings = {
        "model": "four_tank",
        "N": _STEPS,
        "tsim": 1000,
        "SP": {"h3": [0.5] * _STEPS, "h4": [0.2] * _STEPS},
        "x0": np.array([0.141, 0.112, 0.072, 0.42, 0.5, 0.2]),
        "o_space": {"low": np.zeros(6), "high": np.full(6, 0.6)},
        "a_space": {"low": np.full(2, 0.1), "high": np.full(2, 10.0)},
    }
    mpc, simulator = oracle(make_env, settings, {"N": 10}).setup_mpc()
    start = np.array([0.141, 0.112, 0.072, 0.42])
    mpc.x0 = simulator.x0 = start
    mpc.set_initial_guess()
    states = [start]
    for _ in range(_STEPS - 1):
        states.append(simulator.make_step(mpc.make_step(states[-1])))

    def decide() -> int:
        mpc.reset_history()
        for state in states:
            mpc.make_step(state)
        return len(states)

    name = f"PC-Gym {version('pcgym')}"
    return [
        against_pendulum(name, "four tanks, one", episodes(make_env(settings), 1), seconds),
        against_pendulum(name, "its MPC, horizon 10", decide, seconds),
    ]
