"""What it takes to build each part of the suite for a chain of 100 nonlinear tanks."""

from collections.abc import Iterator

from speed.processes import python
from speed.timing import Figure

_MOST_SECONDS, _MOST_MEGABYTES = 60, 2000
_ENVIRONMENT = """
import gymnasium, water_envs
from speed.tank_chain import chain
water_envs.register("Chain-v0", chain(100))
env = gymnasium.make("Chain-v0")
observation, _ = env.reset(seed=0)
"""
_PROGRAMS = {
    "an environment's first step": "env.step(env.action_space.sample())",
    "tuned-mpc's first decision": """
import baselines
baselines.make("tuned-mpc", env).predict(observation)
""",
    "the oracle's plan": """
from baselines.mpc.oracle import plan_episode
plan_episode(env.unwrapped.plant, env.unwrapped.simulator.truth())
""",
    "a short training by bptt": """
import agents
agents.train("Chain-v0", "run", recipe="bptt", steps=20_000, log_baselines=False)
""",
}


def chain_of_tanks() -> Iterator[Figure]:
    """Each from the start of Python."""
    for what, program in _PROGRAMS.items():
        run = python(_ENVIRONMENT + program)
        for taken, most, unit in (
            (run.seconds, _MOST_SECONDS, "s"),
            (run.megabytes, _MOST_MEGABYTES, "MB"),
        ):
            both = f"{taken:.3g} {unit}", f"{most:,} {unit}"
            yield Figure("100 tanks", what, *both, taken / most, at_most=1)
