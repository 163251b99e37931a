"""Scoring policies on the plants: evaluation, the leaderboard, and the papers' results."""

from water_bench.evaluation import EpisodeResult, Evaluation, evaluate
from water_bench.tuning import Tuning, tune

__all__ = ["EpisodeResult", "Evaluation", "Tuning", "evaluate", "tune"]
