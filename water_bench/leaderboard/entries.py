"""Who takes part: each entry's policies, what identifies them, and what it took to make them."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import agents
import baselines
from agents.agent import Agent
from agents.shipping import shipped_seeds
from baselines.baseline import Budget
from baselines.catalogue import catalogue
from water_bench.leaderboard import fingerprints
from water_bench.policies import load_policy, names, split_options, with_options
from water_envs import seeds
from water_envs.errors import InputError, MissingExtraError

ORACLE, REFERENCE = "oracle", "tuned-mpc"


@dataclass(frozen=True)
class Contestant:
    """A controller, or one training seed of an agent. `policy` is as the command line takes it."""

    policy: str
    fingerprint: str
    kind: str = "own"
    budget: Budget | None = None
    training: Mapping[str, Any] = field(default_factory=dict)


def built_in(env: Any) -> dict[str, list[Contestant]]:
    """The slowest come first, so that no core is left with one of them at the end."""
    env_id = env.spec.id
    policies = {name: [name] for name in (ORACLE, *reversed(baselines.names(env_id)))}
    for name in agents.names(env_id):
        policies[name] = [with_options(name, {"seed": k}) for k in shipped_seeds(env_id, name)]
    return {name: [identify(policy, env) for policy in group] for name, group in policies.items()}


def own_entries(
    envs: Sequence[Any], own: Mapping[str, Sequence[str]]
) -> list[dict[str, list[Contestant]]]:
    """For each environment, the user's entries that are for its plant.

    One that is for none of them is refused, since a wrong path is better found before the run.
    """
    found: list[dict[str, list[Contestant]]] = [{} for _ in envs]
    for name, policies in own.items():
        if taken := [env.spec.id for env in envs if name in names(env.spec.id)]:
            raise InputError(f"{taken[0]} has a policy named {name!r}. Give yours another name.")
        for policy in policies:
            refusals = []
            for env, entries in zip(envs, found, strict=True):
                try:
                    contestant = identify(policy, env, check=True)
                except InputError as error:
                    refusals.append(error)
                else:
                    entries.setdefault(name, []).append(contestant)
            if len(refusals) == len(envs):
                raise refusals[0]
    return found


def identify(policy: str, env: Any, *, check: bool = False) -> Contestant:
    """With `check`, a baseline is built too, so that a wrong option is refused."""
    if policy == ORACLE:
        return Contestant(policy, fingerprints.digest(policy), "oracle")
    name, options = split_options(policy)
    if baseline := catalogue(type(env.unwrapped.plant)).get(name):
        if check:
            load_policy(policy, env)
        files = fingerprints.of_files(Path(v) for v in options.values() if isinstance(v, str))
        fingerprint = fingerprints.digest(name, {**baseline.options, **options}, files)
        return Contestant(policy, fingerprint, "controller", None if options else baseline.budget)
    with fingerprints.files_read() as read:
        try:
            loaded = load_policy(policy, env)
        except (InputError, MissingExtraError):
            raise
        except (Exception, SystemExit):  # It will fail again in its episodes, and be shown so.
            return Contestant(policy, fingerprints.digest(policy))
        if isinstance(loaded, Agent):
            fingerprint = fingerprints.of_agent(loaded)
            return Contestant(policy, fingerprint, "agent", _budget(loaded), loaded.training)
        with contextlib.suppress(Exception, SystemExit):  # It may read a file as it first acts.
            loaded.predict(env.reset(seed=seeds.VALIDATION)[0], state=None, episode_start=None)
    return Contestant(policy, fingerprints.digest(policy, fingerprints.of_files(read)))


def _budget(agent: Agent) -> Budget | None:
    """Of one training run, and of tuning any controller that the agent acts through."""
    if "simulator_steps" not in agent.training:
        return None
    offered = catalogue(type(agent.plant))
    parts = [
        Budget(agent.training["simulator_steps"], agent.training["cpu_seconds"]),
        *(offered[r.settings["controller"]].budget for r in agent.rules if r.kind == "residual"),
    ]
    return Budget(sum(b.simulator_steps for b in parts), sum(b.cpu_seconds for b in parts))
