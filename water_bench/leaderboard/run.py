"""A leaderboard's steps in order: find the entries, get their episodes, and rank them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from baselines.catalogue import plant_class
from water_bench.leaderboard.play import episodes
from water_bench.leaderboard.play.cache import EpisodeCache
from water_bench.leaderboard.play.entries import Entries, built_in, own_entries
from water_bench.leaderboard.play.oracle_restart import restart_where_beaten
from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.leaderboard.play.schedule import EpisodeRequest
from water_bench.leaderboard.rank.boards import rank_rows
from water_bench.leaderboard.records import Board, Run
from water_bench.leaderboard.shipped import ShippedBoard
from water_bench.scoring.evaluation import remarks_on
from water_bench.scoring.setting import Setting
from water_bench.size_limits import LONGEST_TIME_LIMIT, MOST_PLAYED_EPISODES, TIME_LIMIT
from water_bench.workers.pool import workers
from water_envs import InputError
from water_envs.plant.parameters import checked_number

FULL_EPISODES = 30
FULL_SCENARIOS = ("default", "noisy", "mismatch")


def usual_scenarios(env_id: str, full: bool) -> list[str]:
    usual = FULL_SCENARIOS if full else FULL_SCENARIOS[:1]
    return [name for name in usual if name in plant_class(env_id).scenarios]


def compute(
    settings: Sequence[Setting],
    request: EpisodeRequest,
    cache: EpisodeCache,
    *,
    own: Mapping[str, Sequence[Any]] | None = None,
    against: Sequence[str] | None = None,
    shipped: Mapping[str, ShippedBoard] | None = None,
    reuse: episodes.Reuse = "trust",
    traces: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float = TIME_LIMIT,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[Board]:
    """One board for each setting.

    `own` adds entries, each a policy or several training seeds. `against` names the built-in rows,
    if they are not the usual ones. `shipped` has the published boards, whose episodes are played
    unless others are requested. `traces` asks for the leaders' episode that the page draws.
    """
    time_limit = checked_number("The time limit", time_limit, above=0, at_most=LONGEST_TIME_LIMIT)
    settings = [setting.for_scoring() for setting in settings]
    made = [setting.make() for setting in settings]
    ours = [built_in(env, against) for env in made]
    runs = sum(len(group) for rows in ours for group in (*rows.values(), *(own or {}).values()))
    if (asked := runs * (request.count or 1)) > MOST_PLAYED_EPISODES:
        raise InputError(
            f"This would play {asked:,} episodes in all, and the size limit is "
            f"{MOST_PLAYED_EPISODES:,}. Ask for fewer episodes, plants or scenarios."
        )
    with workers(jobs, scheduler) as pool:
        envs = list(map(PortableEnv, settings, made))
        theirs = own_entries(envs, own or {}, time_limit)
        shipped = shipped or {}
        boards = {
            _new_board(env, rows, entries, request, shipped.get(env.fingerprint), reuse): env
            for env, rows, entries in zip(envs, ours, theirs, strict=True)
        }
        episodes.play_missing(boards, cache, pool, time_limit, on_progress)
        for run in (run for board in boards for run in board.every_run):
            episodes.check_replay(run)
        # Now the rest of any run that did not agree with the shipped results.
        episodes.play_missing(boards, cache, pool, time_limit, on_progress)
        for board, env in boards.items():
            restart_where_beaten(board, env, cache, pool, time_limit)
            rank_rows(board)
        if traces:
            episodes.trace_leaders(boards, cache, pool, time_limit)
    return list(boards)


def _new_board(
    portable: PortableEnv,
    ours: Entries,
    theirs: Entries,
    request: EpisodeRequest,
    shipped: ShippedBoard | None,
    reuse: episodes.Reuse,
) -> Board:
    """A board with a run for each entry, and as yet only shipped episodes."""
    env = portable.get()
    task, schedule = env.unwrapped.task, request.schedule(env, shipped.seeds if shipped else None)
    runs = {
        name: [
            Run(entry, schedule.oracle_seeds if entry.kind == "oracle" else schedule.seeds)
            for entry in group
        ]
        for name, group in (ours | theirs).items()
    }
    if shipped is not None:
        for run in (run for name in ours for run in runs[name]):
            episodes.take_shipped(run, shipped, reuse)
    return Board(
        env.spec.id,
        task.scenario_name,
        portable.fingerprint,
        task.plant,
        schedule,
        runs,
        remarks=[*remarks_on(env), *schedule.remarks],
        commit=shipped.commit if shipped and schedule.seeds == shipped.seeds else None,
    )
