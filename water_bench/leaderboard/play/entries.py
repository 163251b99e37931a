"""A board's entries: the built-in ones, and those of the user's that fit its plant."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import agents
from baselines.catalogue import catalogue
from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.scoring.dependencies import code_digest
from water_bench.scoring.entry import Entry
from water_bench.scoring.policy_names import ORACLE, offered, resolve_entry
from water_bench.scoring.source import Source
from water_bench.workers.child import Call, Lost, still_alive
from water_bench.workers.pool import Workers, as_they_end, workers
from water_envs import InputError, Plant
from water_envs.errors import MissingExtraError
from water_envs.forecasts.plants import covariates_of

Entries = dict[str, list[Entry]]
"""By a row's name, an entry for each training seed."""


def built_in(env: Any, only: Iterable[str] | None = None) -> Entries:
    """The entries of the usual built-in rows, or else of `only` the rows named.

    The slowest come first, so that no core is left with one of them at the end. An agent that was
    trained with other forecasts cannot read the observation, and is left out.
    """
    if only is None:
        plant = env.unwrapped.plant
        controllers = [name for name, b in catalogue(plant).items() if b.is_ranked(plant)]
        trained = [
            name
            for name in agents.names(env.spec.id)
            if agents.load(env.spec.id, name).plant.forecasted == plant.forecasted
            and not covariates_of(plant)
        ]
        only = [ORACLE, *reversed(controllers), *trained]
    rows = {name: resolve_entry(name, env, built_in=True).training_seeds(env) for name in only}
    for name in (name for name, group in rows.items() if not group[0].is_built_in):
        raise InputError(f"{name!r} is not built in. Give it among your own policies.")
    return {name: [entry.described(env, None) for entry in group] for name, group in rows.items()}


def with_code(entries: Entries, plant: Plant, source: Source) -> Entries:
    """The entries with the digests of their code, where their episodes could be reused."""
    return {
        name: [replace(e, code=e.fingerprint and code_digest(e, plant, source)) for e in group]
        for name, group in entries.items()
    }


def own_entries(
    envs: Sequence[PortableEnv], own: Mapping[str, Sequence[Any]], time_limit: float
) -> list[Entries]:
    """For each environment, the user's entries that fit it.

    A policy that fits none is refused, since a wrong path is better found before the run.
    """
    for name in own:
        if taken := [env.get().spec.id for env in envs if name in offered(env.get())]:
            raise InputError(f"{taken[0]} has a policy named {name!r}. Give yours another name.")
    found: list[Entries] = [{} for _ in envs]
    # One process takes them in order, so that the modules which it has loaded are always the same.
    with workers(1) as pool:
        for name, policy in ((name, policy) for name, group in own.items() for policy in group):
            refusals = []
            for env, entries in zip(envs, found, strict=True):
                try:
                    entry = _checked(env, resolve_entry(policy, env.get()), pool, time_limit)
                except InputError as error:
                    refusals.append(error)
                else:
                    entries.setdefault(name, []).append(entry)
            if len(refusals) == len(envs):
                raise refusals[0]
    return found


def _checked(env: PortableEnv, entry: Entry, pool: Workers, time_limit: float) -> Entry:
    """Describe an entry in a worker where that can be, since loading it may crash or hang."""
    if not (env.is_portable and entry.is_portable):
        return _described(env, entry)
    call = Call(_described, (env, entry), time_limit=time_limit)
    ((_, outcome),) = as_they_end(pool, [(None, call)])
    return replace(entry, error=outcome.cause) if isinstance(outcome, Lost) else outcome


def _described(portable: PortableEnv, entry: Entry) -> Entry:
    env = portable.get()
    still_alive()
    with warnings.catch_warnings(action="ignore"):  # Its episodes will raise them again.
        try:
            loaded = entry.load(env)
        except (InputError, MissingExtraError):
            raise
        except (Exception, SystemExit) as error:
            return replace(entry, error=f"{type(error).__name__}: {error}")
    return entry.described(env, loaded)
