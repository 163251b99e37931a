"""Who takes part: each entry's policies, what identifies them, and what it took to make them."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import agents
from agents.runtime.agent import Agent, Trained
from agents.runtime.catalogue import shipped_seeds
from baselines.baseline import Baseline
from baselines.catalogue import REGISTERED, catalogue, entry
from water_bench.leaderboard.play import disclosures, fingerprints
from water_bench.scoring.factory_env import stand_in
from water_bench.scoring.policies import import_code_of, load_policy, parts_of
from water_bench.scoring.policy_names import (
    BUDGETS,
    ORACLE,
    PolicyName,
    checked_budget,
    resolve_policy,
    with_options,
)
from water_bench.workers.child import still_alive
from water_envs import InputError
from water_envs.errors import MissingExtraError

REFERENCE = "tuned-mpc"
_read_on_import: set[Path] = set()


@dataclass(frozen=True)
class Contestant:
    """A controller, or one training seed of an agent.

    `policy` is as the command line takes it, or else a Python object, which has no fingerprint.
    `budget` has those of `BUDGETS` that are known. `foreign` says that it runs code of the user's,
    and `error` why it could not even be made. `published`, `optimises` and `samples` are as for a
    `Baseline`.
    """

    policy: Any
    fingerprint: str | None
    kind: str = "own"
    budget: Mapping[str, float] = field(default_factory=dict)
    training: Mapping[str, Any] = field(default_factory=dict)
    foreign: bool = False
    error: str | None = None
    published: bool = False
    optimises: bool = False
    given: tuple[str, ...] = ()
    samples: bool = False

    @property
    def acts_on_batches(self) -> bool:
        """An optimiser would take the rows in turn, and a user's code may know nothing of rows."""
        return not (self.optimises or self.foreign or self.error)


def built_in(env: Any, only: Iterable[str] | None = None) -> dict[str, list[Contestant]]:
    """The rows that a board has unasked, or else `only` those named.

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
        ]
        only = [ORACLE, *reversed(controllers), *trained]
    return {name: [_ours(policy, env) for policy in training_seeds(name, env)] for name in only}


def training_seeds(policy: str, env: Any) -> list[str]:
    """Each seed of a shipped agent, unless one is named. Any other policy stands for itself."""
    named = resolve_policy(policy, env)
    if named.source != "shipped agent" or named.options:
        return [policy]
    return [with_options(policy, {"seed": k}) for k in shipped_seeds(env.spec.id, named.name)]


def examine(env: Any, policy: Any) -> Contestant:
    """Make a user's entry and let it act once, so that a wrong one is refused before the run."""
    text = os.fspath(policy) if isinstance(policy, str | os.PathLike) else None
    named = None if text is None else resolve_policy(text, env)
    still_alive()
    with warnings.catch_warnings(action="ignore"):  # Its episodes will raise them again.
        try:
            with fingerprints.files_read() as imported:
                import_code_of(policy, env)
            _read_on_import.update(imported)
            with fingerprints.files_read() as read:
                loaded = load_policy(policy, env)
                if named is not None and named.source == "function":
                    _act_once(loaded, env)
        except (InputError, MissingExtraError):
            raise
        except (Exception, SystemExit) as error:
            return Contestant(text or policy, None, error=f"{type(error).__name__}: {error}")
    if text is not None and named is not None and named.source in ("oracle", "baseline"):
        return _ours(text, env)
    return _loaded(text or policy, named, loaded, read)


def _act_once(policy: Any, env: Any) -> None:
    """It may read a file as it first acts. If it fails, it will do so again in its episodes."""
    still_alive()
    with contextlib.suppress(Exception, SystemExit):
        policy.predict(stand_in(env, 0).reset()[0], state=None, episode_start=None)


def _ours(policy: str, env: Any) -> Contestant:
    """One that is known by its name, and need not be made."""
    named = resolve_policy(policy, env)
    if named.source == "oracle":
        digest = fingerprints.digest(policy)
        return Contestant(policy, digest, "oracle", optimises=True, given=disclosures.TO_THE_ORACLE)
    if named.source == "shipped agent":
        return _loaded(policy, named, agents.load(env.spec.id, named.name, **named.options), ())
    if named.source != "baseline":
        raise InputError(f"{policy!r} is not built in. Give it among your own policies.")
    baseline = entry(named.name, env.unwrapped.plant)
    files = fingerprints.of_files(Path(v) for v in named.options.values() if isinstance(v, str))
    identity = [named.name, {**baseline.options, **named.options}, files]
    foreign = any(baseline in own.values() for own in REGISTERED.values())
    if foreign:  # It may have the name of a row in the shipped results.
        identity.append(fingerprints.of_users_modules())
    tuning = {} if named.options else _spent(baseline.budget)
    fingerprint = _filtered(fingerprints.digest(*identity), named)
    plant = env.unwrapped.plant
    return Contestant(
        policy,
        fingerprint,
        "controller",
        tuning | named.budget,
        foreign=foreign,
        published=baseline.published and not (named.options or named.safe),
        optimises=baseline.optimises or named.safe,
        given=() if foreign else disclosures.to_controller(baseline, plant, not named.options),
        samples=baseline.samples,
    )


def _loaded(policy: Any, named: PolicyName | None, loaded: Any, read: Iterable[Path]) -> Contestant:
    parts = parts_of(loaded)
    trained = next((part for part in parts if isinstance(part, Trained)), None)
    stated = {key: getattr(part, key) for part in parts for key in BUDGETS if hasattr(part, key)}
    budget = {**(_of_training(trained) if trained else {}), **checked_budget(stated)}
    kind, training = ("agent", trained.training) if trained else ("own", {})
    told = disclosures.to_agent(trained) if trained else ()
    if named is None:
        return Contestant(policy, None, kind, budget, training, foreign=True, given=told)
    foreign = named.source in ("function", "zip")
    if isinstance(trained, Agent) and not foreign:
        fingerprint = _filtered(fingerprints.of_agent(trained), named)
    else:
        files = fingerprints.of_files([*read, *_read_on_import])
        weights = fingerprints.of_agent(trained) if isinstance(trained, Agent) else None
        fingerprint = fingerprints.digest(policy, files, weights, fingerprints.of_users_modules())
    optimises = named.safe or any(base.optimises for base in (_bases(trained) if trained else ()))
    budget |= named.budget
    return Contestant(
        policy, fingerprint, kind, budget, training, foreign, optimises=optimises, given=told
    )


def _filtered(fingerprint: str, named: PolicyName) -> str:
    return fingerprints.digest(fingerprint, "safe") if named.safe else fingerprint


def _spent(budget: Any) -> dict[str, float]:
    return dict(zip(BUDGETS, (budget.simulator_steps, budget.cpu_seconds), strict=True))


def _bases(agent: Trained) -> list[Baseline]:
    return [entry(name, agent.plant) for name in disclosures.built_on(agent)]


def _of_training(agent: Trained) -> dict[str, float]:
    """Of one training run, and of tuning any controller that the agent acts through."""
    tuning = [_spent(base.budget) for base in _bases(agent)]
    return {
        key: own + sum(spent[key] for spent in tuning)
        for key in BUDGETS
        if (own := agent.training.get(key.removeprefix("budget_"))) is not None
    }
