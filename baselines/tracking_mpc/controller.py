"""The standard tracking MPC, on any model and with either back end."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.controller import RowController
from baselines.tracking_mpc.do_mpc_backend import DoMpcSolver
from baselines.tracking_mpc.problem import TrackingProblem
from baselines.tracking_mpc.qp_backend import qp_solver
from water_envs import Plant
from water_envs.errors import refuse_unknown
from water_envs.plant.signals import Array


class TrackingMpc(RowController):
    """Steers each state to its observation in `setpoints`. A failure holds the last input."""

    def __init__(
        self, plant: Plant, problem: TrackingProblem, setpoints: Sequence[str], backend: str = "qp"
    ) -> None:
        super().__init__(plant)
        refuse_unknown("backend", [backend], ["qp", "do-mpc"])
        self._solver = DoMpcSolver(problem) if backend == "do-mpc" else qp_solver(problem)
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
