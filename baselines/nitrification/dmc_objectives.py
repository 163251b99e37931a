"""What dynamic matrix control can minimise.

Each objective takes a dynamic matrix of shape (horizon, outputs, moves), for inputs from 0 to 1.
"""

from collections.abc import Sequence

import daqp
import numpy as np

from water_envs.plant.signals import Array

_CURVATURE = 1e-12
"""Added, relative to the largest, so that inputs with the same effect still have one optimum."""


class SquaredError:
    """The sum of the squared errors, with no price on the input or its moves."""

    def __init__(self, matrix: Array) -> None:
        moves = matrix.shape[-1]
        self._size = np.linalg.norm(matrix)
        self._matrix = matrix.reshape(-1, moves) / self._size
        self._hessian = self._matrix.T @ self._matrix + _CURVATURE * np.eye(moves)

    def solve(self, errors: Array) -> Array | None:
        moves = len(self._hessian)
        gradient = errors.ravel() @ self._matrix / self._size
        inputs, _, status, _ = daqp.solve(
            self._hessian, gradient, np.empty((0, moves)), np.ones(moves), np.zeros(moves)
        )
        return inputs if status > 0 else None


class SquaredExcess:
    """The sum of the squared excesses over the set point, and a price on each input."""

    def __init__(self, matrix: Array, prices: Array) -> None:
        rows = matrix.reshape(-1, len(prices))
        count = len(rows)
        # The variables are the inputs, and then the excesses.
        self._hessian = np.diag(np.append(np.zeros(len(prices)), np.full(count, 2.0)))
        self._gradient = np.append(prices, np.zeros(count))
        self._constraints = np.hstack([rows, -np.eye(count)])
        self._moves = len(prices)

    def solve(self, errors: Array) -> Array | None:
        high = np.append(np.ones(self._moves), -errors)
        low = np.append(np.zeros(self._moves), np.full(errors.size, -np.inf))
        solution, _, status, _ = daqp.solve(
            self._hessian, self._gradient, self._constraints, high, low, eps_prox=1e-4
        )
        return solution[: self._moves] if status > 0 else None


class LeastInput:
    """The cheapest inputs that keep the outputs down to the set point in the `limited` steps.

    The limits are soft, at `penalty` for each unit of excess. Steps count from 0.
    """

    def __init__(
        self, matrix: Array, prices: Array, limited: Sequence[int], penalty: float
    ) -> None:
        self._limited, self._moves = list(limited), len(prices)
        rows = matrix[self._limited].reshape(-1, self._moves)
        self._costs = np.append(prices, np.full(len(rows), penalty)) / prices.sum()
        self._constraints = np.hstack([rows, -np.eye(len(rows))])
        self._most = np.append(np.ones(self._moves), np.full(len(rows), np.inf))

    def solve(self, errors: Array) -> Array | None:
        from scipy.optimize import milp

        # With no whole-number variables this is HiGHS's simplex, at half the overhead of linprog.
        limits = (self._constraints, -np.inf, -errors[self._limited].ravel())
        result = milp(self._costs, constraints=limits, bounds=(0, self._most))
        return result.x[: self._moves] if result.success else None
