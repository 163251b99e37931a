"""Getting every episode of a leaderboard: from the shipped results, the store, or by playing it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from baselines.catalogue import plant_class
from water_bench.leaderboard.play import fingerprints
from water_bench.leaderboard.play.batches import most_rows
from water_bench.leaderboard.play.cache import Store
from water_bench.leaderboard.play.entering import own_entries
from water_bench.leaderboard.play.entries import Contestant, built_in
from water_bench.leaderboard.play.episode import Order, Played
from water_bench.leaderboard.play.matches import Contest, Match, Referee, play_matches
from water_bench.leaderboard.play.oracle_restart import restart_where_beaten
from water_bench.leaderboard.play.schedule import Wanted
from water_bench.leaderboard.play.worker_env import Venue
from water_bench.leaderboard.rank.boards import Board, Run, leaders, ranked
from water_bench.leaderboard.shipped import Known
from water_bench.scoring.setting import Setting
from water_bench.size_limits import LONGEST_TIME_LIMIT, MOST_PLAYED_EPISODES, TIME_LIMIT
from water_bench.workers.pool import workers
from water_envs import InputError
from water_envs.plant.parameters import checked_number

FULL_EPISODES = 30
FULL_SCENARIOS = ("default", "noisy", "mismatch")
AGREEMENT = 1e-3
"""Another processor's rounding, carried through an episode, stays within this share of its cost."""
SAMPLED_AGREEMENT = 0.15
"""The same for a policy that samples, which draws other plans once a last bit differs."""


def usual_scenarios(env_id: str, full: bool) -> list[str]:
    wanted = FULL_SCENARIOS if full else FULL_SCENARIOS[:1]
    return [name for name in wanted if name in plant_class(env_id).scenarios]


def compute(
    settings: Sequence[Setting],
    wanted: Wanted,
    store: Store,
    *,
    own: Mapping[str, Sequence[Any]] | None = None,
    against: Sequence[str] | None = None,
    known: Known | None = None,
    use: str = "trust",
    traces: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float = TIME_LIMIT,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[Board]:
    """One board for each setting.

    `own` adds entries, each a policy or several training seeds. `against` names the built-in rows,
    if they are not the usual ones. `known` says which episodes were published, and `use` what is
    done with their results: "trust" them, "check" them, or "ignore" them. `traces` asks for the
    episode of the leaders that the page draws.
    """
    time_limit = checked_number("The time limit", time_limit, above=0, at_most=LONGEST_TIME_LIMIT)
    settings = [setting.for_scoring() for setting in settings]
    envs = [setting.make() for setting in settings]
    ours = [built_in(env, against) for env in envs]
    runs = sum(len(group) for rows in ours for group in (*rows.values(), *(own or {}).values()))
    if (asked := runs * (wanted.count or 1)) > MOST_PLAYED_EPISODES:
        raise InputError(
            f"This would play {asked:,} episodes in all, and the limit is "
            f"{MOST_PLAYED_EPISODES:,}. Ask for fewer episodes, plants or scenarios."
        )
    with workers(jobs, scheduler) as pool:
        venues = [Venue.of(setting) for setting in settings]
        theirs = own_entries(envs, venues, own or {}, time_limit)
        code = fingerprints.of_code()
        contests = [
            _contest(env, venue, code, rows, entries, wanted, known or {}, use)
            for env, venue, rows, entries in zip(envs, venues, ours, theirs, strict=True)
        ]
        referee = partial(play_matches, pool, time_limit)
        _gather(contests, store, referee, on_progress)
        for run in (run for contest in contests for run in contest.every_run()):
            _settle_replay(run)
        _gather(contests, store, referee, on_progress)  # The rest of any row that differed.
        for contest in contests:
            restart_where_beaten(contest, store, referee)
        boards = [
            ranked(c.env, c.venue.fingerprint, c.schedule, c.runs, c.oracle_remarks, c.commit)
            for c in contests
        ]
        if traces:
            _trace_leaders(contests, boards, store, referee)
    return boards


def agrees(contestant: Contestant, now: float, then: Played) -> bool:
    """An oracle that planned again from a better start had a first plan that cost more."""
    share = SAMPLED_AGREEMENT if contestant.samples else AGREEMENT
    close = math.isclose(now, then.result.cost, rel_tol=share)
    return close or (then.restarted_from is not None and now > then.result.cost)


def _contest(
    env: Any,
    venue: Venue,
    code: str,
    ours: Mapping[str, Sequence[Contestant]],
    theirs: Mapping[str, Sequence[Contestant]],
    wanted: Wanted,
    known: Known,
    use: str,
) -> Contest:
    published = known.get(venue.fingerprint)
    schedule = wanted.schedule(env, published.seeds if published else None)
    runs = {
        name: [
            Run(each, schedule.oracle_seeds if each.kind == "oracle" else schedule.seeds)
            for each in group
        ]
        for name, group in {**ours, **theirs}.items()
    }
    if published is None:
        return Contest(env, venue, code, schedule, runs)
    for run in (run for name in ours for run in runs[name]):
        if use == "trust" or (use == "check" and not run.contestant.acts_on_batches):
            episodes = published.episodes(run.contestant.fingerprint)
            episodes = {seed: episodes[seed] for seed in run.seeds if seed in episodes}
            if use == "trust":
                run.episodes, run.shipped = episodes, bool(episodes)
            elif run.seeds[0] in episodes:
                run.expected = episodes
    commit = published.commit if schedule.seeds == published.seeds else None
    return Contest(env, venue, code, schedule, runs, commit)


def _gather(
    contests: Sequence[Contest],
    store: Store,
    referee: Referee,
    on_progress: Callable[[int, int], object],
) -> None:
    matches = [match for contest in contests for match in _unplayed(contest, store)]
    done, total = 0, sum(match.order.rows for match in matches)
    on_progress(done, total)
    for match, outcome in referee(matches):
        if isinstance(outcome, str):
            match.run.errors[match.order.seed] = outcome
        else:
            match.run.episodes |= {played.result.seed: played for played in outcome}
            store.put(match.contest.key(match.run), outcome)
        on_progress(done := done + match.order.rows, total)


def _unplayed(contest: Contest, store: Store) -> Iterator[Match]:
    """Fill each run from the store, and give the matches that remain."""
    for group in contest.runs.values():
        for run in group:
            if run.contestant.error is not None:
                run.errors[run.seeds[0]] = run.contestant.error
            seeds = run.seeds[:1] if run.expected else run.seeds
            if run.errors or all(seed in run.episodes for seed in seeds):
                continue
            stored = store.get(contest.key(run))
            run.episodes = {seed: stored[seed] for seed in seeds if seed in stored} | run.episodes
            missing = [seed for seed in seeds if seed not in run.episodes]
            rows = most_rows(contest.env.unwrapped.plant) if run.contestant.acts_on_batches else 1
            # Decisions are timed one at a time, so a row plays its first episode alone.
            timed = missing[:1] if run is group[0] and missing[:1] == [seeds[0]] else []
            for first, count in (*_stretches(timed, 1), *_stretches(missing[len(timed) :], rows)):
                yield Match(contest, run, Order(run.contestant.policy, first, count))


def _stretches(seeds: Iterable[int], longest: int) -> list[list[int]]:
    """The first seed and the length of each stretch of consecutive ones."""
    stretches: list[list[int]] = []
    for seed in seeds:
        if stretches and sum(stretches[-1]) == seed and stretches[-1][1] < longest:
            stretches[-1][1] += 1
        else:
            stretches.append([seed, 1])
    return stretches


def _settle_replay(run: Run) -> None:
    """Take a run's shipped episodes if its first, played again, costs what it did."""
    expected, run.expected, first = run.expected, {}, run.seeds[0]
    if expected and not run.errors:
        run.replay_agreed = agrees(run.contestant, run.episodes[first].result.cost, expected[first])
        if run.replay_agreed:
            run.episodes, run.shipped = expected, True


def _trace_leaders(
    contests: Sequence[Contest], boards: Sequence[Board], store: Store, referee: Referee
) -> None:
    """Steps take too much room to keep for every episode, so the drawn one is played again."""
    matches = []
    for contest, board in zip(contests, boards, strict=True):
        seed, drawn = leaders(board)
        matches += [
            Match(contest, run, Order(run.contestant.policy, seed, traced=True))
            for run in drawn.values()
            if run.episodes[seed].result.trace is None
        ]
    for match, outcome in referee(matches):
        if not isinstance(outcome, str):
            scored = match.run.episodes[match.order.seed]
            traced = replace(scored, result=replace(scored.result, trace=outcome[0].result.trace))
            match.run.episodes[match.order.seed] = traced
            store.put(match.contest.key(match.run), [traced])
