"""The benchmark's episode seeds. Tuning, testing and each training run have their own."""

VALIDATION = 500_000
TEST = 1_000_000
LEADERBOARD = 2_000_000
"""Kept apart from those of `evaluate`, which people look at while they work."""
SEEDS_PER_RUN = 10_000


def training(run: int) -> int:
    return 10_000_000 + SEEDS_PER_RUN * run
