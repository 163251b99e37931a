"""`water-bench reproduce`."""

from pathlib import Path
from typing import Any

from water_bench import papers
from water_bench.cli import options
from water_bench.cli.output import (
    JsonFlag,
    OverwriteFlag,
    new_folder,
    note,
    print_json,
    progress,
    say,
    show,
)
from water_bench.output.files import refuse_existing, write_together
from water_envs import env_ids
from water_envs.core.registration import resolve
from water_envs.locking import locked_folder

_TABLES = "tables.md"


def reproduce(
    envs: options.Envs = None,
    out: options.Out = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Compute each paper's tables beside its own figures, and redraw its plots."""
    named = [papers.require_paper(resolve(env)) for env in envs or ()]
    chosen = list(dict.fromkeys(named or filter(papers.has_paper, env_ids())))
    reports: list[dict[str, Any]] = []
    with locked_folder(out or new_folder("results", "papers")) as folder:
        refuse_existing(*(folder / env_id / _TABLES for env_id in chosen), overwrite=overwrite)
        try:
            for env_id in chosen:
                reports.append(_reproduce(env_id, folder / env_id, quietly=as_json))
        except KeyboardInterrupt:
            rest = " ".join(chosen[len(reports) :])
            note(f'Interrupted. For the rest: water-bench reproduce {rest} --out "{folder}"')
            raise
    if as_json:
        print_json({"papers": reports})
    note(f"Tables and figures are in {folder}")


def _reproduce(env_id: str, folder: Path, quietly: bool) -> dict[str, Any]:
    from water_bench.output.figures import png

    with progress() as bars:
        bars.add_task(env_id, total=None)
        result = papers.reproduce(env_id)
    differences = "\n".join(f"- {difference}" for difference in result.differences)
    parts = [result.citation, *(table.markdown() for table in result.tables), differences]
    figures = {f"{name}.png": png(figure) for name, figure in result.figures.items()}
    write_together(folder, {**figures, _TABLES: "\n\n".join(parts) + "\n"})
    if not quietly:
        say(f"{env_id}: {result.citation}\n")
        for table in result.tables:
            show(table)
        say(f"What reproduces, and what does not\n{differences}\n")
    return {
        "env": env_id,
        "citation": result.citation,
        "tables": [{"title": table.title, "rows": table.records()} for table in result.tables],
        "figures": [folder / name for name in figures],
        "differences": result.differences,
    }
