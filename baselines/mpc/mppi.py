"""`mppi`: model predictive path integral control, an MPC that samples plans and needs no slopes."""

import math
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.baseline import Baseline, Span
from baselines.controller import Policy
from baselines.mpc.estimation.disturbances import DisturbanceModelFactory
from baselines.mpc.problem.plan import Plan, Problem, Scorer, cheapest, given_table, scaled_start
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.rollouts import Rollouts
from water_envs import InputError, Plant
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

MOST_VALUES = 10_000_000
"""Samples times stages times actions."""
_SIZES = 300.0
"""The largest perturbation over the smallest."""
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
        self._noise, self._temperature, self._seed = noise, temperature, seed
        self._switching = _SWITCHING / len(stage.actions)
        self._rollouts, self._score = Rollouts(stage, samples), Scorer(stage, stages)
        self._levels = [
            stage.scaled(np.array(action.levels)[:, None])[:, i] if action.levels else _GRID
            for i, action in enumerate(stage.actions)
        ]

    def solve(self, problem: Problem, guess: Array) -> Plan:
        stage, active = self._stage, problem.lengths > 0
        start, given = scaled_start(stage, problem), given_table(stage, problem)
        fixed = stage.scaled(problem.fixed)[active, :, None]
        # The stream follows from the problem, so rows and copies need no generator of their own.
        random = np.random.default_rng([self._seed, zlib.crc32(np.append(start, guess).tobytes())])
        best = mean = stage.scaled(guess)[active]
        elite, history = np.zeros((*mean.shape, 0)), [np.inf] * _PATIENCE
        for _ in range(self._iterations):
            plans = self._sample(random, mean, best, elite)
            plans = np.where(np.isnan(fixed), plans, fixed)
            costs = self._follow(plans, start, given)
            order = costs.argsort()
            if not np.isfinite(least := costs[order[0]]):
                break
            # Measured from the old mean, they hold the direction of progress as well as the spread.
            elite = plans[:, :, order[: math.ceil(_ELITE * len(order))]] - mean[:, :, None]
            best = plans[:, :, order[0]]
            mean = np.where(stage.levelled, best, plans @ self._weights(costs))
            if history[-_PATIENCE] - least <= _STALLED * abs(least):
                break
            history.append(least)
        rows = np.minimum(np.arange(len(guess)), len(mean) - 1)
        return cheapest(
            *(self._score(problem, stage.physical(plan[rows]), "sampled") for plan in (mean, best))
        )

    def _sample(self, random: np.random.Generator, mean: Array, best: Array, elite: Array) -> Array:
        """Plans by stage, action and sample. `elite` holds the last round's best perturbations."""
        changes = self._perturbations(random, len(mean))
        if count := elite.shape[-1]:
            mixes = random.standard_normal((count, self._samples // 2)) / math.sqrt(count)
            changes[:, :, : self._samples // 2] = (
                elite @ mixes * random.uniform(0.3, 3, mixes.shape[1])
            )
        plans = mean[:, :, None] + changes
        for i, levels in enumerate(self._levels):
            switched = self._stage.levelled[i] | (random.random(self._samples) < self._switching)
            plans[:, i, switched] = self._switched(random, best[:, i], levels, switched.sum())
        plans[:, :, 0], plans[:, :, 1] = mean, best
        return plans

    def _perturbations(self, random: np.random.Generator, stages: int) -> Array:
        """Noise by stage, action and sample, with more or less power in slow waves."""
        shape = (len(self._stage.actions), self._samples)
        waves = np.arange(1, stages + 2)[:, None, None] ** -random.uniform(0.5, 2, self._samples)
        waves /= np.sqrt((waves**2).sum(axis=0) / 2)
        phases = random.standard_normal((stages + 1, *shape, 2)).view(complex)[..., 0]
        noise = np.fft.irfft(waves * phases, axis=0, norm="forward")[:stages] / 3
        sizes = 2 * self._noise * _SIZES ** -random.random(self._samples) * random.random(shape)
        return noise * sizes

    def _switched(
        self, random: np.random.Generator, plan: Array, levels: Array, count: int
    ) -> Array:
        """`count` copies of a plan as columns, each with up to two runs of stages put on a level.

        Noise alone would make a switch chatter, and seldom finds a brief, large move.
        """
        stages, shape = np.arange(len(plan))[:, None], (2, count)
        switches = np.flatnonzero(np.diff(plan, prepend=np.inf, append=np.inf))
        # Half the runs start or end at a switch, which moves or removes that switch.
        anywhere = random.integers(0, len(plan) + 1, shape)
        anchors = np.where(random.random(shape) < 0.5, random.choice(switches, shape), anywhere)
        others = anchors + random.choice((-1, 1), shape) * len(plan) ** random.random(shape)
        inside = (np.minimum(anchors, others)[:, None] <= stages) & (
            stages < np.maximum(anchors, others)[:, None]
        )
        inside[1] &= random.random(count) < 0.5
        first, second = random.choice(levels, shape)
        return np.where(inside[1], second, np.where(inside[0], first, plan[:, None]))

    def _follow(self, plans: Array, start: Array, given: Array) -> Array:
        """The cost of each plan, whose requests become what the actuators make of them."""
        batch, costs = self._rollouts, np.zeros(self._samples)
        batch.carry[...] = start[:, None]
        for requests, row in zip(plans, given, strict=False):
            batch.requests[...], batch.given[...] = requests, row[:, None]
            batch.advance()
            batch.carry[...], requests[...] = batch.following, batch.taken
            costs += batch.cost
        batch.given[...] = given[-1, :, None]
        batch.settle()
        return np.nan_to_num(costs + batch.cost, nan=np.inf, posinf=np.inf)

    def _weights(self, costs: Array) -> Array:
        above = costs - costs.min()
        finite = np.sort(above[np.isfinite(above)])
        spread = max(finite[int(_ELITE * len(finite))], 1e-12 * abs(costs.min()), 1e-100)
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
