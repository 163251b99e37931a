"""The oracle: one optimisation of a whole episode, knowing the true plant and the future."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from baselines.mpc.problem.dead_time import DeadTimes, fixed_in
from baselines.mpc.problem.flatness import flat_actions
from baselines.mpc.problem.plan import Plan, Problem, Scorer
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.choice import solver_for
from baselines.mpc.solvers.single_shooting import WHOLE_EPISODE
from water_envs import InputError, Plant
from water_envs.core.simulator import Truth

MOST_STEPS = 100_000
_CANDIDATES, _MOST_CANDIDATES_IN_ALL = 8192, 30_000_000
_ROUNDS = 4


def plan_episode(plant: Plant, truth: Truth, guess: ArrayLike | None = None) -> Plan:
    """A local optimum of the episode's cost, with one request for each step.

    `guess` has a row of requests for each step, in physical units. The search starts from it, and
    the plan never costs more. By default it holds the starting action.
    """
    steps, actions = plant.parameters.steps, plant.actions
    if steps > MOST_STEPS:
        raise InputError(
            f"The oracle plans at most {MOST_STEPS:,} steps, and this episode has {steps:,}. "
            "Make the episode shorter, or leave the oracle out."
        )
    requests = np.tile(truth.action, (steps, 1)) if guess is None else np.array(guess, dtype=float)
    if requests.shape != (steps, len(actions)) or not np.isfinite(requests).all():
        raise InputError(f"The guess must be finite, and of shape {(steps, len(actions))}.")
    if flat := " ".join(flat_actions(plant)):
        warnings.warn(flat, stacklevel=2)

    delays, every_step = DeadTimes(actions), np.arange(steps)
    known = plant.states.named(truth.state)
    pending, stage = delays.pending(known), Stage(plant, truth.coefficients)
    problem = Problem(
        truth.state[: len(stage.states)],
        delays.arrived(known, truth.action),
        truth.disturbances,
        truth.coefficients,
        np.ones(steps),
        fixed_in(pending, every_step),
    )
    score = Scorer(stage, steps)
    start = score(problem, delays.arrivals(pending, requests, every_step), "")
    candidates = min(_CANDIDATES, _MOST_CANDIDATES_IN_ALL // steps)
    solver = solver_for(stage, steps, candidates, _ROUNDS, WHOLE_EPISODE)
    found = solver.solve(problem, start.actions)
    # The environment gets each action in single precision, which can cost a little more.
    cost = score(problem, actions.decode(actions.encode(found.actions)), "").cost
    if cost < start.cost:
        plan = replace(found, actions=delays.commands(found.actions), cost=cost)
    else:
        plan = Plan(requests, start.cost, found.solved, f"{found.status}, no better than its guess")
    return replace(plan, solved=False, status=flat) if flat else plan
