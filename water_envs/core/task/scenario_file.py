"""Scenario files: base scenarios, parameters, ranges and data, in TOML."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from water_envs.data.options import OF_OWN_DATA
from water_envs.errors import InputError
from water_envs.files import StrPath, read_toml
from water_envs.schemas import Check, Table, naming, validated, without_format

FORMAT = 2
"""Format 2 added a list as `base`, and the table `randomise`."""


def _data_options(name: str, source: Any) -> dict[str, Any]:
    options = source if isinstance(source, dict) else {"file": source}
    is_tracks_own = "train_length" in options and options.keys() <= {*OF_OWN_DATA}
    if not (is_tracks_own or isinstance(options.get("file"), str)):
        raise InputError(f'[{name}] names no file. Add file = "NAME.csv".')
    covariates = options.get("covariates")
    if not isinstance(covariates, dict) or "file" in covariates:
        return options
    checked = {n: _data_options(f"{name}.covariates.{n}", each) for n, each in covariates.items()}
    return {**options, "covariates": checked}


def _found_from(folder: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    found = dict(options)
    if "file" in options:
        found["file"] = str(folder / Path(options["file"]).expanduser())
    if isinstance(covariates := options.get("covariates"), dict) and "file" not in covariates:
        found["covariates"] = {n: _found_from(folder, each) for n, each in covariates.items()}
    return found


@dataclass(frozen=True)
class ScenarioFile(Table):
    """The values are checked against the plant later, as those of `gym.make`'s keywords are."""

    base: Any = "default"
    """A scenario's name, or a mixture of them."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    data: Mapping[str, Annotated[Any, Check(_data_options)]] = field(default_factory=dict)
    randomise: Mapping[str, Any] = field(default_factory=dict)


def read_scenario_file(path: StrPath) -> ScenarioFile:
    """Read a scenario. Its data files are found from the folder that it is in."""
    content = read_toml(path)
    with naming(path):
        file = validated(ScenarioFile, without_format(content, FORMAT))
    data = {name: _found_from(Path(path).parent, options) for name, options in file.data.items()}
    return replace(file, data=data)
