"""`water-bench leaderboard`."""

from collections.abc import Sequence
from typing import Annotated

import typer

from water_bench.cli import options
from water_bench.cli.output import JsonFlag, OverwriteFlag, note, print_json, progress, say, show
from water_bench.cli.resuming import resumable
from water_bench.evaluation import seed_range
from water_bench.leaderboard import files, report, shipped
from water_bench.leaderboard.boards import Board
from water_bench.leaderboard.running import FULL_EPISODES, QUICK_EPISODES, compute, usual_scenarios
from water_bench.limits import MOST_COMPARED_EPISODES, TIME_LIMIT
from water_bench.setting import Setting
from water_envs import env_ids, seeds
from water_envs.core.registration import resolve
from water_envs.errors import InputError, MissingExtraError


def leaderboard(
    envs: options.Envs = None,
    full: Annotated[
        bool, typer.Option("--full", help="Run default, noisy and mismatch, 30 episodes each.")
    ] = False,
    scenarios: options.Scenarios = None,
    data: options.Data = None,
    split: options.Split = None,
    randomise: options.Randomise = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=POLICY", help="Add an entry. Repeat a name for more seeds."),
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="Episodes for each policy.")] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    time_limit: options.TimeLimit = TIME_LIMIT,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="With --policy, compute the shipped rows too.")
    ] = False,
    out: options.Out = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Rank every policy on the same test episodes. Repeat an interrupted run to resume it."""
    own, usual = _own_entries(policy or []), FULL_EPISODES if full else QUICK_EPISODES
    count = usual if episodes is None else episodes
    test_seeds = seed_range(seeds.TEST, count, MOST_COMPARED_EPISODES)
    settings = [
        setting
        for env in dict.fromkeys(envs or _installed_plants())
        for setting in options.settings(
            [env], scenarios or usual_scenarios(env, full), data, split, randomise
        )
    ]
    known = shipped.read({resolve(s.env_id) for s in settings}) if own and not afresh else None
    with resumable(out, "leaderboard", files.NAMES, overwrite) as run, progress() as bars:
        bar = bars.add_task("Episodes")
        boards = compute(
            settings,
            test_seeds,
            run.store,
            own=own,
            known=known,
            jobs=jobs,
            scheduler=scheduler,
            time_limit=time_limit,
            on_progress=lambda done, total: bars.update(bar, completed=done, total=total),
        )
        files.write(boards, run.folder)
    if as_json:
        print_json(files.as_json(boards))
        for warning in dict.fromkeys(warning for board in boards for warning in board.warnings):
            note(f"Note: {warning}")
    else:
        _print(boards)
    note(f"Saved in {run.folder}. Open {run.folder / 'index.html'} in a browser.")


def _installed_plants() -> list[str]:
    """Every plant, but for those whose data is not installed."""
    kept, left_out = [], {}
    for env_id in env_ids():
        try:
            Setting(env_id).make()
        except MissingExtraError as error:
            left_out[env_id] = error
        else:
            kept.append(env_id)
    if left_out:
        note(f"Left out: {', '.join(left_out)}. {next(iter(left_out.values()))}")
    return kept


def _own_entries(given: Sequence[str]) -> dict[str, list[str]]:
    entries: dict[str, list[str]] = {}
    for text in given:
        name, _, policy = text.partition("=")
        if not name or not policy:
            raise InputError(f"--policy {text!r} lacks a name. Write it as --policy NAME=POLICY.")
        entries.setdefault(name, []).append(policy)
    return entries


def _print(boards: Sequence[Board]) -> None:
    for board in boards:
        show(report.ranking(board))
        show(report.details(board))
        say("\n".join(report.remarks(board)) + "\n")
    if caveat := report.caveat(boards):
        say(caveat)
