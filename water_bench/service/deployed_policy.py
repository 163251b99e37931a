"""A policy as it is loaded for service, and what it assumes of an episode's timing."""

import copy
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from agents.runtime.agent import SeenDataWarning, Trained
from baselines.controller import Controller, Policy, RowController, next_actions, reset_memory
from baselines.generic import OwnRules
from baselines.mpc_actions import MpcSettings
from baselines.safety.filter import SafetyFilter
from water_bench.scoring.entry import Entry, OracleEntry
from water_bench.scoring.policies import Adapted
from water_bench.scoring.policy_names import resolve_entry
from water_bench.service.law import Law, UntraceableError, trace_law
from water_bench.state.outside_inputs import nothing_outside_changes
from water_bench.state.outside_variables import OutsideVariables
from water_envs import InputError, Plant
from water_envs.core.task.task import Task
from water_envs.core.trace.kernel import OBSERVATION_BOUND
from water_envs.core.trace.model import PlantModel
from water_envs.plant.base import start_observations
from water_envs.plant.signals import Array

HELD_ELAPSED = 0.5
"""What a policy is told of `elapsed` in service: an episode's middle, far from both its ends."""
_PRICE_BOUND = 3.0
"""Shown a scaled price far beyond those of its training, an agent gives up its limits to save."""
_SAMPLED_STARTS, _START_MARGIN = 128, 1.05


@dataclass(frozen=True)
class DeployedPolicy:
    """An entry's policy, apart from any safety filter, which in service comes after the handover.

    `law` is the traced policy, or a clause that says why it has none.
    """

    entry: Entry
    policy: Policy | Adapted
    safety: SafetyFilter | None
    law: Law | str

    @property
    def original(self) -> Any:
        """The policy without our adapter: for a user's object or function, that itself."""
        return self.policy.original if isinstance(self.policy, Adapted) else self.policy

    @property
    def may_read_elapsed(self) -> bool:
        """Whether `elapsed` can change its actions. In service, a planner has no end in sight."""
        if isinstance(self.law, Law):
            return "elapsed" in self.law.read
        return not isinstance(self.policy, RowController)

    def observation_bounds(self, task: Task) -> Array:
        """The largest scaled value of each observation that the policy is shown.

        A law or a planner takes a reading as it is. Any other policy knows only episodes, in which
        an observation stops at the edge of its space.
        """
        names = task.plant.observations.names
        if isinstance(self.policy, Controller | RowController):
            return np.full(len(names), np.inf)
        bounds: dict[str, float] = {}
        if isinstance(self.policy, Trained):
            bounds = dict.fromkeys(_prices(task.plant), _PRICE_BOUND) | _start_bounds(task)
        return np.array(
            [bounds.get(n.partition("_forecast_")[0], OBSERVATION_BOUND) for n in names]
        )

    @property
    def title(self) -> str:
        """The policy in messages and in generated code, with no path of the user's."""
        typed = self.entry.policy
        is_name = isinstance(typed, str) and not Path(self.entry.name).exists()
        return typed if is_name else type(self.original).__name__


def deploy(given: Any, env: Any) -> DeployedPolicy:
    """Load and trace anything that `evaluate` takes as a policy, but the oracle."""
    with warnings.catch_warnings(action="ignore", category=SeenDataWarning):  # Nothing is scored.
        entry = resolve_entry(given, env)
        if isinstance(entry, OracleEntry):
            raise InputError("The oracle knows the future, so it cannot run a plant. Take another.")
        policy, safety = entry.load(env), None
    if isinstance(policy, SafetyFilter):  # It is a new filter or a copy, and so may be changed.
        policy, safety = policy.policy, policy
        safety.policy = None
    if isinstance(policy, OwnRules):
        raise InputError(
            "A network's own rules run only inside EPANET, where they switch at any moment. Take "
            "another policy, such as `triggers`."
        )
    if isinstance(policy, Trained) and any(isinstance(r, MpcSettings) for r in policy.rules):
        raise InputError(
            "An agent that was trained in MpcActions runs only in episodes, by which its MPC keeps "
            "time. For service, give tuned-mpc the settings that the agent chooses."
        )
    plant = env.unwrapped.plant
    for part in (policy, safety):
        # An agent keeps the plant that it was trained on, and has already been checked.
        if not isinstance(part, Policy) or isinstance(part, Trained):
            continue
        made_for = part.plant
        if (made_for.observations, made_for.actions) != (plant.observations, plant.actions):
            raise InputError(
                f"This {type(part).__name__} was made for a plant with other signals or ranges. "
                "Give the same scenario and parameters here as you gave gym.make."
            )
    try:
        return DeployedPolicy(entry, policy, safety, trace_law(policy))
    except UntraceableError as error:
        return DeployedPolicy(entry, policy, safety, str(error))


def warn_of_timing(deployed: DeployedPolicy, plant: Plant) -> None:
    policy = deployed.policy
    held = f"`elapsed`, which in service stays at {HELD_ELAPSED} unless you give it"
    if isinstance(policy, Policy):
        is_traced = isinstance(deployed.law, Law)
        reads = deployed.may_read_elapsed and (is_traced or _answers_elapsed(policy, plant))
        verb, reasons = "relies", [policy.timing, f"it reads {held}" if reads else ""]
    else:
        verb, reasons = "may rely", [f"it may read {held}"]
    if any(reasons):
        warnings.warn(
            f"This policy {verb} on an episode's timing: {', and '.join(filter(None, reasons))}. "
            "It may do worse than its score suggests.",
            stacklevel=4,
        )


def _answers_elapsed(policy: Policy, plant: Plant) -> bool:
    """Whether copies of a policy act differently when only `elapsed` differs."""

    def actions(times: Any) -> Any:
        twin, batch = copy.deepcopy(policy), np.zeros((1, len(plant.observations)))
        reset_memory(twin, batch)
        return [next_actions(twin, np.append(batch[:, :-1], [[t]], axis=1)) for t in times]

    times = np.linspace(0.025, 0.975, 20)
    try:
        with nothing_outside_changes(OutsideVariables(policy)):
            return not np.array_equal(actions(times), actions(np.full_like(times, HELD_ELAPSED)))
    except TypeError:  # It cannot be copied, like an open file, or its copies share a memory.
        return False


def _start_bounds(task: Task) -> dict[str, float]:
    """For each observation of the starting state, the largest scaled value that episodes give it.

    An agent works its tanks around where they started. Told of a takeover nearer to a limit than
    any episode's start, it would break that limit for ever after.
    """
    signals, names = task.plant.observations, start_observations(task.plant)
    if not names:
        return {}
    drawn = task.draw(np.arange(_SAMPLED_STARTS, dtype=np.uint64), {}).disturbances
    scaled = {
        name: (np.asarray(drawn[name]) - signals.centre[i]) / signals.half_range[i]
        for name, i in zip(names, map(signals.index, names), strict=True)
    }
    return {name: _START_MARGIN * float(np.abs(z).max()) for name, z in scaled.items()}


def _prices(plant: Plant) -> list[str]:
    """The disturbances that do not act on the process, and so count only in its cost."""
    process = PlantModel(plant).process
    acting = ca.which_depends(process.moved.state, process.inputs[3], 1, False)
    return [name for name, acts in zip(plant.disturbances.names, acting, strict=True) if not acts]
