"""What every planner is given, what it gives back, and the arrays that it works on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import casadi as ca
import numpy as np

from baselines.mpc.problem.stage import Stage
from water_envs import Values
from water_envs.core.trace.buffered import Buffered
from water_envs.core.trace.step import varying
from water_envs.plant.signals import Array


@dataclass(frozen=True)
class Problem:
    """A run of stages, in physical units. Actions count from when they arrive at the process.

    `disturbances` and varying coefficients have one entry more than there are stages, which is for
    the terminal cost. `lengths` are in steps. `fixed` has a row for each stage, with NaN for each
    action that is free.
    """

    state: Array
    previous: Array
    disturbances: Array
    coefficients: Values
    lengths: Array
    fixed: Array
    offset: Array | float = 0.0


@dataclass(frozen=True)
class Plan:
    actions: Array
    """One row for each stage, in physical units."""
    cost: float
    solved: bool
    status: str


class Solver(Protocol):
    def solve(self, problem: Problem, guess: Array) -> Plan:
        """The best plan found. `guess` has a row of actions for each stage."""


SolverFactory = Callable[[Stage, int], Solver]
"""From a stage and the number of stages."""


def scaled_start(stage: Stage, problem: Problem) -> Array:
    """The carry of the first stage."""
    states, last = stage.states, stage.scaled(problem.previous)
    return np.append((problem.state - states.centre) / states.half_range, last[stage.remembered])


def given_table(stage: Stage, problem: Problem) -> Array:
    """The known inputs of each stage, a row for each, and last those of the terminal cost."""
    lengths = problem.lengths
    length = np.append(lengths, 0)
    spacing = np.maximum(1, (length + np.append(lengths[0], lengths)) / 2)
    offsets = np.broadcast_to(problem.offset, (len(length), len(stage.states)))
    changing = varying(problem.coefficients)
    return np.column_stack([length, spacing, offsets, problem.disturbances, *changing])


class Scorer:
    """Follows a run of requests through the model, as the actuators would take them."""

    def __init__(self, stage: Stage, stages: int) -> None:
        self._stage = stage
        start = ca.MX.sym("start", stage.advance.numel_in(0))
        requests = ca.MX.sym("requests", len(stage.actions), stages)
        given = ca.MX.sym("given", stage.advance.numel_in(2), stages + 1)
        path, taken, costs = stage.advance.mapaccum(stages)(start, requests, given[:, :-1])
        cost = ca.sum2(costs) + stage.settle(path[:, -1], given[:, -1])
        arguments = [start, ca.vec(requests), ca.vec(given)]
        self._follow = Buffered(ca.Function("score", arguments, [ca.vec(taken), cost]))

    def __call__(self, problem: Problem, requests: Array, status: str) -> Plan:
        stage = self._stage
        requests = np.where(np.isnan(problem.fixed), requests, problem.fixed)
        taken, cost = self._follow(
            scaled_start(stage, problem),
            stage.scaled(requests).ravel(),
            given_table(stage, problem).ravel(),
        )
        actions = stage.physical(taken.reshape(requests.shape))
        if np.isfinite(cost[0]) and np.isfinite(actions).all():
            return Plan(actions, float(cost[0]), True, status)
        return Plan(actions, np.inf, False, "the model gives no finite cost")


def cheapest(*plans: Plan) -> Plan:
    """The plan of least cost, or the first of several."""
    return min(plans, key=lambda plan: plan.cost)
