"""The tracking problem as condensed quadratic programmes, solved by DAQP."""

from typing import Any

import casadi as ca
import daqp
import numpy as np

from baselines.nominal_model import arguments_of, tangent
from baselines.tracking_mpc.problem import TrackingProblem, TrackingSolver
from water_envs.core.trace.buffered import Buffered
from water_envs.plant.signals import Array

_CURVATURE = 1e-7
"""Stands in for a move weight of 0, relative to the largest weight: DAQP needs strict convexity."""
_SLACK_CURVATURE = 1e-5
"""Likewise for the slacks, relative to their linear weight."""
_SQP_ITERATIONS = 200
_SQP_TOLERANCE = 1e-5
"""Iteration stops when the plan's error is judged to be this share of an actuator's range."""
_SAFETY, _LEAST_CONTRACTION, _AGEING = 10.0, 1e-3, 1.25
"""A measured contraction is multiplied by the first and kept above the second. It is multiplied
by the third at each decision that relies on it, so that it is soon measured again."""
_ONE = np.ones(1)


def qp_solver(problem: TrackingProblem) -> TrackingSolver:
    return LinearSolver(problem) if problem.form == "linear" else SequentialSolver(problem)


class Condensed:
    """The QP in a change to the plan, which changes the predicted states by response·change.

    A path is a plan followed by the states that it leads to. `low` and `high` are its limits.
    """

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
        if not self.limit_weight:
            self.low[self.size :], self.high[self.size :] = -np.inf, np.inf

    def move_gradient(self, plan: ca.SX, previous: ca.SX) -> ca.SX:
        first = ca.vertcat(self.move_weights * previous, ca.SX(self.size - self.width, 1))
        return ca.sparsify(ca.DM(self.move_hessian)) @ plan - first

    def penalty(self, states: Array) -> float:
        beyond = np.maximum(states - self.high[self.size :], self.low[self.size :] - states)
        return self.limit_weight * float(np.maximum(beyond, 0).sum())

    def solve(self, hessian: Array, gradient: Array, response: Array, path: Array) -> Array | None:
        """Minimise change·hessian·change + 2·gradient·change + the penalty outside the limits."""
        if not np.vdot(gradient, gradient) + np.vdot(hessian, hessian) < np.inf:
            return None
        size, low, high = self.size, self.low - path, self.high - path
        # Most of the time no state reaches a limit, and the QP without them is far quicker.
        change, _, status, _ = daqp.solve(hessian, gradient, response[:0], high[:size], low[:size])
        shift = response.dot(change)
        if status > 0 and not np.count_nonzero((shift < low[size:]) | (shift > high[size:])):
            return change
        change, _, status, info = daqp.solve(hessian, gradient, response, high, low)
        # A linear penalty gives the answer of hard limits, unless those cost more than it does.
        if status > 0 and 2 * np.abs(info["lam"][size:]).max() <= self.limit_weight:
            return change
        return self._solve_soft(hessian, gradient, response, low, high)

    def _solve_soft(
        self, hessian: Array, gradient: Array, response: Array, low: Array, high: Array
    ) -> Array | None:
        """Solve the QP with a slack for each limit that some plan would break."""
        size = self.size
        rows, room = np.vstack([response, -response]), np.append(high[size:], -low[size:])
        within_reach = np.maximum(rows * low[:size], rows * high[:size]).sum(axis=1) > room
        rows, room = rows[within_reach], room[within_reach]
        count, curvature = len(rows), _SLACK_CURVATURE * self.limit_weight
        endless = np.full(count, np.inf)
        enlarged = curvature * np.eye(size + count)
        enlarged[:size, :size] = hessian
        limits = (
            np.hstack([rows, -np.eye(count)]),
            np.concatenate([high[:size], endless, room]),
            np.concatenate([low[:size], np.zeros(count), -endless]),
        )
        # The slacks' curvature is centred on their last values, so that its bias dies out.
        slacks = np.maximum(-room, 0)
        for _ in range(2):
            linear = np.append(gradient, self.limit_weight / 2 - curvature * slacks)
            solution, _, status, _ = daqp.solve(enlarged, linear, *limits)
            if status <= 0 or not np.isfinite(solution).all():
                return None
            slacks = solution[size:]
        return solution[:size]


class LinearSolver:
    """The solver for an affine model: its matrices are fixed, and most steps need no QP."""

    def __init__(self, problem: TrackingProblem) -> None:
        self._qp = qp = Condensed(problem)
        x, u, d = arguments_of(problem.model)
        setpoint, one = ca.SX.sym("setpoint", x.numel()), ca.SX.sym("one")
        plan, given = ca.SX.sym("plan", qp.size), ca.vertcat(x, u, d, setpoint, one)
        states = _rollout(problem.model, x, plan, d)

        def matrix(expression: ca.SX, variables: ca.SX) -> Array:
            return ca.evalf(ca.jacobian(expression, variables)).full()

        self._response = np.ascontiguousarray(matrix(states, plan))
        free = matrix(states, given)
        free[:, -1] = ca.Function("at_zero", [plan, given], [states])(0, 0).full()[:, 0]
        weighted = self._response.T * qp.state_weights
        self._hessian = weighted @ self._response + qp.move_hessian
        errors = free - matrix(ca.repmat(setpoint, qp.horizon), given)
        self._gradient = weighted @ errors + matrix(qp.move_gradient(plan, u), given)
        self._idle = np.vstack([np.zeros_like(self._gradient), free])
        try:
            best = -np.linalg.solve(self._hessian, self._gradient)
        except np.linalg.LinAlgError:  # A violently unstable model. Every step goes to the QP.
            best = np.full_like(self._gradient, np.nan)
        self._unlimited = self._idle + np.vstack([best, self._response @ best])

    def solve(self, given: Array, memory: Any) -> Array | None:
        qp, given = self._qp, np.concatenate([given, _ONE])
        best = self._unlimited.dot(given)
        if np.count_nonzero((qp.low <= best) & (best <= qp.high)) == len(best):
            return best[: qp.width]
        plan = qp.solve(self._hessian, self._gradient @ given, self._response, self._idle @ given)
        return None if plan is None else plan[: qp.width]


class SequentialSolver:
    """Gauss-Newton SQP from the last plan. A model linearised at each step needs one iteration.

    Near the optimum each change is a fixed share of the one before: the contraction. It tells the
    error that a change leaves, so most decisions need no iteration just to confirm the last.
    While the changes shrink quickly they are taken whole, and otherwise by a line search.
    """

    def __init__(self, problem: TrackingProblem) -> None:
        self._qp = qp = Condensed(problem)
        self._exact = problem.form == "successive"
        self._low, self._high = qp.low[: qp.size], qp.high[: qp.size]
        self._tolerances = _SQP_TOLERANCE * (self._high - self._low)
        self._later = np.append(np.arange(qp.width, qp.size), np.arange(-qp.width, 0))
        x, u, d = arguments_of(problem.model)
        plan, setpoint = ca.SX.sym("plan", qp.size), ca.SX.sym("setpoint", x.numel())
        expand, nx = tangent(problem.model), x.numel()
        self._previous = slice(nx, nx + qp.width)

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
        path, response = ca.vertcat(plan, *states), ca.vertcat(*rows)
        errors = path[qp.size :] - ca.repmat(setpoint, qp.horizon)
        moves = plan - ca.vertcat(u, plan)[: qp.size]
        squares = ca.dot(ca.DM(qp.state_weights), errors**2)
        squares += ca.dot(ca.DM(np.tile(qp.move_weights, qp.horizon)), moves**2)

        def function(name: str, *results: ca.SX) -> Buffered:
            arguments = [plan, ca.vertcat(x, u, d, setpoint)]
            return Buffered(
                ca.Function(name, arguments, [*map(ca.densify, results)], {"cse": True})
            )

        self._expand = function(
            "expand", path, errors, ca.vec(response.T), qp.move_gradient(plan, u)
        )
        self._predict = function("predict", path[qp.size :], squares)

    def solve(self, given: Array, memory: Any) -> Array | None:
        qp = self._qp
        if memory:
            shifted, drift, contraction = memory["start"]
        else:
            shifted, drift, contraction = np.tile(given[self._previous], qp.horizon), 0.0, 1.0
        # The shifted plan tends to miss by what it missed by a step ago.
        plan = np.minimum(np.maximum(shifted + drift, self._low), self._high)
        smallest = np.inf
        for _ in range(_SQP_ITERATIONS):
            path, errors, response, move_gradient = self._expand(plan, given)
            response = response.reshape(-1, qp.size)
            with np.errstate(all="ignore"):  # A model that overflows is a failure, and counted.
                weighted = response.T * qp.state_weights
                hessian = weighted.dot(response) + qp.move_hessian
                gradient = weighted.dot(errors) + move_gradient
                change = qp.solve(hessian, gradient, response, path)
            if change is None:
                return None
            size = float(np.abs(change / self._tolerances).max())
            if smallest < np.inf:
                contraction = max(_SAFETY * size / smallest, _LEAST_CONTRACTION)
            converged = self._exact or size * min(contraction, 1.0) <= 1
            if not converged and contraction >= 1:
                states = path[qp.size :]
                promised = qp.penalty(states) - qp.penalty(states + response @ change)
                promised -= change @ (hessian @ change + 2 * gradient)
                share = self._share(plan, change, promised, 1 / size, given)
                change, converged = share * change, not share
            plan, smallest = plan + change, min(smallest, size)
            if converged:
                drift = plan - shifted if memory else 0.0
                memory["start"] = plan[self._later], drift, min(_AGEING * contraction, 1.0)
                return plan[: qp.width]
        return None

    def _share(
        self, plan: Array, change: Array, promised: float, least: float, given: Array
    ) -> float:
        """How much of the change to take. At a kink or an optimum, no share lowers the cost."""

        def cost(share: float) -> float:
            states, squares = self._predict(plan + share * change, given)
            return squares[0] + self._qp.penalty(states)

        present, share = cost(0.0), 1.0
        while share >= least:
            if cost(share) <= present - 0.4 * share * promised:
                return share
            share /= 2
        return 0.0


def _rollout(model: ca.Function, state: ca.SX, plan: ca.SX, disturbance: ca.SX) -> ca.SX:
    states = []
    for action in ca.vertsplit(plan, model.numel_in(1)):
        state = model(state, action, disturbance)
        states.append(state)
    return ca.vertcat(*states)
