"""The tracks and rows that are pending: checked on validation episodes, with no test figure yet.

A pending track needs no shipped results and no shipped agents. To publish one, take it off here,
commit, and run tools/ship_results.py.
"""

TRACKS: set[str] = set()

ROWS: dict[str, set[str]] = {}
"""By the id of a published track, the names of its new or changed rows."""


def has_row(env_id: str, name: str) -> bool:
    return name in ROWS.get(env_id, ())
