"""A stage taken by many candidate plans at once, on the environments' batch engine."""

from typing import Any

import casadi as ca
import numpy as np

from baselines.mpc.problem.stage import Stage
from water_envs.core.trace.engine import Engine, aligned_zeros
from water_envs.core.trace.step import column
from water_envs.plant.signals import Array


class Rollouts:
    """Steps many candidate plans. `carry`, `requests` and `given` take a column for each.

    `advance()` overwrites `following`, `taken` and `cost`, and `settle()` only `cost`.
    """

    def __init__(self, stage: Stage, rows: int) -> None:
        self._made_from = stage, rows
        carry, requests, given = symbols = stage.advance.sx_in()
        advance, settle = (
            ca.Function("rows", [column(symbols)], [ca.cse(column(results))])
            for results in (stage.advance(carry, requests, given), [stage.settle(carry, given)])
        )
        inputs, outputs = (
            aligned_zeros(n, rows) for n in (advance.numel_in(), advance.numel_out())
        )
        ends = np.cumsum([carry.numel(), requests.numel()])
        self.carry, self.requests, self.given = np.split(inputs, ends)
        self.following, self.taken, (self.cost,) = np.split(outputs, ends)
        self.advance = Engine(advance, rows).bind(inputs, outputs)
        self.settle = Engine(settle, rows).bind(inputs, outputs[-1:])

    def follow(self, plans: Array, start: Array, given: Array) -> Array:
        """The cost of each plan, whose requests become what the actuators make of them.

        `plans` is by stage, action and candidate. A cost that is not finite becomes infinite.
        """
        costs = np.zeros(len(self.cost))
        changed = np.append(True, (given[1:] != given[:-1]).any(axis=1)).tolist()
        self.following[...] = start[:, None]
        for k, requests in enumerate(plans):
            if changed[k]:
                self.given[...] = given[k, :, None]
            self.carry[...], self.requests[...] = self.following, requests
            self.advance()
            requests[...] = self.taken
            costs += self.cost
        self.carry[...], self.given[...] = self.following, given[-1, :, None]
        self.settle()
        costs += self.cost
        return np.where(np.isfinite(costs), costs, np.inf)

    def __reduce__(self) -> tuple[Any, ...]:
        return Rollouts, self._made_from
