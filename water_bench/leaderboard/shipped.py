"""The full run's episodes, which ship so that a user's entry is ranked without repeating it."""

import gzip
import json
from collections.abc import Collection, Sequence
from pathlib import Path

import water_envs
from water_bench.leaderboard import fingerprints
from water_bench.leaderboard.boards import Board, leaders
from water_bench.leaderboard.playing import Played
from water_envs.files import atomic_path, check_format

FORMAT = 1
FOLDER = Path(__file__).parent / "results"

Known = dict[tuple[str, str | None], dict[int, Played]]
"""By the fingerprints of an environment and a policy, and then by seed."""


def env_ids() -> list[str]:
    """The registered plants that have shipped results."""
    return [env_id for env_id in water_envs.env_ids() if (FOLDER / f"{env_id}.json.gz").exists()]


def read(plants: Collection[str] | None = None) -> Known:
    """For the given ids, or else for all."""
    known: Known = {}
    for env_id in (each for each in env_ids() if plants is None or each in plants):
        path = FOLDER / f"{env_id}.json.gz"
        content = json.loads(gzip.decompress(path.read_bytes()))
        check_format(path, content["format"], FORMAT)
        for run in content["runs"]:
            episodes = {e["seed"]: Played.from_dict(e) for e in run["episodes"]}
            known[run["environment"], run["fingerprint"]] = episodes
    return known


def write(boards: Sequence[Board]) -> None:
    """One file for each plant. Only the traces that the page draws are kept."""
    for env_id in dict.fromkeys(board.env for board in boards):
        runs = []
        for board in (board for board in boards if board.env == env_id):
            drawn = leaders(board)
            for name, group in board.runs.items():
                for run in group:
                    dropped: dict[str, object] = {} if run is drawn.get(name) else {"trace": {}}
                    runs.append({
                        "scenario": board.scenario,
                        "policy": run.contestant.policy,
                        "environment": board.fingerprint,
                        "fingerprint": run.contestant.fingerprint,
                        "episodes": [run.episodes[s].as_dict() | dropped for s in board.seeds],
                    })  # fmt: skip
        content = {"format": FORMAT, "versions": fingerprints.versions(), "runs": runs}
        with atomic_path(FOLDER / f"{env_id}.json.gz") as scratch:
            scratch.write_bytes(gzip.compress(json.dumps(content).encode(), mtime=0))
