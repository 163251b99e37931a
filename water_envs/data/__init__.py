"""Users' time series: read as people save them, and cut into episodes."""

from water_envs.data.dataset import Dataset, Series, Span
from water_envs.data.loading import load
from water_envs.data.log import Log, read_log
from water_envs.data.options import Source, parse_option
from water_envs.data.samples import DataWarning

__all__ = [
    "DataWarning",
    "Dataset",
    "Log",
    "Series",
    "Source",
    "Span",
    "load",
    "parse_option",
    "read_log",
]
