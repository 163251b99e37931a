"""`water-bench leaderboard`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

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
from water_bench.evaluation import seed_range
from water_bench.setting import Setting
from water_envs import env_ids, seeds
from water_envs.errors import InputError

_UNFINISHED = Path("results", "unfinished")
"""Where a run without --out keeps its episodes until it ends."""


def leaderboard(
    envs: options.Envs = None,
    full: Annotated[
        bool, typer.Option("--full", help="Run default, noisy and mismatch, 30 episodes each.")
    ] = False,
    scenarios: options.Scenarios = None,
    data: options.Data = None,
    split: options.Split = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=POLICY", help="Add an entry. Repeat a name for more seeds."),
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="Episodes for each policy.")] = None,
    jobs: Annotated[int | None, typer.Option(help="Processes. By default, one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="With --policy, compute the shipped rows too.")
    ] = False,
    out: options.Out = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Rank every policy on the same test episodes. Repeat an interrupted run to resume it."""
    from water_bench.leaderboard import report, shipped
    from water_bench.leaderboard.running import (
        FULL_EPISODES,
        QUICK_EPISODES,
        compute,
        usual_scenarios,
    )
    from water_bench.leaderboard.store import Store

    refuse_existing(*((out or _UNFINISHED) / name for name in report.FILES), overwrite=overwrite)
    sources, own = options.data_sources(data), _own_entries(policy or [])
    settings = [
        Setting(env, scenario, data=sources, split=split)
        for env in dict.fromkeys(envs or env_ids())
        for scenario in dict.fromkeys(scenarios or usual_scenarios(env, full))
    ]
    usual = FULL_EPISODES if full else QUICK_EPISODES
    test_seeds = seed_range(seeds.TEST, usual if episodes is None else episodes)
    store = Store(out / "episodes" if out else _UNFINISHED)
    with progress() as bars:
        bar = bars.add_task("Episodes")
        boards = compute(
            settings,
            test_seeds,
            store,
            own=own,
            known=shipped.read() if own and not afresh else None,
            jobs=jobs,
            scheduler=scheduler,
            on_progress=lambda done, total: bars.update(bar, completed=done, total=total),
        )
    folder = out or new_folder("results", "leaderboard")
    report.write(boards, folder)
    if out is None:
        store.discard()
    if as_json:
        print_json(report.as_json(boards))
    else:
        for board in boards:
            show(report.ranking(board))
            show(report.details(board))
            say("\n".join(report.remarks(board)) + "\n")
        if caveat := report.caveat(boards):
            say(caveat)
    note(f"Saved in {folder}. Open {folder / 'index.html'} in a browser.")


def _own_entries(given: Sequence[str]) -> dict[str, list[str]]:
    entries: dict[str, list[str]] = {}
    for text in given:
        name, _, policy = text.partition("=")
        if not name or not policy:
            raise InputError(f"--policy {text!r} lacks a name. Write it as --policy NAME=POLICY.")
        entries.setdefault(name, []).append(policy)
    return entries
