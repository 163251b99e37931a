"""`water-bench leaderboard`."""

from collections.abc import Sequence
from typing import Annotated

import typer

from baselines.catalogue import plant_class
from water_bench import report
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
from water_bench.leaderboard import compute
from water_bench.setting import Setting
from water_envs import env_ids, seeds
from water_envs.errors import InputError

QUICK_EPISODES, FULL_EPISODES = 3, 30
FULL_SCENARIOS = ("default", "noisy", "mismatch")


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
    out: options.Out = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Rank every policy on the same test episodes."""
    folder = out or new_folder("results", "leaderboard")
    refuse_existing(*(folder / name for name in report.FILES), overwrite=overwrite)
    sources = options.data_sources(data)
    settings = [
        Setting(env, scenario, data=sources, split=split)
        for env in envs or env_ids()
        for scenario in scenarios or _scenarios(env, full)
    ]
    usual = FULL_EPISODES if full else QUICK_EPISODES
    test_seeds = seed_range(seeds.TEST, usual if episodes is None else episodes)
    with progress() as bars:
        bar = bars.add_task("Policies")
        boards = compute(
            settings,
            test_seeds,
            _own_entries(policy or []),
            jobs,
            lambda done, total: bars.update(bar, completed=done, total=total),
        )
    if as_json:
        print_json(report.as_json(boards))
    else:
        for board in boards:
            show(report.table(board))
            show(report.table(board, metrics=True))
            say("\n".join(report.remarks(board)) + "\n")
        if not full and episodes is None:
            say(f"This is the quick run, on {usual} episodes. --full runs the whole benchmark.")
    report.write(boards, folder)
    note(f"Saved in {folder}")


def _scenarios(env: str, full: bool) -> list[str]:
    wanted = FULL_SCENARIOS if full else FULL_SCENARIOS[:1]
    return [name for name in wanted if name in plant_class(env).scenarios]


def _own_entries(given: Sequence[str]) -> dict[str, list[str]]:
    entries: dict[str, list[str]] = {}
    for text in given:
        name, _, policy = text.partition("=")
        if not name or not policy:
            raise InputError(f"--policy {text!r} lacks a name. Write it as --policy NAME=POLICY.")
        entries.setdefault(name, []).append(policy)
    return entries
