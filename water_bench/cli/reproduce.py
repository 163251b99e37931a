"""`water-bench reproduce`."""

from water_bench import papers
from water_bench.cli import options
from water_bench.cli.output import (
    JsonFlag,
    OverwriteFlag,
    new_folder,
    note,
    print_json,
    progress,
    refuse_existing,
    say,
    show,
)
from water_envs import env_ids
from water_envs.core.registration import resolve
from water_envs.files import write_text


def reproduce(
    envs: options.Envs = None,
    out: options.Out = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Compute each paper's tables beside its own figures, and redraw its plots."""
    from water_bench.figures import save_figure

    folder = out or new_folder("results", "papers")
    chosen = [resolve(env) for env in envs] if envs else list(filter(papers.has_paper, env_ids()))
    refuse_existing(*(folder / env_id for env_id in chosen), overwrite=overwrite)
    with progress() as bars:
        results = {e: papers.reproduce(e) for e in bars.track(chosen, description="Papers")}
    reports = []
    for env_id, result in results.items():
        paths = [folder / env_id / f"{name}.png" for name in result.figures]
        for figure, path in zip(result.figures.values(), paths, strict=True):
            save_figure(figure, path)
        differences = "\n".join(f"- {difference}" for difference in result.differences)
        parts = [result.citation, *(table.markdown() for table in result.tables), differences]
        write_text(folder / env_id / "tables.md", "\n\n".join(parts) + "\n")
        reports.append({
            "env": env_id,
            "citation": result.citation,
            "tables": [{"title": t.title, "rows": t.records()} for t in result.tables],
            "figures": paths,
            "differences": result.differences,
        })  # fmt: skip
        if not as_json:
            say(f"{env_id}: {result.citation}\n")
            for table in result.tables:
                show(table)
            say(f"What reproduces, and what does not\n{differences}\n")
    if as_json:
        print_json({"papers": reports})
    note(f"Tables and figures are in {folder}")
