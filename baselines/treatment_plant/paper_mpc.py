"""The paper's MPC (section 5): the best of a mesh of settings, one step ahead."""

from typing import Any

import casadi as ca
import numpy as np

from baselines.controller import RowController
from water_envs import Plant
from water_envs.core.trace.engine import Engine
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

_BOOSTER_POINTS, _PUMP_POINTS = 60, 8
_VALVE_OPENINGS = (0.0, 0.5)
_FILTER_GAINS = np.array([0.2, 0.1, 0.1, 0.1])  # pumps, then valves
_TANK_WEIGHTS = (1.0, 1.69)


class MeshMpc(RowController):
    """Searches the mesh, filters the pumps and valves, and picks the booster again to suit them.

    `fullness_weight` is the authors' pull toward full tanks. The pressure is not fed back.
    """

    def __init__(self, plant: Plant, *, fullness_weight: float = 10.0) -> None:
        super().__init__(plant)
        p = plant.parameters
        weight = checked_number("fullness_weight", fullness_weight, at_least=0, at_most=1e9)
        step = PlantModel(plant).step
        x, u, _, d = step.inputs
        moved = step(x, u, u, d)
        room = sum(w * (moved.state[i] - p.tank_top) ** 2 for i, w in enumerate(_TANK_WEIGHTS))
        cost = ca.Function("cost", [column([u, x, d])], [ca.cse(moved.cost + weight * room)])

        self._boosters = np.linspace(0, p.max_booster, _BOOSTER_POINTS)
        pumps = np.linspace(0, p.max_pump, _PUMP_POINTS)
        mesh = np.meshgrid(self._boosters, pumps, pumps, _VALVE_OPENINGS, _VALVE_OPENINGS)
        self._whole = _Search(cost, np.reshape(mesh, (len(mesh), -1)))
        self._booster_only = _Search(cost, self._boosters[None])

    def start_row(self, observation: Array) -> Array:
        return np.zeros(len(_FILTER_GAINS))

    def act_row(self, observation: Array, filtered: Array) -> Array:
        plant = self.plant
        observed = plant.observations.named(observation)
        names = (*plant.states.names, *plant.disturbances.names)
        known = np.array([observed.get(name, 0.0) for name in names])
        filtered += _FILTER_GAINS * (self._whole.best(known)[1:] - filtered)
        return np.append(self._booster_only.best(np.append(filtered, known)), filtered)


class _Search:
    """The least of a function over candidates for its first arguments, one in each column."""

    def __init__(self, function: ca.Function, candidates: Array) -> None:
        self._function, self._candidates = function, candidates
        self._inputs, self._costs = (
            np.zeros((n, candidates.shape[1])) for n in (function.numel_in(), 1)
        )
        self._inputs[: len(candidates)] = candidates
        self._evaluate = Engine(function, candidates.shape[1]).bind(self._inputs, self._costs)

    def best(self, other_arguments: Array) -> Array:
        self._inputs[len(self._candidates) :] = other_arguments[:, None]
        self._evaluate()
        return self._candidates[:, self._costs.argmin()]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Search, (self._function, self._candidates)
