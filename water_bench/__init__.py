"""Scoring policies on the plants: evaluation, the leaderboard, and the papers' results."""

from water_bench.evaluation import EpisodeResult, Evaluation, evaluate
from water_bench.leaderboard.boards import Row
from water_bench.ranking import Ranking, rank
from water_bench.tuning import Tuning, tune

__all__ = ["EpisodeResult", "Evaluation", "Ranking", "Row", "Tuning", "evaluate", "rank", "tune"]
