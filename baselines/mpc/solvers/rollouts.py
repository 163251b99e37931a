"""A stage taken by many candidate plans at once, on the environments' batch engine."""

from typing import Any

import casadi as ca
import numpy as np

from baselines.mpc.problem.stage import Stage
from water_envs.core.trace.engine import Engine, aligned_zeros
from water_envs.core.trace.step import column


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

    def __reduce__(self) -> tuple[Any, ...]:
        return Rollouts, self._made_from
