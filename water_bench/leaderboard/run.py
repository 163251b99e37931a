"""A leaderboard's steps in order: find the entries, get their episodes, and rank them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from baselines.catalogue import BY_LOOP, plant_class
from water_bench.leaderboard.play import episodes
from water_bench.leaderboard.play.cache import EpisodeCache
from water_bench.leaderboard.play.entries import Entries, built_in, own_entries, with_code
from water_bench.leaderboard.play.oracle_restart import restart_where_beaten
from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.leaderboard.play.reuse import Reuse, check_replay, take_shipped
from water_bench.leaderboard.play.schedule import EpisodeRequest
from water_bench.leaderboard.rank.boards import rank_rows
from water_bench.leaderboard.recorded.coverage import PlantLog, lined_up
from water_bench.leaderboard.recorded.row import add_row
from water_bench.leaderboard.records import RECORDED, Board, Run
from water_bench.leaderboard.shipped import ShippedBoard
from water_bench.scoring import pending
from water_bench.scoring.evaluation import is_leaderboards, remarks_on, replay_arguments
from water_bench.scoring.policy_names import offered, split_options
from water_bench.scoring.setting import Setting
from water_bench.scoring.source import Source
from water_bench.size_limits import LONGEST_TIME_LIMIT, MOST_PLAYED_EPISODES, TIME_LIMIT
from water_bench.workers.pool import workers
from water_envs import InputError, seeds
from water_envs.core.process import SimulatedPlant
from water_envs.core.registration import resolve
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
    recorded: Mapping[str, Any] | None = None,
    shipped: Mapping[str, ShippedBoard] | None = None,
    reuse: Reuse = "trust",
    traces: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float = TIME_LIMIT,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[Board]:
    """One board for each setting.

    `own` adds entries, each a policy or several training seeds. `against` names the built-in rows,
    if they are not the usual ones. `recorded` has the sources of a log, by signal. `shipped` has
    the published boards, whose episodes are played unless others are requested. `traces`
    asks for the leaders' episode that the page draws.
    """
    time_limit = checked_number("The time limit", time_limit, above=0, at_most=LONGEST_TIME_LIMIT)
    if recorded is not None:
        if RECORDED in (own or {}):
            raise InputError(f"The log's row is named {RECORDED!r}. Give yours another name.")
        against = against and [name for name in against if name != RECORDED]
    plans = [_plan(setting, request, against, recorded) for setting in settings]
    if against is not None:
        _refuse_absent(against, plans, own)
    ours = [plan.ours for plan in plans]
    runs = sum(len(group) for rows in ours for group in (*rows.values(), *(own or {}).values()))
    if (asked := runs * (request.count or 1)) > MOST_PLAYED_EPISODES:
        raise InputError(
            f"This would play {asked:,} episodes in all, and the size limit is "
            f"{MOST_PLAYED_EPISODES:,}. Ask for fewer episodes, plants or scenarios."
        )
    with workers(jobs, scheduler) as pool:
        envs = [PortableEnv(p.setting, p.env, p.log.starts if p.log else None) for p in plans]
        theirs = own_entries(envs, own or {}, time_limit)
        shipped, source = shipped or {}, Source()
        boards = {
            _new_board(env, plan, entries, shipped.get(env.fingerprint), reuse, source): env
            for env, plan, entries in zip(envs, plans, theirs, strict=True)
        }
        episodes.play_missing(boards, cache, pool, time_limit, on_progress)
        for group in (group for board in boards for group in board.runs.values()):
            check_replay(group)
        # Now the rest of any run that did not agree with the shipped results, or took no batch.
        episodes.play_missing(boards, cache, pool, time_limit, on_progress)
        for board, env in boards.items():
            if any(run.replay_agreed is False for run in board.every_run):
                board.commit = None
            restart_where_beaten(board, env, cache, pool, time_limit)
            rank_rows(board)
        if traces:
            episodes.trace_leaders(boards, cache, pool, time_limit)
    return list(boards)


@dataclass(frozen=True)
class _Plan:
    """What one board will play. `remarks` say what was pending."""

    setting: Setting
    env: Any
    ours: Entries
    request: EpisodeRequest
    remarks: list[str]
    log: PlantLog | None


def _plan(
    given: Setting,
    request: EpisodeRequest,
    against: Sequence[str] | None,
    recorded: Mapping[str, Any] | None,
) -> _Plan:
    """A board's environment and built-in rows. Nothing that is pending meets a test episode."""
    env_id, remarks = resolve(given.env_id), []
    may_be_test = request.first is None or is_leaderboards(request.first)
    may_be_test &= not given.data and given.split in (None, "test")
    named = [n for n in against or () if pending.has_row(env_id, split_options(n)[0])]
    if may_be_test and (untested := [env_id] if given.is_pending else named):
        said = f"{' and '.join(untested)} has no test figure yet"
        if given.split == "test" or request.first is not None:
            raise InputError(f"{said}. Give no split and no seed, for validation episodes.")
        given, request = given.for_trying(), replace(request, first=seeds.VALIDATION)
        may_be_test, remarks = False, [f"These are validation episodes, since {said}."]
    setting = given.for_ranking()
    env = setting.make()
    known = [*offered(env), *BY_LOOP]
    ours = built_in(env, against and [n for n in against if split_options(n)[0] in known])
    if may_be_test and (left_out := [name for name in ours if pending.has_row(env_id, name)]):
        ours = {name: group for name, group in ours.items() if name not in left_out}
        remarks = [f"Left out, with no test figure yet: {', '.join(left_out)}."]
    plant = env.unwrapped.plant
    # This fits the model here, with its progress shown, and not in each worker against the clock.
    if isinstance(plant, SimulatedPlant) and any(g[0].needs_model for g in ours.values()):
        remarks += filter(None, [plant.model_warning()])
    log = None if recorded is None else lined_up(recorded, env)
    return _Plan(setting, env, ours, request, remarks, log)


def _refuse_absent(against: Sequence[str], plans: Sequence[_Plan], own: Any) -> None:
    """A row may be absent from some plants, but not from all, and no board may be empty."""
    for name in (name for name in against if not any(name in plan.ours for plan in plans)):
        built_in(plans[0].env, [name])  # Which says why.
    for plan in (plan for plan in plans if not (plan.ours or own or plan.log)):
        raise InputError(f"{plan.env.spec.id} has none of {', '.join(against)}. Leave it out.")


def _new_board(
    portable: PortableEnv,
    plan: _Plan,
    theirs: Entries,
    shipped: ShippedBoard | None,
    reuse: Reuse,
    source: Source,
) -> Board:
    """A board with a run for each entry, and as yet only shipped episodes and a log's."""
    env, task = plan.env, plan.env.unwrapped.task
    schedule = plan.request.schedule(portable.get(), shipped.seeds if shipped else None)
    runs = {
        name: [
            Run(entry, schedule.oracle_seeds if entry.kind == "oracle" else schedule.seeds)
            for entry in group
        ]
        for name, group in with_code(plan.ours | theirs, task.plant, source).items()
    }
    commit = None
    if shipped is not None:
        ours = [run for name in plan.ours for run in runs[name]]
        for run in ours:
            take_shipped(run, shipped, reuse, task.plant)
        checked = ours and all(shipped.is_stamped_for(run.entry) for run in ours)
        if checked and schedule.seeds == shipped.seeds:
            commit = shipped.commit
    replay = replay_arguments(plan.setting, task.scenario_name, schedule.seeds[0])
    board = Board(
        env.spec.id,
        task.scenario_name,
        portable.fingerprint,
        task.plant,
        schedule,
        runs,
        remarks=[*plan.remarks, *remarks_on(env), *schedule.remarks],
        replay=None if plan.log else replay,
        commit=commit,
        own=tuple(theirs),
        provenance=task.provenance,
    )
    if plan.log is not None:
        add_row(board, plan.log, portable.get())
    return board
