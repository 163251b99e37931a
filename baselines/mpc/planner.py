"""What every `tuned-mpc` offers: its plan can be read, and its settings changed as it runs."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.controller import RowController, reset_memory
from baselines.mpc.problem.influence import influence
from water_envs import InputError, Plant, Values
from water_envs.core.task.randomising import Ranges, checked_range
from water_envs.errors import refuse_unknown
from water_envs.plant.signals import Array

Settings = Mapping[str, float]
UNSTEERED: Mapping[str, Any] = {}


class NamedPlan(Values):
    """Arrays by signal, with a value for each step from that of the last action.

    Attributes:
        parameters: The parameters that the model had, with any estimates and settings.
    """

    def __init__(self, signals: Any = (), parameters: Any = ()) -> None:
        super().__init__(signals)
        vars(self)["parameters"] = Values(parameters)


class Planner(RowController):
    """An MPC whose `act_row` also takes values for the settings that it was made to steer."""

    @abstractmethod
    def act_row(self, observation: Array, memory: Any, settings: Settings = UNSTEERED) -> Array:
        """The action in physical units."""

    @abstractmethod
    def _plan_of(self, memory: Any) -> NamedPlan | None:
        """One row's plan, if it has acted."""

    @property
    def plan(self) -> Any:
        """The last plan: None before the first action, and for a batch a list of one a row."""
        plans = [self._plan_of(memory) for memory in self._memories] if self._rows else [None]
        return plans if len(plans) > 1 else plans[0]

    def steer(
        self, batch: NDArray[Any], settings: Sequence[Settings], starts: Any
    ) -> NDArray[np.float32]:
        """Scaled actions under each row's settings. `starts` marks the rows that start afresh."""
        if len(batch) != self._rows:
            reset_memory(self, batch)
        elif len(starting := np.flatnonzero(starts | (batch[:, -1] == 0))):
            self._clear(batch, starting)
        physical = self.plant.observations.decode(batch)
        return self._scaled(np.array(list(map(self.act_row, physical, self._memories, settings))))


def steered_parameters(plant: Plant, steered: Ranges, others: Ranges) -> list[str]:
    """The steered names that are parameters, once every name and range has been checked.

    `others` has the widest range of each setting that is no parameter.
    """
    nominal = plant.parameters.as_dict()
    parameters = [name for name in steered if name not in others]
    if not all(name in nominal and _can_be_steered(plant, name) for name in parameters):
        able = [name for name in nominal if name not in others and _can_be_steered(plant, name)]
        refuse_unknown("setting of the MPC", steered, [*others, *able])
    for name, ends in steered.items():
        low, high = checked_range(name, ends)
        least, most = others.get(name, (-np.inf, np.inf))
        if low < least or high > most:
            raise InputError(
                f"The range of {name!r} is {low:g} to {high:g}. Give one within {least:g} to "
                f"{most:g}."
            )
        for end in (low, high) if name in parameters else ():
            plant.parameters.updated({name: end})
            plant.check_step({name: end})
    return parameters


def _can_be_steered(plant: Plant, name: str) -> bool:
    """Whether a parameter changes plans. One that sets an actuator's range would not change it."""
    if not influence(plant, name).on_plans:
        return False
    try:
        other = plant.parameters.updated({name: getattr(plant.parameters, name) * (1 + 1e-6)})
    except InputError:
        return True
    return type(plant)(other).actions == plant.actions
