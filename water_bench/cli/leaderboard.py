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
from water_bench.leaderboard.report.contests import by_scenario
from water_bench.leaderboard.report.remarks import failures, remarks, sources
from water_bench.leaderboard.run import FULL_EPISODES, compute, usual_scenarios
from water_bench.output.tables import Table
from water_bench.scoring import pending
from water_bench.scoring.policy_names import split_policies
from water_bench.scoring.setting import Setting, tracks_in_order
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
        bool, typer.Option("--details", help="Print every ranking, with metrics and times.")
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
        _print_answer(boards)
        if envs or details:
            _print_rankings(boards, details)
        else:
            _print_overview(boards)
    note(f"Saved in {run.folder}:\n  {', '.join(files.NAMES)}/ (PDF and PNG)")
    note(f"Open {run.folder / files.PAGE} in a browser.")


def _usual_plants() -> list[str]:
    """Every plant, the real tracks first, but for any that is pending or whose data is absent."""
    if waiting := [env_id for env_id in env_ids() if env_id in pending.TRACKS]:
        note(f"Left out, with no test figures yet: {', '.join(waiting)}. Name one to rank it.")
    kept, left_out = [], {}
    for env_id in (each for each in tracks_in_order() if each not in waiting):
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


def _print_answer(boards: Sequence[Board]) -> None:
    groups = list(by_scenario(boards).values())
    for group in groups:
        show(answer.table(group, brief=True), tables.WIDTH)
        _say([answer.tally(group), answer.legend(boards) if group is groups[0] else None])
        _say(answer.caveats(group))


def _print_overview(boards: Sequence[Board]) -> None:
    """What follows the answer if no ranking is asked for."""
    for group in by_scenario(boards).values():
        _show([answer.kinds(group, brief=True)])
    _say([answer.KINDS_LEGEND])
    _say([f"{b.env}, {b.scenario}: {text}" for b in boards for text in b.warnings + failures(b)])
    _say(sources(boards))
    say(f"Name a track for its whole ranking, as in: water-bench leaderboard {boards[0].env}")
    say("--details prints every ranking, with metrics, decision times and budgets.")


def _print_rankings(boards: Sequence[Board], details: bool) -> None:
    for board in boards:
        _show([*tables.on_screen(board), tables.sites(board), tables.disclosures(board)])
        if details:
            show(tables.details(board))
        _say(remarks(board, details))
    if not details:
        say("--details adds each row's other metrics, its decision times and its budget.")


def _show(shown: Sequence[Table]) -> None:
    for table in (table for table in shown if table.rows):
        show(table, tables.WIDTH)


def _say(paragraphs: Sequence[str | None]) -> None:
    if said := [text for text in paragraphs if text]:
        say(tables.folded(said) + "\n")
