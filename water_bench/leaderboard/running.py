"""Getting every episode of a leaderboard: from what is known, from the store, or by playing it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from baselines.catalogue import plant_class
from water_bench.leaderboard import fingerprints
from water_bench.leaderboard.boards import Board, Run, ranked
from water_bench.leaderboard.contest import Contest, Match, play_matches
from water_bench.leaderboard.entering import own_entries
from water_bench.leaderboard.entries import built_in
from water_bench.leaderboard.oracle import restart_where_beaten
from water_bench.leaderboard.playing import Order
from water_bench.leaderboard.shipped import Known
from water_bench.leaderboard.store import Store
from water_bench.leaderboard.venue import Venue
from water_bench.limits import LONGEST_TIME_LIMIT, MOST_PLAYED_EPISODES, TIME_LIMIT
from water_bench.parallel import workers
from water_bench.setting import Setting
from water_envs.core.parameters import checked_number
from water_envs.errors import InputError

QUICK_EPISODES, FULL_EPISODES = 3, 30
FULL_SCENARIOS = ("default", "noisy", "mismatch")


def usual_scenarios(env_id: str, full: bool) -> list[str]:
    wanted = FULL_SCENARIOS if full else FULL_SCENARIOS[:1]
    return [name for name in wanted if name in plant_class(env_id).scenarios]


def compute(
    settings: Sequence[Setting],
    seeds: range,
    store: Store,
    *,
    own: Mapping[str, Sequence[Any]] | None = None,
    against: Sequence[str] | None = None,
    known: Known | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float = TIME_LIMIT,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[Board]:
    """One board for each setting.

    `own` adds entries, each a policy or several training seeds. `against` names the built-in rows,
    if they are not the usual ones.
    """
    time_limit = checked_number("The time limit", time_limit, above=0, at_most=LONGEST_TIME_LIMIT)
    settings = [setting.for_scoring() for setting in settings]
    envs = [setting.make() for setting in settings]
    ours = [built_in(env, against) for env in envs]
    runs = sum(len(group) for rows in ours for group in (*rows.values(), *(own or {}).values()))
    if runs * len(seeds) > MOST_PLAYED_EPISODES:
        raise InputError(
            f"This would play {runs * len(seeds):,} episodes in all, and the limit is "
            f"{MOST_PLAYED_EPISODES:,}. Ask for fewer episodes, plants or scenarios."
        )
    with workers(jobs, scheduler) as pool:
        venues = [Venue.of(setting) for setting in settings]
        theirs = own_entries(envs, venues, own or {}, time_limit)
        code, contests = fingerprints.of_code(), []
        for env, venue, rows, entries in zip(envs, venues, ours, theirs, strict=True):
            groups = {name: [*map(Run, group)] for name, group in {**rows, **entries}.items()}
            contests.append(Contest(env, venue, code, groups))
            for run in (run for name in rows for run in groups[name]):
                _take_known(run, venue, seeds, known or {})

        referee = partial(play_matches, pool, time_limit)
        matches = [match for contest in contests for match in _unplayed(contest, seeds, store)]
        on_progress(0, len(matches))
        for done, (match, outcome) in enumerate(referee(matches), start=1):
            if isinstance(outcome, str):
                match.run.errors[match.order.seed] = outcome
            else:
                match.run.episodes[match.order.seed] = outcome
                store.put(match.contest.key(match.run), outcome)
            on_progress(done, len(matches))
        for contest in contests:
            restart_where_beaten(contest, seeds, store, referee)
    return [ranked(c.env, c.venue.fingerprint, seeds, c.runs, c.oracle_remarks) for c in contests]


def _take_known(run: Run, venue: Venue, seeds: range, known: Known) -> None:
    episodes = known.get((venue.fingerprint, run.contestant.fingerprint), {})
    run.episodes = {seed: episodes[seed] for seed in seeds if seed in episodes}
    run.shipped = bool(run.episodes)


def _unplayed(contest: Contest, seeds: range, store: Store) -> Iterator[Match]:
    """Fill each run from the store, and give the matches that remain."""
    for run in (run for group in contest.runs.values() for run in group):
        if run.contestant.error is not None:
            run.errors[seeds[0]] = run.contestant.error
            continue
        key = contest.key(run)
        for seed in (seed for seed in seeds if seed not in run.episodes):
            if (stored := store.get(key, seed)) is not None:
                run.episodes[seed] = stored
            else:
                yield Match(contest, run, Order(run.contestant.policy, seed, seed == seeds[0]))
