"""`index.html`: one page that needs no other file and runs no script."""

import base64
import inspect
import io
from collections.abc import Sequence
from typing import Any

import jinja2
from matplotlib.figure import Figure
from PIL import Image

from water_bench.leaderboard.rank.boards import leaders
from water_bench.leaderboard.records import Board, this_machine
from water_bench.leaderboard.report import answer, charts, tables
from water_bench.output.tables import cell
from water_bench.scoring import fingerprints
from water_envs.plots.panels import plain_text


def page(boards: Sequence[Board]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["cell"] = cell
    with plain_text():
        sections = [_section(board) for board in boards]
        headline = charts.headline([b for b in boards if b.scenario == boards[0].scenario])
        opening = headline and _embedded(headline)
    return templates.get_template("page.html").render(
        sections=sections,
        answers=answer.tables(boards),
        legend=answer.LEGEND,
        headline=opening,
        caveats=answer.verdicts(boards)
        + [f"{b.env}, {b.scenario}: {b.too_few}" for b in boards if b.too_few],
        versions=fingerprints.versions(),
        machine=this_machine(),
    )


def _section(board: Board) -> dict[str, Any]:
    figures = {
        "Cost against decision time. Squares are agents; a hollow mark was timed on another "
        "machine.": charts.cost_against_time(board),
        "Learning curves, one for each training seed, against the baselines' levels. A curve is "
        "the cost on validation episodes, scaled so that its chosen checkpoint is at that seed's "
        "cost on the test episodes.": charts.learning_curves(board),
        f"The leading policies on the episode where their costs differ most (seed "
        f"{leaders(board)[0]:,}). An agent is its first training seed.": charts.trajectories(board),
    }
    return {
        "board": board,
        "episodes": tables.episodes_of(board),
        "kinds": {row.policy: row.kind for row in board.rows},
        "ranking": tables.ranking(board),
        "task": (inspect.getdoc(board.plant) or "").partition("\n")[0],
        "disclosures": {row.policy: "; ".join(row.given) for row in board.rows},
        "details": tables.details(board),
        "remarks": tables.remarks(board),
        "figures": {text: _embedded(f) for text, f in figures.items() if f is not None},
    }


def _embedded(figure: Figure) -> str:
    """A figure as a data URL. A PNG with a palette is a third of the size of one without."""
    drawn, small = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=110, pil_kwargs={"compress_level": 1})
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return "data:image/png;base64," + base64.b64encode(small.getvalue()).decode()
