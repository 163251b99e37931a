"""Stages taken by many candidate plans at once, on the environments' batch engine."""

from typing import Any

import casadi as ca
import numpy as np

from baselines.mpc.problem.stage import Stage
from water_envs.core.trace.engine import Engine, aligned_zeros
from water_envs.core.trace.step import column
from water_envs.plant.signals import Array


class Candidates:
    """Partial plans between two stages, with a column for each.

    The stage before gives `taken`, the `cost` so far and `carry`. The next one reads the last two,
    with `requests` and `given`.
    """

    def __init__(self, stage: Stage, rows: int) -> None:
        carried, actions, given = (stage.advance.numel_in(i) for i in range(3))
        ends = np.cumsum([actions, 1, carried, actions, given])
        table = aligned_zeros(ends[-1], rows)
        self.taken, (self.cost,), self.carry, self.requests, self.given = np.split(table, ends[:-1])
        self.written, self.read = table[: ends[2]], table[ends[0] :]


class Rollouts:
    """Steps many candidate plans.

    `advance()` takes those in `before` through a stage, into `after`. `settle()` only adds their
    terminal cost, into `after.cost`.
    """

    def __init__(self, stage: Stage, rows: int) -> None:
        self._made_from = stage, rows
        cost, (carry, requests, given) = ca.SX.sym("cost"), stage.advance.sx_in()
        following, taken, added = stage.advance(carry, requests, given)
        read = column([cost, carry, requests, given])
        advance, settle = (
            Engine(ca.Function("rows", [read], [ca.cse(column(results))]), rows)
            for results in ([taken, cost + added, following], [cost + stage.settle(carry, given)])
        )
        self.before, self.after = before, after = Candidates(stage, rows), Candidates(stage, rows)
        # The two tables take turns, so that a stage's results need no copying.
        self._turns = [
            (a, b, advance.bind(a.read, b.written), settle.bind(a.read, b.cost[None]))
            for a, b in ((before, after), (after, before))
        ]
        *_, self.advance, self.settle = self._turns[0]

    def follow(self, plans: Array, start: Array, given: Array) -> Array:
        """The cost of each plan, whose requests become what the actuators make of them.

        `plans` is by stage, action and candidate. A cost that is not finite becomes infinite.
        """
        changed = [True, True, *(given[2:] != given[:-2]).any(axis=1).tolist()]
        self.before.carry[...], self.before.cost[...] = start[:, None], 0
        for k, requests in enumerate(plans):
            before, after, advance, _ = self._turns[k % 2]
            if changed[k]:
                before.given[...] = given[k, :, None]
            before.requests[...] = requests
            advance()
            requests[...] = after.taken
        before, after, _, settle = self._turns[len(plans) % 2]
        before.given[...] = given[-1, :, None]
        settle()
        return np.where(np.isfinite(after.cost), after.cost, np.inf)

    def __reduce__(self) -> tuple[Any, ...]:
        return Rollouts, self._made_from
