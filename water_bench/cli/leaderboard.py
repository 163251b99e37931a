"""`water-bench leaderboard`."""

from collections.abc import Sequence
from typing import Annotated

import typer

from water_bench.cli import options
from water_bench.cli.output import JsonFlag, OverwriteFlag, note, print_json, progress, say, show
from water_bench.cli.resuming import resumable
from water_bench.leaderboard import shipped
from water_bench.leaderboard.play.reuse import Reuse
from water_bench.leaderboard.play.schedule import EpisodeRequest
from water_bench.leaderboard.records import Board
from water_bench.leaderboard.report import answer, files, tables
from water_bench.leaderboard.run import FULL_EPISODES, compute, usual_scenarios
from water_bench.scoring import pending
from water_bench.scoring.policy_names import split_policies
from water_bench.scoring.setting import Setting, has_own_data
from water_bench.size_limits import TIME_LIMIT
from water_envs import InputError, env_ids
from water_envs.core.registration import resolve
from water_envs.errors import MissingExtraError


def leaderboard(
    envs: options.Envs = None,
    full: Annotated[bool, typer.Option("--full", help="Run noisy and mismatch too.")] = False,
    scenarios: options.Scenarios = None,
    data: options.Data = None,
    recorded: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FILE",
            help="The log of a state or an actuator, with the options of --data. It is ranked as "
            "the row recorded.",
        ),
    ] = None,
    split: options.Split = None,
    randomise: options.Randomise = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=POLICY", help="Add an entry. Repeat a name for more seeds."),
    ] = None,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="POLICY,...", help="Only these built-in rows, as in pid,tuned-mpc."),
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(help="Compute this many episodes for each policy.")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    time_limit: options.TimeLimit = TIME_LIMIT,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="Take nothing from the shipped results.")
    ] = False,
    details: Annotated[
        bool, typer.Option("--details", help="Print metrics, times and what each row was given.")
    ] = False,
    out: options.Out = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Rank every policy on the same test episodes. Repeat an interrupted run to resume it."""
    own = _own_entries(policy or [])
    log = options.data_sources(recorded, "--recorded")
    request = EpisodeRequest(episodes, usual=FULL_EPISODES) if full else EpisodeRequest(episodes)
    computes_all = afresh or (episodes is not None and not own)
    check: Reuse = "check" if envs else "check-briefly"
    settings = [
        setting
        for env in dict.fromkeys(envs or _usual_plants())
        for setting in options.settings(
            [env], scenarios or usual_scenarios(env, full), data, split, randomise
        )
    ]
    published = shipped.read({resolve(s.env_id) for s in settings})
    with resumable(out, "leaderboard", files.NAMES, overwrite) as run, progress() as bars:
        bar = bars.add_task("Episodes")
        boards = compute(
            settings,
            request,
            run.cache,
            own=own,
            against=against and [name for text in against for name in split_policies(text)],
            recorded=log,
            shipped=published,
            reuse="ignore" if computes_all else "trust" if own else check,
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
        _print(boards, details)
    note(f"Saved in {run.folder}. Open {run.folder / 'index.html'} in a browser.")


def _usual_plants() -> list[str]:
    """Every plant, the real tracks first, but for any that is pending or whose data is absent."""
    if waiting := [env_id for env_id in env_ids() if env_id in pending.TRACKS]:
        note(f"Left out, with no test figures yet: {', '.join(waiting)}. Name one to rank it.")
    kept, left_out = [], {}
    published = [env_id for env_id in env_ids() if env_id not in waiting]
    for env_id in sorted(published, key=has_own_data, reverse=True):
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


def _print(boards: Sequence[Board], details: bool) -> None:
    for table in answer.tables(boards, names=False):
        show(table, tables.WIDTH)
    _say([*answer.verdicts(boards), answer.LEGEND])
    for board in boards:
        for table in tables.on_screen(board):
            show(table, tables.WIDTH)
        for table in tables.tables(board)[1:] if details else ():
            show(table)
        _say(tables.remarks(board, details))
    if not details:
        say("--details adds each row's other metrics, its decision times and what it was given.")


def _say(remarks: Sequence[str]) -> None:
    say(tables.folded(remarks) + "\n")
