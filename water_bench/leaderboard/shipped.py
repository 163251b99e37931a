"""The published run's episodes, which ship so that nobody has to repeat it."""

import gzip
import json
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from water_bench.leaderboard.records import Board, EpisodeRecord, Run
from water_bench.scoring import fingerprints
from water_bench.scoring.entry import Entry
from water_envs.files import atomic_path, check_format

FORMAT = 3
FOLDER = Path(__file__).parent / "results"
AGREEMENT = 1e-3
"""Another processor's rounding, carried through an episode, stays within this share of its cost."""
SAMPLED_AGREEMENT = 0.15
"""The share for a policy that samples, which draws other plans once a last bit differs."""
_SUFFIX = ".json.gz"
_COST_FIGURES, _OTHER_FIGURES = 8, 4


@dataclass(frozen=True)
class ShippedBoard:
    """One shipped board. `commit` held its policies, unchanged, before they met these episodes."""

    env: str
    scenario: str
    seeds: range
    commit: str | None
    runs: Mapping[str, Mapping[str, Any]]
    """By the policy, as the command line names it. Each has columns with a value for each episode,
    and its stamp: the `fingerprint` and the `code` with which it was last played or checked."""
    versions: Mapping[str, str]

    def is_stamped_for(self, entry: Entry) -> bool:
        run = self.runs.get(entry.policy, {})
        return bool(run) and (run["fingerprint"], run["code"]) == (entry.fingerprint, entry.code)

    def stamped_for(self, entries: Iterable[Entry]) -> "ShippedBoard":
        """The board as if these entries had played its episodes."""
        stamps = {e.policy: {"fingerprint": e.fingerprint, "code": e.code} for e in entries}
        return replace(self, runs={n: {**run, **stamps.get(n, {})} for n, run in self.runs.items()})

    def episodes(self, policy: str) -> dict[int, EpisodeRecord]:
        if (run := self.runs.get(policy)) is None:
            return {}
        return {
            seed: EpisodeRecord.from_dict({
                **{name: column[i] for name, column in run["columns"].items()},
                "metrics": {name: column[i] for name, column in run["metrics"].items()},
                "trace": run["traces"].get(str(seed), {}),
                "actions": None if i else run.get("first_actions"),
                "seed": seed,
            })
            for i, seed in enumerate(self.seeds[: len(run["columns"]["cost"])])
        }  # fmt: skip


def read(plants: Collection[str] | None = None) -> dict[str, ShippedBoard]:
    """The boards of the given ids, or else of all, by their environment's fingerprint."""
    boards = {}
    for path in sorted(FOLDER.glob(f"*{_SUFFIX}")):
        if plants is None or path.name.partition(".")[0] in plants:
            content = json.loads(gzip.decompress(path.read_bytes()))
            check_format(path, content["format"], FORMAT)
            boards[content["fingerprint"]] = ShippedBoard(
                content["env"],
                content["scenario"],
                range(*content["seeds"]),
                content["commit"],
                {run["policy"]: {"code": None, **run} for run in content["runs"]},
                content["versions"],
            )
    return boards


def of_board(board: Board, commit: str | None) -> ShippedBoard:
    runs = {run.entry.policy: _in_columns(run) for run in board.every_run}
    versions = fingerprints.versions()
    return ShippedBoard(board.env, board.scenario, board.seeds, commit, runs, versions)


def write(fingerprint: str, board: ShippedBoard) -> None:
    content = {
        "format": FORMAT,
        "versions": board.versions,
        "env": board.env,
        "scenario": board.scenario,
        "fingerprint": fingerprint,
        "seeds": [board.seeds.start, board.seeds.stop],
        "commit": board.commit,
        "runs": list(board.runs.values()),
    }
    text = json.dumps(content, separators=(",", ":"))
    with atomic_path(FOLDER / f"{board.env}.{board.scenario}{_SUFFIX}") as scratch:
        scratch.write_bytes(gzip.compress(text.encode(), mtime=0))


def agrees(entry: Entry, cost: float, shipped: EpisodeRecord) -> bool:
    """Whether an episode that was played again costs what was shipped.

    The oracle may cost more where its shipped plan was a second one, from a better start.
    """
    share = SAMPLED_AGREEMENT if entry.samples else AGREEMENT
    close = math.isclose(cost, shipped.result.cost, rel_tol=share)
    return close or (shipped.restarted_from is not None and cost > shipped.result.cost)


def _in_columns(run: Run) -> dict[str, Any]:
    episodes = [run.episodes[seed].as_dict() for seed in run.seeds]
    traces = {each["seed"]: each["trace"] for each in episodes if each["trace"]}
    return {
        "policy": run.entry.policy,
        "fingerprint": run.entry.fingerprint,
        "code": run.entry.code,
        "columns": {
            name: [_rounded(name, each[name]) for each in episodes]
            for name in episodes[0]
            if name not in ("seed", "metrics", "trace", "actions")
        },
        "metrics": {
            name: [_rounded(name, each["metrics"][name]) for each in episodes]
            for name in episodes[0]["metrics"]
        },
        "traces": traces,
        "first_actions": episodes[0]["actions"],
    }


def _rounded(name: str, value: Any) -> Any:
    figures = _COST_FIGURES if name == "cost" else _OTHER_FIGURES
    return float(f"{value:.{figures}g}") if isinstance(value, float) else value
