"""Tracing a step around the results of a process, which come from outside the trace."""

import copy
from collections.abc import Callable

import casadi as ca

from water_envs.core.process import OWN_RULES, SimulatedPlant
from water_envs.core.trace.step import column
from water_envs.plant.base import Plant, Transition
from water_envs.plant.signals import Values


class Outside:
    """A stand-in for a plant, whose step takes symbols for the results of any process.

    Attributes:
        plant: What to trace. An ordinary plant stands for itself.
        results: The symbols, of which an ordinary plant has none.
        requests: The request of each step that has been traced, without its last flag.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant, self.results = plant, ca.SX(0, 1)
        self.requests: list[ca.SX] = []
        if isinstance(plant, SimulatedPlant):
            self.plant, self.results = copy.copy(plant), ca.SX.sym("result", plant.result_count)
            vars(self.plant)["step"] = self._step_of(plant)

    def _step_of(self, plant: SimulatedPlant) -> Callable[..., Transition]:
        def step(
            state: Values, action: Values, previous: Values, disturbance: Values, c: Values
        ) -> Transition:
            self.requests.append(column(plant.request(state, action, previous, disturbance, c)))
            return plant.settle(state, ca.vertsplit(self.results), previous, disturbance, c)

        return step


def asks_for_own_rules(action: ca.SX) -> ca.SX:
    """A request's last flag, from the scaled action."""
    return ca.mmin(action == OWN_RULES)
