"""Wrappers for single and batch environments alike. `agents.export` keeps them with an agent."""

from water_envs.wrappers.constraint_cost import ConstraintCost
from water_envs.wrappers.effects import RECORDER_HINT as RECORDER_HINT
from water_envs.wrappers.effects import changes_signals as changes_signals
from water_envs.wrappers.effects import layers as layers
from water_envs.wrappers.ruled import (
    ActionRepeat,
    DiscreteLevels,
    IncrementalAction,
    ObservationFeatures,
)
from water_envs.wrappers.ruled import Ruled as Ruled
from water_envs.wrappers.ruled import RuledBatch as RuledBatch
from water_envs.wrappers.ruled import RuledWrapper as RuledWrapper
from water_envs.wrappers.ruled import rules_of as rules_of

__all__ = [
    "ActionRepeat",
    "ConstraintCost",
    "DiscreteLevels",
    "IncrementalAction",
    "ObservationFeatures",
]
