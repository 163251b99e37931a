"""The tracking problem as condensed quadratic programmes, solved by DAQP."""

from typing import Any

import casadi as ca
import daqp
import numpy as np

from baselines.mpc.buffered import Buffered
from baselines.mpc.models import arguments_of, tangent
from baselines.mpc.tracking import TrackingProblem, TrackingSolver
from water_envs.core.signals import Array

_CURVATURE = 1e-7
"""Added, relative to the largest weight, where DAQP needs a strictly convex cost."""
_SQP_ITERATIONS = 30
_SQP_TOLERANCE = 1e-5
"""Iteration stops at a move of this share of an actuator's range."""


def qp_solver(problem: TrackingProblem) -> TrackingSolver:
    return LinearSolver(problem) if problem.form == "linear" else SequentialSolver(problem)


class Condensed:
    """The QP in the plan U alone, given predicted states = free + response·U."""

    def __init__(self, problem: TrackingProblem) -> None:
        horizon, self.width = problem.horizon, len(problem.move_weights)
        self.size = horizon * self.width
        self.horizon, self.limit_weight = horizon, problem.limit_weight
        self.state_weights = np.tile(problem.state_weights, horizon)
        largest = max(problem.state_weights.max(), problem.move_weights.max()) or 1.0
        self.move_weights = np.where(
            problem.move_weights, problem.move_weights, _CURVATURE * largest
        )
        moves = np.eye(self.size) - np.eye(self.size, k=-self.width)
        self.move_hessian = moves.T * np.tile(self.move_weights, horizon) @ moves
        self.low, self.high = (
            np.concatenate([np.tile(action, horizon), np.tile(state, horizon)]).astype(float)
            for action, state in zip(problem.action_limits, problem.state_limits, strict=True)
        )

    def solve(self, hessian: Array, gradient: Array, response: Array, free: Array) -> Array | None:
        """Minimise U·hessian·U + 2·gradient·U + the penalty outside the limits."""
        low, high = self.low.copy(), self.high.copy()
        low[self.size :] -= free
        high[self.size :] -= free
        plan, _, status, info = daqp.solve(hessian, gradient, response, high, low)
        # A linear penalty gives the answer of hard limits, unless those cost more than it does.
        if status > 0 and 2 * np.abs(info["lam"][self.size :]).max() <= self.limit_weight:
            return plan
        return self._solve_soft(hessian, gradient, response, low, high)

    def _solve_soft(
        self, hessian: Array, gradient: Array, response: Array, low: Array, high: Array
    ) -> Array | None:
        size, count = self.size, len(response)
        slack, endless = np.eye(count), np.full(count, np.inf)
        enlarged = np.zeros((size + count, size + count))
        enlarged[:size, :size] = hessian
        enlarged[size:, size:] = slack * 1e2 * _CURVATURE * max(self.limit_weight, 1.0)
        solution, _, status, _ = daqp.solve(
            enlarged,
            np.concatenate([gradient, np.full(count, self.limit_weight / 2)]),
            np.block([[response, -slack], [response, slack]]),
            np.concatenate([high[:size], endless, high[size:], endless]),
            np.concatenate([low[:size], np.zeros(count), -endless, low[size:]]),
        )
        return solution[:size] if status > 0 and np.isfinite(solution).all() else None


class LinearSolver:
    """With an affine model all matrices are fixed, and most steps need one product and no QP."""

    def __init__(self, problem: TrackingProblem) -> None:
        self._qp = qp = Condensed(problem)
        x, u, d = arguments_of(problem.model)
        setpoint, one = ca.SX.sym("setpoint", x.numel()), ca.SX.sym("one")
        plan, given = ca.SX.sym("plan", qp.size), ca.vertcat(x, u, d, setpoint, one)
        states = _rollout(lambda state, action: problem.model(state, action, d), x, plan, qp.width)
        first_move = ca.vertcat(qp.move_weights * u, ca.SX(qp.size - qp.width, 1))

        def matrix(expression: ca.SX, variables: ca.SX) -> Array:
            return np.array(ca.evalf(ca.jacobian(expression, variables)))

        self._response = np.ascontiguousarray(matrix(states, plan))
        self._free = matrix(states, given)
        self._free[:, -1] = ca.Function("at_zero", [plan, given], [states])(0, 0).full()[:, 0]
        weighted = self._response.T * qp.state_weights
        self._hessian = weighted @ self._response + qp.move_hessian
        errors = self._free - matrix(ca.repmat(setpoint, qp.horizon), given)
        self._gradient = weighted @ errors - matrix(first_move, given)
        unlimited = -np.linalg.solve(self._hessian, self._gradient)
        self._unlimited = np.vstack([unlimited, self._free + self._response @ unlimited])

    def solve(
        self, state: Array, previous: Array, disturbance: Array, setpoint: Array, memory: Any
    ) -> Array | None:
        qp, given = self._qp, np.concatenate([state, previous, disturbance, setpoint, [1.0]])
        best = self._unlimited @ given
        if ((qp.low <= best) & (best <= qp.high)).all():
            return best[: qp.width]
        plan = qp.solve(self._hessian, self._gradient @ given, self._response, self._free @ given)
        return None if plan is None else plan[: qp.width]


class SequentialSolver:
    """Gauss-Newton SQP. A model that is linearised at each step needs just one iteration."""

    def __init__(self, problem: TrackingProblem) -> None:
        self._qp = qp = Condensed(problem)
        self._exact = problem.form == "successive"
        low, high = problem.action_limits
        self._tolerance = _SQP_TOLERANCE * float(np.min(high - low))
        x, u, d = arguments_of(problem.model)
        plan, setpoint = ca.SX.sym("plan", qp.size), ca.SX.sym("setpoint", x.numel())
        expand, nx = tangent(problem.model), x.numel()

        # Sensitivities carried forward stage by stage take fewer operations than one Jacobian.
        state, sensitivity, states, rows = x, ca.SX(nx, qp.size), [], []
        value, slope = expand(x, u, d)
        for k in range(0, qp.size, qp.width):
            action = plan[k : k + qp.width]
            if self._exact:
                state = value + slope[:, : nx + qp.width] @ ca.vertcat(state - x, action - u)
            else:
                state, slope = expand(state, action, d)
            sensitivity = slope[:, :nx] @ sensitivity
            sensitivity[:, k : k + qp.width] = slope[:, nx : nx + qp.width]
            states.append(state)
            rows.append(sensitivity)
        response = ca.vertcat(*rows)
        free = ca.vertcat(*states) - response @ plan
        weighted = ca.diag(qp.state_weights) @ response
        gradient = weighted.T @ (free - ca.repmat(setpoint, qp.horizon))
        gradient[: qp.width] -= qp.move_weights * u
        results = [ca.densify(r) for r in (gradient, response.T, weighted.T, free)]
        self._condense = Buffered(
            ca.Function("condense", [plan, x, u, d, setpoint], results, {"cse": True})
        )

    def solve(
        self, state: Array, previous: Array, disturbance: Array, setpoint: Array, memory: Any
    ) -> Array | None:
        qp = self._qp
        guess = memory["plan"] if memory else np.tile(previous, qp.horizon)
        for _ in range(_SQP_ITERATIONS):
            gradient, response, weighted, free = self._condense(
                guess, state, previous, disturbance, setpoint
            )
            response, weighted = response.reshape(-1, qp.size), weighted.reshape(-1, qp.size)
            plan = qp.solve(weighted.T @ response + qp.move_hessian, gradient, response, free)
            if plan is None:
                return None
            moved = np.abs(plan - guess).max()
            if moved != moved:
                return None
            if self._exact or moved < self._tolerance:
                memory["plan"] = np.concatenate([plan[qp.width :], plan[-qp.width :]])
                return plan[: qp.width]
            guess = plan
        return None


def _rollout(model: Any, state: ca.SX, plan: ca.SX, width: int) -> ca.SX:
    states = []
    for action in ca.vertsplit(plan, width):
        state = model(state, action)
        states.append(state)
    return ca.vertcat(*states)
