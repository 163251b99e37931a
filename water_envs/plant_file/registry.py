"""From a plant file to a registered environment, whose id changes whenever the plant does."""

import hashlib
import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import make_dataclass
from pathlib import Path
from typing import Any

from water_envs.core.registration import env_ids, register
from water_envs.errors import InputError
from water_envs.files import StrPath, read_toml
from water_envs.network.registry import network_plant, read_network
from water_envs.plant.base import Plant
from water_envs.plant.generated import Generated, class_factory
from water_envs.plant.parameters import Parameters
from water_envs.plant_file.plant import IdentifiedPlant, beyond_log, logged_range, parameter_fields
from water_envs.plant_file.schema import Definition, parse
from water_envs.schemas import naming

_DIGEST_LENGTH = 8
_ROUNDED_DELAY = 0.1
"""The share of a dead time that rounding to whole steps may change without a warning."""


def read_plant(path: StrPath) -> type[Plant]:
    """The plant that a file defines. The file holds names and numbers, and runs no code."""
    if Path(path).suffix.lower() == ".inp":
        return read_network(path)
    content = {"name": Path(path).stem, **read_toml(path)}
    if "network" in content:
        return read_network(path, content)
    with naming(path):
        plant = _plant(content)
    for message in _warnings_for(plant.file):
        warnings.warn(f"In {Path(path).name}, {message}", stacklevel=2)
    return plant


def register_file(path: StrPath) -> str:
    """Register the plant that a file defines, and return its id.

    The id is the file's name and a digest of its content, as in "plant-3fa2b1c0-v0".
    """
    return _registered(read_plant(path))


def register_definition(definition: Mapping[str, Any]) -> str:
    """Register a plant from its `definition`, without its file, and return the file's id."""
    return _registered((network_plant if "network" in definition else _plant)(definition))


def _registered(plant: Any) -> str:
    digest = hashlib.sha256(json.dumps(plant.definition).encode()).hexdigest()
    env_id = f"{plant.id_stem}-{digest[:_DIGEST_LENGTH]}-v0"
    if env_id not in env_ids():
        register(env_id, plant)
    return env_id


def _plant(content: Mapping[str, Any]) -> type[IdentifiedPlant]:
    parse(content)  # Refuses what JSON could not hold.
    return _plant_class(json.dumps(_without_infinities(content)))


def _without_infinities(value: Any) -> Any:
    """JSON has no infinity, so there the open end of a range is null."""
    if isinstance(value, Mapping):
        return {key: _without_infinities(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [None if entry in (math.inf, -math.inf) else entry for entry in value]
    return value


@class_factory
def _plant_class(text: str) -> type[IdentifiedPlant]:
    definition = json.loads(text)
    file = parse(definition)
    members = {"file": file, "definition": definition, "time_unit": file.time_unit}
    errors = {f"{state.name}_rmse": state.unit for state in file.states if state.setpoint}
    members |= {"id_stem": file.name, "metric_units": errors, "main_metrics": tuple(errors)[:3]}
    members |= {"Parameters": _parameters_class(text), "__doc__": IdentifiedPlant.__doc__}
    plant: Any = type(IdentifiedPlant.__name__, (IdentifiedPlant,), members)
    plant().check()
    return plant


class _FileParameters(Parameters, metaclass=Generated):
    """The base class of each plant file's parameters."""


@class_factory
def _parameters_class(text: str) -> type[Parameters]:
    fields = list(parameter_fields(parse(json.loads(text))))
    names = [name for name, *_ in fields]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]!r} would name two parameters. Rename that state or input.")
    return make_dataclass("IdentifiedParameters", fields, bases=(_FileParameters,), frozen=True)


def _warnings_for(file: Definition) -> list[str]:
    """Warnings of values outside the log's range, and of delays that rounding changes."""
    asked = [
        *((state, "the set point", state.setpoint or ()) for state in file.states),
        *((action, "the range", action.range) for action in file.actions),
        *((driver, "the variation", driver.varies) for driver in file.disturbances),
    ]
    messages = [
        f"{what} of {variable.name} goes outside {logged_range(variable)}, the range that the log "
        "covered. The model is only a guess there."
        for variable, what, values in asked
        if beyond_log(variable, values).any()
    ]
    for driver in file.inputs:
        simulated = file.step * int(driver.delay / file.step + 0.5)
        if abs(simulated - driver.delay) > _ROUNDED_DELAY * driver.delay:
            messages.append(
                f"the delay of {driver.name} is simulated as {simulated:g} {file.time_unit}, a "
                f"whole number of steps, and not {driver.delay:g}. A shorter step comes closer."
            )
    return messages
