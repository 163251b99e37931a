"""A policy as it enters an evaluation, a leaderboard or service: one class for each source."""

import importlib
import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar, Literal

import agents
import baselines
from agents.runtime import storage
from agents.runtime.agent import Trained
from agents.runtime.catalogue import shipped_seeds
from baselines import catalogue
from baselines.baseline import Baseline
from baselines.safety import SafetyFilter
from water_bench.scoring import disclosures, fingerprints
from water_bench.scoring.batching import is_plain_controller
from water_bench.scoring.factory_env import factory_env, factory_plant
from water_bench.scoring.plant_time import plant_time
from water_bench.scoring.policies import (
    Oracle,
    as_policy,
    is_controller_class,
    oracle_planner,
    parts_of,
)
from water_envs import InputError, Plant
from water_envs.core.trace.interrupts import interruptible
from water_envs.plant.base import step_seconds
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

BUDGETS = ("budget_simulator_steps", "budget_cpu_seconds")
"""What a user can state of a policy's budget."""
PLANT_SECONDS = "budget_plant_seconds"


@dataclass(frozen=True, eq=False)
class Entry(ABC):
    """One policy, or one training seed of an agent.

    `resolve_entry` fills in the attributes up to `budget`, which are enough to `load` the policy.
    `described` adds the rest, which a leaderboard needs.

    Attributes:
        policy: What the user gave: text as the command line takes it, or a Python object.
        name: The name without its options. For a file or a folder, the path.
        options: The policy's own options.
        safe: Whether the safety filter is put around it.
        budget: Those of `BUDGETS` that are known. `described` adds `PLANT_SECONDS`.
        kind: As `Row.kind`.
        fingerprint: A digest of all that decides its actions, besides our code. A user's code may
            read any file, so an entry that runs some has none, and its episodes are never reused.
        code: A digest of our code behind it on one plant, which a board adds.
        built_on: The controllers that an agent acts through.
        tries_batches: Whether it is a user's `Controller`, which may be able to take a batch.
        disclosures: What it was given besides its readings, and what it ignores.
        practised_on: What played the steps of its budget, in words.
        experience: What else went into making it, such as data, privileges and earlier choices.
        training: An agent's training record.
        uses_equations: Whether an agent learnt through the equations, or on top of a controller.
        runs_user_code: Whether making it or asking it for an action runs the user's code.
        published: Whether it is a paper's controller, with the paper's settings.
        optimises: Whether it solves an optimisation as it runs.
        samples: Whether it draws random plans, which differ from one processor to another.
        error: Why it could not be made, if it could not.
    """

    policy: Any
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    safe: bool = False
    budget: Mapping[str, float] = field(default_factory=dict)
    kind: Literal["controller", "agent", "oracle", "recorded", "own"] = "own"
    fingerprint: str | None = None
    code: str | None = None
    built_on: tuple[str, ...] = ()
    tries_batches: bool = False
    disclosures: tuple[str, ...] = ()
    practised_on: str = "plant time"
    experience: tuple[str, ...] = ()
    training: Mapping[str, Any] = field(default_factory=dict)
    uses_equations: bool = False
    runs_user_code: bool = False
    published: bool = False
    optimises: bool = False
    samples: bool = False
    error: str | None = None

    is_built_in: ClassVar[bool] = False
    """Whether a board can list it by name, and describe it without loading it."""

    @property
    def is_portable(self) -> bool:
        """Whether another process can load the policy. A Python object stays where it is."""
        return isinstance(self.policy, str)

    @property
    def acts_on_batches(self) -> bool:
        """An optimiser gains nothing from a batch, and a user's code may not take one."""
        return not (self.optimises or self.runs_user_code or self.error)

    @property
    def needs_model(self) -> bool:
        """Whether it plans with a simulated plant's fitted model, or was tuned or trained on it."""
        return self.optimises or any(disclosures.MODEL in each for each in self.disclosures)

    @interruptible()
    def load(self, env: Any, seed: int = 0) -> Any:
        """Make the policy, with Stable-Baselines3's `predict`, for an environment.

        Only the oracle gets hold of `env`. A user's code gets a `factory_env`, seeded with `seed`.
        """
        loaded = as_policy(self._make(env, seed), env, seed)
        return SafetyFilter(loaded, env.unwrapped.plant) if self.safe else loaded

    def import_code(self) -> object:
        """Import the user's module, if the entry names one."""
        return None

    def may_take_batches(self, env: Any, loaded: Any) -> bool:
        """Whether the policy is a user's `Controller`, and the same one for every episode."""
        return is_plain_controller(loaded)

    def made_of(self, plant: Plant) -> list[Any]:
        """The functions and classes of ours that decide its actions. See `dependencies`."""
        return [SafetyFilter] * self.safe

    def training_seeds(self, env: Any) -> list["Entry"]:
        """An entry for each training seed that the name stands for."""
        return [self]

    def described(self, env: Any, loaded: Any) -> "Entry":
        """The entry with its kind, budget, disclosures and fingerprint, given its loaded policy."""
        parts = parts_of(loaded)
        # A user's function or object may state its budget in attributes of these names.
        stated = {key: getattr(p, key) for p in parts for key in BUDGETS if hasattr(p, key)}
        entry = replace(
            self,
            budget=_with_plant_time({**checked_budget(stated), **self.budget}, env.unwrapped.plant),
            runs_user_code=True,
            tries_batches=self.may_take_batches(env, loaded),
            optimises=self.safe,
        )
        if (agent := next((part for part in parts if isinstance(part, Trained)), None)) is None:
            return entry
        built_on = tuple(disclosures.built_on(agent))
        bases = [catalogue.entry(name, agent.plant) for name in built_on]
        tunings = [_tuning_budget(base, agent.plant) for base in bases]
        trained = {
            f"budget_{name}": own + sum(tuning[f"budget_{name}"] for tuning in tunings)
            for name, own in agent.budget.items()
        }
        elsewhere, home = self._trained_elsewhere(env), env.spec.id if self.is_built_in else None
        return replace(
            entry,
            kind="agent",
            budget={**trained, **entry.budget},
            built_on=built_on,
            disclosures=disclosures.to_agent(agent, elsewhere),
            practised_on=disclosures.trained_in(agent, env, elsewhere),
            experience=disclosures.experience_of(agent, env, home),
            training=agent.training,
            uses_equations=bool(bases) or agent.learnt_through_equations or agent.learnt_on_model,
            optimises=self.safe or any(base.optimises for base in bases),
        )

    @abstractmethod
    def _make(self, env: Any, seed: int) -> Any:
        """The policy in any form that `as_policy` takes."""

    def _trained_elsewhere(self, env: Any) -> str | None:
        """The plant of an agent's training, where that is known not to be this one."""
        return None

    def _with_filter(self, fingerprint: str) -> str:
        return fingerprints.digest(fingerprint, "safe") if self.safe else fingerprint


@dataclass(frozen=True, eq=False)
class OracleEntry(Entry):
    """The oracle. `guess` has scaled actions for a whole episode, to start its search from."""

    guess: Array | None = None
    is_built_in = True

    def described(self, env: Any, loaded: Any) -> Entry:
        return replace(
            self,
            kind="oracle",
            fingerprint=fingerprints.digest(self.name),
            disclosures=disclosures.TO_THE_ORACLE,
            optimises=True,
        )

    def made_of(self, plant: Plant) -> list[Any]:
        return [oracle_planner(plant)]

    def _make(self, env: Any, seed: int) -> Any:
        return Oracle(env, self.guess)


class BaselineEntry(Entry):
    """A controller from the catalogue: ours, or one that the user has registered."""

    is_built_in = True

    def described(self, env: Any, loaded: Any) -> Entry:
        plant, as_tuned = env.unwrapped.plant, not self.options
        baseline = catalogue.entry(self.name, plant)
        files = fingerprints.of_files(Path(v) for v in self.options.values() if isinstance(v, str))
        in_use = {name: x for name, x in {**baseline.options, **self.options}.items() if x != ()}
        fingerprint = fingerprints.digest(self.name, in_use, files)
        registered = catalogue.is_registered(self.name, plant)
        tuning = _tuning_budget(baseline, plant) if as_tuned else {}
        is_stated = registered or bool(self.budget)
        return replace(
            self,
            kind="controller",
            budget={**tuning, **_with_plant_time(self.budget, plant)},
            practised_on=self.practised_on if is_stated else disclosures.tuned_in(baseline, env),
            experience=() if registered else disclosures.of_seen_test(self.name, env),
            fingerprint=None if registered else self._with_filter(fingerprint),
            disclosures=() if registered else disclosures.to_controller(baseline, env, as_tuned),
            tries_batches=self.may_take_batches(env, loaded),
            runs_user_code=registered,
            published=baseline.published and as_tuned and not self.safe,
            optimises=baseline.optimises or self.safe,
            samples=baseline.samples,
        )

    def may_take_batches(self, env: Any, loaded: Any) -> bool:
        plant = env.unwrapped.plant
        is_class = is_controller_class(catalogue.entry(self.name, plant).build)
        return is_class and catalogue.is_registered(self.name, plant) and not self.safe

    def made_of(self, plant: Plant) -> list[Any]:
        return [*super().made_of(plant), *catalogue.entry(self.name, plant).made_of]

    def _make(self, env: Any, seed: int) -> Any:
        return baselines.make(self.name, env, **self.options)


class AgentEntry(Entry):
    """An exported agent's folder."""

    def described(self, env: Any, loaded: Any) -> Entry:
        agent = self._make(env, 0)
        entry = super().described(env, agent)
        if any(catalogue.is_registered(name, agent.plant) for name in entry.built_on):
            return entry
        fingerprint = self._with_filter(fingerprints.of_agent(agent))
        return replace(entry, fingerprint=fingerprint, runs_user_code=False)

    def made_of(self, plant: Plant) -> list[Any]:
        bases = [catalogue.entry(name, plant).made_of for name in self.built_on]
        return [*super().made_of(plant), storage.read, *bases]

    def _make(self, env: Any, seed: int) -> Any:
        return agents.load(self.name)


class ShippedAgentEntry(AgentEntry):
    """A shipped agent. Without the option `seed`, its row has all of its training seeds."""

    is_built_in = True

    def described(self, env: Any, loaded: Any) -> Entry:
        entry = super().described(env, loaded)
        return replace(
            entry, experience=entry.experience + disclosures.of_seen_test(self.name, env)
        )

    def training_seeds(self, env: Any) -> list[Entry]:
        if self.options:
            return [self]
        return [
            replace(self, policy=f"{self.policy},seed={seed}", options={"seed": seed})
            for seed in shipped_seeds(env.spec.id, self.name)
        ]

    def _make(self, env: Any, seed: int) -> Any:
        return agents.load(env.unwrapped.spec.id, self.name, **self.options)

    def _trained_elsewhere(self, env: Any) -> str | None:
        return None if disclosures.is_as_shipped(env) else str(env.spec.id)


class ZipEntry(Entry):
    """A Stable-Baselines3 model's .zip, whose pickles may import the user's modules."""

    def _make(self, env: Any, seed: int) -> Any:
        from agents.foreign.stable_baselines import load_zip

        path = Path(self.name)
        model = load_zip(path, env)
        warnings.warn(
            f"{path.name} runs bare: a .zip holds neither wrappers nor normalisation. If it was "
            "trained with any, save it with agents.export and give that folder.",
            stacklevel=2,
        )
        return model


class FactoryEntry(Entry):
    """A user's module:function, or module:Class."""

    def import_code(self) -> object:
        module = self.name.partition(":")[0]
        try:
            return importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise InputError(
                f"Cannot import {module!r}: {error}. Run from its folder, or install it."
            ) from error

    def may_take_batches(self, env: Any, loaded: Any) -> bool:
        # A function is given another environment for each episode.
        factory = getattr(self.import_code(), self.name.partition(":")[2])
        return is_controller_class(factory) and is_plain_controller(loaded)

    def _make(self, env: Any, seed: int) -> Any:
        module, _, function = self.name.partition(":")
        factory = getattr(self.import_code(), function, None)
        if not callable(factory):
            raise InputError(
                f"{module} has no function {function!r}. Write one that takes the environment and "
                "returns a policy."
            )
        first = factory_plant(env) if is_controller_class(factory) else factory_env(env, seed)
        try:
            inspect.signature(factory).bind(first, **self.options)
        except TypeError as error:
            raise InputError(
                f"{self.name} cannot be called: {error}. It gets the environment, and then the "
                f"options by name, as in {self.name},seed=1."
            ) from error
        return factory(first, **self.options)


class ObjectEntry(Entry):
    """A policy, a function or a `Controller` class that was given in Python."""

    def _make(self, env: Any, seed: int) -> Any:
        return self.policy


def checked_budget(stated: Mapping[str, Any]) -> dict[str, float]:
    return {key: checked_number(key, value, at_least=0) for key, value in stated.items()}


def mean_budget(entries: Sequence[Entry]) -> dict[str, float]:
    """The mean over a row's training seeds, of each part of the budget that all of them know."""
    known = (key for key in entries[0].budget if all(key in each.budget for each in entries))
    return {key: fmean(each.budget[key] for each in entries) for key in known}


def given_to(entries: Sequence[Entry]) -> list[str]:
    """All that a row was given, with the plant time of its mean training seed."""
    first, seconds = entries[0], mean_budget(entries).get(PLANT_SECONDS)
    practice = [f"{plant_time(seconds)} of {first.practised_on}"] if seconds else []
    return [*first.disclosures, *practice, *first.experience]


def _with_plant_time(budget: Mapping[str, float], plant: Plant) -> dict[str, float]:
    if (steps := budget.get("budget_simulator_steps")) is None:
        return dict(budget)
    return {**budget, PLANT_SECONDS: steps * step_seconds(plant)}


def _tuning_budget(baseline: Baseline, plant: Plant) -> dict[str, float]:
    """A controller's budget. Its steps are as long as those of the plant that it was tuned on."""
    budget = baseline.budget_on(plant)
    if budget.simulator_steps and (homes := disclosures.tuned_on(baseline, plant)):
        plant = catalogue.plant_class(homes[0])()
    spent = budget.simulator_steps, budget.cpu_seconds
    return _with_plant_time(dict(zip(BUDGETS, spent, strict=True)), plant)
