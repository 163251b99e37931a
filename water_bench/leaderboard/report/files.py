"""The leaderboard's files."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from water_bench.leaderboard.records import Board, Row, this_machine
from water_bench.leaderboard.report import answer, tables
from water_bench.leaderboard.report.contests import by_scenario
from water_bench.leaderboard.report.remarks import remarks
from water_bench.leaderboard.report.verdict import verdict
from water_bench.output.files import json_text, write_together
from water_bench.output.tables import LATEX_NOTE, Table, csv_text, markdown_document
from water_bench.scoring import fingerprints

FORMAT = 2
PAGE, FIGURES = "index.html", "leaderboard-figures"
NAMES = ("leaderboard.json", "leaderboard.csv", "leaderboard.md", "leaderboard.tex", PAGE, FIGURES)
_OF_THE_COMPARISON = {
    "percent_over_reference": "percent",
    **{name: name for name in ("verdict", "verdict_interval", "typical_percent", "share_won")},
}


def write(boards: Sequence[Board], folder: Path) -> None:
    makers = zip(NAMES, (_json, _csv, _markdown, _latex), strict=False)
    write_together(folder, {name: make(boards) for name, make in makers} | _drawn(boards))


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
                "remarks": [*verdict(board), *remarks(board)],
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
    parts: list[Table | str | None] = []
    for group in by_scenario(boards).values():
        parts += [answer.table(group), answer.tally(group), *answer.caveats(group)]
        parts += [answer.kinds(group)]
    parts += [answer.legend(boards), answer.KINDS_LEGEND]
    for board in boards:
        parts += [tables.ranking(board), tables.sites(board), tables.disclosures(board)]
        parts += [tables.details(board), *remarks(board)]
    return markdown_document(parts)


def _latex(boards: Sequence[Board]) -> str:
    shown = [
        replace(table, title=f"{table.title}. {legend}")
        for group in by_scenario(boards).values()
        for table, legend in (
            (answer.table(group), answer.legend(group)),
            (answer.kinds(group), answer.KINDS_LEGEND),
        )
    ]
    for board in boards:
        shown += [*tables.in_two(board), tables.sites(board), tables.disclosures(board)]
    note = f"{LATEX_NOTE}\n% The figures are in {FIGURES}/, for \\includegraphics."
    return "\n\n".join([note, *(table.latex() for table in shown if table.rows)]) + "\n"


def _drawn(boards: Sequence[Board]) -> dict[str, str | bytes]:
    """The figures, and the page that holds them, by their paths."""
    from water_bench.leaderboard.report import figures, page  # These load matplotlib.

    drawings = figures.draw(boards)
    return {
        f"{FIGURES}/{each.name}.{suffix}": content
        for each in drawings
        for suffix, content in each.files.items()
    } | {PAGE: page.page(boards, drawings)}


def _flat(row: Row) -> dict[str, Any]:
    """A row as a line of the CSV, which leaves the sites' figures to the JSON."""
    cells: dict[str, Any] = vars(row) | {"costs": len(row.costs), "decided_by": [*row.decided_by]}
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
