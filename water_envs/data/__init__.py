"""Users' time series: read as people save them, and cut into episodes."""

from water_envs.data.datasets.dataset import Dataset, Series, Span
from water_envs.data.datasets.loading import load
from water_envs.data.options import Source, parse_option
from water_envs.data.series.log import Log, read_log
from water_envs.data.tables.samples import DataWarning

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
