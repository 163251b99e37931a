"""Plants that a file describes: equations that were identified from a log, and a control task."""

from water_envs.identified.registry import read_plant, register_definition, register_file

__all__ = ["read_plant", "register_definition", "register_file"]
