"""Scoring policies on the plants: evaluation, the leaderboard, and the papers' results."""

from water_bench.evaluation import EpisodeResult, Evaluation, evaluate

__all__ = ["EpisodeResult", "Evaluation", "evaluate"]
