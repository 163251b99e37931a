"""A policy on its way from the bench into service, and what it assumes of an episode."""

import copy
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines.controller import Policy, RowController, next_actions, reset_memory
from baselines.safety.filter import SafetyFilter
from water_bench.scoring.policies import Oracle, load_policy
from water_bench.service.law import Law, UntraceableError, trace_law
from water_envs import InputError, Plant

HELD_ELAPSED = 0.5
"""What a policy is told of `elapsed` in service: an episode's middle, far from both its ends."""


@dataclass(frozen=True)
class Contestant:
    """`law` is the traced policy, or a clause that says why it has none."""

    name: str
    policy: Any
    safety: SafetyFilter | None
    law: Law | str

    @property
    def is_ours(self) -> bool:
        """Whether it can be run through `begin` and `carry_on`."""
        return isinstance(self.policy, Policy)


def load_contestant(given: Any, env: Any) -> Contestant:
    loaded = load_policy(given, env)
    if isinstance(loaded, Oracle):
        raise InputError("The oracle knows the future, so it cannot run a plant. Take another.")
    safety = getattr(loaded, "original", loaded)
    if isinstance(safety, SafetyFilter):
        loaded = load_policy(safety.policy, env)
    else:
        safety = None
    plant = env.unwrapped.plant
    for part in (loaded, safety):
        # An agent keeps the plant that it was trained on, and has already been checked.
        made_for = part.plant if isinstance(part, Policy) and not hasattr(part, "check") else plant
        if (made_for.observations, made_for.actions) != (plant.observations, plant.actions):
            raise InputError(
                f"This {type(part).__name__} was made for a plant with other signals or ranges. "
                "Give the same scenario and parameters here as you gave gym.make."
            )
    name = type(getattr(loaded, "original", loaded)).__name__
    if isinstance(given, str) and not Path(given).exists():
        name = given
    try:
        return Contestant(name, loaded, safety, trace_law(loaded))
    except UntraceableError as error:
        return Contestant(name, loaded, safety, str(error))


def warn_of_timing(contestant: Contestant, plant: Plant) -> None:
    reasons = [getattr(contestant.policy, "timing", "")]
    if not contestant.is_ours:
        reasons.append(f"it may read `elapsed`, which in service stays at {HELD_ELAPSED}")
    elif _reads_elapsed(contestant, plant):
        reasons.append(f"it reads `elapsed`, which in service stays at {HELD_ELAPSED}")
    if any(reasons):
        warnings.warn(
            f"This policy {'relies' if contestant.is_ours else 'may rely'} on an episode's timing: "
            f"{', and '.join(filter(None, reasons))}. It may do worse than its score suggests.",
            stacklevel=4,
        )


def _reads_elapsed(contestant: Contestant, plant: Plant) -> bool:
    if isinstance(contestant.law, Law):
        return "elapsed" in contestant.law.read
    if isinstance(contestant.policy, RowController):  # A planner states its own `timing`.
        return False

    def actions(times: Any) -> Any:
        policy, batch = copy.deepcopy(contestant.policy), np.zeros((1, len(plant.observations)))
        reset_memory(policy, batch)
        return [next_actions(policy, np.append(batch[:, :-1], [[t]], axis=1)) for t in times]

    times = np.linspace(0.025, 0.975, 20)
    try:
        return not np.array_equal(actions(times), actions(np.full_like(times, HELD_ELAPSED)))
    except TypeError:  # It holds something that cannot be copied, such as an open file.
        return False
