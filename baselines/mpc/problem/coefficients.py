"""The coefficients that an MPC plans with, some of which change as it runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.mpc.problem.stage import MARGIN
from water_envs import Plant, Values
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import coefficients, varying
from water_envs.plant.signals import Array

Tighten = Callable[[Plant, Any], Mapping[str, Any]]


@dataclass(frozen=True)
class Coefficients:
    """Whatever comes as an array is an input of the solver, so a new value rebuilds nothing.

    Attributes:
        plant: The plant that is planned on.
        tighten: As in `Design`.
        has_long_stages: Whether a stage may last more than one step.
    """

    plant: Plant
    tighten: Tighten | None
    has_long_stages: bool

    def of_stages(
        self, lengths: Any, parameters: Mapping[str, float], margin: float | Array
    ) -> Values:
        """The coefficients of each stage, and last those of the terminal cost."""
        plant, nominal = self.plant, self.plant.parameters
        changes = {name: np.full(len(lengths) + 1, value) for name, value in parameters.items()}
        if self.has_long_stages:
            changes["step"] = nominal.step * np.maximum(np.append(lengths, 1), 1)
        if self.tighten is None:
            return Values({**coefficients(plant, changes), MARGIN: margin})
        for name, value in self.tighten(plant, margin).items():
            moved = changes[name] - getattr(nominal, name) if name in changes else 0
            changes[name] = value + moved
        return coefficients(plant, changes)

    def of_step(self, parameters: Mapping[str, float | Array], rows: int = 1) -> Values:
        """The coefficients of a single step with no margin, as a filter takes it."""
        if not parameters:
            return PlantModel(self.plant).coefficients
        return coefficients(self.plant, {n: np.full(rows, x) for n, x in parameters.items()})

    def varying(self, parameters: Mapping[str, float | Array], rows: int = 1) -> Array:
        """A table of those coefficients of a step that vary, with a column for each."""
        if not parameters:
            return np.empty((rows, 0))
        return np.array(varying(self.of_step(parameters, rows))).T
