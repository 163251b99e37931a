"""The oracle finds a local optimum. Where a policy beats it, it plans again, and says so."""

from collections.abc import Iterable
from dataclasses import replace

from water_bench.leaderboard.play.cache import EpisodeCache
from water_bench.leaderboard.play.jobs import Job, play_jobs
from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.leaderboard.records import Board, Run
from water_bench.scoring.entry import Entry, OracleEntry
from water_bench.scoring.policy_names import ORACLE
from water_bench.workers.pool import Workers

_ROUNDING = 1e-6
"""A policy must cost less by this share, or by this much where costs are near zero."""


def restart_where_beaten(
    board: Board, env: PortableEnv, cache: EpisodeCache, pool: Workers, time_limit: float
) -> None:
    """Plan each lost episode again from the best policy's actions, and remark on it."""
    if ORACLE not in board.runs:
        return
    (oracle,) = board.runs[ORACLE]
    assert isinstance(oracle.entry, OracleEntry)
    winners = {
        seed: (name, entry)
        for seed, (name, entry) in _winners(board, oracle).items()
        if oracle.episodes[seed].restarted_from != name
    }
    keys = {seed: [oracle.entry, entry] for seed, (_, entry) in winners.items()}
    again = {seed: found for seed in keys if (found := cache.get(board, keys[seed]).get(seed))}
    # Actions take too much room to keep for every episode, so the winners play theirs again.
    replays = [
        Job(env, entry, range(seed, seed + 1), keeps_actions=True)
        for seed, (_, entry) in winners.items()
        if seed not in again
    ]
    restarts = [
        Job(env, replace(oracle.entry, guess=outcome[0].actions), job.seeds)
        for job, outcome in play_jobs(replays, pool, time_limit)
        if not isinstance(outcome, str)
    ]
    for job, outcome in play_jobs(restarts, pool, time_limit):
        if not isinstance(outcome, str):
            again[job.seeds[0]] = outcome[0]
            cache.put(board, keys[job.seeds[0]], outcome)
    for seed, (name, _) in winners.items():
        first = oracle.episodes[seed]
        best = min(first, again.get(seed, first), key=lambda record: record.result.cost)
        oracle.episodes[seed] = replace(best, restarted_from=name)
    _remark(board, oracle)


def _remark(board: Board, oracle: Run) -> None:
    starts = [each.restarted_from for each in oracle.episodes.values() if each.restarted_from]
    if starts:
        board.oracle_remarks.append(
            f"On {len(starts)} of {len(oracle.seeds)} episodes the oracle's first plan cost more "
            f"than {_any_of(starts)}. There it planned again, starting from that policy's actions."
        )
    if remaining := _winners(board, oracle):
        board.oracle_remarks.append(
            f"On {len(remaining)} of them it still costs more than "
            f"{_any_of(name for name, _ in remaining.values())}, so it is not a lower bound here."
        )


def _winners(board: Board, oracle: Run) -> dict[int, tuple[str, Entry]]:
    """By the seed of each episode that the oracle lost, the best row's name and entry."""
    rivals = [
        (name, run)
        for name, group in board.runs.items()
        if not any(run.errors for run in group)
        for run in group
        if run.entry.kind not in ("oracle", "recorded")
    ]
    winners = {}
    for seed in oracle.seeds if rivals and not oracle.errors else ():
        name, best = min(rivals, key=lambda rival: rival[1].episodes[seed].result.cost)
        bound = oracle.episodes[seed].result.cost
        if best.episodes[seed].result.cost < bound - _ROUNDING * max(abs(bound), 1):
            winners[seed] = name, best.entry
    return winners


def _any_of(names: Iterable[str]) -> str:
    return " or ".join(sorted(set(names)))
