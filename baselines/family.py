"""What a built-in plant's folder declares, as `FAMILY` in the module that `Plant.family` names."""

import importlib
import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from baselines.baseline import Baseline
from water_envs import Plant

if TYPE_CHECKING:
    from baselines.identification.experiment import Experiments


@dataclass(frozen=True)
class Family:
    """The controllers and experiments of the plants that share one set of equations.

    Attributes:
        baselines: The family's own controllers, by name.
        adapted: Given a plant and the baselines so far, gives the baselines that differ on it.
        affords_mppi: Whether leaderboards rank `mppi` without being asked, or a function that
            decides this from the plant. On many or long test episodes, sampling takes hours.
        experiments: The identification experiments, if there are any.
        unsuited: The general controllers that do not suit the family, each with the reason.
        oracle: What plans the oracle's episodes in place of `plan_episode`, with its arguments.
    """

    baselines: Mapping[str, Baseline] = field(default_factory=dict)
    adapted: Callable[[Plant, dict[str, Baseline]], dict[str, Baseline]] = lambda *_: {}
    affords_mppi: bool | Callable[[Plant], bool] = True
    experiments: "Experiments | None" = None
    unsuited: Mapping[str, str] = field(default_factory=dict)
    oracle: Callable[..., Any] | None = None


def family_of(plant: type[Plant]) -> Family:
    """A plant's family. That of a user's own plant is empty."""
    module = f"baselines.{plant.family}"
    if plant.family is None or importlib.util.find_spec(module) is None:
        return Family()
    family: Family = importlib.import_module(module).FAMILY
    return family
