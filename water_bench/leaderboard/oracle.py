"""The oracle finds a local optimum, so a policy may beat it. That never happens in silence."""

from collections.abc import Sequence
from dataclasses import dataclass

from water_bench.leaderboard.boards import Run
from water_bench.leaderboard.contest import Contest, Match, Referee
from water_bench.leaderboard.playing import Order, Played
from water_bench.leaderboard.store import Store
from water_bench.policy_names import ORACLE

_ROUNDING = 1e-6
"""A policy must cost less by this share, or by this much where costs are near zero."""


@dataclass(frozen=True)
class _Defeat:
    seed: int
    name: str
    winner: Run


def restart_where_beaten(contest: Contest, seeds: range, store: Store, referee: Referee) -> None:
    """Plan each lost episode again from the best policy's actions, and remark on it."""
    if ORACLE not in contest.runs or not (defeats := _defeats(contest, seeds)):
        return
    (oracle,) = contest.runs[ORACLE]
    keys = {defeat.seed: contest.key(oracle, defeat.winner) for defeat in defeats}
    again = {seed: played for seed, key in keys.items() if (played := store.get(key, seed))}
    # Actions take too much room to keep for every episode, so the winners play theirs again.
    replays = [
        Match(contest, d.winner, Order(d.winner.contestant.policy, d.seed, keeps_actions=True))
        for d in defeats
        if d.seed not in again
    ]
    actions = {m.order.seed: p.actions for m, p in referee(replays) if isinstance(p, Played)}
    restarts = [
        Match(contest, oracle, Order(ORACLE, seed, traced=seed == seeds[0], guess=guess))
        for seed, guess in actions.items()
    ]
    for match, outcome in referee(restarts):
        if isinstance(outcome, Played):
            again[match.order.seed] = outcome
            store.put(keys[match.order.seed], outcome)
    for seed, played in again.items():
        oracle.episodes[seed] = min(oracle.episodes[seed], played, key=lambda p: p.result.cost)

    contest.oracle_remarks.append(
        f"On {len(defeats)} of {len(seeds)} episodes the oracle's first plan cost more than "
        f"{_winners(defeats)}. There it planned again, starting from that policy's actions."
    )
    if remaining := _defeats(contest, seeds):
        contest.oracle_remarks.append(
            f"On {len(remaining)} of them it still costs more than {_winners(remaining)}, so it is "
            "not a lower bound here."
        )


def _defeats(contest: Contest, seeds: range) -> list[_Defeat]:
    (oracle,) = contest.runs[ORACLE]
    rivals = [
        (name, run)
        for name, group in contest.runs.items()
        if not any(run.errors for run in group)
        for run in group
        if run.contestant.kind != "oracle"
    ]
    defeats = []
    for seed in seeds if rivals and not oracle.errors else ():
        name, best = min(rivals, key=lambda rival: rival[1].episodes[seed].result.cost)
        bound = oracle.episodes[seed].result.cost
        if best.episodes[seed].result.cost < bound - _ROUNDING * max(abs(bound), 1):
            defeats.append(_Defeat(seed, name, best))
    return defeats


def _winners(defeats: Sequence[_Defeat]) -> str:
    return " or ".join(dict.fromkeys(defeat.name for defeat in defeats))
