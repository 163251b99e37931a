"""The published run's episodes, which ship so that nobody has to repeat it."""

import gzip
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from water_bench.leaderboard.play import fingerprints
from water_bench.leaderboard.play.episode import Played
from water_bench.leaderboard.rank.boards import Board, Run
from water_envs.files import atomic_path, check_format

FORMAT = 2
FOLDER = Path(__file__).parent / "results"
_SUFFIX = ".json.gz"
_COST_FIGURES, _OTHER_FIGURES = 8, 4


@dataclass(frozen=True)
class Published:
    """One board. `commit` held its contestants, unchanged, before they met these episodes."""

    env: str
    scenario: str
    seeds: range
    commit: str | None
    runs: Mapping[str | None, Mapping[str, Any]]
    """By a policy's fingerprint. Each field is a column, with a value for each episode."""

    def episodes(self, fingerprint: str | None) -> dict[int, Played]:
        if (run := self.runs.get(fingerprint)) is None:
            return {}
        return {
            seed: Played.from_dict({
                **{name: column[i] for name, column in run["columns"].items()},
                "metrics": {name: column[i] for name, column in run["metrics"].items()},
                "trace": run["traces"].get(str(seed), {}),
                "seed": seed,
            })
            for i, seed in enumerate(self.seeds[: len(run["columns"]["cost"])])
        }  # fmt: skip


Known = dict[str, Published]
"""By the environment's fingerprint."""


def read(plants: Collection[str] | None = None) -> Known:
    """For the given ids, or else for all."""
    known = {}
    for path in sorted(FOLDER.glob(f"*{_SUFFIX}")):
        if plants is None or path.name.partition(".")[0] in plants:
            content = json.loads(gzip.decompress(path.read_bytes()))
            check_format(path, content["format"], FORMAT)
            known[content["fingerprint"]] = Published(
                content["env"],
                content["scenario"],
                range(*content["seeds"]),
                content["commit"],
                {run["fingerprint"]: run for run in content["runs"]},
            )
    return known


def write(board: Board, commit: str | None) -> None:
    content = {
        "format": FORMAT,
        "versions": fingerprints.versions(),
        "env": board.env,
        "scenario": board.scenario,
        "fingerprint": board.fingerprint,
        "seeds": [board.seeds.start, board.seeds.stop],
        "commit": commit,
        "runs": [_in_columns(run) for group in board.runs.values() for run in group],
    }
    text = json.dumps(content, separators=(",", ":"))
    with atomic_path(FOLDER / f"{board.env}.{board.scenario}{_SUFFIX}") as scratch:
        scratch.write_bytes(gzip.compress(text.encode(), mtime=0))


def _in_columns(run: Run) -> dict[str, Any]:
    episodes = [run.episodes[seed].as_dict() for seed in run.seeds]
    traces = {each["seed"]: each["trace"] for each in episodes if each["trace"]}
    return {
        "policy": run.contestant.policy,
        "fingerprint": run.contestant.fingerprint,
        "columns": {
            name: [_rounded(name, each[name]) for each in episodes]
            for name in episodes[0]
            if name not in ("seed", "metrics", "trace")
        },
        "metrics": {
            name: [_rounded(name, each["metrics"][name]) for each in episodes]
            for name in episodes[0]["metrics"]
        },
        "traces": traces,
    }


def _rounded(name: str, value: Any) -> Any:
    figures = _COST_FIGURES if name == "cost" else _OTHER_FIGURES
    return float(f"{value:.{figures}g}") if isinstance(value, float) else value
