"""A network's oracle, which knows the episode's future and checks each schedule in EPANET."""

import numpy as np
from numpy.typing import ArrayLike

from baselines.mpc.problem.plan import Plan
from baselines.network.costs import Outlook, TwinCosts
from baselines.network.search import beam_search, local_search
from water_envs.core.simulator import Truth
from water_envs.network.plant import NetworkPlant
from water_envs.network.twin.sampling import true_requests
from water_envs.plant.signals import Array

_HORIZON = 48  # h
_INTERVAL = 4  # h
_TRIES = 3
_ROUNDS = 5
_BEAM_WIDTH = 128


def plan_on_truth(plant: NetworkPlant, truth: Truth, guess: ArrayLike | None = None) -> Plan:
    """Go through the episode in EPANET, and plan again from the true state every few hours.

    The twin only proposes schedules, with its errors along the present one taken out. One is
    adopted if it costs less in EPANET. The result never costs more than `guess`.
    """
    steps, episode = plant.parameters.steps, _Episode(plant, truth)
    first: Array = (
        np.tile(truth.action, (steps, 1))
        if guess is None
        else (np.array(guess) > 0.5).astype(float)
    )
    schedule, generator = first.copy(), np.random.default_rng(0)
    least = episode.tried(first)[0]
    cost = 0.0
    for hour in range(0, steps, _INTERVAL):
        ahead = schedule[hour : hour + _HORIZON]
        ahead[...] = _improved(episode, ahead, generator)
        cost += episode.advance(ahead[:_INTERVAL])
    return Plan(*((schedule, cost) if cost < least else (first, least)), True, "replanned")


def _improved(episode: "_Episode", schedule: Array, generator: np.random.Generator) -> Array:
    cost, outlook = episode.tried(schedule)
    proposed = beam_search(episode.costs, outlook, schedule, _BEAM_WIDTH, generator)
    starts = [schedule, proposed]
    for _ in range(_TRIES):
        # A proposal that fails narrowly is searched again, with the errors that it met.
        proposed = local_search(episode.costs, outlook, starts, _ROUNDS, generator)
        if not np.array_equal(proposed, schedule):
            tried, outlook = episode.tried(proposed)
            if tried < cost:
                schedule, cost = proposed, tried
        starts = [schedule, proposed]
    return schedule


class _Episode:
    """The true network, part of the way through an episode."""

    def __init__(self, plant: NetworkPlant, truth: Truth) -> None:
        self.costs, self._process = TwinCosts(plant, truth.coefficients), plant.process()
        self._c, self._coming = truth.coefficients, truth.disturbances[..., None]
        self._levels, self._previous = truth.state[:, None], truth.action[:, None]
        self._memory = np.full((self._process.memory_size, 1), np.nan)

    def tried(self, schedule: Array) -> tuple[float, Outlook]:
        """A schedule's true cost from here, and the outlook in which the twin is right about it."""
        return self._run(schedule, self._memory.copy())[:2]

    def advance(self, schedule: Array) -> float:
        """Carry a schedule out, and give its cost."""
        cost, _, self._levels = self._run(schedule, self._memory)
        self._previous, self._coming = schedule[-1, :, None].copy(), self._coming[len(schedule) :]
        return cost

    def _run(self, schedule: Array, memory: Array) -> tuple[float, Outlook, Array]:
        twin, coming, actions = self.costs.twin, self._coming[: len(schedule)], schedule[..., None]
        levels, results, errors, failures = self._levels, [], [], 0.0
        for action, given, conditions in zip(
            actions, coming, self.costs.conditions(coming), strict=True
        ):
            whole = self._process.run(
                true_requests(levels, action, given, self._c.friction), memory
            )
            results.append(twin.layout.of_truth(whole, len(action)))
            errors.append(results[-1] - twin.step(levels, action, conditions))
            levels, failures = results[-1][twin.layout.tanks], failures + whole[-1, 0]
        outlook = Outlook(self._levels, self._previous, coming, np.array(errors))
        cost = self.costs.of_runs(outlook, actions, np.array(results))[0]
        return float(cost + self._c.failure_cost * failures), outlook, levels
