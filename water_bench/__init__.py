"""Scoring policies on the plants: evaluation, tuning, ranking, and running the winner."""

from water_bench.leaderboard.records import Row
from water_bench.ranking import Ranking, rank
from water_bench.scoring.episodes import EpisodeResult
from water_bench.scoring.evaluation import Evaluation, evaluate
from water_bench.service.live.controller import LiveController, live
from water_bench.tuning import Tuning, tune

__all__ = [
    "EpisodeResult",
    "Evaluation",
    "LiveController",
    "Ranking",
    "Row",
    "Tuning",
    "evaluate",
    "live",
    "rank",
    "tune",
]
