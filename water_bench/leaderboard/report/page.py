"""`index.html`: one page that needs no other file and runs no script."""

import base64
import inspect
from collections.abc import Sequence

import jinja2

from water_bench.leaderboard.records import Board, this_machine
from water_bench.leaderboard.report import answer, experience, tables
from water_bench.leaderboard.report.contests import by_scenario
from water_bench.leaderboard.report.figures import Drawing, experience_on
from water_bench.leaderboard.report.remarks import remarks
from water_bench.leaderboard.report.verdict import verdict
from water_bench.output.tables import cell
from water_bench.scoring import fingerprints


def page(boards: Sequence[Board], drawings: Sequence[Drawing]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "cell": cell,
        "base64": lambda content: base64.b64encode(content).decode(),
        "task": lambda plant: (inspect.getdoc(plant) or "").partition("\n")[0],
    }
    return templates.get_template("page.html").render(
        boards=boards,
        scenarios=by_scenario(boards),
        drawings=drawings,
        answer=answer,
        tables=tables,
        experience_on=experience_on,
        experience_table=experience.table,
        remarks=remarks,
        verdict=verdict,
        versions=fingerprints.versions(),
        machine=this_machine(),
    )
