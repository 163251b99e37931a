"""Plants that a file describes: equations that were identified from a log, and a control task."""

from water_envs.plant_file.registry import read_plant as read_plant
from water_envs.plant_file.registry import register_definition as register_definition
from water_envs.plant_file.registry import register_file as register_file
