"""Planning for actions that have levels, by dynamic programming."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from baselines.mpc.problem.plan import (
    Plan,
    Problem,
    Scorer,
    Solver,
    cheapest,
    given_table,
    scaled_start,
)
from baselines.mpc.problem.stage import Stage
from baselines.mpc.solvers.rollouts import Rollouts
from water_envs.plant.signals import Array

_MOST_COMBINATIONS = 81
"""Of levels, in a stage. With more, a stage changes one action at a time."""
_MOST_LEVELS_WITH_A_LARGEST_MOVE = 16
_MOVE_SIZES = 6
_FEWEST_NODES = 32
_GRID = np.linspace(-1, 1, 5)
_NUDGES = (-0.125, 0.125)
_FINEST = 1e6
_IMPROVEMENT = 1e-4
_Choice = tuple[float, float, float]


class LevelSearch:
    """Forward dynamic programming, on about `candidates` partial plans in each stage.

    Every plan that is kept tries every choice. Of those that end a stage on the same levels and in
    the same cell of a grid over the states, only the cheapest goes on. Each keeps its exact state,
    so the plan that wins costs what it claims and keeps the limits that it claims to.
    """

    def __init__(self, stage: Stage, stages: int, candidates: int) -> None:
        self._stage, self._score = stage, Scorer(stage, stages)
        self._fixed_part, self._of_last, self._of_guess = _choices(stage)
        self._nodes = max(_FEWEST_NODES, candidates // self._fixed_part.shape[1])
        self._rollouts = Rollouts(stage, self._nodes * self._fixed_part.shape[1])
        self._exact = np.append(
            np.zeros(len(stage.states), dtype=bool), stage.levelled[stage.remembered]
        )
        states, others = stage.states, np.ones(len(stage.remembered))
        ends = [(end - states.centre) / states.half_range for end in (states.low, states.high)]
        self._usual = np.hstack([ends, [-others, others]])[:, ~self._exact, None]
        # Cells are told apart by one number, a sum with weights that share no multiple.
        self._weights = np.random.default_rng(0).uniform(1, 2, len(self._exact))

    def solve(self, problem: Problem, guess: Array) -> Plan:
        stage, batch, nodes = self._stage, self._rollouts, self._nodes
        given, fixed = given_table(stage, problem), stage.scaled(problem.fixed)
        carry, last = scaled_start(stage, problem)[:, None], stage.scaled(problem.previous)[:, None]
        costs, cells, history = np.zeros(1), float(nodes), []
        choices, before, after = self._fixed_part.shape[1], batch.before, batch.after
        for k, guessed in enumerate(stage.scaled(guess)[problem.lengths > 0]):
            rows = len(costs) * choices
            requests = (self._fixed_part + self._of_guess * guessed[:, None])[:, None, :]
            requests = requests + self._of_last[:, None, :] * last[:, :, None]
            before.requests[:, :rows] = requests.reshape(-1, rows)
            if (decided := ~np.isnan(fixed[k])).any():
                before.requests[decided] = fixed[k, decided, None]
            before.carry[:, :rows] = carry.repeat(choices, axis=1)
            before.cost[:rows], before.given[...] = costs.repeat(choices), given[k, :, None]
            batch.advance()
            totals = after.cost[:rows]
            possible = np.isfinite(totals + after.carry[:, :rows].sum(axis=0))
            (order,) = possible.nonzero()
            if not len(order):
                return self._score(problem, guess, "no plan has a finite cost")
            order = order[totals[order].argsort(kind="stable")]
            kept, cells = self._thin(after.carry[:, order], cells)
            kept = order[kept]
            carry, last, costs = after.carry[:, kept], after.taken[:, kept], totals[kept]
            history.append(((kept // choices).astype(np.int32), last.astype(np.float32)))

        before.carry[:, : len(costs)], before.given[...] = carry, given[-1, :, None]
        before.cost[: len(costs)] = costs
        batch.settle()
        node = np.nan_to_num(after.cost[: len(costs)], nan=np.inf).argmin()
        found = np.zeros_like(guess)
        for k, (parents, taken) in reversed(list(enumerate(history))):
            found[k], node = taken[:, node], parents[node]
        status = "solved by dynamic programming"
        return cheapest(*(self._score(problem, z, status) for z in (stage.physical(found), guess)))

    def _thin(self, carries: Array, cells: float) -> tuple[NDArray[np.intp], float]:
        """The first candidate in each cell, and the number of cells along an axis to try next."""
        if carries.shape[1] <= self._nodes:
            return np.arange(carries.shape[1]), cells
        # Plans that run far out of the usual range would take up most of the grid.
        exact, (low, high) = self._exact, self._usual
        best, room = carries[~exact, :1], (high - low) / 4
        near = carries[~exact].clip(np.minimum(low, best - room), np.maximum(high, best + room))
        near -= near.min(axis=1, keepdims=True)
        near /= np.maximum(near.max(axis=1, keepdims=True), 1e-6)
        levels = self._weights[exact] @ np.rint(_FINEST * carries[exact])
        while True:
            keys = levels + self._weights[~exact] @ np.rint(cells * near)
            _, first = np.unique(keys, return_index=True)
            done = len(first) <= self._nodes or cells < 1
            cells = min(cells * min(0.9 * self._nodes / len(first), 1.5) ** 0.7, _FINEST)
            if done:
                return np.sort(first)[: self._nodes], max(cells, 1.0)


class MixedPlanner:
    """Searches the levels with a few values of the other actions, which `planner` refines."""

    def __init__(
        self, search: LevelSearch, planner: Solver, stage: Stage, stages: int, rounds: int
    ) -> None:
        self._search, self._levelled, self._rounds = search, stage.levelled, rounds
        self._planner, self._score = planner, Scorer(stage, stages)

    def solve(self, problem: Problem, guess: Array) -> Plan:
        best = self._refined(problem, self._score(problem, guess, "kept the guess"))
        for _ in range(self._rounds):
            before, found = best.cost, self._search.solve(problem, best.actions)
            if (found.actions != best.actions)[:, self._levelled].any():
                found = self._refined(problem, found)
            best = cheapest(found, best)
            if not best.cost < before - _IMPROVEMENT * abs(best.cost):
                break
        return best

    def _refined(self, problem: Problem, plan: Plan) -> Plan:
        fixed = np.where(self._levelled, plan.actions, problem.fixed)
        refined = self._planner.solve(replace(problem, fixed=fixed), plan.actions)
        return cheapest(self._score(problem, refined.actions, refined.status), plan)


def _among_levels(levels: Array, reach: float | None) -> list[_Choice]:
    """Every level, if they are few. Otherwise, moves of several sizes, and levels near the guess.

    `levels` and `reach`, which is the largest move, are scaled.
    """
    if len(levels) <= (_MOST_LEVELS_WITH_A_LARGEST_MOVE if reach else _MOST_COMBINATIONS):
        return [(level, 0.0, 0.0) for level in levels]
    gap = np.diff(levels).min()
    sizes = gap * np.unique(np.rint(np.geomspace(1, min(reach or 2, 2) / gap, _MOVE_SIZES)))
    moves = [(move, 1.0, 0.0) for move in (0.0, *sizes, *-sizes)]
    near_guess = [(change, 0.0, 1.0) for change in (0.0, gap, -gap)]
    return moves + near_guess + ([] if reach else [(value, 0.0, 0.0) for value in _GRID])


def _choices(stage: Stage) -> Array:
    """Each choice of scaled requests as a fixed part, a share of the last and one of the guess.

    The shape is (3, actions, choices).
    """
    hold, follow = (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    levelled: dict[int, list[_Choice]] = {}
    free: dict[int, list[_Choice]] = {}
    for i, action in enumerate(stage.actions):
        if action.levels:
            levels = stage.scaled(np.array(action.levels)[:, None])[:, i]
            reach = action.max_move and action.max_move / stage.actions.half_range[i]
            levelled[i] = _among_levels(levels, reach)
        else:
            free[i] = [(value, 0.0, 0.0) for value in _GRID] + [(z, 1.0, 0.0) for z in _NUDGES]

    def one_at_a_time(options: dict[int, list[_Choice]]) -> list[dict[int, _Choice]]:
        held = dict.fromkeys(options, hold)
        changed = [{**held, i: option} for i in options for option in options[i]]
        return [held, dict.fromkeys(options, follow), *changed] if options else [held]

    if math.prod(map(len, levelled.values())) <= _MOST_COMBINATIONS:
        settings = [dict(zip(levelled, each, strict=True)) for each in product(*levelled.values())]
    else:
        settings = one_at_a_time(levelled)
    choices = [setting | rest for setting in settings for rest in one_at_a_time(free)]
    return np.array([[choice[i] for i in sorted(choice)] for choice in choices]).transpose(2, 1, 0)
