"""Admitting a user's entries, each to the boards of the plants that it fits."""

from collections.abc import Mapping, Sequence
from typing import Any

from water_bench.leaderboard.play.entries import Contestant, examine
from water_bench.leaderboard.play.worker_env import Venue
from water_bench.scoring.policy_names import offered
from water_bench.workers.child import Call, Lost
from water_bench.workers.pool import Workers, as_they_end, workers
from water_envs import InputError


def own_entries(
    envs: Sequence[Any],
    venues: Sequence[Venue],
    own: Mapping[str, Sequence[Any]],
    time_limit: float,
) -> list[dict[str, list[Contestant]]]:
    """For each environment, the entries that fit it.

    One that fits none is refused, since a wrong path is better found before the run.
    """
    for name in own:
        if taken := [env.spec.id for env in envs if name in offered(env)]:
            raise InputError(f"{taken[0]} has a policy named {name!r}. Give yours another name.")
    found: list[dict[str, list[Contestant]]] = [{} for _ in envs]
    # One process takes them in order, so that the modules which it has loaded are always the same.
    with workers(1) as pool:
        for name, policy in ((name, policy) for name, group in own.items() for policy in group):
            refusals = []
            for env, venue, entries in zip(envs, venues, found, strict=True):
                try:
                    contestant = _examined(pool, env, venue, policy, time_limit)
                except InputError as error:
                    refusals.append(error)
                else:
                    entries.setdefault(name, []).append(contestant)
            if len(refusals) == len(envs):
                raise refusals[0]
    return found


def _examined(pool: Workers, env: Any, venue: Venue, policy: Any, time_limit: float) -> Contestant:
    if not venue.takes(policy):
        return examine(env, policy)
    call = Call(venue.host, (examine, policy), time_limit=time_limit)
    ((_, outcome),) = as_they_end(pool, [(None, call)])
    return Contestant(policy, None, error=outcome.cause) if isinstance(outcome, Lost) else outcome
