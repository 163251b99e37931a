"""The leaderboard's files."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from water_bench.leaderboard.records import Board, Row, this_machine
from water_bench.leaderboard.report import answer, tables
from water_bench.leaderboard.report.verdict import verdict
from water_bench.output.files import json_text, write_together
from water_bench.output.tables import LATEX_NOTE, csv_text, markdown_paragraph
from water_bench.scoring import fingerprints

FORMAT = 2
NAMES = ("leaderboard.json", "leaderboard.csv", "leaderboard.md", "leaderboard.tex", "index.html")
_OF_THE_COMPARISON = {
    "percent_over_reference": "percent",
    **{name: name for name in ("verdict", "verdict_interval", "typical_percent", "share_won")},
}


def write(boards: Sequence[Board], folder: Path, names: Sequence[str] = NAMES) -> None:
    makers = dict(zip(NAMES, (_json, _csv, _markdown, _latex, _page), strict=True))
    write_together(folder, {name: makers[name](boards) for name in names})


def as_json(boards: Sequence[Board]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "versions": fingerprints.versions(),
        "machine": this_machine(),
        "boards": [
            {
                "env": board.env,
                "scenario": board.scenario,
                "fingerprint": board.fingerprint,
                "seeds": list(board.seeds),
                "remarks": [*verdict(board), *tables.remarks(board)],
                "independent_episodes": board.schedule.independent,
                "winner": board.winner,
                "commit": board.commit,
                "verdict": board.verdict,
                "reference": board.reference,
                "dates": list(board.schedule.dates) if board.schedule.sites else None,
                "sites": list(board.schedule.sites) if any(board.schedule.sites) else None,
            }
            for board in boards
        ],
        "rows": [asdict(row) for board in boards for row in board.rows],
    }


def _json(boards: Sequence[Board]) -> str:
    return json_text(as_json(boards))


def _csv(boards: Sequence[Board]) -> str:
    flat = [_flat(row) for board in boards for row in board.rows]
    header = list(dict.fromkeys(name for row in flat for name in row))
    return csv_text(header, ([row.get(name) for name in header] for row in flat))


def _markdown(boards: Sequence[Board]) -> str:
    parts = [table.markdown() for table in answer.tables(boards)]
    parts += map(markdown_paragraph, [*answer.verdicts(boards), answer.LEGEND])
    for board in boards:
        parts += [table.markdown() for table in tables.tables(board)]
        parts += map(markdown_paragraph, tables.remarks(board))
    return "\n\n".join(parts) + "\n"


def _latex(boards: Sequence[Board]) -> str:
    shown = [*answer.tables(boards), *map(tables.ranking, boards)]
    return "\n\n".join([LATEX_NOTE, *(table.latex() for table in shown)]) + "\n"


def _page(boards: Sequence[Board]) -> str:
    from water_bench.leaderboard.report.page import page  # It loads matplotlib.

    return page(boards)


def _flat(row: Row) -> dict[str, Any]:
    """A row as a line of the CSV, which leaves the sites' figures to the JSON."""
    cells = vars(row) | {"costs": len(row.costs), "decided_by": list(row.decided_by)}
    cells |= {n: getattr(row.comparison, field, None) for n, field in _OF_THE_COMPARISON.items()}
    flat: dict[str, Any] = {}
    for name, value in cells.items():
        if name.endswith("_interval"):
            stem = name.removesuffix("interval")
            flat[f"{stem}low"], flat[f"{stem}high"] = value or (None, None)
        elif name == "costs":
            flat["training_seeds"] = value
        elif name not in ("metrics", "comparison", "sites"):
            flat[name] = json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value
    return flat | {f"metric_{n}" if n in flat else n: value for n, value in row.metrics.items()}
