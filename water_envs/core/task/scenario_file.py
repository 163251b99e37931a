"""Scenario files: base scenarios, parameters, ranges and data, in TOML."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from water_envs.errors import InputError, refuse_unknown
from water_envs.files import StrPath, check_format, read_toml
from water_envs.plant.parameters import checked_number

FORMAT = 2
"""Format 2 added a list as `base`, and the table `randomise`."""
_TABLES = ("parameters", "randomise", "data")


@dataclass(frozen=True)
class ScenarioFile:
    base: Any
    """A scenario's name, or a mixture of them."""
    parameters: Mapping[str, float] = field(default_factory=dict)
    data: Mapping[str, Any] = field(default_factory=dict)
    randomise: Mapping[str, Any] = field(default_factory=dict)


def read_scenario_file(path: StrPath) -> ScenarioFile:
    """Read a scenario. Its data files are found from the folder that it is in."""
    content = read_toml(path)
    version = checked_number(f"The format of {path}", content.get("format", 1), whole=True)
    check_format(path, version, FORMAT)
    refuse_unknown(f"entry in {path}:", content, ("format", "base", *_TABLES))
    for table in _TABLES:
        if not isinstance(content.setdefault(table, {}), dict):
            raise InputError(f"In {path}, {table} must be a table. Start it with [{table}].")
    data = {}
    for name, source in content["data"].items():
        options = source if isinstance(source, dict) else {"file": source}
        if not isinstance(options.get("file"), str):
            raise InputError(f'In {path}, [data.{name}] names no file. Add file = "NAME.csv".')
        data[name] = {
            **options,
            "file": str(Path(path).parent / Path(options["file"]).expanduser()),
        }
    base = content.get("base", "default")
    return ScenarioFile(base, content["parameters"], data, content["randomise"])
