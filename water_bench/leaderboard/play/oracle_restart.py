"""The oracle finds a local optimum, so a policy may beat it. That never happens in silence."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from water_bench.leaderboard.play.cache import Store
from water_bench.leaderboard.play.episode import Order, Played
from water_bench.leaderboard.play.matches import Contest, Match, Referee
from water_bench.leaderboard.rank.boards import Run
from water_bench.scoring.policy_names import ORACLE

_ROUNDING = 1e-6
"""A policy must cost less by this share, or by this much where costs are near zero."""


@dataclass(frozen=True)
class _Defeat:
    seed: int
    name: str
    winner: Run


def restart_where_beaten(contest: Contest, store: Store, referee: Referee) -> None:
    """Plan each lost episode again from the best policy's actions, and remark on it."""
    if ORACLE not in contest.runs:
        return
    (oracle,) = contest.runs[ORACLE]
    defeats = [d for d in _defeats(contest) if oracle.episodes[d.seed].restarted_from != d.name]
    again = _planned_again(contest, defeats, store, referee)
    for defeat in defeats:
        first = oracle.episodes[defeat.seed]
        best = min(first, again.get(defeat.seed, first), key=lambda played: played.result.cost)
        oracle.episodes[defeat.seed] = replace(best, restarted_from=defeat.name)

    starts = [each.restarted_from for each in oracle.episodes.values() if each.restarted_from]
    if starts:
        contest.oracle_remarks.append(
            f"On {len(starts)} of {len(oracle.seeds)} episodes the oracle's first plan cost more "
            f"than {_any_of(starts)}. There it planned again, starting from that policy's actions."
        )
    if remaining := _defeats(contest):
        contest.oracle_remarks.append(
            f"On {len(remaining)} of them it still costs more than "
            f"{_any_of(defeat.name for defeat in remaining)}, so it is not a lower bound here."
        )


def _planned_again(
    contest: Contest, defeats: list[_Defeat], store: Store, referee: Referee
) -> dict[int, Played]:
    (oracle,) = contest.runs[ORACLE]
    keys = {defeat.seed: contest.key(oracle, defeat.winner) for defeat in defeats}
    again = {seed: played for seed, key in keys.items() if (played := store.get(key).get(seed))}
    # Actions take too much room to keep for every episode, so the winners play theirs again.
    replays = [
        Match(contest, d.winner, Order(d.winner.contestant.policy, d.seed, keeps_actions=True))
        for d in defeats
        if d.seed not in again
    ]
    restarts = [
        Match(contest, oracle, Order(ORACLE, match.order.seed, guess=outcome[0].actions))
        for match, outcome in referee(replays)
        if not isinstance(outcome, str)
    ]
    for match, outcome in referee(restarts):
        if not isinstance(outcome, str):
            again[match.order.seed] = outcome[0]
            store.put(keys[match.order.seed], outcome)
    return again


def _defeats(contest: Contest) -> list[_Defeat]:
    (oracle,) = contest.runs[ORACLE]
    rivals = [
        (name, run)
        for name, group in contest.runs.items()
        if not any(run.errors for run in group)
        for run in group
        if run.contestant.kind != "oracle"
    ]
    defeats = []
    for seed in oracle.seeds if rivals and not oracle.errors else ():
        name, best = min(rivals, key=lambda rival: rival[1].episodes[seed].result.cost)
        bound = oracle.episodes[seed].result.cost
        if best.episodes[seed].result.cost < bound - _ROUNDING * max(abs(bound), 1):
            defeats.append(_Defeat(seed, name, best))
    return defeats


def _any_of(names: Iterable[str]) -> str:
    return " or ".join(sorted(set(names)))
