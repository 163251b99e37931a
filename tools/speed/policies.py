"""How fast the policies decide."""

import time
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

import agents
import baselines
from agents.runtime.recurrent import RecurrentAgent
from baselines.catalogue import catalogue, plant_class
from baselines.mpc.solvers.choice import solver_for
from speed.environments import LARGE
from speed.timing import Figure, Work, rates
from water_envs import seeds

_TURN_STEPS = 50
_STEPS_A_SECOND = 3000


def mpc(env_id: str, seconds: float) -> Iterator[Figure]:
    """Each back end drives its own copy of one episode, in turns. Only decisions are timed."""
    for name, baseline in catalogue(plant_class(env_id)).items():
        if name not in ("mpc", "nmpc") or "backend" not in baseline.options:
            continue
        fast, slow = _Loop(env_id, name), _Loop(env_id, name, backend="do-mpc")
        steps = min(fast.plant.parameters.steps, max(2, int(seconds * _STEPS_A_SECOND)))
        for first in range(0, steps, _TURN_STEPS):
            for loop in (fast, slow):
                loop.run(min(_TURN_STEPS, steps - first))
        gap = np.abs(np.subtract(fast.states, slow.states)).max()
        what = f"{name}; states differ by {gap:.0e} {fast.plant.states[0].unit}"
        times = (f"{1e6 * loop.seconds / steps:,.0f} µs" for loop in (fast, slow))
        yield Figure(env_id, what, next(times), next(times), slow.seconds / fast.seconds, 25)


def tuned_mpc(env_id: str, seconds: float) -> Iterator[Figure]:
    """One whole episode of `noisy` with its own solver, in turns with one on IPOPT alone."""
    fast, slow = (_Loop(env_id, "tuned-mpc", "noisy", solver=s) for s in (None, solver_for))
    steps = fast.plant.parameters.steps
    for first in range(0, steps, _TURN_STEPS):
        for loop in (fast, slow):
            loop.run(min(_TURN_STEPS, steps - first))
    times = (f"{loop.seconds:.2f} s" for loop in (fast, slow))
    yield Figure(env_id, "an episode", next(times), next(times), slow.seconds / fast.seconds, 2)
    costs, gap = (f"{loop.cost:.6g}" for loop in (fast, slow)), abs(fast.cost / slow.cost - 1)
    yield Figure(env_id, "its cost's gap (%)", next(costs), next(costs), 100 * gap, at_most=0.1)


class _Loop:
    def __init__(self, env_id: str, name: str, scenario: str = "default", **options: Any) -> None:
        self._env: Any = gym.make(env_id, scenario=scenario)
        self._policy = baselines.make(name, self._env, **options)
        self._observation, _ = self._env.reset(seed=seeds.VALIDATION)
        self.plant, self.seconds, self.cost = self._policy.plant, 0.0, 0.0
        self.states: list[list[float]] = []

    def run(self, steps: int) -> None:
        for _ in range(steps):
            began = time.process_time()
            action, _ = self._policy.predict(self._observation)
            self.seconds += time.process_time() - began
            self._observation, reward, *_, info = self._env.step(action)
            self.cost -= reward
            self.states.append([info[name] for name in self.plant.states.names])


def shipped_agents(env_id: str, seconds: float) -> Iterator[Figure]:
    """Ours includes the wrappers. Stable-Baselines3 runs a network of the same shape alone."""
    for name in agents.names(env_id):
        agent = agents.load(env_id, name)
        model = _same_shape(agent)
        theirs = _decisions(model, model.observation_space.sample())
        yield _compared(
            env_id, name, _decisions(agent, _observations(env_id, 1)[0]), theirs, seconds, 3
        )


def _same_shape(agent: Any) -> Any:
    import stable_baselines3

    if isinstance(agent, RecurrentAgent):  # Its two layers and its ends, with no memory.
        arrays = agent.network.arrays
        first = np.empty((len(arrays["whitening"]), len(arrays["second"])))
        weights = [first, arrays["second"], arrays["output"]]
    else:
        weights = [arrays["weight"] for kind, arrays in agent.network.layers if kind == "linear"]
    spaces: Any = gym.Env()
    spaces.observation_space = gym.spaces.Box(-10, 10, weights[0].shape[:1])
    spaces.action_space = gym.spaces.Box(-1, 1, weights[-1].shape[1:])
    shape = {"net_arch": [weight.shape[1] for weight in weights[:-1]]}
    # An algorithm that it does not have is compared with PPO's actor.
    algorithm = getattr(stable_baselines3, agent.training["algorithm"], stable_baselines3.PPO)
    return algorithm("MlpPolicy", spaces, policy_kwargs=shape, device="cpu")


def classical(env_id: str, seconds: float) -> Iterator[Figure]:
    """Decisions a second on a large batch, against one at a time. A loop would give about 1."""
    batch = _observations(env_id, LARGE)
    env: Any = gym.make(env_id)
    for name, baseline in catalogue(env.unwrapped.plant).items():
        if not baseline.optimises:
            many, one = (_decisions(baselines.make(name, env), o) for o in (batch, batch[0]))
            yield _compared(env_id, f"{name}, batch of {LARGE:,}", many, one, seconds / 10, 20)


def _observations(env_id: str, rows: int) -> Any:
    """From the second step, since a policy clears its memory in the first."""
    envs = gym.make_vec(env_id, rows)
    envs.reset(seed=0)
    return envs.step(envs.action_space.sample())[0]


def _decisions(policy: Any, observation: Any) -> Work:
    def work() -> int:
        for _ in range(100):
            policy.predict(observation, deterministic=True)
        return 100 * len(np.atleast_2d(observation))

    return work


def _compared(
    env_id: str, what: str, work: Work, yardstick: Work, seconds: float, target: float
) -> Figure:
    ours, theirs = rates(work, yardstick, seconds)
    return Figure(
        env_id, what, f"{1e6 / ours:.3g} µs", f"{1e6 / theirs:.3g} µs", ours / theirs, target
    )
