"""Filling in the episodes that the boards lack, from the cache or by jobs."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from water_bench.leaderboard.play.cache import EpisodeCache
from water_bench.leaderboard.play.jobs import Job, play_jobs
from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.leaderboard.play.reuse import witness
from water_bench.leaderboard.rank.boards import leaders
from water_bench.leaderboard.records import Board
from water_bench.scoring.episodes import largest_batch
from water_bench.workers.pool import Workers


def play_missing(
    boards: Mapping[Board, PortableEnv],
    cache: EpisodeCache,
    pool: Workers,
    time_limit: float,
    on_progress: Callable[[int, int], object],
) -> None:
    """Get each episode that a run lacks. Of a row that expects shipped ones, only one."""
    runs = {run.entry: (board, run) for board in boards for run in board.every_run}
    jobs = [job for board, env in boards.items() for job in _jobs(board, env, cache)]
    done, total = 0, sum(len(job.seeds) for job in jobs)
    on_progress(done, total)
    for job, outcome in play_jobs(jobs, pool, time_limit):
        board, run = runs[job.entry]
        if isinstance(outcome, str):
            run.errors[job.seeds[0]] = outcome
        else:
            run.episodes |= {record.result.seed: record for record in outcome}
            if job.plan is None:
                cache.put(board, [run.entry], outcome)
        on_progress(done := done + len(job.seeds), total)


def trace_leaders(
    boards: Mapping[Board, PortableEnv], cache: EpisodeCache, pool: Workers, time_limit: float
) -> None:
    """Play the episode that the page draws again, since traces are too large to keep for all."""
    runs = {run.entry: (board, run) for board in boards for run in board.every_run}
    jobs = []
    for board, env in boards.items():
        seed, drawn = leaders(board)
        jobs += [
            Job(env, run.entry, range(seed, seed + 1), keeps_trace=True)
            for run in drawn.values()
            if run.episodes[seed].result.trace is None
        ]
    for job, outcome in play_jobs(jobs, pool, time_limit):
        if not isinstance(outcome, str):
            board, run = runs[job.entry]
            scored = run.episodes[job.seeds[0]]
            traced = replace(scored, result=replace(scored.result, trace=outcome[0].result.trace))
            run.episodes[job.seeds[0]] = traced
            cache.put(board, [run.entry], [traced])


def _jobs(board: Board, env: PortableEnv, cache: EpisodeCache) -> Iterator[Job]:
    """Fill each run from the cache, and give the jobs that remain."""
    largest = largest_batch(board.plant.parameters.steps)
    for group in board.runs.values():
        for run in group:
            if run.entry.error is not None:
                run.errors[run.seeds[0]] = run.entry.error
            if run.expected and run is not witness(group):
                continue
            seeds = run.seeds[:1] if run.expected else run.seeds
            if run.expected and run.plan is not None:
                yield Job(env, run.entry, seeds, plan=run.plan)
                continue
            if run.errors or all(seed in run.episodes for seed in seeds):
                continue
            stored = cache.get(board, [run.entry])
            run.episodes = {seed: stored[seed] for seed in seeds if seed in stored} | run.episodes
            missing = [seed for seed in seeds if seed not in run.episodes]
            if run.entry.tries_batches and not run.episodes:
                yield from (Job(env, run.entry, batch) for batch in _batches(missing, largest))
                continue
            # Decisions are timed one at a time, so a row plays its first episode alone.
            if run is group[0] and missing[:1] == [seeds[0]]:
                yield Job(env, run.entry, seeds[:1])
                del missing[0]
            for batch in _batches(missing, largest if run.entry.acts_on_batches else 1):
                yield Job(env, run.entry, batch)


def _batches(seeds: Iterable[int], largest: int) -> list[range]:
    """The seeds as ranges of consecutive ones."""
    batches: list[range] = []
    for seed in seeds:
        if batches and batches[-1].stop == seed and len(batches[-1]) < largest:
            batches[-1] = range(batches[-1].start, seed + 1)
        else:
            batches.append(range(seed, seed + 1))
    return batches
