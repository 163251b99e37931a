"""The leaderboard as tables and files."""

from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from water_bench.leaderboard import Board, Row
from water_bench.tables import Table, csv_text
from water_envs.files import write_json, write_text

FORMAT = 1
FILES = ("leaderboard.json", "leaderboard.csv", "leaderboard.md")
_VERSIONS = ("water-envs", "gymnasium", "numpy", "casadi", "daqp")


def table(board: Board, *, metrics: bool = False) -> Table:
    """The ranking, or the plant's own metrics in the same order."""
    count = len(board.seeds)
    episodes = f"{count} episode{'s' * (count > 1)} from seed {board.seeds[0]:,}"
    if metrics:
        names = list(dict.fromkeys(name for row in board.rows for name in row.metrics))
        rows = [
            [row.policy, *(_rounded(v, 4) for v in (*map(row.metrics.get, names), row.travel))]
            for row in board.rows
        ]
        return Table(f"{board.env}, {board.scenario}: metrics", ["policy", *names, "travel"], rows)
    header = ["policy", "mean cost", "× oracle", "% over tuned MPC", "violation"]
    header += ["steps outside", "solver failures", "median ms", "worst ms"]
    return Table(f"{board.env}, {board.scenario}: {episodes}", header, [*map(_cells, board.rows)])


def remarks(board: Board) -> list[str]:
    said = list(board.remarks)
    for row in board.rows:
        if row.error is not None:
            said.append(f"{row.policy} failed: {row.error}")
        elif row.solver_status is not None:
            said.append(f"The {row.policy} is a yardstick. Its solver said: {row.solver_status}.")
    return said


def as_json(boards: Sequence[Board]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "versions": {name: version(name) for name in _VERSIONS},
        "boards": [
            {"env": b.env, "scenario": b.scenario, "seeds": list(b.seeds), "remarks": b.remarks}
            for b in boards
        ],
        "rows": [asdict(row) for board in boards for row in board.rows],
    }


def write(boards: Sequence[Board], folder: Path) -> None:
    json_path, csv_path, markdown_path = (folder / name for name in FILES)
    content = as_json(boards)
    write_json(json_path, content)
    flat = [{k: v for k, v in r.items() if k != "metrics"} | r["metrics"] for r in content["rows"]]
    header = list(dict.fromkeys(name for row in flat for name in row))
    write_text(csv_path, csv_text(header, ([row.get(name) for name in header] for row in flat)))
    parts = [
        part
        for board in boards
        for part in (
            table(board).markdown(),
            table(board, metrics=True).markdown(),
            *remarks(board),
        )
    ]
    write_text(markdown_path, "\n\n".join(parts) + "\n")


def _cells(row: Row) -> list[Any]:
    return [
        row.policy,
        "failed" if row.error is not None else row.mean_cost,
        row.times_oracle,
        _rounded(row.percent_over_tuned_mpc, 2),
        _rounded(row.violation, 4),
        _rounded(row.violating_steps, 1),
        row.solver_failures,
        _rounded(row.median_decision_seconds, 3, 1e3),
        _rounded(row.worst_decision_seconds, 2, 1e3),
    ]


def _rounded(value: float | None, digits: int, factor: float = 1) -> float | None:
    return None if value is None else round(factor * value, digits) + 0.0
