"""Each paper's tables and figures, computed afresh.

The module named by a plant's `family` has `reproduce(env_id) -> Reproduction`.
"""

import importlib
import importlib.util
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from baselines.catalogue import plant_class
from water_bench.output.tables import Table
from water_bench.scoring.episodes import EpisodeResult
from water_bench.scoring.evaluation import evaluate
from water_envs import InputError, Values

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Reproduction:
    """A paper's tables, its figures by file stem, and sentences on what does not reproduce."""

    citation: str
    tables: Sequence[Table]
    figures: Mapping[str, "Figure"]
    differences: Sequence[str]


def has_paper(env_id: str) -> bool:
    """Whether an id is a paper's plant, and not a track that only inherits the equations of one."""
    family = vars(plant_class(env_id)).get("family")
    return family is not None and importlib.util.find_spec(f"{__name__}.{family}") is not None


def require_paper(env_id: str) -> str:
    if not has_paper(env_id):
        raise InputError(f"{env_id} has no paper to reproduce. Try the leaderboard command.")
    return env_id


def reproduce(env_id: str) -> Reproduction:
    require_paper(env_id)
    return importlib.import_module(f"{__name__}.{plant_class(env_id).family}").reproduce(env_id)


def run_case(env_id: str, policy: Any, scenario: str, **keywords: Any) -> EpisodeResult:
    """One test episode, with its trace."""
    return evaluate(env_id, policy, 1, scenario=scenario, traces=True, **keywords).episodes[0]


def trace_of(run: EpisodeResult) -> Values:
    assert run.trace is not None
    return run.trace
