"""From an EPANET file, or a plant file that names one, to the class of its plant."""

import json
import re
from collections.abc import Mapping
from dataclasses import fields, make_dataclass
from pathlib import Path
from typing import Any

from water_envs.files import StrPath
from water_envs.network.inp import essential, read_inp
from water_envs.network.plant import NetworkParameters, NetworkPlant
from water_envs.network.problem import Problem
from water_envs.network.settings import FORMAT, Settings, Weights
from water_envs.plant.generated import Generated, class_factory
from water_envs.plant.parameters import parameter
from water_envs.schemas import naming, validated, without_format


def read_network(path: StrPath, content: Mapping[str, Any] | None = None) -> type[NetworkPlant]:
    """The plant of a `.inp`, or of the plant file at `path` that holds `content`."""
    definition = {"format": FORMAT, "name": Path(path).stem, **(content or {})}
    source = path
    if content is not None:
        with naming(path):
            source = Path(path).parent / _settings(definition).network
    definition["network"] = read_inp(source)
    with naming(path):
        return network_plant(definition)


def network_plant(definition: Mapping[str, Any]) -> type[NetworkPlant]:
    """The plant of a definition, which holds the network's text in place of its path."""
    settings = _settings(definition)
    return _plant_class(json.dumps({**definition, "network": essential(settings.network)}))


def _settings(definition: Mapping[str, Any]) -> Settings:
    return validated(Settings, without_format(definition, FORMAT))


@class_factory
def _plant_class(text: str) -> type[NetworkPlant]:
    definition = json.loads(text)
    problem = Problem(_settings(definition))
    members = {"problem": problem, "definition": definition, "__doc__": NetworkPlant.__doc__}
    members["id_stem"] = (
        re.sub("[^A-Za-z0-9_]+", "-", definition["name"])[:60].strip("-") or "network"
    )
    members["Parameters"] = _parameters_class(problem.settings.weights)
    return type(NetworkPlant.__name__, (NetworkPlant,), members)


class _FileParameters(NetworkParameters, metaclass=Generated):
    """The base class of parameters whose defaults come from a plant file."""


@class_factory
def _parameters_class(weights: Weights) -> type[NetworkParameters]:
    declared = {spec.name: spec.metadata for spec in fields(NetworkParameters)}
    own = [
        (f"{name}_weight", float, parameter(weight, **declared[f"{name}_weight"]))
        for name, weight in vars(weights).items()
    ]
    return make_dataclass(NetworkParameters.__name__, own, bases=(_FileParameters,), frozen=True)
