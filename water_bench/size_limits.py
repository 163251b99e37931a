"""The largest runs that are accepted, so that a slip of the finger is refused at once."""

from water_envs.plant.parameters import checked_number

MOST_EPISODES = 100_000
MOST_COMPARED_EPISODES = 10_000
"""For each policy of a ranking or a sweep, and for each trial of a tuning."""
MOST_PLAYED_EPISODES = 2_000_000
"""Over all the policies and settings of a ranking or a sweep."""
MOST_TRACED_VALUES = 50_000_000
MOST_TRIALS = 100_000
MOST_SWEPT_VALUES = 200
MOST_JOBS = 256
LARGEST_SEED = 10**15
TIME_LIMIT = 120.0
"""A policy counts as hung after this many seconds of being made, or of one decision."""
LONGEST_TIME_LIMIT = 1e6


def checked_count(things: str, count: object, most: int, least: int = 1) -> int:
    return checked_number(
        f"The number of {things}", count, whole=True, at_least=least, at_most=most
    )
