"""`mppi`: model predictive path integral control, an MPC that samples plans and needs no slopes."""

import math
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from baselines.baseline import Baseline, Span
from baselines.controller import Policy
from baselines.mpc.estimation.disturbances import DisturbanceModelFactory
from baselines.mpc.problem.plan import Plan, Problem, Scorer, cheapest, given_table, scaled_start
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.perturbations import Switches, Waves, mixtures
from baselines.mpc.solvers.rollouts import Rollouts
from water_envs import InputError, Plant
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

MOST_VALUES = 10_000_000
"""Samples times stages times actions."""
_ELITE = 0.1
_PATIENCE, _STALLED = 2, 1e-3
"""Sampling ends when this many rounds have lowered the cost by less than this share."""
_SWITCHING, _GRID = 0.2, np.linspace(-1, 1, 9)
"""This share of the samples puts a continuous action on one of these values for a while."""


class Sampler:
    """Perturbs a plan, and moves to the mean of the samples, weighted by exp(−cost/λ).

    No one kind of perturbation suits every plant and moment, so each sample draws its own size
    and smoothness. λ is `temperature` times the spread of the costs of the best tenth.
    """

    def __init__(
        self,
        stage: Stage,
        stages: int,
        *,
        samples: int,
        iterations: int,
        noise: float,
        temperature: float,
        seed: int,
    ) -> None:
        if (values := samples * stages * len(stage.actions)) > MOST_VALUES:
            raise InputError(
                f"{samples:,} samples of {stages:,} stages hold {values:,} actions, and the most "
                f"is {MOST_VALUES:,}. Give fewer samples or a shorter horizon."
            )
        self._stage, self._samples, self._iterations = stage, samples, iterations
        self._temperature, self._seed = temperature, seed
        self._waves = Waves(stages, len(stage.actions), samples, noise, seed)
        self._switching = np.where(stage.levelled, 1, _SWITCHING / len(stage.actions))[:, None]
        self._rollouts, self._score = Rollouts(stage, samples), Scorer(stage, stages)
        levels = [
            stage.scaled(np.array(action.levels)[:, None])[:, i] if action.levels else _GRID
            for i, action in enumerate(stage.actions)
        ]
        self._switches = Switches(levels)

    def solve(self, problem: Problem, guess: Array) -> Plan:
        stage, active = self._stage, problem.lengths > 0
        start, given = scaled_start(stage, problem), given_table(stage, problem)
        fixed = stage.scaled(problem.fixed)[active]
        decided = (~np.isnan(fixed)).nonzero()
        # The stream follows from the problem, so rows and copies need no generator of their own.
        random = np.random.default_rng([self._seed, zlib.crc32(np.append(start, guess).tobytes())])
        best = mean = stage.scaled(guess)[active]
        elite, history = np.zeros((*mean.shape, 0)), [np.inf] * _PATIENCE
        for _ in range(self._iterations):
            plans = self._sample(random, mean, best, elite)
            plans[decided] = fixed[decided][:, None]
            costs = self._rollouts.follow(plans, start, given)
            order = costs.argsort()
            if not np.isfinite(least := costs[order[0]]):
                break
            # Measured from the old mean, they hold the direction of progress as well as the spread.
            elite = plans[:, :, order[: math.ceil(_ELITE * len(order))]] - mean[:, :, None]
            best = plans[:, :, order[0]]
            mean = np.where(stage.levelled, best, plans @ self._weights(costs, order))
            if history[-_PATIENCE] - least <= _STALLED * abs(least):
                break
            history.append(least)
        rows = np.minimum(np.arange(len(guess)), len(mean) - 1)
        return cheapest(
            *(self._score(problem, stage.physical(plan[rows]), "sampled") for plan in (mean, best))
        )

    def _sample(self, random: np.random.Generator, mean: Array, best: Array, elite: Array) -> Array:
        """Plans by stage, action and sample. `elite` holds the last round's best perturbations."""
        plans, mixed = np.empty((*mean.shape, self._samples)), self._samples // 2 * bool(elite.size)
        if not self._stage.levelled.all():
            self._waves.fill(random, plans[:, :, mixed:])
            if mixed:
                plans[:, :, :mixed] = mixtures(random, elite, mixed)
            plans += mean[:, :, None]
        actions, samples = (random.random(plans.shape[1:]) < self._switching).nonzero()
        plans[:, actions, samples] = self._switches(random, best, actions)
        plans[:, :, 0], plans[:, :, 1] = mean, best
        return plans

    def _weights(self, costs: Array, order: NDArray[np.intp]) -> Array:
        least = costs[order[0]]
        above = costs - least
        last_elite = order[int(_ELITE * np.count_nonzero(costs < np.inf))]
        spread = max(above[last_elite], 1e-12 * abs(least), 1e-100)
        weights = np.exp(-np.minimum(above / (self._temperature * spread), 700))
        return weights / weights.sum()


def _build(
    tuned: Baseline,
    plant: Plant,
    *,
    samples: int = 256,
    iterations: int = 30,
    noise: float = 0.5,
    temperature: float = 0.3,
    horizon: int | None = None,
    replan_interval: int | None = None,
    margin: float | None = None,
    seed: int = 0,
    disturbance_model: DisturbanceModelFactory | None = None,
) -> Policy:
    sampler = partial(
        Sampler,
        samples=checked_number("samples", samples, whole=True, at_least=4, at_most=100_000),
        iterations=checked_number("iterations", iterations, whole=True, at_least=1, at_most=1000),
        noise=checked_number("noise", noise, above=0, at_most=10),
        temperature=checked_number("temperature", temperature, at_least=1e-6),
        seed=checked_number("seed", seed, whole=True, at_least=0),
    )
    shared = {
        "horizon": horizon,
        "replan_interval": replan_interval,
        "margin": margin,
        "disturbance_model": disturbance_model,
    }
    return tuned.make(plant, solver=sampler, **{n: v for n, v in shared.items() if v is not None})


def mppi(tuned: Baseline, ranked: bool | Callable[[Plant], bool]) -> Baseline:
    """The entry for `mppi`, which shares all but its optimiser with a plant's `tuned-mpc`."""
    return Baseline(
        partial(_build, tuned),
        "a sampling MPC, with the filter, the forecast and the horizon of tuned-mpc",
        {"noise": Span(0.02, 2, log=True), "temperature": Span(0.02, 3, log=True)},
        parts=("disturbance_model",),
        ranked=ranked,
        optimises=True,
        samples=True,
        given=tuned.given,
    )
