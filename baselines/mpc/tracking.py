"""The standard tracking MPC, on any model.

It minimises Σ Q·(state − set point)² + R·(move)² + a linear penalty outside the state limits, over
the predicted states 1 to N, with the present set point and disturbance held.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import casadi as ca
import numpy as np

from baselines.controller import RowController
from water_envs.core.plant import Plant
from water_envs.core.signals import Array
from water_envs.errors import refuse_unknown

Form = Literal["linear", "successive", "nonlinear"]


@dataclass(frozen=True)
class TrackingProblem:
    """`form` says that the model is affine, or is to be linearised at every step, or neither."""

    model: ca.Function
    form: Form
    horizon: int
    state_weights: Array
    move_weights: Array
    state_limits: tuple[Array, Array]
    action_limits: tuple[Array, Array]
    limit_weight: float


class TrackingSolver(Protocol):
    def solve(self, given: Array, memory: Any) -> Array | None:
        """The first action, or None on failure.

        `given` is the state, the last action, the disturbance and the set point, end to end.
        `memory` is a row's dictionary for warm starts.
        """


class TrackingMpc(RowController):
    """`setpoints` names the observation that each state follows. A failure holds the last input."""

    def __init__(
        self, plant: Plant, problem: TrackingProblem, setpoints: Sequence[str], backend: str = "qp"
    ) -> None:
        super().__init__(plant)
        refuse_unknown("backend", [backend], ["qp", "do-mpc"])
        self._solver: TrackingSolver
        if backend == "do-mpc":
            from baselines.mpc.do_mpc_backend import DoMpcSolver

            self._solver = DoMpcSolver(problem)
        else:
            from baselines.mpc.qp_backend import qp_solver

            self._solver = qp_solver(problem)
        observed = plant.observations.names
        states, actions = plant.states.names, plant.actions.names
        refuse_unknown("observation", (*states, *actions, *setpoints), observed)
        # A disturbance that is not observed is taken as zero.
        given = (*states, *actions, *plant.disturbances.names, *setpoints)
        self._select = np.equal.outer(given, observed).astype(float)
        self._previous = slice(len(states), len(states) + len(actions))

    def start_row(self, observation: Array) -> dict[str, Any]:
        return {}

    def act_row(self, observation: Array, memory: dict[str, Any]) -> Array:
        given = self._select.dot(observation)
        action = self._solver.solve(given, memory)
        if action is None:
            self.solver_failures += 1
            memory.clear()
            return given[self._previous]
        return action
